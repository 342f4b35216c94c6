"""One system's result on a suite: a row of the leaderboard, with enough detail for a paired test."""

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from types import UnionType
from typing import Any, NamedTuple

import numpy as np

from afb.errors import AfbError
from afb.runtime.files import read_versioned_json, writing
from afb.suites.definition import Suite

FORMAT = "afb-suite-entry"
FORMAT_VERSION = 1
ENTRIES_DIR = "entries"
_KINDS: dict[str, type | UnionType] = {
    "system": str,
    "date": str,
    "description": dict,
    "machine": dict,
    "renderer": str,
    "grade": str,
    "min_score": int | float | None,
    "is_lowest_score": bool,
}


class Seconds(NamedTuple):
    """One task's seconds at the chosen threshold. Each list has a value for each query, in the order of the plans."""

    found: list[float]
    missed: list[float]
    false: list[float]

    @property
    def recall(self) -> float:
        return 100 * sum(self.found) / (sum(self.found) + sum(self.missed))

    def found_and_wanted(self) -> np.ndarray:
        """Return the seconds that were found and those that were annotated, shape (queries, 2)."""
        return np.column_stack([self.found, np.add(self.found, self.missed)])


class Alarms(NamedTuple):
    false_alarms: int
    hours: float


@dataclass(frozen=True)
class Entry:
    """`min_score` is None for a system without scores, which is shown as it is."""

    system: str
    suite: str
    suite_digest: str
    date: str
    description: Mapping[str, Any]
    machine: Mapping[str, Any]
    renderer: str
    grade: str
    min_score: float | None
    is_lowest_score: bool  # it kept to the rate with every match that it gave, so a lower threshold might find more
    unknown: Mapping[str, Alarms]
    tasks: Mapping[str, Seconds]
    query_audio_s: float
    matching_cpu_s: float
    reference_audio_s: float
    index_bytes: int

    def write(self, path: Path) -> None:
        """Write it as JSON, with a line for each key."""
        record = {"format": FORMAT, "format_version": FORMAT_VERSION, **vars(self)}
        record["unknown"] = {part: alarms._asdict() for part, alarms in self.unknown.items()}
        record["tasks"] = {task: seconds._asdict() for task, seconds in self.tasks.items()}
        lines = [f" {json.dumps(key)}: {json.dumps(value, default=str)}" for key, value in record.items()]
        with writing(path) as file:
            file.write("{\n" + ",\n".join(lines) + "\n}\n")


def read_entry(path: Path, suite: Suite) -> Entry:
    record = read_versioned_json(path, FORMAT, FORMAT_VERSION)
    try:
        fields = {name: record[name] for name in Entry.__dataclass_fields__}
        fields["unknown"] = {part: Alarms(**alarms) for part, alarms in record["unknown"].items()}
        fields["tasks"] = {task: Seconds(**seconds) for task, seconds in record["tasks"].items()}
        entry = Entry(**fields)
        if entry.suite_digest != suite.digest:
            raise AfbError(f"{path} is of other music or queries than {suite.name} has. Run that system again.")
        _check_kinds(entry)
        _check_figures(entry, suite)
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        raise AfbError(f"{path} is damaged ({type(error).__name__}: {error}). Restore it from a copy.") from None
    return entry


def _check_kinds(entry: Entry) -> None:
    """Raise a TypeError for a field that holds another kind of value than a run writes."""
    for name, kind in _KINDS.items():
        if not isinstance(value := getattr(entry, name), kind):
            raise TypeError(f"its {name} cannot be {json.dumps(value)}")


def _check_figures(entry: Entry, suite: Suite) -> None:
    """Raise a ValueError or a TypeError for figures that no run gives. Entries come from other people."""
    if set(entry.tasks) != set(suite.tasks) or set(entry.unknown) != set(suite.unknown):
        raise ValueError("its tasks or its parts of unknown audio are not the suite's")
    for task, seconds in entry.tasks.items():
        if any(len(values) != suite.query_counts[task] for values in seconds):
            raise ValueError(f"{task} needs a value for each of its {suite.query_counts[task]} queries")
        if not all(0 <= value < math.inf for values in seconds for value in values):
            raise ValueError(f"{task} has seconds that are negative or no number")
    amounts = [entry.matching_cpu_s, entry.index_bytes, *(alarms.false_alarms for alarms in entry.unknown.values())]
    lengths = [entry.query_audio_s, entry.reference_audio_s, *(alarms.hours for alarms in entry.unknown.values())]
    lengths += [sum(seconds.found) + sum(seconds.missed) for seconds in entry.tasks.values()]
    if not all(amount >= 0 for amount in amounts) or not all(length > 0 for length in lengths):
        raise ValueError("a count, a time or a length is too low")


def entries_in(folder: Path, suite: Suite) -> list[Entry]:
    return [read_entry(path, suite) for path in sorted((folder / ENTRIES_DIR).glob("*.json"))]
