"""From sheets to plays: each row on its recording's clock, with its track's name as it is written."""

import difflib
import math
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

from afb.corpus.credits import Credits
from afb.errors import AfbError, counted, notices, some_of
from afb.formats.annotations import details_of
from afb.formats.spans import NO_TIMES, Details, Grade, Times, empty_query_rows, grade_of, read_exact
from afb.logs.audio import KnownAudio
from afb.logs.checks import SHORTEST_PLAY_S
from afb.logs.forms import elapsed_s
from afb.logs.moments import Moment, moment_of, start_in_name
from afb.logs.options import CueOptions
from afb.logs.placing import Placement, Stretch
from afb.logs.recordings import RowRecordings, by_station, row_recordings, starts_in_column, stated_starts
from afb.logs.sheets import Sheet
from afb.logs.timing import Timer

USUAL_TRACK_S = 240
_STARTS_COLLAR_S = 5.0  # a start in a tracklist is good to some seconds, and the tracks of a mix overlap
_MINUTES_COLLAR_S = 60.0  # for times that have no seconds
_SLOWED_RATIO = 1.1  # a gap in a log that is longer than this much of its track is not the track
_REPEAT_SHARE = 0.5  # of a track's length; a title that is logged again sooner is still the same play


class Play(NamedTuple):
    """One track in one recording, as a row of annotations or of results gives it.

    Until its names are resolved, `track_id` is as written, and may be empty. A play that names no track at all only
    says that its recording holds no known music.
    """

    sheet: Sheet
    row: int
    recording_id: str
    track_id: str
    credits: Credits
    times_s: Times
    details: Details
    score: float | None

    @property
    def place(self) -> str:
        return self.sheet.table.place(self.row)


class WrittenPlays(NamedTuple):
    plays: list[Play]
    grade: Grade
    blanks: list[Play]  # the rows that only say that a recording holds nothing
    starts: dict[str, Moment]  # of recordings, as far as a flag, a column or a list gives them


@dataclass(frozen=True)
class PlayReader:
    known: KnownAudio
    options: CueOptions

    def read(
        self, sheets: Sequence[Sheet], source: str, recording_ids: Collection[str], starts: Mapping[str, Moment] | None
    ) -> WrittenPlays:
        """Return the plays in these recordings. `starts` are those of the annotations, if these are results."""
        for sheet in sheets:
            if not len(sheet.table) and not sheet.is_plain:
                notices.warning(f"{sheet.table.source} has no cues.")
        parts = [part for sheet in sheets if len(sheet.table) for part in by_station(sheet, recording_ids)]
        named = [(sheet, row_recordings(sheet, self.known, ids, len(sheets) == 1)) for sheet, ids in parts]
        if starts is None:
            written = {name for _, recordings in named for name in recordings.ids}
            all_ids = recording_ids or written or [sheet.default_recording for sheet in sheets]
            starts = {**self.known.starts, **stated_starts(self.options.started, all_ids)}
        for sheet, recordings in named:
            starts = {**starts_in_column(sheet, recordings.ids), **starts}
        plays: list[Play] = []
        grades = {}
        for sheet, recordings in named:
            nothing, written_starts = sheet.rows_of_nothing(), sheet.texts("start")
            untimed = _blank_rows(sheet) | {row for row in nothing if not written_starts[row]}
            blanks = untimed | nothing
            plays += _blank_plays(sheet, recordings, blanks)
            if len(blanks) < len(sheet.table):  # a row of nothing that has a time still ends the play before it
                ids = [name for row, name in enumerate(recordings.ids) if row not in untimed]
                recordings = recordings._replace(ids=ids)
                own, grades[sheet.table.source] = self._plays(sheet.without(untimed), recordings, starts)
                plays += own
        timed = [name for name, grade in grades.items() if grade != Grade.TRACKS]
        if timed and (untimed_names := [name for name in grades if name not in timed]):
            raise AfbError(f"{timed[0]} gives times, and {untimed_names[0]} does not. Score them apart.")
        plays = self._of_recordings_at_hand(plays, source)
        blank_plays = [play for play in plays if not (play.track_id or play.credits.name)]
        plays = [play for play in plays if play.track_id or play.credits.name] if blank_plays else plays
        return WrittenPlays(plays, min(grades.values(), default=Grade.QUERY_TIMES), blank_plays, dict(starts))

    def _plays(self, sheet: Sheet, recordings: RowRecordings, starts: Mapping[str, Moment]) -> tuple[list[Play], Grade]:
        table, credits, nothing = sheet.table, sheet.credits(), sheet.rows_of_nothing()
        written_ids = table.identifiers("reference_id") if sheet.is_plain else sheet.cells("track_id")
        names = list(zip(written_ids, credits, strict=True))
        for row, (written_id, own) in enumerate(names):
            if not (written_id or own.title or own.isrc) and row not in nothing:
                column = sheet.columns.get("title") or sheet.columns.get("track_id") or sheet.columns.get("isrc", "")
                table.refuse(row, column, "this cue names no track. Write ID for unknown music, or remove the row.")
        rows: Iterator[tuple[int, str, Times]]
        collar_s, grade = 0.0, grade_of(table) if sheet.is_plain else Grade.TRACKS
        if sheet.is_plain and not self._needs_a_reading(sheet, grade):
            rows = zip(range(len(table)), recordings.ids, read_exact(table), strict=True)
        elif "start" in sheet.columns and (timed := self._stretches(sheet, recordings, starts, names)):
            stretches, collar_s = timed
            grade = Grade.BOTH_AXES if "reference_begin" in sheet.columns else Grade.QUERY_TIMES
            rows = self._clipped(sheet, stretches)
        elif "" in recordings.ids:
            raise AfbError(f"{table.place(recordings.ids.index(''))}: this row names no recording. Fill it in.")
        else:
            rows = ((row, recording_id, NO_TIMES) for row, recording_id in enumerate(recordings.ids))
        is_results = sheet.file.is_results
        details = [Details()] * len(table) if is_results else details_of(sheet.details, grade, sheet.is_plain)
        if collar_s:
            with_collar = {one: one._replace(collar_s=collar_s) for one in set(details)}
            details = [with_collar[one] for one in details]
        scores = sheet.scores() if is_results else [None] * len(table)
        plays = [
            Play(sheet, row, recording_id, written_ids[row], credits[row], times_s, details[row], scores[row])
            for row, recording_id, times_s in rows
            if row not in nothing
        ]
        if not recordings.are_named and "station" in sheet.columns:
            _check_one_station_each(sheet, plays)
        return plays, grade

    def _needs_a_reading(self, sheet: Sheet, grade: Grade) -> bool:
        """Pex's own times are taken as they are, unless they are said or seen to be on another clock."""
        is_stated = self.options.timecode_start is not None or sheet.file.times or sheet.file.delay_s
        return grade == Grade.QUERY_TIMES or (grade == Grade.BOTH_AXES and bool(is_stated or not sheet.usual_forms))

    def _stretches(
        self,
        sheet: Sheet,
        recordings: RowRecordings,
        starts: Mapping[str, Moment],
        names: Sequence[tuple[str, Credits]],
    ) -> tuple[list[Stretch], float] | None:
        """Return where the rows lie, and how far their edges may be off. None means that they have no times."""
        track_ids = [self.known.certain_track(*name) for name in names]
        own_starts = self._starts(sheet, recordings, starts)
        if not (placed := Timer(sheet, recordings, own_starts, names, track_ids, self.known, self.options).placed()):
            return None
        placement, is_by_time_of_day = placed
        stretches = placement.stretches
        if not sheet.is_plain and (placement.has_only_starts or "length" in sheet.columns):
            stretches = _less_replaced_rows(sheet, placement)
        if placement.has_only_starts:
            stretches = self._with_repeats_joined(stretches, placement, names, track_ids)
        if is_by_time_of_day:
            stretches = self._heard(stretches, own_starts, track_ids if placement.has_only_starts else None)
        if not placement.has_seconds:
            return stretches, _MINUTES_COLLAR_S
        return stretches, _STARTS_COLLAR_S if placement.has_only_starts else 0

    def _starts(self, sheet: Sheet, recordings: RowRecordings, given: Mapping[str, Moment]) -> dict[str, Moment]:
        """Return the starts of the recordings that a sheet may be about: as given, or else from their names."""
        names = set(recordings.candidates or given or recordings.ids)
        if recordings.are_named:
            names = set(recordings.ids) & self.known.durations_s.keys() or set(recordings.ids)
        timecode_start = None
        with suppress(ValueError):  # it need not be a time of day
            timecode_start = moment_of(self.options.timecode_start or "", sheet.table.frame_rate)
        starts = {name: given.get(name) or timecode_start or start_in_name(name) for name in names}
        return {name: start for name, start in starts.items() if start}

    def _with_repeats_joined(
        self,
        stretches: list[Stretch],
        placement: Placement,
        names: Sequence[object],
        track_ids: Sequence[str | None],
    ) -> list[Stretch]:
        """Return one play where a log repeats a title every few seconds, for as long as the track lasts."""
        begins_s, ends_s = placement.begins_s, placement.ends_s
        rows_by_start = {(names[one.row], one.recording_id, begins_s[one.row]): one.row for one in stretches}
        follower = {
            row: later
            for row, recording_id, _, _ in stretches
            if (later := rows_by_start.get((names[row], recording_id, ends_s[row]))) is not None
        }
        repeated = sorted(follower, key=begins_s.__getitem__)
        lengths_s = self.known.measure(track_ids[row] for row in repeated)
        leader: dict[int, int] = {}
        for row in repeated:
            first, length_s = leader.get(row, row), lengths_s.get(track_ids[row] or "")
            is_soon = ends_s[row] - begins_s[row] < _REPEAT_SHARE * (length_s or USUAL_TRACK_S / 2)
            if is_soon and (not length_s or ends_s[row] - begins_s[first] < _SLOWED_RATIO * length_s):
                leader[follower[row]] = first
        if not leader:
            return stretches
        joined: dict[tuple[int, str], Stretch] = {}
        for row, recording_id, begin_s, end_s in stretches:
            first = leader.get(row, row)
            play = Stretch(first, recording_id, begin_s + begins_s[first] - begins_s[row], end_s)
            joined[first, recording_id] = max(play, joined.get((first, recording_id), play), key=lambda one: one.end_s)
        return list(joined.values())

    def _heard(
        self, stretches: list[Stretch], starts: Collection[str], track_ids: Sequence[str | None] | None
    ) -> list[Stretch]:
        """Return the parts of a log's plays that were recorded.

        `track_ids` are given for a log of starts. Talk may follow a track there, so its play ends with its length.
        """
        lengths_s = self.known.measure(track_ids[stretch.row] for stretch in stretches) if track_ids else {}
        heard = []
        for row, recording_id, begin_s, end_s in stretches:
            length_s = lengths_s.get(track_ids[row] or "") if track_ids else None
            if length_s and end_s - begin_s > _SLOWED_RATIO * length_s + _STARTS_COLLAR_S:
                end_s = begin_s + length_s
            elif math.isinf(end_s) and begin_s < 0:
                end_s = begin_s + USUAL_TRACK_S
            last_s = self.known.durations_s.get(recording_id, math.inf) - SHORTEST_PLAY_S
            if (end_s > SHORTEST_PLAY_S and begin_s < last_s) or recording_id not in starts:  # the latter is reported
                heard.append(Stretch(row, recording_id, begin_s, end_s))
        return heard

    def _clipped(self, sheet: Sheet, stretches: Sequence[Stretch]) -> Iterator[tuple[int, str, Times]]:
        """Yield each stretch's row, recording and times, as far as it lies within the recording."""
        in_track = _ranges_in_track(sheet) if "reference_begin" in sheet.columns else None
        for row, recording_id, begin_s, end_s in stretches:
            duration_s = self.known.durations_s.get(recording_id, math.inf)
            if begin_s >= duration_s:
                continue
            first_s, last_s = max(0.0, begin_s), max(0.0, min(duration_s, end_s))
            track_begin_s, track_end_s = in_track[row] if in_track else (0, 0)
            if in_track and begin_s < end_s < math.inf:
                tempo = (track_end_s - track_begin_s) / (end_s - begin_s)
                track_begin_s = max(0.0, round(track_begin_s + tempo * (first_s - begin_s), 6))
                track_end_s = max(0.0, round(track_end_s - tempo * (end_s - last_s), 6))
            yield row, recording_id, Times(track_begin_s, track_end_s, round(first_s, 6), round(last_s, 6))

    def _of_recordings_at_hand(self, plays: list[Play], source: str) -> list[Play]:
        """Return the plays of the recordings whose audio was named. Pex's layout is checked by `check_audio_fits`."""
        recording_ids = self.known.durations_s.keys()
        absent = {play.recording_id for play in plays if not play.sheet.is_plain} - recording_ids
        if not recording_ids or not absent:
            return plays
        kept = [play for play in plays if play.recording_id not in absent or play.sheet.is_plain]
        missing = sorted({play.recording_id for play in plays if play.track_id or play.credits.name} & absent)
        without_cues = recording_ids - {play.recording_id for play in kept}
        if missing and without_cues:
            # A misspelled name would leave its recording without music, and make every right match a false alarm.
            (closest,) = difflib.get_close_matches(missing[0], without_cues, 1, cutoff=0)
            raise AfbError(
                f"{source} has cues for {some_of(map(repr, missing))}, which no recording is called, while "
                f"{some_of(map(repr, sorted(without_cues)))} would count as holding no known music. Is {missing[0]!r} "
                f"{closest!r}? Correct the name, name its column with --column recording=NAME, or remove its cues."
            )
        if missing:
            message = f"the cues of {counted(len(missing), 'recording')} that {source} names: {some_of(missing)}."
            if plays[0].sheet.file.is_results:
                notices.warning(f"leaving out {message}")
            else:
                self.known.job.skip(message)
        return kept


def _blank_rows(sheet: Sheet) -> set[int]:
    """Return the rows that name no track and have no times, such as `,q2,,,,`."""
    if sheet.is_plain:
        return empty_query_rows(sheet.table)
    names = zip(*map(sheet.cells, ("track_id", "title", "isrc", "artist")), strict=True)
    times = zip(*map(sheet.texts, ("start", "end")), strict=True)
    is_timed = "start" in sheet.columns
    return {
        row
        for row, (own_names, (start, end)) in enumerate(zip(names, times, strict=True))
        if start in ("", "0")
        and end in ("", "0")
        and all(not name or (is_timed and name.casefold() in ("na", "nan", "-")) for name in own_names)
    }


def _blank_plays(sheet: Sheet, recordings: RowRecordings, rows: set[int]) -> list[Play]:
    """Return what annotations say of the recordings that hold nothing."""
    if not rows or not recordings.are_named or sheet.file.is_results:
        return []
    details = details_of(sheet.details, Grade.QUERY_TIMES, is_pexs=False)
    named = [row for row in sorted(rows) if recordings.ids[row]]
    return [Play(sheet, row, recordings.ids[row], "", Credits(), NO_TIMES, details[row], None) for row in named]


def _less_replaced_rows(sheet: Sheet, placement: Placement) -> list[Stretch]:
    """Return the stretches less those of a row that has the same start as the next, and so never played."""
    replaced = {
        stretch.row
        for stretch in placement.stretches
        if placement.begins_s[stretch.row] == placement.ends_s[stretch.row]
    }
    if replaced:
        notices.warning(
            f"{sheet.table.place(min(replaced))}: the next play has the same start, so this one is left out "
            f"({counted(len(replaced), 'such row')})."
        )
    return [stretch for stretch in placement.stretches if stretch.row not in replaced]


def _ranges_in_track(sheet: Sheet) -> list[tuple[float, float]]:
    ranges = []
    for row, (begin_s, end_s) in enumerate(
        zip(*(elapsed_s(sheet, f"reference_{edge}") for edge in ("begin", "end")), strict=True)
    ):
        if begin_s is None or end_s is None or end_s < begin_s:
            problem = "the range in the track lacks a time, or ends before it begins. Give one in every row or in none."
            sheet.table.refuse(row, sheet.columns.get("reference_end", "reference_end"), problem)
        ranges.append((begin_s, end_s))
    return ranges


def _check_one_station_each(sheet: Sheet, plays: Sequence[Play]) -> None:
    stations, heard = sheet.texts("station"), defaultdict[str, set[str]](set)
    for play in plays:
        heard[play.recording_id] |= {stations[play.row]} - {""}
    for recording_id, own in heard.items():
        if len(own) > 1:
            raise AfbError(
                f"{sheet.table.source} has plays of {some_of(map(repr, sorted(own)))} at the time of {recording_id!r}. "
                "Put the station's name in each recording's, or keep only its rows. If that column does not tell "
                f"stations apart, give --column 'ignore={sheet.header('station')}'."
            )
