"""A system under test, whether it is a fingerprinter in this process's workers or an outside program."""

import json
import math
import shutil
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from afb.corpus.finding import AudioFile
from afb.files import write_json
from afb.formats.matches import read_matches
from afb.staging import digest, file_stamp
from afb.systems.matching import Answer
from afb.systems.running import Usage
from afb.workers import core_count
from fingerprinters import Segment

Files = Sequence[AudioFile]


@dataclass(frozen=True)
class Step:
    """A finished piece of work, in a folder named by all that it depends on."""

    folder: Path
    usage: Usage
    skipped: list[str]
    resumed: bool  # its usage covers only the part after an interruption

    @property
    def index_dir(self) -> Path:
        return self.folder / "index"

    @property
    def index_bytes(self) -> int:
        return sum(path.stat().st_size for path in self.index_dir.rglob("*") if path.is_file())

    @property
    def matches_file(self) -> Path:
        return self.folder / "matches.csv"


def _stamps(files: Files) -> list[object]:
    return [[file.id, file_stamp(file.path)] for file in files]


def _once(folder: Path, product: str, work: Callable[[Path], tuple[Usage, list[str]]]) -> Step:
    """Do the work unless an earlier run finished it, and what it made is still as it was left."""
    record_file = folder / "done.json"

    def product_sizes() -> list[int]:
        return [
            path.stat().st_size for path in sorted([folder / product, *(folder / product).rglob("*")]) if path.is_file()
        ]

    try:
        record = json.loads(record_file.read_bytes())
        if record["sizes"] == product_sizes():
            return Step(folder, Usage(*record["usage"]), record["skipped"], record["resumed"])
        shutil.rmtree(folder)
    except (FileNotFoundError, ValueError, KeyError):
        pass
    folder.mkdir(parents=True, exist_ok=True)
    resumed = any(folder.rglob("*.partial/*.json"))
    usage, skipped = work(folder)
    write_json(record_file, {"usage": usage, "skipped": skipped, "resumed": resumed, "sizes": product_sizes()})
    return Step(folder, usage, skipped, resumed)


class Contestant(ABC):
    name: str

    @abstractmethod
    def describe(self) -> dict[str, Any]:
        """Its version and settings, for the record."""

    @abstractmethod
    def _identity(self, for_index: bool) -> object:
        """Changes whenever earlier results cannot be trusted."""

    @abstractmethod
    def _index(
        self, references: Files, folder: Path, threads: int, timeout_s: float | None
    ) -> tuple[Usage, list[str]]: ...

    @abstractmethod
    def _match(
        self, built: Step, references: Files, queries: Files, folder: Path, threads: int, timeout_s: float | None
    ) -> tuple[Usage, list[str]]: ...

    def index(self, references: Files, work: Path, threads: int | None, timeout_s: float | None = None) -> Step:
        cores = threads or core_count()
        folder = work.absolute() / "work" / f"index-{digest([self._identity(True), _stamps(references), cores])}"
        return _once(folder, "index", lambda folder: self._index(references, folder, cores, timeout_s))

    def match(
        self, built: Step, references: Files, queries: Files, threads: int | None, timeout_s: float | None = None
    ) -> Step:
        cores = threads or core_count()
        folder = built.folder / f"match-{digest([self._identity(False), _stamps(queries)])}"
        return _once(folder, "matches.csv", lambda f: self._match(built, references, queries, f, cores, timeout_s))

    def answer(
        self, references: Files, queries: Files, work: Path, ranked: bool, threads: int | None
    ) -> dict[str, Answer]:
        """By query ID. A program's time is shared out evenly, and all counts as search."""
        step = self.match(self.index(references, work, threads), references, queries, threads)
        segments = defaultdict(list)
        for row in read_matches(step.matches_file).rows:
            segments[row.query_id].append(Segment(row.reference_id, *row.span, row.score or 0))
        return {q.id: Answer(segments[q.id], math.nan, math.nan, step.usage.cpu_s / len(queries)) for q in queries}
