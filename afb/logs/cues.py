"""Where one reading of a sheet's times puts its rows, on one axis with the recordings.

For times of day that axis is Unix time. For elapsed times, every recording begins at 0.
"""

import math
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple, TypeVar

from afb.evaluation.pairs import grouped
from afb.limits import MAX_TIME_S
from afb.logs.clock import ParseError, Recording, Timeline
from afb.logs.forms import Reading, elapsed_s, moments
from afb.logs.sheets import Sheet

_LONGEST_LAST_PLAY_S = 1800
_LONGEST_JINGLE_S = 30
Value = TypeVar("Value")


class Cue(NamedTuple):
    """One row, with the first recording that it touches. It may pass either end, and a last start lasts for ever."""

    row: int
    recording: Recording
    begin_s: float
    end_s: float

    @property
    def length_s(self) -> float:
        return self.end_s - self.begin_s

    @property
    def last_time_s(self) -> float:
        """The latest time that the row itself gives."""
        return self.begin_s if math.isinf(self.end_s) else self.end_s


class Placement(NamedTuple):
    reading: Reading
    cues: list[Cue]
    has_only_starts: bool
    has_seconds: bool
    timeline: Timeline | None = None  # if the times are of the day
    begins_s: Sequence[float] = ()  # then, of every row, also of those that lie in no recording


def place_elapsed(sheet: Sheet, reading: Reading, durations_s: Mapping[str, float]) -> Placement:
    begins_s = _all_given(sheet, "start", elapsed_s(sheet, "start", reading.form))
    ends_s = elapsed_s(sheet, "end", reading.form)
    ranges_s, has_only_starts = _ranges(sheet, reading, begins_s, ends_s, sheet.recording_ids)
    recordings = {name: Recording(0, durations_s.get(name, math.inf), name) for name in set(sheet.recording_ids)}
    cues = [Cue(row, recordings[name], *ranges_s[row]) for row, name in enumerate(sheet.recording_ids)]
    for cue in cues:
        if max(abs(cue.begin_s), cue.last_time_s) > MAX_TIME_S:
            raise ParseError(f"{sheet.table.place(cue.row)} is past the limit of {MAX_TIME_S:,} s")
        if not cue.recording.id:
            raise ParseError(f"{sheet.table.place(cue.row)} names no recording")
    return Placement(reading, cues, has_only_starts, has_seconds=reading.form != "hh:mm")


def place_times_of_day(sheet: Sheet, reading: Reading, timeline: Timeline) -> Placement:
    """Unless the rows name their recordings, each lies in whichever holds its time. One that is in none is left out."""
    starts = _all_given(sheet, "start", moments(sheet, "start", timeline.local_zone))
    recording_ids = sheet.recording_ids if sheet.names_recordings else [""] * len(starts)
    is_day_first = reading.form == "day-first"
    instants_s: dict[int, float] = {}
    try:
        for recording_id, rows in _rows_by_recording(recording_ids).items():
            log = [starts[row] for row in rows]
            instants_s |= zip(rows, timeline.begins_s(log, is_day_first, recording_id), strict=True)
        begins_s = [instants_s[row] for row in range(len(starts))]
        ends = zip(begins_s, moments(sheet, "end", timeline.local_zone), strict=True)
        ends_s = [end and timeline.end_s(begin_s, end, is_day_first) for begin_s, end in ends]
    except ValueError as error:  # of a date
        raise ParseError(str(error)) from None
    ranges_s, has_only_starts = _ranges(sheet, reading, begins_s, ends_s, recording_ids)
    cues = []
    for row, (begin_s, end_s) in enumerate(ranges_s):
        until_s = begin_s + _LONGEST_LAST_PLAY_S if math.isinf(end_s) else end_s
        touched = timeline.touched(recording_ids[row], begin_s, until_s)
        cues += [Cue(row, recording, begin_s, end_s) for recording in touched[:1]]
    has_seconds = any(start.has_seconds for start in starts)
    return Placement(reading, cues, has_only_starts, has_seconds, timeline, [begin_s for begin_s, _ in ranges_s])


def _ranges(
    sheet: Sheet,
    reading: Reading,
    begins_s: Sequence[float],
    written_ends_s: Sequence[float | None],
    recording_ids: Sequence[str],
) -> tuple[list[tuple[float, float]], bool]:
    """Return each row's begin and end, and whether the sheet gives only starts."""
    durations_s = elapsed_s(sheet, sheet.duration_role, reading.duration_form or reading.form)
    ends_s = [
        begin_s + duration_s if end_s is None and duration_s is not None else end_s
        for begin_s, end_s, duration_s in zip(begins_s, written_ends_s, durations_s, strict=True)
    ]
    # A list of markers without length gives only starts. But the ends that a layout declares must be there.
    may_lack_ends = not sheet.is_plain and (sheet.layout.is_general or not sheet.has("end", "duration", "length"))
    has_only_starts = may_lack_ends and all(end in (None, begin) for begin, end in zip(begins_s, ends_s, strict=True))
    shifts_s = [(offset_s or 0) - reading.origin_s - sheet.file.delay_s for offset_s in elapsed_s(sheet, "offset")]
    begins_s = [begin_s + shift_s for begin_s, shift_s in zip(begins_s, shifts_s, strict=True)]
    if has_only_starts:
        return list(zip(begins_s, _next_starts_s(begins_s, recording_ids), strict=True)), True
    given_s = [end_s + shift_s for end_s, shift_s in zip(_all_given(sheet, "end", ends_s), shifts_s, strict=True)]
    for row, (begin_s, end_s) in enumerate(zip(begins_s, given_s, strict=True)):
        if end_s < begin_s:
            raise ParseError(
                f"{sheet.table.place(row)}, column {sheet.header('end', sheet.duration_role)}: the range ends before "
                "it begins, so check that the column holds an end, not a length"
            )
    if sheet.has("length") and not sheet.has("end"):
        given_s = _faded_ends_s(begins_s, given_s, recording_ids)
    return list(zip(begins_s, given_s, strict=True)), False


def _faded_ends_s(
    begins_s: Sequence[float], whole_ends_s: Sequence[float], recording_ids: Sequence[str]
) -> list[float]:
    """Return the end of each track, which is faded out if the next starts before its length is over.

    But jingles that leave most of the time until then unfilled have only played over it.
    """
    ends_s = list(map(min, whole_ends_s, _next_starts_s(begins_s, recording_ids)))
    for rows in _rows_by_recording(recording_ids).values():
        rows.sort(key=begins_s.__getitem__)
        for place, row in enumerate(rows):
            until_s, filled_s = whole_ends_s[row], 0.0
            for later in map(rows.__getitem__, range(place + 1, len(rows))):
                length_s = whole_ends_s[later] - begins_s[later]
                if begins_s[later] >= until_s or length_s > _LONGEST_JINGLE_S:
                    until_s = min(until_s, begins_s[later])
                    break
                filled_s += length_s
            if 2 * filled_s < until_s - ends_s[row]:
                ends_s[row] = until_s
    return ends_s


def _rows_by_recording(recording_ids: Sequence[str]) -> dict[str, list[int]]:
    return grouped((recording_id, row) for row, recording_id in enumerate(recording_ids))


def _next_starts_s(begins_s: Sequence[float], recording_ids: Sequence[str]) -> list[float]:
    """Return the start that follows each row's in its recording. Of two rows with one start, the later one plays."""
    is_newest_first = sum(later < earlier for earlier, later in pairwise(begins_s)) > len(begins_s) / 2
    ends_s = [math.inf] * len(begins_s)
    for rows in _rows_by_recording(recording_ids).values():
        for earlier, later in pairwise(sorted(rows[::-1] if is_newest_first else rows, key=begins_s.__getitem__)):
            ends_s[earlier] = begins_s[later]
    return ends_s


def _all_given(sheet: Sheet, role: str, values: Sequence[Value | None]) -> list[Value]:
    given = [value for value in values if value is not None]
    if len(given) < len(values):
        header = sheet.header(role, sheet.duration_role, "start")
        sheet.table.refuse(values.index(None), header, "the time is missing. Fill it in, or remove the row.")
    return given
