"""One system's run on a suite, as it is kept and sent in. It holds matches, and is scored whenever it is read."""

import datetime
import json
import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from afb.errors import AfbError
from afb.formats.matches import Matches, precise_times
from afb.formats.spans import Grade, Row, Times
from afb.limits import MAX_TIME_S
from afb.runtime.files import read_versioned_json, writing
from afb.suites.building import BuiltSuite
from afb.suites.definition import Suite
from afb.systems.running.measuring import describe_machine
from afb.systems.running.runs import SystemRun
from afb.systems.running.system import SystemUnderTest

FORMAT = "afb-suite-entry"
FORMAT_VERSION = 2
ENTRIES_DIR = "entries"
_KINDS: dict[str, Any] = {"system": str, "date": str, "description": dict, "machine": dict, "renderer": str}
_KINDS |= {"matching_cpu_s": int | float, "reference_audio_s": int | float, "index_bytes": int, "tuned_on_afb": bool}


@dataclass(frozen=True)
class Entry:
    """An entry of format version 1 has no `matches`, but only the recall that it claims for each task."""

    system: str
    date: str
    description: Mapping[str, Any]
    machine: Mapping[str, Any]
    renderer: str
    matching_cpu_s: float  # 0 if a fingerprinter only ranked clips, which is not measured
    reference_audio_s: float
    index_bytes: int
    matches: Matches | None
    claimed_recalls: Mapping[str, float]
    tuned_on_afb: bool = False


def write_entry(path: Path, run: SystemRun, system: SystemUnderTest, suite: Suite, built: BuiltSuite) -> None:
    """Write a finished run as JSON, with a line for each key and each query."""
    assert run.matches and run.indexing
    # Only the parameters that are numbers, as text may be a token or a private path.
    parameters = run.description.get("parameters", {})
    numbers = {name: value for name, value in parameters.items() if isinstance(value, int | float | None)}
    times_s = [step.work.usage.cpu_s or step.work.usage.wall_s for step in run.matching]
    record = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "system": run.name,
        "suite": suite.name,
        "suite_digest": suite.digest,
        "date": datetime.date.today().isoformat(),
        "description": run.description | ({"parameters": numbers} if parameters else {}),
        "tuned_on_afb": system.tuned_on_afb,
        "files": system.file_hashes(),
        "machine": describe_machine(),
        "renderer": built.renderer,
        "matching_cpu_s": round(sum(times_s), 2),
        "reference_audio_s": round(built.references_s, 1),
        "index_bytes": run.indexing.index_bytes,
        "grade": run.matches.grade.description,
    }
    by_query = defaultdict(list)
    for row in run.matches.rows:
        edges_s = (max(0, time_s) for time_s in precise_times(row.times_s))
        by_query[row.query_id].append([row.reference_id, *edges_s, row.score])
    head = [f" {json.dumps(key)}: {json.dumps(value)},\n" for key, value in record.items()]
    queries = [f"  {json.dumps(key)}: {json.dumps(by_query[key], separators=(',', ':'))}" for key in sorted(by_query)]
    with writing(path) as file:
        file.write("{\n" + "".join(head) + ' "matches": {\n' + ",\n".join(queries) + "\n }\n}\n")


def read_entry(path: Path, suite: Suite) -> Entry:
    """Return an entry of this suite. It may come from anyone, so nothing in it is trusted."""
    record: dict[str, Any] = {"tuned_on_afb": False, **read_versioned_json(path, FORMAT, FORMAT_VERSION)}
    if record.get("suite_digest") != suite.digest:
        raise AfbError(
            f"{path} is a row of {record.get('suite')} with other music or queries than {suite.name} has here, so it "
            "cannot be ranked with it. Run that system again."
        )
    try:
        for name, kind in _KINDS.items():
            if not isinstance(record[name], kind):
                raise TypeError(f"its {name} cannot be {json.dumps(record[name])}")
        if not (min(record["matching_cpu_s"], record["index_bytes"]) >= 0 and record["reference_audio_s"] > 0):
            raise ValueError("a size, a time or a length is too low")
        facts = {name: record[name] for name in _KINDS}
        if record["format_version"] == 1:
            return Entry(**facts, matches=None, claimed_recalls=_claimed_recalls(record["tasks"], suite))
        return Entry(**facts, matches=_matches(record, suite), claimed_recalls={})
    except (LookupError, TypeError, ValueError, AttributeError, ZeroDivisionError) as error:
        raise AfbError(f"{path} is damaged ({error}). Run that system again, or restore it from a copy.") from None


def _matches(record: Mapping[str, Any], suite: Suite) -> Matches:
    rows = []
    for query_id, listed in record["matches"].items():
        if not suite.is_recorded and query_id not in suite.durations_s:  # among recorded clips, that is only a miss
            raise ValueError(f"{query_id!r} is no query of the suite")
        for reference_id, *times_s, score in listed:
            rows.append(Row(query_id, str(reference_id), Times(*times_s), score))
            if not all(0 <= begin_s <= end_s <= MAX_TIME_S for begin_s, end_s in (times_s[:2], times_s[2:])):
                raise ValueError(f"a match in {query_id} has impossible times")
            if score is not None and not math.isfinite(score):
                raise ValueError(f"a score in {query_id} is no number")
    return Matches(record["system"], rows, {grade.description: grade for grade in Grade}[record["grade"]])


def _claimed_recalls(tasks: Mapping[str, Any], suite: Suite) -> dict[str, float]:
    """Return each task's recall in percent, from the seconds that a version 1 entry found and missed in each query."""
    if suite.is_recorded or set(tasks) != set(suite.tasks):
        raise ValueError("its tasks are not the suite's")
    recalls = {}
    for task, seconds in tasks.items():
        found_s, missed_s, count = seconds["found"], seconds["missed"], len(suite.query_ids[task])
        if len(found_s) != count or len(missed_s) != count:
            raise ValueError(f"{task} needs a value for each of its {count} queries")
        if not all(0 <= value < math.inf for value in (*found_s, *missed_s)):
            raise ValueError(f"{task} has seconds that are negative or no number")
        recalls[task] = 100 * sum(found_s) / (sum(found_s) + sum(missed_s))
    return recalls


def entry_files_in(folder: Path) -> list[Path]:
    return sorted((folder / ENTRIES_DIR).glob("*.json"))
