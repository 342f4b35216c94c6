"""Matches files and the folders of benches, gathered for scoring on one data set."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from afb.errors import AfbError
from afb.evaluation.evaluate import Reading, Scores, score
from afb.files import PathLike, Paths, as_paths, path_to_text
from afb.formats.annotations import Annotations, read_annotations
from afb.formats.bench_results import BenchResult, read_bench_result
from afb.formats.likenesses import read_equivalents


@dataclass(frozen=True)
class Entry:
    """One system's results. `place` is the file or the bench that the user named."""

    name: str
    place: Path
    matches_file: Path | None = None
    bench: BenchResult | None = None
    costs: dict[str, Any] | None = None
    failure: str | None = None


@dataclass(frozen=True)
class Field:
    """Results that are known to be of one set, as far as that can be known."""

    annotation_file: Path
    truth: Annotations
    entries: list[Entry]
    benches: list[BenchResult]

    @staticmethod
    def of(annotations: PathLike | None, matches: Paths | Mapping[str, PathLike]) -> "Field":
        if isinstance(matches, Mapping):
            entries, benches = [Entry(name, Path(path), Path(path)) for name, path in matches.items()], []
        else:
            entries = _told_apart([entry for path in as_paths(matches) for entry in _entries_in(path)])
            benches = list({id(entry.bench): entry.bench for entry in entries if entry.bench}.values())
        annotation_file = Path(annotations or (benches[0].annotation_file if benches else "annotations.csv"))
        truth = read_annotations(annotation_file)
        for bench in benches:
            bench.check_annotations(truth)
            benches[0].check_same_audio(bench)
        return Field(annotation_file, truth, entries, benches)

    def scored(self, reading: Reading) -> dict[str, Scores]:
        lists = (bench.equivalents_file for bench in self.benches if bench.equivalents_file)
        reading = replace(reading, equivalents=[*reading.equivalents, *(p for f in lists for p in read_equivalents(f))])
        scored = {}
        for entry in self.entries:
            if entry.matches_file:  # a bench gave its tracks the annotated IDs, so any other ID is another track
                own = replace(reading, exact_ids=bool(entry.bench and entry.bench.set_digests))
                scored[entry.name] = score(self.truth, own.matches(entry.matches_file, self.truth))
        return scored


def _entries_in(path: Path) -> list[Entry]:
    if not path.is_dir():
        return [Entry(path_to_text(path.name).removesuffix(".gz").removesuffix(".csv"), path, path)]
    bench = read_bench_result(path)
    return [Entry(name, path, file, bench, bench.costs[name]) for name, file in bench.matches_files.items()] + [
        Entry(name, path, None, bench, failure=message) for name, message in bench.failures.items()
    ]


def _told_apart(entries: Sequence[Entry]) -> list[Entry]:
    """Systems with one name get as many of their folders before it as that takes."""
    folders = [(entry.place if entry.bench else entry.place.parent).resolve().parts[1:] for entry in entries]
    names, depth = [entry.name for entry in entries], 0
    while max((counts := Counter(names)).values(), default=0) > 1:
        if (depth := depth + 1) > max(map(len, folders)):
            twice = next(entry for entry, name in zip(entries, names, strict=True) if counts[name] > 1)
            raise AfbError(f"{twice.place} is named twice, or beside a file of the same name. Name each once.")
        names = [
            "/".join([*map(path_to_text, parts[-depth:]), entry.name]) if counts[name] > 1 else name
            for entry, parts, name in zip(entries, folders, names, strict=True)
        ]
    return [replace(entry, name=name) for entry, name in zip(entries, names, strict=True)]
