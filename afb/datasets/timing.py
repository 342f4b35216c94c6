"""Put each cue's times on its recording's clock, and refuse times that cannot be there."""

import math
from collections.abc import Mapping, Sequence
from statistics import median

from afb.datasets.matches import MISREADINGS
from afb.errors import AfbError, counted, notices, some_of
from afb.formats.cues.cue import OPEN_END, is_cue_sheet, seconds_cell
from afb.formats.cues.spreadsheets import TIMECODE_COLUMN
from afb.formats.matches import Matches
from afb.formats.spans import Grade, grade_of, read_ranges
from afb.formats.table import Table
from afb.formats.times import TIMECODE, clock_s, clock_text

_USUAL_START_HOURS = (10, 1)
_SLACK_S = 2
_SHORTEST_CUE_S = 0.05
_MOST_MISFITS_SHARE = 0.25
_USUAL_TRACK_S = 240


def on_recordings_clock(
    cues: Table, durations_s: Mapping[str, float], matches: Sequence[Matches], timecode_start: str | None
) -> Table:
    if grade_of(cues) == Grade.TRACKS:
        if timecode_start is not None:
            raise AfbError(f"{cues.source} has no times, so --timecode-start does not apply. Leave it out.")
        return cues
    if grade_of(cues) == Grade.BOTH_AXES and timecode_start is None and TIMECODE_COLUMN not in cues.columns:
        return cues
    # Rows that only name a recording have no times.
    untimed = {row for row in range(len(cues)) if not _has_music(cues, row)}
    rows, timed = [row for row in range(len(cues)) if row not in untimed], cues.without(untimed)
    is_open = [cell == OPEN_END and is_cue_sheet(cues) for cell in timed.cells("query_end")]
    closed = [
        begin if one else end
        for begin, end, one in zip(*map(timed.cells, ("query_begin", "query_end")), is_open, strict=True)
    ]
    ranges = read_ranges(timed.with_columns({"query_end": closed}), "query")
    _check_not_days(ranges, cues.source)
    recordings = timed.cells("query_id")
    starts_s = _timecode_starts_s(timed, ranges, durations_s, timecode_start)
    ranges = [(begin - start_s, end - start_s) for (begin, end), start_s in zip(ranges, starts_s, strict=True)]
    _check_within(timed, ranges, durations_s)
    last_ends_s = _guessed_ends_s(timed, ranges, is_open, durations_s, matches)
    begins, ends = list(cues.cells("query_begin")), list(cues.cells("query_end"))
    late = set()
    for row, recording, (begin_s, end_s), one in zip(rows, recordings, ranges, is_open, strict=True):
        duration_s = durations_s.get(recording, math.inf)
        end_s = min(duration_s, last_ends_s.get(recording, math.inf) if one else end_s)
        begins[row], ends[row] = seconds_cell(begin_s), seconds_cell(end_s)
        if begin_s >= duration_s:
            late.add(row)
    return cues.with_columns({"query_begin": begins, "query_end": ends}).without(late)


def _has_music(cues: Table, row: int) -> bool:
    names = ("reference_id", "title", "isrc", "query_begin", "query_end")
    cells = [cues.columns[name][row].strip() for name in names if name in cues.columns]
    return any(cell.casefold() not in ("", "0", "na", "nan", "-") for cell in cells)


def _check_not_days(ranges: Sequence[tuple[float, float]], source: str) -> None:
    lengths_s = [end - begin for begin, end in ranges if end > begin]
    if lengths_s and median(lengths_s) < _SHORTEST_CUE_S and max(end for _, end in ranges) < 2:
        raise AfbError(f"{source}: its times {next(cause for cause in MISREADINGS if 'day' in cause)}.")


def _timecode_starts_s(
    cues: Table, ranges: Sequence[tuple[float, float]], durations_s: Mapping[str, float], given: str | None
) -> list[float]:
    """For each row, the time that its source shows when the recording begins."""
    marks, recordings = cues.cells(TIMECODE_COLUMN), cues.cells("query_id")

    def start_s(text: str, mark: str) -> float:
        try:
            if mark and text.count(":") == 2 and not TIMECODE.fullmatch(text):
                text += f"{mark}00"  # an hour of timecode is not quite an hour, at 29.97 frames a second
            return clock_s(text, cues.frame_rate) if text != "0" else 0
        except ValueError:
            raise AfbError(f"--timecode-start is {text!r}. Write it as 10:00:00 or 10:00:00:00, or as 0.") from None

    if given is not None:
        return [start_s(given, mark) for mark in marks]
    first_s = min((begin_s for (begin_s, _), mark in zip(ranges, marks, strict=True) if mark), default=0)
    hour = next((hour for hour in _USUAL_START_HOURS if first_s >= 3600 * hour - _SLACK_S), None)
    if hour is None:
        return [0] * len(ranges)
    ends_s = [durations_s.get(recording, math.inf) for recording in recordings]
    if all(begin_s < end_s for (begin_s, _), end_s in zip(ranges, ends_s, strict=True)):
        raise AfbError(
            f"{cues.source}: its first timecode is {clock_text(first_s)}, and timecode often starts at {hour}:00:00. "
            f"Say where the recordings begin, with --timecode-start {hour}:00:00 or --timecode-start 0."
        )
    notices.info(f"{cues.source}: taking the recordings to begin at the timecode {hour:02d}:00:00:00.")
    return [start_s(f"{hour}:00:00", mark) if mark else 0 for mark in marks]


def _check_within(cues: Table, ranges: Sequence[tuple[float, float]], durations_s: Mapping[str, float]) -> None:
    lengths_s = [durations_s.get(recording, math.inf) for recording in cues.cells("query_id")]
    for row, (_, end_s) in enumerate(ranges):
        if end_s < -_SLACK_S:
            cues.refuse(row, "query_begin", "this is before the recording begins. Check it, and --timecode-start.")
    past = [row for row, (_, end_s) in enumerate(ranges) if end_s > lengths_s[row] + _SLACK_S]
    if not past:
        return
    example = (
        f"{cues.place(past[0])}: this cue, at {clock_text(ranges[past[0]][0])}, passes the end of its recording, which "
        f"lasts {clock_text(lengths_s[past[0]])}"
    )
    wholly_past = [row for row in past if ranges[row][0] >= lengths_s[row]]
    if len(wholly_past) <= _MOST_MISFITS_SHARE * len(ranges):
        notices.warning(f"{example} ({counted(len(past), 'such cue')}). Only what was recorded is scored.")
        return
    # The likeliest unit is the one that fills the recordings best.
    fitting = {
        cause: max(convert(end_s) / length_s for (_, end_s), length_s in zip(ranges, lengths_s, strict=True))
        for cause, convert in MISREADINGS.items()
        if all(
            -_SLACK_S <= convert(end_s) <= length_s + _SLACK_S
            for (_, end_s), length_s in zip(ranges, lengths_s, strict=True)
        )
    }
    causes = sorted(fitting, key=lambda cause: -fitting[cause])[:2]
    guesses = " ".join(f"{'Or' if place else 'Perhaps'} the times {cause}." for place, cause in enumerate(causes))
    remedy = guesses or "Check the recordings; for times of day, give --timecode-start."
    raise AfbError(f"{example}, and so do {len(past):,} of the {len(ranges):,} cues. {remedy}")


def _guessed_ends_s(
    cues: Table,
    ranges: Sequence[tuple[float, float]],
    is_open: Sequence[bool],
    durations_s: Mapping[str, float],
    matches: Sequence[Matches],
) -> dict[str, float]:
    """For each recording of unknown length whose last track has only a start."""
    rows = zip(cues.cells("query_id"), ranges, is_open, strict=True)
    begins_s = {recording: begin_s for recording, (begin_s, _), one in rows if one and recording not in durations_s}
    if not begins_s:
        return {}
    usual_s = median([end - begin for begin, end in ranges if end > begin] or [_USUAL_TRACK_S])
    heard_s: dict[str, float] = {}
    for match in (match for table in matches for match in table.rows):
        if sum(match.times_s[2:]) / 2 > begins_s.get(match.query_id, math.inf):
            heard_s[match.query_id] = max(heard_s.get(match.query_id, 0), match.times_s[3])
    notices.warning(
        f"{cues.source} gives only starts, so the end of the last track in {some_of(sorted(begins_s))} is a guess: "
        "where the last match ends. Name the recordings with --queries."
    )
    return {recording: heard_s.get(recording, begin_s + usual_s) for recording, begin_s in begins_s.items()}
