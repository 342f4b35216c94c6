"""What every reading of a sheet's times is checked against, also one that the user has named.

A reading that contradicts what is known raises `ParseError`, and is out. One that gives unlikely plays has *doubts*.
No system's matches are used.
"""

import math
from collections.abc import Sequence
from itertools import pairwise
from statistics import median_low

from afb.formats.times import DAY_S, clock_text
from afb.logs.clock import LEAD_S, NotRecorded, ParseError
from afb.logs.columns import unknown_column
from afb.logs.cues import Cue, Placement
from afb.logs.forms import SLACK_S, elapsed_s
from afb.logs.sheets import Sheet

SHORTEST_PLAY_S = 0.05
_SHORTEST_LIKELY_S, _LONGEST_LIKELY_S = 5, 1200  # of a play
MOST_SLIPS_SHARE = 0.25  # of the rows; a file with more has been misread
_OVERLONG_RATIO, _OVERLONG_SLACK_S = 1.5, 5  # by which a play may outlast its track
_SHORTEST_GAP_SHARE = 1 / 20  # of a track's length; a wrong unit gives 1/60
LONGEST_CROSSFADE_S, _LONGEST_CROSSFADE_SHARE = 15, 0.25

Steps = list[tuple[Cue, Cue]]  # each cue with the next in its recording, if that is of another track


def check_placement(sheet: Sheet, placement: Placement, tracks_s: Sequence[float]) -> set[str]:
    """Return the doubts about the plays. `tracks_s` has the length of each row's track, or 0 where it is not known."""
    cues, names = placement.cues, sheet.names
    steps = [(a, b) for a, b in pairwise(cues) if a.recording is b.recording and names[a.row] != names[b.row]]
    if _usual_length_s(cues) < SHORTEST_PLAY_S:
        raise ParseError(f"its cues last under {SHORTEST_PLAY_S:g} s")
    if placement.timeline:
        _check_times_of_day(sheet, cues)
        _check_is_of_one_station(sheet, cues, tracks_s)
    else:
        _check_elapsed_times(sheet, placement, steps, tracks_s)
    if placement.has_only_starts and 2 * sum(cue.begin_s == later.begin_s for cue, later in steps) > len(steps):
        raise ParseError("most of its plays have one start")
    if not (placement.has_only_starts or sheet.is_plain):
        _check_ends(sheet, cues, steps, tracks_s)
        _check_durations(sheet, placement, steps, tracks_s)
    return _doubts(placement, steps, tracks_s)


def check_as_track_lengths(sheet: Sheet, tracks_s: Sequence[float]) -> set[str]:
    """Return the doubts about taking the column of starts for the tracks' lengths."""
    written_s = [length_s or 0 for length_s in elapsed_s(sheet, "start")]
    if not all(written_s) or median_low(written_s) > 3 * _LONGEST_LIKELY_S:
        raise ParseError("no track has such a length")
    errors_s = [abs(length_s - track_s) for length_s, track_s in zip(written_s, tracks_s, strict=True) if track_s]
    if sum(error_s > SLACK_S for error_s in errors_s) > MOST_SLIPS_SHARE * len(errors_s):
        raise ParseError("the tracks have other lengths")
    return {"ascending"} if not errors_s and all(a < b for a, b in pairwise(written_s)) else set()


def passes_the_end(cue: Cue) -> bool:
    return cue.last_time_s > cue.recording.end_s + SLACK_S


def _usual_length_s(cues: Sequence[Cue]) -> float:
    return median_low([cue.length_s for cue in cues if 0 < cue.length_s < math.inf] or [math.inf])


def _check_times_of_day(sheet: Sheet, cues: Sequence[Cue]) -> None:
    """A log may cover more than was recorded. But a row that names its recording lies in it."""
    on_air = sum(cue.recording.begin_s - LEAD_S <= cue.begin_s < cue.recording.end_s for cue in cues)
    if not on_air:
        raise NotRecorded("none of its plays is within a recording")
    if sheet.names_recordings and len(set(sheet.recording_ids)) > 1 and on_air < (1 - MOST_SLIPS_SHARE) * len(cues):
        raise ParseError(f"only {on_air:,} of its {len(cues):,} plays are within the recordings that they name")


def _check_is_of_one_station(sheet: Sheet, cues: Sequence[Cue], tracks_s: Sequence[float]) -> None:
    """Ask about an unread column of few values, if plays are often cut short by a row with another of them."""
    columns = [*sheet.unknown_columns, *sheet.recording_columns]
    if not columns or sheet.names_recordings or sheet.has("station"):
        return
    steps = [(a, b) for a, b in pairwise(sorted(cues, key=lambda cue: cue.begin_s)) if tracks_s[a.row]]
    for column in columns:
        cells = sheet.table.cells(column)
        cut_count = sum(cells[a.row] != cells[b.row] and b.begin_s - a.begin_s < tracks_s[a.row] / 2 for a, b in steps)
        if 2 * len(set(cells)) <= len(cells) and cut_count > MOST_SLIPS_SHARE * len(steps):
            raise unknown_column(sheet.table, column, "station")


def _check_elapsed_times(sheet: Sheet, placement: Placement, steps: Steps, tracks_s: Sequence[float]) -> None:
    cues, place = placement.cues, sheet.table.place
    if early := [cue for cue in cues if cue.end_s < -SLACK_S - max(0, sheet.file.delay_s)]:
        raise ParseError(f"{place(early[0].row)} is before its recording begins")
    late = [cue for cue in cues if cue.begin_s >= cue.recording.end_s]
    if len(late) > MOST_SLIPS_SHARE * len(cues):
        raise ParseError(
            f"{len(late):,} of the {len(cues):,} cues begin after their recording's end, such as "
            f"{place(late[0].row)}, at {clock_text(late[0].begin_s)} of {clock_text(late[0].recording.end_s)}"
        )
    for cue, later in steps:
        if later.begin_s < cue.begin_s - DAY_S / 2 and math.isinf(later.recording.end_s):
            raise ParseError(f"{place(later.row)} goes back by over half a day")
    gap_shares = [(later.begin_s - cue.begin_s) / tracks_s[cue.row] for cue, later in steps if tracks_s[cue.row]]
    may_be_squeezed = placement.has_only_starts or _usual_length_s(cues) < 1
    is_squeezed = may_be_squeezed and all(10 * cue.begin_s < cue.recording.end_s for cue in cues)
    if is_squeezed and 0 < median_low(gap_shares or [1]) < _SHORTEST_GAP_SHARE:
        raise ParseError("its starts are far closer together than its tracks are long")


def _check_ends(sheet: Sheet, cues: Sequence[Cue], steps: Steps, tracks_s: Sequence[float]) -> None:
    """Catch a column of ends or durations that holds something else."""
    covering = {cue.row for cue, later in steps if _covers(cue, later)}

    def is_overlong(cue: Cue) -> bool:
        if tracks_s[cue.row]:
            return _outlasts(cue.length_s, tracks_s[cue.row])
        return cue.row in covering or passes_the_end(cue)

    lasting = [cue for cue in cues if cue.length_s]
    sample = [cue for cue in lasting if tracks_s[cue.row]] or lasting
    overlong = [cue for cue in sample if cue.length_s > _LONGEST_LIKELY_S and is_overlong(cue)]
    if 2 * len(overlong) > len(sample):
        length, place = clock_text(overlong[0].length_s), sheet.table.place(overlong[0].row)
        raise ParseError(f"its plays last far longer than tracks do: {length} in {place}")


def _check_durations(sheet: Sheet, placement: Placement, steps: Steps, tracks_s: Sequence[float]) -> None:
    """A column that is called a duration may hold the time on air or the track's length, and must fit the rest."""
    if not sheet.has("duration") or {"end", "duration"} & {*sheet.named_roles}:
        return
    if sheet.has("end"):
        durations_s = elapsed_s(sheet, "duration", placement.reading.duration_form or placement.reading.form)
        longer_count = sum(_outlasts(cue.length_s, durations_s[cue.row] or math.inf) for cue in placement.cues)
        if 2 * longer_count > len(placement.cues):
            raise ParseError(
                f"{sheet.header('end')!r} and {sheet.header('duration')!r} give other plays, so say which counts, with "
                "--column end=NAME or --column duration=NAME"
            )
        return
    covered = [step for step in steps if _covers(*step)]
    errors_s = [abs(cue.length_s - tracks_s[cue.row]) for cue in placement.cues if tracks_s[cue.row]]
    may_be_faded = errors_s and max(errors_s) <= SLACK_S and any(later.end_s > cue.end_s for cue, later in covered)
    says_on_air = "played" in sheet.header("duration").casefold()
    if (may_be_faded and not says_on_air) or (steps and 2 * len(covered) >= len(steps)):
        raise ParseError(
            f"its plays run far into each other, so say what {sheet.header('duration')!r} holds: the time on air, "
            "with --column duration=NAME, or the whole track's length, with --column length=NAME"
        )


def _doubts(placement: Placement, steps: Steps, tracks_s: Sequence[float]) -> set[str]:
    cues = placement.cues
    lengths_s = {cue.row: cue.recording.end_s - cue.begin_s if math.isinf(cue.end_s) else cue.length_s for cue in cues}
    lengths_s = {row: length_s for row, length_s in lengths_s.items() if 0 < length_s < math.inf}
    usual_s = median_low(lengths_s.values() or [_SHORTEST_LIKELY_S])
    measured_s = {row: length_s for row, length_s in lengths_s.items() if tracks_s[row]}
    overlong_s = sum(length_s for row, length_s in measured_s.items() if _outlasts(length_s, tracks_s[row]))
    doubts = {
        "short plays": usual_s < _SHORTEST_LIKELY_S,
        "long plays": usual_s > _LONGEST_LIKELY_S and not measured_s,
        "plays outlast their tracks": overlong_s > MOST_SLIPS_SHARE * sum(measured_s.values()),
        "plays cover the next": sum(_covers(*step) for step in steps) > len(steps) / 2,
    }
    if placement.timeline:
        recorded_count = sum(cue.begin_s < cue.recording.end_s for cue in cues)
        doubts["partly not recorded"] = not placement.has_seconds and recorded_count < len(tracks_s)
    else:
        backward_count = sum(later.begin_s <= cue.begin_s for cue, later in steps)
        doubts["starts out of order"] = placement.has_only_starts and backward_count > MOST_SLIPS_SHARE * len(steps)
        doubts["past the end"] = any(map(passes_the_end, cues))
        # If h:mm is misread as m:ss, every time falls in the first 1/60 of the recording.
        doubts["all at the very beginning"] = all(
            60 * (cue.last_time_s - SLACK_S) <= cue.recording.end_s < math.inf for cue in cues
        )
    return {doubt for doubt, holds in doubts.items() if holds}


def _outlasts(length_s: float, track_s: float) -> bool:
    return length_s > _OVERLONG_RATIO * track_s + _OVERLONG_SLACK_S


def _covers(cue: Cue, later: Cue) -> bool:
    """Tell whether a play runs further into the next than a crossfade would."""
    crossfade_s = max(LONGEST_CROSSFADE_S, _LONGEST_CROSSFADE_SHARE * cue.length_s)
    return cue.begin_s < later.begin_s < cue.end_s - crossfade_s
