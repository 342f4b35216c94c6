"""From sheets to plays: each row on its recording's clock, with its track's name as it is written."""

import difflib
import math
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from itertools import groupby, pairwise
from operator import attrgetter
from typing import NamedTuple

from afb.corpus.credits import Credits
from afb.errors import AfbError, counted, notices, some_of
from afb.formats.annotations import read_details
from afb.formats.spans import NO_TIMES, Details, Grade, Times, empty_query_rows, read_exact, read_grade
from afb.logs.airings import STARTS_COLLAR_S, heard_parts
from afb.logs.audio import KnownAudio
from afb.logs.checks import LONGEST_CROSSFADE_S, MOST_SLIPS_SHARE
from afb.logs.clock import NotRecorded
from afb.logs.moments import Moment, parse_moment, start_in_name
from afb.logs.options import CueOptions
from afb.logs.schedule import Schedule, starts_in_column
from afb.logs.sheets import Sheet
from afb.logs.stations import check_one_station_each
from afb.logs.timing import place_cues

_MINUTES_COLLAR_S = 60.0  # for times that have no seconds
_DITTO_MARKS = '"“”„〃'
Starts = Mapping[str, Moment]  # of recordings, by ID


class _Timed(NamedTuple):
    """A sheet's times."""

    parts: Iterable[tuple[int, str, Times]]  # each row, with its recording and its times there
    grade: Grade
    collar_s: float = 0  # by which their edges may be off
    logged_s: Sequence[tuple[str, float]] = ()


class Play(NamedTuple):
    """One track in one recording, as a row of annotations or of results gives it.

    Until its names are resolved, `track_id` is as written, and may be empty.
    """

    sheet: Sheet
    row: int
    recording_id: str
    track_id: str = ""
    credits: Credits = Credits()
    times_s: Times = NO_TIMES
    details: Details = Details()
    score: float | None = None

    @property
    def place(self) -> str:
        return self.sheet.table.place(self.row)

    @property
    def is_blank(self) -> bool:
        """Whether it names no track, and so only says that its recording holds no known music."""
        return not (self.track_id or self.credits.name)


class Log(NamedTuple):
    """What some sheets say, before their names are resolved."""

    plays: list[Play]
    grade: Grade
    logged_s: Sequence[tuple[str, float]]  # as in `Annotations`


def read_plays(sheets: Sequence[Sheet], source: str, known: KnownAudio, options: CueOptions, schedule: Schedule) -> Log:
    """Return the plays of sheets that `on_recordings` gave."""
    plays: list[Play] = []
    timed: dict[Sheet, _Timed] = {}
    unrecorded: dict[str, NotRecorded] = {}
    for sheet in sheets:
        sheet, untimed_plays = _set_aside_untimed(sheet, known)
        plays += untimed_plays
        if len(sheet.rows_of_nothing) == len(sheet.table):
            continue
        _check_rows_name_tracks(sheet)
        try:
            timed[sheet] = _timed(sheet, schedule, known, options)
        except NotRecorded as error:
            unrecorded[sheet.table.source] = error
        else:
            plays += _as_plays(sheet, timed[sheet])
    if unrecorded:  # daily logs may cover more than was recorded, but a recording's own may have been misread
        if not known.durations_s or known.durations_s.keys() - {play.recording_id for play in plays}:
            raise next(iter(unrecorded.values()))
        notices.info(f"leaving out {some_of(unrecorded)}, as none of the plays there is within a recording.")
    sources = {times.grade: sheet.table.source for sheet, times in timed.items()}
    if Grade.TRACKS in sources and len(sources) > 1:
        raise AfbError(f"{sources[max(sources)]} gives times, and {sources[Grade.TRACKS]} does not. Score them apart.")
    plays = _in_recordings_at_hand(_in_turn(plays), source, known)
    logged_s = [start for times in timed.values() for start in times.logged_s]
    return Log(plays, min(sources, default=Grade.QUERY_TIMES), logged_s)


def _in_turn(plays: list[Play]) -> list[Play]:
    """Return the plays of several logs. A log's last one, if it has no end of its own, ends where another log goes on.

    Logs that keep naming different tracks for the same time are of two stations, and are refused.
    """
    if len({play.sheet for play in plays}) < 2:
        return plays
    ends_s = {}
    in_order = sorted((play for play in plays if not play.is_blank), key=attrgetter("recording_id", "times_s.query"))
    for recording_id, group in groupby(in_order, key=attrgetter("recording_id")):
        steps, clashes = list(pairwise(group)), []
        for play, later in (step for step in steps if step[0].sheet is not step[1].sheet):
            overlap_s = play.times_s.query_end_s - later.times_s.query_begin_s
            if overlap_s <= 0 or (play.track_id, play.credits) == (later.track_id, later.credits):
                continue
            is_open_ended = play.row == len(play.sheet.table) - 1 and not play.sheet.has("end", "duration")
            if is_open_ended and math.isfinite(overlap_s):
                ends_s[play] = later.times_s.query_begin_s
            if overlap_s > LONGEST_CROSSFADE_S and not play.sheet.names_recordings:
                clashes.append(f"{play.place} and {later.place}")
        if len(clashes) > max(1, MOST_SLIPS_SHARE * len(steps)):  # one is where a log hands over to the next
            raise AfbError(
                f"{clashes[0]} both play in {recording_id!r}, so they may be of two stations. Keep only the log of "
                "that recording, or join the logs in one table, with a column Station."
            )
    return [
        play._replace(times_s=play.times_s._replace(query_end_s=ends_s[play])) if play in ends_s else play
        for play in plays
        if ends_s.get(play) != play.times_s.query_begin_s
    ]


def _set_aside_untimed(sheet: Sheet, known: KnownAudio) -> tuple[Sheet, list[Play]]:
    """Return the sheet less the rows that need no placing, and those as plays without times.

    They say that a recording holds nothing, as `,q2,,,,` does, or are of a recording that is not at hand. A row of
    nothing that has its times stays in the sheet, since it ends the play before it.
    """
    recording_ids, nothing = sheet.recording_ids, sheet.rows_of_nothing
    blank = empty_query_rows(sheet.table) if sheet.is_plain else _blank_rows(sheet)
    plays = []
    if (blank or nothing) and sheet.names_recordings and not sheet.file.is_results:
        details = read_details(sheet.details, Grade.QUERY_TIMES, is_pexs=False)
        plays = [Play(sheet, row, recording_ids[row], details=details[row]) for row in sorted(blank | nothing)]
    absent = set()
    if sheet.names_recordings and known.durations_s and not sheet.is_plain:
        absent = {row for row, name in enumerate(recording_ids) if name and name not in known.durations_s}
        plays += [Play(sheet, row, recording_ids[row], *sheet.names[row]) for row in sorted(absent - blank - nothing)]
    times = [sheet.texts(role) for role in ("start", "end", "duration") if nothing and sheet.has(role)]
    untimed = blank | absent | {row for row in nothing if not (times and all(cells[row] for cells in times))}
    return sheet.without(untimed), [play for play in plays if play.recording_id]


def _blank_rows(sheet: Sheet) -> set[int]:
    """Return the rows that name no track and have no times. Where there are no times at all, `NA` may be a name."""
    empty_names = ("", "na", "nan", "-") if sheet.has("start") else ("",)
    rows = set(range(len(sheet.table)))
    for role in ("start", "end", "duration"):
        rows &= {row for row, text in enumerate(sheet.texts(role)) if text in ("", "0")}
    for role in ("track_id", "title", "isrc", "artist") if rows else ():
        rows &= {row for row, cell in enumerate(sheet.cells(role)) if cell.casefold() in empty_names}
    return rows


def _check_rows_name_tracks(sheet: Sheet) -> None:
    nothing = sheet.rows_of_nothing
    for row, (written_id, credits) in enumerate(sheet.names):
        if not (written_id or credits.title.strip(_DITTO_MARKS) or credits.isrc or row in nothing):
            # To remove the row would lengthen the play before it.
            remedy = "Write its title, or ID if no known music plays."
            if sheet.file.is_results:
                remedy = "If the service failed there, ask it again. If it found nothing, write No result."
            sheet.table.refuse(row, sheet.header("title", "track_id", "isrc"), f"this cue names no track. {remedy}")


def _as_plays(sheet: Sheet, times: _Timed) -> list[Play]:
    table, names, nothing = sheet.table, sheet.names, sheet.rows_of_nothing
    parts, grade, collar_s, _ = times
    is_results = sheet.file.is_results
    scores = sheet.scores() if is_results else [None] * len(table)
    details = [Details()] * len(table) if is_results else read_details(sheet.details, grade, sheet.is_plain)
    if collar_s:
        with_collar = {plain: plain._replace(collar_s=collar_s) for plain in set(details)}
        details = [with_collar[plain] for plain in details]
    plays = [
        Play(sheet, row, recording_id, *names[row], times_s, details[row], scores[row])
        for row, recording_id, times_s in parts
        if row not in nothing
    ]
    if not sheet.names_recordings:
        check_one_station_each(sheet, ((play.row, play.recording_id) for play in plays))
    return plays


def _timed(sheet: Sheet, schedule: Schedule, known: KnownAudio, options: CueOptions) -> _Timed:
    table, recording_ids = sheet.table, sheet.recording_ids
    if sheet.is_plain:  # Pex's own times are taken as they are, unless they are said or seen to be on another clock
        grade = read_grade(table)
        is_on_pexs_clock = sheet.is_in_plain_seconds and options.timecode_start is None
        if grade == Grade.TRACKS or (grade == Grade.BOTH_AXES and is_on_pexs_clock):
            return _Timed(zip(range(len(table)), recording_ids, read_exact(table), strict=True), grade)
    if sheet.has("start"):
        track_ids = [known.certain_track(name) for name in sheet.names]
        starts = _relevant_starts(sheet, schedule.starts, options)
        if placement := place_cues(sheet, starts, track_ids, known, options):
            grade = Grade.BOTH_AXES if sheet.has("reference_begin") else Grade.QUERY_TIMES
            collar_s = STARTS_COLLAR_S * placement.has_only_starts if placement.has_seconds else _MINUTES_COLLAR_S
            logged_s = [(name, time_s) for name, time_s in zip(track_ids, placement.begins_s, strict=False) if name]
            return _Timed(heard_parts(sheet, placement, track_ids, known, schedule), grade, collar_s, logged_s)
    if "" in recording_ids:
        raise AfbError(f"{table.place(recording_ids.index(''))}: this row names no recording. Fill it in.")
    return _Timed(((row, name, NO_TIMES) for row, name in enumerate(recording_ids)), Grade.TRACKS)


def _relevant_starts(sheet: Sheet, given: Starts, options: CueOptions) -> Starts:
    """Return the starts of the recordings that a sheet may be about: as given, in its column, or in their names."""
    given = {**starts_in_column(sheet), **given} if sheet.has("started") else given
    names = sheet.recording_ids if sheet.names_recordings else sheet.possible_recordings or given or sheet.recording_ids
    timecode_start = None
    with suppress(ValueError):  # it need not be a time of day
        timecode_start = parse_moment(options.timecode_start or "", sheet.table.frame_rate)
    return {name: start for name in set(names) if (start := given.get(name) or timecode_start or start_in_name(name))}


def _in_recordings_at_hand(plays: list[Play], source: str, known: KnownAudio) -> list[Play]:
    """Return the plays of the recordings whose audio was named. Pex's layout is checked by `check_audio_fits`."""
    recording_ids = known.durations_s.keys()
    if not recording_ids:
        return plays
    kept = [play for play in plays if play.recording_id in recording_ids or play.sheet.is_plain]
    missing = sorted(
        {play.recording_id for play in plays if not (play.is_blank or play.sheet.is_plain)} - recording_ids
    )
    if missing and (without_cues := recording_ids - {play.recording_id for play in kept}):
        # A misspelled name would leave its recording without music, and make every right match a false alarm.
        (closest,) = difflib.get_close_matches(missing[0], without_cues, 1, cutoff=0)
        raise AfbError(
            f"{source} has cues for {some_of(map(repr, missing))}, which no recording is called, while "
            f"{some_of(map(repr, sorted(without_cues)))} would count as holding no known music. Is {missing[0]!r} "
            f"{closest!r}? Correct the name, name its column with --column recording=NAME, or remove its cues."
        )
    message = f"the cues of {counted(len(missing), 'recording')} that {source} names: {some_of(missing)}."
    if missing and plays[0].sheet.file.is_results:
        notices.warning(f"leaving out {message}")
    elif missing:
        known.job.skip(message)
    return kept
