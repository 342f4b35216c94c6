"""Where one reading of a sheet's times puts its rows in the recordings."""

import math
from collections import defaultdict
from collections.abc import Sequence
from datetime import tzinfo
from typing import NamedTuple, TypeVar

from afb.limits import MAX_TIME_S
from afb.logs.clock import Misfit, Timeline
from afb.logs.forms import CLOCK_FORMS, Reading, elapsed_s, moments, next_starts_s
from afb.logs.sheets import Sheet

_LONGEST_LAST_PLAY_S = 1800
Value = TypeVar("Value")


class Stretch(NamedTuple):
    """Where one row lies in one recording. It may pass either end, and a last start lasts for ever."""

    row: int
    recording_id: str
    begin_s: float
    end_s: float


class Placement(NamedTuple):
    stretches: list[Stretch]
    begins_s: Sequence[float]  # of each row, also if it lies in no recording
    ends_s: Sequence[float]
    has_only_starts: bool
    has_seconds: bool


def by_elapsed_time(sheet: Sheet, reading: Reading, recording_ids: Sequence[str]) -> Placement:
    begins_s = _all_given(sheet, "start", elapsed_s(sheet, "start", reading.form))
    ends_s = elapsed_s(sheet, "end", reading.form)
    placement = _ranges(sheet, reading, begins_s, ends_s, recording_ids, has_seconds=reading.form != "hh:mm")
    for row, (begin_s, end_s) in enumerate(zip(placement.begins_s, placement.ends_s, strict=True)):
        if max(abs(begin_s), 0 if placement.has_only_starts else end_s) > MAX_TIME_S:
            raise Misfit(f"{sheet.table.place(row)} is past the limit of {MAX_TIME_S:,} s")
        if not recording_ids[row]:
            raise Misfit(f"{sheet.table.place(row)} names no recording")
        placement.stretches.append(Stretch(row, recording_ids[row], begin_s, end_s))
    return placement


def by_time_of_day(
    sheet: Sheet, reading: Reading, timeline: Timeline, recording_ids: Sequence[str] | None, local: tzinfo | None
) -> Placement:
    """Without `recording_ids`, each play lies in whichever recordings hold its time, and is split between them."""
    starts = _all_given(sheet, "start", moments(sheet, "start", local))
    is_day_first = reading.form == "day-first"
    owners: Sequence[str | None] = recording_ids or [None] * len(starts)
    rows_by_recording = defaultdict(list)
    for row, recording_id in enumerate(owners):
        if recording_id is None or recording_id in timeline.recordings:
            rows_by_recording[recording_id].append(row)
    begins_s = [math.nan] * len(starts)  # for the rows of recordings that are not at hand
    try:
        for recording_id, rows in rows_by_recording.items():
            instants_s = timeline.begins_s([starts[row] for row in rows], is_day_first, recording_id)
            for row, instant_s in zip(rows, instants_s, strict=True):
                begins_s[row] = instant_s
        ends_s = [
            end and (math.nan if math.isnan(begin_s) else timeline.end_s(begin_s, end, is_day_first))
            for begin_s, end in zip(begins_s, moments(sheet, "end", local), strict=True)
        ]
    except ValueError as error:  # of a date
        raise Misfit(str(error)) from None
    placement = _ranges(sheet, reading, begins_s, ends_s, owners, any(start.has_seconds for start in starts))
    for row, (begin_s, end_s) in enumerate(zip(placement.begins_s, placement.ends_s, strict=True)):
        if not recording_ids:
            # The last play of a log may cross into the next recording, but not into all that follow.
            until_s = begin_s + _LONGEST_LAST_PLAY_S if math.isinf(end_s) else end_s
            recordings = list(timeline.overlapping(begin_s, until_s))[::-1]
        elif recording_ids[row] in timeline.recordings:
            recordings = [timeline.recordings[recording_ids[row]]]
        else:
            recordings = []
            placement.stretches.append(Stretch(row, recording_ids[row], 0, 0))
        placement.stretches.extend(
            Stretch(row, one.id, begin_s - one.begin_s, end_s - one.begin_s) for one in recordings
        )
    return placement


def _ranges(
    sheet: Sheet,
    reading: Reading,
    begins_s: Sequence[float],
    written_ends_s: Sequence[float | None],
    recording_ids: Sequence[str | None],
    has_seconds: bool,
) -> Placement:
    """Return each row's begin and end, as yet in no recording."""
    form = reading.duration_form or ("seconds" if reading.form in CLOCK_FORMS else reading.form)
    role = "duration" if "duration" in sheet.columns else "length"
    ends_s = [
        begin_s + duration_s if end_s is None and duration_s is not None else end_s
        for begin_s, end_s, duration_s in zip(begins_s, written_ends_s, elapsed_s(sheet, role, form), strict=True)
    ]
    # A list of markers without length gives only starts. But the ends that a layout declares must be there.
    may_lack_ends = not sheet.is_plain and (sheet.layout.is_general or not {"end", role} & sheet.columns.keys())
    has_only_starts = may_lack_ends and all(end in (None, begin) for begin, end in zip(begins_s, ends_s, strict=True))
    shifts_s = [(offset_s or 0) - reading.origin_s - sheet.file.delay_s for offset_s in elapsed_s(sheet, "offset")]
    begins_s = [begin_s + shift_s for begin_s, shift_s in zip(begins_s, shifts_s, strict=True)]
    if has_only_starts:
        return Placement([], begins_s, next_starts_s(begins_s, recording_ids), True, has_seconds)
    given_s = [end_s + shift_s for end_s, shift_s in zip(_all_given(sheet, "end", ends_s), shifts_s, strict=True)]
    for row, (begin_s, end_s) in enumerate(zip(begins_s, given_s, strict=True)):
        if end_s < begin_s:
            raise Misfit(
                f"{sheet.table.place(row)}, column {sheet.header('end') or sheet.header(role)}: the range ends before "
                "it begins, so check that the column holds an end, not a length"
            )
    if "length" in sheet.columns and "end" not in sheet.columns:  # a track may be faded out early
        given_s = list(map(min, given_s, next_starts_s(begins_s, recording_ids)))
    return Placement([], begins_s, given_s, False, has_seconds)


def _all_given(sheet: Sheet, role: str, values: Sequence[Value | None]) -> list[Value]:
    given = [value for value in values if value is not None]
    if len(given) < len(values):
        column = next(sheet.columns[one] for one in (role, "duration", "length", "start") if one in sheet.columns)
        sheet.table.refuse(values.index(None), column, "the time is missing. Give times in every row or in none.")
    return given
