"""What the rule needs of the truth beyond its rows: a generated set's exact times, and which rows are one play."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from pathlib import Path

from afb.evaluation.pairs import grouped
from afb.formats.annotations import ANNOTATIONS, EXACT_COLUMNS, read_glides
from afb.formats.set_files import manifest_path
from afb.formats.spans import Grade, Span, Times
from afb.formats.table import ORIGIN_COLUMN, Table, read_table
from afb.logs.airings import REPEAT_SHARE
from afb.logs.audio import KnownAudio
from afb.logs.plays import Play
from afb.logs.truth import AGREEMENT_TAG, Plays

_TOUCHING_S = 1


def with_exact_times(plays: Plays, annotation_file: Path) -> Plays:
    """Return the plays with the times that a manifest has, or else their own `exact_` columns.

    Pex's columns are rounded outward. A row that someone has changed since keeps the times that it has.
    """
    if plays.grade != Grade.BOTH_AXES:
        return plays
    tables = [sheet.table for sheet in {play.sheet for play in plays.indexed}]
    if annotation_file.is_file() and manifest_path(annotation_file).is_file():
        from afb.generation.manifest import exact_annotations, read_manifest

        tables = [read_table(exact_annotations(*read_manifest(manifest_path(annotation_file))), ANNOTATIONS)]
    exact = {(*pair, Span.around(times_s)): (times_s, glide) for pair, times_s, glide in _exact_rows(tables)}

    def refined(play: Play) -> Play:
        if not (known := exact.get((play.recording_id, play.track_id, play.times_s))):  # type: ignore[arg-type]
            return play
        times_s, glide_percent = known
        return play._replace(times_s=times_s, details=play.details._replace(glide_percent=glide_percent))

    return plays._replace(indexed=list(map(refined, plays.indexed))) if exact else plays


def _exact_rows(tables: Sequence[Table]) -> Iterator[tuple[tuple[str, str], Times, tuple[float, float] | None]]:
    for table in (table for table in tables if EXACT_COLUMNS[0] in table.columns):
        pairs = zip(table.cells("query_id"), table.cells("reference_id"), strict=True)
        all_times_s = zip(*map(table.numbers, EXACT_COLUMNS), strict=True)
        for pair, times_s, glide_percent in zip(pairs, all_times_s, read_glides(table), strict=True):
            if None not in times_s:
                yield pair, Times(*times_s), glide_percent


def with_play_ids(plays: Plays, known: KnownAudio) -> Plays:
    """Return the plays with one `play_id` for the rows that are one airing."""
    if plays.grade == Grade.TRACKS:
        return plays
    rows = plays.indexed
    leaders = list(range(len(rows)))

    def leader(number: int) -> int:
        while leaders[number] != number:
            leaders[number] = number = leaders[leaders[number]]
        return number

    joined = set()
    for earlier, later in (*_across_recordings(rows), *_going_on(plays, known)):
        leaders[leader(later)] = leader(earlier)
        joined |= {earlier, later}
    rows = list(rows)
    for number in joined:
        if not rows[number].details.play_id:
            rows[number] = rows[number]._replace(details=rows[number].details._replace(play_id=str(leader(number) + 1)))
    return plays._replace(indexed=rows)


def _across_recordings(rows: Sequence[Play]) -> Iterator[tuple[int, int]]:
    """Yield the positions of two parts of one cue, of which the second is at the start of another recording."""

    def origin(play: Play) -> object:
        stored = play.sheet.table.columns.get(ORIGIN_COLUMN)  # in annotations that afb wrote
        return stored[play.row] if stored and stored[play.row] else (play.sheet, play.row)

    for (number, first), (_, second) in pairwise(enumerate(rows)):
        is_split = first.track_id == second.track_id and first.recording_id != second.recording_id
        if is_split and 0 in (first.times_s.query_begin_s, second.times_s.query_begin_s):
            yield from [(number, number + 1)] * (origin(first) == origin(second))


def _going_on(plays: Plays, known: KnownAudio) -> Iterator[tuple[int, int]]:
    """Yield the positions of two rows that touch, of which the second only says that the track is still playing.

    A new row may begin with the next recording, every few seconds, or wherever BAF's annotators' agreement changes.
    """
    runs, has_places = plays.schedule.runs, plays.grade == Grade.BOTH_AXES
    rows = plays.indexed if runs or not has_places else []
    in_runs = (runs.place(play.recording_id, play.times_s.query) for play in rows)
    by_pair = grouped(((run_id, rows[n].track_id), (range_s, n)) for n, (run_id, range_s) in enumerate(in_runs))
    touching = [
        (earlier, later)
        for ranges_s in by_pair.values()
        for ((_, end_s), earlier), ((begin_s, _), later) in pairwise(sorted(ranges_s))
        if abs(begin_s - end_s) <= _TOUCHING_S
    ]
    lengths_s = known.measure(rows[earlier].track_id for earlier, _ in touching if not has_places)
    for earlier, later in touching:
        first, second = rows[earlier], rows[later]
        gap_s = second.times_s.query_begin_s - first.times_s.query_begin_s
        changed_tags = set(first.details.tags) ^ set(second.details.tags)
        is_repeat = not has_places and gap_s < REPEAT_SHARE * lengths_s.get(first.track_id, 0)
        is_new_agreement = any(tag.startswith(f"{AGREEMENT_TAG}:") for tag in changed_tags)
        if first.recording_id != second.recording_id or is_repeat or is_new_agreement:
            yield earlier, later
