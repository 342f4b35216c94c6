"""Run one system on a built suite, hold it to the suite's false-alarm rate, and count its seconds."""

import datetime
import math
from collections.abc import Sequence
from pathlib import Path

from afb.errors import AfbError, some_of, warnings_collected
from afb.evaluation.false_alarms import alarms_of, lowest_threshold
from afb.evaluation.scores import score
from afb.formats.annotations import Annotations
from afb.formats.matches import Match, Matches, write_matches
from afb.formats.spans import Grade
from afb.runtime.workers import Job
from afb.suites.building import BuiltSuite, Query, QuerySet
from afb.suites.definition import Suite
from afb.suites.entries import Alarms, Entry, Seconds
from afb.systems.running.measuring import SystemFailed, describe_machine
from afb.systems.running.system import LONGEST_CLIP_S, SystemUnderTest


def entry_of(
    system: SystemUnderTest, suite: Suite, built: BuiltSuite, folder: Path, matches_file: Path, job: Job
) -> Entry:
    """Return the system's row. All its matches, at any score, go into `matches_file`."""
    system = system.with_low_threshold()
    queries = [query for own in built.sets.values() for query in own.queries]
    clips = [query.file for query in queries if query.duration_s <= LONGEST_CLIP_S]
    longer = [query.file for query in queries if query.duration_s > LONGEST_CLIP_S]
    indexing = system.index(built.references, folder, job)
    asked = [(one, files) for one, files in ((system.for_clips(), clips), (system, longer)) if files]
    results = [one.match(indexing, built.references, files, job) for one, files in asked]
    steps = [result.step for result in results if result.step]
    if skipped := [message for step in (indexing, *steps) for message in step.work.skipped]:
        raise SystemFailed(f"left out {some_of(skipped, 1)}")
    rows = [row for result in results for row in result.rows]
    grade = min((result.grade for result in results if result.rows), default=Grade.BOTH_AXES)
    write_matches(matches_file, sorted(rows, key=lambda row: row.query_id), grade, precise=True)

    unknown = {
        part: [query for name, own in built.sets.items() if name.startswith(f"{part}-") for query in own.queries]
        for part in suite.unknown
    }
    min_score, lowest_score = None, None
    if all(row.score is not None for row in rows):
        lowest_score = min((row.score or 0 for row in rows), default=0)
        min_score = max(lowest_score, _threshold(rows, grade, unknown["choosing"], suite.false_alarms_an_hour))
        rows = [row for row in rows if (row.score or 0) >= min_score]
    return Entry(
        system=system.name,
        suite=suite.name,
        suite_digest=suite.digest,
        date=datetime.date.today().isoformat(),
        description=system.describe(),
        machine=describe_machine(),
        renderer=built.renderer,
        grade=grade.description,
        min_score=min_score,
        is_lowest_score=min_score is not None and min_score == lowest_score,
        unknown={part: Alarms(len(_alarm_scores(rows, grade, own)), _hours(own)) for part, own in unknown.items()},
        tasks={task: _seconds(rows, grade, built.sets[task], task) for task in suite.tasks},
        query_audio_s=round(3600 * _hours(queries), 1),
        matching_cpu_s=round(sum(step.work.usage.cpu_s or step.work.usage.wall_s for step in steps), 2),
        reference_audio_s=round(built.references_s, 1),
        index_bytes=indexing.index_bytes,
    )


def _hours(queries: Sequence[Query]) -> float:
    return round(sum(query.duration_s for query in queries) / 3600, 6)


def _matches_in(rows: Sequence[Match], grade: Grade, queries: Sequence[Query]) -> Matches:
    query_ids = {query.file.id for query in queries}
    return Matches("the system's matches", [row for row in rows if row.query_id in query_ids], grade)


def _alarm_scores(rows: Sequence[Match], grade: Grade, unknown: Sequence[Query]) -> list[float]:
    """Return the score of each false alarm: each track that is named in a query of unknown audio.

    Counted so, raising the threshold never adds one, as it could by splitting a long false match.
    """
    nothing = Annotations("the unknown audio", [], Grade.TRACKS)
    scores = score(nothing, _matches_in(rows, grade, unknown), Grade.TRACKS)
    return [alarm.score or 0 for alarm in alarms_of(scores)]


def _threshold(rows: Sequence[Match], grade: Grade, unknown: Sequence[Query], false_alarms_an_hour: float) -> float:
    """Return the lowest threshold that keeps to the rate. Only the unknown audio has a say."""
    allowed = math.floor(false_alarms_an_hour * _hours(unknown) + 1e-9)
    false_scores = _alarm_scores(rows, grade, unknown)
    return lowest_threshold(false_scores, false_scores, allowed)


def _seconds(rows: Sequence[Match], grade: Grade, own: QuerySet, task: str) -> Seconds:
    if not own.truth.rows:
        raise AfbError(f"the task {task} has no annotated music, so it has no recall. Remove it from the suite.")
    with warnings_collected([]):  # they are of rows that overlap, which cannot raise a recall
        scores = score(own.truth, _matches_in(rows, grade, own.queries), grade)
    places = {query.file.id: place for place, query in enumerate(own.queries)}
    seconds = Seconds([0] * len(places), [0] * len(places), [0] * len(places))
    for pair, row in zip(scores.pairs, scores.finest.pairs, strict=True):
        found, _, false, missed = row.parts
        for totals, value in zip(seconds, (found, missed, false), strict=True):
            totals[places[pair.query_id]] = round(totals[places[pair.query_id]] + value, 2)
    return seconds
