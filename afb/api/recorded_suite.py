"""Ask a system a suite's recorded clips, and grade its answers by the rules of the clips protocol."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import pandas as pd

from afb.errors import AfbError
from afb.formats.matches import Matches
from afb.formats.spans import Grade, Row
from afb.protocols.clips import can_place
from afb.protocols.experiment import best_answer
from afb.runtime.workers import Job
from afb.suites.building import BuiltSuite
from afb.suites.entries import Entry
from afb.suites.recorded import RecordedClip
from afb.systems.running.measuring import SystemFailed, Usage
from afb.systems.running.runs import SystemRun
from afb.systems.running.system import SystemUnderTest, Task, Work


def rank_clips(system: SystemUnderTest, built: BuiltSuite, folder: Path, job: Job) -> SystemRun:
    """Return a run with the best matches of each clip. A clip on which a program failed has none."""
    indexing, queries = None, [query.file for query in built.queries]
    try:
        indexing = system.index(built.references, folder, job)
        result = system.match(indexing, built.references, queries, job, Task.RANKING)
        if not result.query_times:
            raise SystemFailed("failed on every clip. See the causes above.")
    except SystemFailed as error:
        return SystemRun(system.name, system.describe()).failed(f"{'matching' if indexing else 'indexing'} {error}")
    except AfbError as error:  # a plug-in raised, which ends its run as in any bench
        return SystemRun(system.name, system.describe()).failed(str(error))
    best = []
    for rows in _by_query(result.rows).values():
        best_score = max(row.score or 0 for row in rows)
        best += [row for row in rows if (row.score or 0) == best_score]
    # Clips are timed one by one, and not as a step.
    total_s = float(pd.DataFrame(result.query_times.values()).sum().sum())
    matching = replace(indexing, work=Work(Usage(total_s, total_s, 0)))
    matches = Matches(f"the output of {system.name}", best, result.grade)
    return SystemRun(system.name, system.describe(), indexing, [matching], matches)


def grade_entries(entries: Mapping[str, Entry], clips: Sequence[RecordedClip]) -> pd.DataFrame:
    """Return a row for each system and clip, answered or not."""
    frames = []
    for name, entry in entries.items():
        assert entry.matches
        matches, rows = _by_query(entry.matches.rows), []
        for clip in clips:
            has_fractions = any(not match.times_s.are_whole for match in matches[clip.id])
            rows.append((clip.track, *best_answer(matches[clip.id], clip.track, clip.start_s, 1), has_fractions))
        answers = pd.DataFrame(rows, columns=["track", "top_1", "start_error_s", "has_fractions"])
        # SD-RR's clips start at whole seconds, so rounding to those would be a gain.
        has_starts = entry.matches.grade is Grade.BOTH_AXES and can_place(answers)
        frames.append(answers.assign(system=name, has_starts=has_starts))
    return pd.concat(frames, ignore_index=True)


def _by_query(rows: Iterable[Row]) -> defaultdict[str, list[Row]]:
    by_query = defaultdict[str, list[Row]](list)
    for row in rows:
        by_query[row.query_id].append(row)
    return by_query
