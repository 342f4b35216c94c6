"""The one reader of plays: from the sheets of annotations or of results to plays with resolved names and times."""

import math
import os
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace

from afb.corpus.credits import Credits
from afb.corpus.ids import possible_meanings
from afb.datasets.names import (
    RecordingNames,
    TrackNamer,
    names_file_of,
    of_recordings_at_hand,
    recordings_of,
    stated_starts,
)
from afb.datasets.opening import credits_in, named_recordings
from afb.datasets.plays import AGREEMENT_TAG, X_TAGS, CueOptions, KnownAudio, Play, Plays
from afb.datasets.readings import Stretch
from afb.datasets.timing import USUAL_TRACK_S, SheetTimer
from afb.datasets.titles import key_of
from afb.errors import AfbError, counted, notices, some_of
from afb.formats.annotations import details_of
from afb.formats.matches import Matches, matches_in
from afb.formats.sheets import Sheet
from afb.formats.spans import (
    NO_TIMES,
    Grade,
    Row,
    Times,
    empty_query_rows,
    grade_of,
    has_times,
    read_exact,
    read_ranges,
)
from afb.formats.starts import start_of
from afb.formats.table import TableSource
from afb.formats.table_writing import as_spreadsheet_text
from afb.formats.tags import TAG_PREFIX
from afb.formats.times import Moment


@dataclass(frozen=True)
class PlayReader:
    known: KnownAudio
    options: CueOptions

    def annotations(
        self, source: TableSource, sheets: Sequence[Sheet], matches: Sequence[Matches], result_sheets: Sequence[Sheet]
    ) -> Plays:
        """Return the annotations. Without the audio, the results show which recordings and tracks there are."""
        name = _name_of(source, sheets)
        matched_ids = {match.query_id for table in matches for match in table.rows}
        if not self.known.durations_s:
            matched_ids |= {one for sheet in result_sheets for one in named_recordings(sheet)}
        self._note_starts(sheets, matched_ids)
        sheets = [self._agreed_on(sheet) for sheet in sheets]
        plays, grade, blank_rows = self._plays(sheets, name, matched_ids, is_results=False)
        if grade == Grade.TRACKS and self.options.timecode_start is not None:
            raise AfbError(f"{name} has no times, so --timecode-start does not apply. Leave it out.")
        if endless := sorted({play.recording_id for play in plays if math.isinf(play.times_s.query_end_s)}):
            raise AfbError(
                f"{name} gives only starts, so its last track lasts until the end of {some_of(endless)}, whose length "
                "is not known. Name the recordings with --queries."
            )
        namer = TrackNamer(name, self.known, names_file_of(source, self.options.names_file))
        indexed, outside = namer.annotations(plays, grade, matches, bool(result_sheets))
        empty: dict[str, Play | None] = {play.recording_id: None for play in outside}
        empty |= {play.recording_id: play for play in blank_rows}
        unmentioned = sorted(self.known.durations_s.keys() - empty.keys() - {play.recording_id for play in indexed})
        if unmentioned and (grade == Grade.QUERY_TIMES or not all(sheet.is_plain for sheet in sheets)):
            notices.warning(
                f"{name} has no cue for {counted(len(unmentioned), 'recording')}, so any match there is false: "
                f"{some_of(map(repr, unmentioned))}."
            )
        empty |= dict.fromkeys(unmentioned)
        for play in indexed if empty else ():
            empty.pop(play.recording_id, None)
        return Plays(name, grade, indexed, outside, empty)

    def plain_results(self, sheets: Sequence[Sheet], wanted: Grade) -> Matches | None:
        """Return results in Pex's layout, whose times and queries need no reading. None for any other layout."""
        if len(sheets) != 1 or not sheets[0].is_plain or self.options.result_times:
            return None
        (sheet,) = sheets
        has_clock_times = any(":" in cell for cell in sheet.table.cells("query_begin")[:1])
        return None if has_clock_times else matches_in(sheet.table, wanted)

    def with_track_ids(self, source: TableSource, matches: Matches, truth: Plays) -> Matches:
        """Return results in Pex's layout, with IDs in place of any titles or ISRCs that it has as `reference_id`."""
        if not self.known.references:  # the annotations' titles were resolved to these names instead
            return matches
        written = {row.reference_id for row in matches.rows} - {play.track_id for play in truth.indexed}
        others = written - self.known.tracks.keys() - possible_meanings(written, self.known.tracks).keys()
        namer = TrackNamer(matches.source, self.known, names_file_of(source, self.options.names_file))
        are_titles = any(" " in name for name in others)
        meant = namer.ids_of([Credits(name) for name in others], {}, must_ask=are_titles)
        ids = {title.title: track_id for title, track_id in meant.items() if track_id}
        rows = [
            row._replace(reference_id=ids[row.reference_id]) if row.reference_id in ids else row for row in matches.rows
        ]
        return matches._replace(rows=_less_outside_music(rows, others - ids.keys(), truth, matches.source))

    def results(self, source: TableSource, sheets: Sequence[Sheet], truth: Plays) -> Matches:
        """Return results of any layout, on the recordings and under the IDs of the annotations."""
        name = _name_of(source, sheets)
        recording_ids = {*truth.empty, *(play.recording_id for play in truth.indexed)}
        self._note_starts(sheets, recording_ids)
        plays, grade, _ = self._plays(sheets, name, recording_ids, is_results=True)
        last_ends_s: dict[str, float] = {}
        for play in (*truth.indexed, *truth.outside):
            last_ends_s[play.recording_id] = max(play.times_s.query_end_s, last_ends_s.get(play.recording_id, 0))
        plays = [_ended(play, last_ends_s.get(play.recording_id, 0)) for play in plays]
        namer = TrackNamer(name, self.known, names_file_of(source, self.options.names_file))
        indexed, others = namer.results(plays, truth.indexed)
        rows = [Row(play.recording_id, play.track_id, play.times_s, play.score) for play in (*indexed, *others)]
        rows = _less_outside_music(rows, {play.track_id for play in others}, truth, name)
        return Matches(name, rows, grade if plays else truth.grade)

    def _note_starts(self, sheets: Sequence[Sheet], other_ids: Collection[str]) -> None:
        """Add the recordings' starts from --started, and then from the sheets' columns, to what is known."""
        written = {name for sheet in sheets for name in named_recordings(sheet)}
        recording_ids = self.known.durations_s or other_ids or written or [sheet.namesake for sheet in sheets]
        if not self.known.has_stated_starts:
            self.known.starts |= stated_starts(self.options.started, recording_ids)
            self.known.has_stated_starts = True
        for sheet in (sheet for sheet in sheets if "started" in sheet.columns):
            names = recordings_of(sheet, self.known, other_ids, len(sheets) == 1).ids
            own: dict[str, Moment] = {}
            for row, (name, text) in enumerate(zip(names, sheet.texts("started"), strict=True)):
                start = start_of(text, f"{sheet.table.place(row)}: the recording's start") if text else None
                if start and own.setdefault(name, start) != start:
                    sheet.table.refuse(row, sheet.columns["started"], f"{name!r} has another start above. Keep one.")
            self.known.starts = own | self.known.starts

    def _agreed_on(self, sheet: Sheet) -> Sheet:
        """Return the rows that enough of BAF's annotators agreed on, with the agreement as a tag."""
        if "start" not in sheet.columns or has_times(sheet.table, "reference_begin"):
            if self.options.x_tag and len(sheet.table):
                raise AfbError("--x-tag is for annotations without reference times, like BAF's. Leave it out.")
            return sheet
        words = sheet.details.words("x_tag")
        for row, word in enumerate(words):
            if word and word not in X_TAGS:
                sheet.table.refuse(row, "x_tag", f"{word!r} is none of {', '.join(X_TAGS)}. Correct it.")
        if not any(words):
            return sheet
        accepted = ("", *X_TAGS[: X_TAGS.index(self.options.x_tag or X_TAGS[0]) + 1])
        details = sheet.details.without_columns({"x_tag"}).with_columns({TAG_PREFIX + AGREEMENT_TAG: words})
        return replace(sheet, details=details).without({row for row, word in enumerate(words) if word not in accepted})

    def _plays(
        self, sheets: Sequence[Sheet], source: str, other_ids: Collection[str], is_results: bool
    ) -> tuple[list[Play], Grade, list[Play]]:
        """Return the sheets' plays, their grade, and the rows that only say that a recording holds nothing."""
        plays, blank_rows, grades = [], [], {}
        for sheet in sheets:
            if not len(sheet.table):
                if not sheet.is_plain:
                    notices.warning(f"{sheet.table.source} has no cues.")
                continue
            names = recordings_of(sheet, self.known, other_ids, len(sheets) == 1)
            blank = _blank_rows(sheet)
            if blank:
                details = details_of(sheet.details, Grade.QUERY_TIMES, is_pexs=False) if not is_results else []
                blank_rows += [
                    Play(sheet, row, names.ids[row], "", Credits(), NO_TIMES, details[row], None)
                    for row in sorted(blank)
                    if names.ids[row] and details
                ]
                names = names._replace(ids=[name for row, name in enumerate(names.ids) if row not in blank])
            sheet = sheet.without(blank)
            if len(sheet.table):
                own, grades[sheet.table.source] = self._plays_of(sheet, names, other_ids, is_results)
                plays += own
        timed = [name for name, grade in grades.items() if grade != Grade.TRACKS]
        if timed and (untimed := [name for name in grades if name not in timed]):
            raise AfbError(f"{timed[0]} gives times, and {untimed[0]} does not. Score them apart.")
        at_hand = of_recordings_at_hand([*plays, *blank_rows], self.known, source, is_results)
        named = [play for play in at_hand if play.track_id or play.credits.name]
        blank_rows = [play for play in at_hand if not (play.track_id or play.credits.name)]
        return named, min(grades.values(), default=Grade.QUERY_TIMES), blank_rows

    def _plays_of(
        self, sheet: Sheet, names: RecordingNames, other_ids: Collection[str], is_results: bool
    ) -> tuple[list[Play], Grade]:
        table = sheet.table
        written_ids = table.identifiers("reference_id") if sheet.is_plain else sheet.cells("track_id")
        credits = credits_in(sheet)
        for row, (written_id, own) in enumerate(zip(written_ids, credits, strict=True)):
            if not written_id and not own.name:
                column = sheet.columns.get("title") or sheet.columns.get("track_id") or sheet.columns["isrc"]
                table.refuse(row, column, "this cue names no track. Write ID for unknown music, or remove the row.")
        has_reference_times = has_times(table, "reference_begin")
        rows: Iterator[tuple[int, str, Times]]
        collar_s = 0.0
        if sheet.is_plain and grade_of(table) != Grade.QUERY_TIMES and not self._needs_a_reading(sheet):
            grade = grade_of(table)
            rows = zip(range(len(table)), names.ids, read_exact(table), strict=True)
        else:
            stretches = None
            if "start" in sheet.columns:
                track_ids = [self.known.certain_track(*name) for name in zip(written_ids, credits, strict=True)]
                timer = SheetTimer(sheet, *names, track_ids, sorted(other_ids), self.known, self.options, is_results)
                stretches, collar_s = timer.timed()
            if stretches is None:
                if "" in names.ids:
                    raise AfbError(f"{table.place(names.ids.index(''))}: this row names no recording. Fill it in.")
                grade = Grade.TRACKS
                rows = ((row, recording_id, NO_TIMES) for row, recording_id in enumerate(names.ids))
            else:
                grade = Grade.BOTH_AXES if has_reference_times else Grade.QUERY_TIMES
                rows = self._clipped(sheet, stretches, has_reference_times)
        details = details_of(replace(table, columns={}) if is_results else sheet.details, grade, sheet.is_plain)
        if collar_s:
            details = [row._replace(collar_s=collar_s) for row in details]
        scores = sheet.scores() if is_results else [None] * len(table)
        plays = [
            Play(sheet, row, recording_id, written_ids[row], credits[row], times_s, details[row], scores[row])
            for row, recording_id, times_s in rows
        ]
        return plays, grade

    def _needs_a_reading(self, sheet: Sheet) -> bool:
        """Pex's own times are taken as they are, unless they are said or seen to be on another clock."""
        is_stated = self.options.timecode_start is not None or bool(self.options.times)
        return "start" in sheet.columns and (is_stated or ":" in sheet.table.cells("query_begin")[0])

    def _clipped(
        self, sheet: Sheet, stretches: Sequence[Stretch], has_reference_times: bool
    ) -> Iterator[tuple[int, str, Times]]:
        """Yield each stretch's row, recording and times, as far as it lies within the recording."""
        in_track = read_ranges(sheet.table, "reference") if has_reference_times else None
        for row, recording_id, begin_s, end_s in stretches:
            duration_s = self.known.durations_s.get(recording_id, math.inf)
            if begin_s >= duration_s:
                continue
            first_s, last_s = max(0.0, begin_s), max(0.0, min(duration_s, end_s))
            track_begin_s, track_end_s = in_track[row] if in_track else (0, 0)
            if in_track and begin_s < end_s < math.inf:
                tempo = (track_end_s - track_begin_s) / (end_s - begin_s)
                track_begin_s += tempo * (first_s - begin_s)
                track_end_s -= tempo * (end_s - last_s)
            times_s = (max(0.0, round(time_s, 6)) for time_s in (track_begin_s, track_end_s, first_s, last_s))
            yield row, recording_id, Times(*times_s)


def _name_of(source: TableSource, sheets: Sequence[Sheet]) -> str:
    return str(source) if isinstance(source, str | os.PathLike) else sheets[0].table.source


def _blank_rows(sheet: Sheet) -> set[int]:
    """Return the rows that name no track and have no times, such as `,q2,,,,`."""
    if sheet.is_plain:
        return empty_query_rows(sheet.table)
    names = zip(*map(sheet.cells, ("track_id", "title", "isrc")), strict=True)
    times = zip(*map(sheet.texts, ("start", "end")), strict=True)
    has_times = "start" in sheet.columns
    return {
        row
        for row, (own_names, own_times) in enumerate(zip(names, times, strict=True))
        if all(cell in ("", "0") for cell in own_times)
        and all(not name or (has_times and name.casefold() in ("na", "nan", "-")) for name in own_names)
    }


def _ended(play: Play, end_s: float) -> Play:
    """Return the play with this end, if it has none."""
    if math.isfinite(play.times_s.query_end_s):
        return play
    begin_s = play.times_s.query_begin_s
    return play._replace(
        times_s=play.times_s._replace(query_end_s=end_s if end_s > begin_s else begin_s + USUAL_TRACK_S)
    )


def _less_outside_music(rows: list[Row], other_names: set[str], truth: Plays, source: str) -> list[Row]:
    """Return the results less those that name annotated music outside the index.

    A system with a larger library is right to name a play outside the index. It gains nothing, but is not blamed.
    """
    if not other_names:
        return rows
    outside = defaultdict(list)
    for play in truth.outside:
        for name in {play.track_id, play.credits.title, play.credits.isrc} - {""}:
            outside[play.recording_id, key_of(name)].append(play.times_s)

    def is_annotated(row: Row) -> bool:
        begin_s, end_s = row.times_s.query
        plays = outside.get((row.query_id, key_of(row.reference_id)), ())
        return any(
            not (end_s and one.query_end_s) or (one.query_begin_s < end_s and begin_s < one.query_end_s)
            for one in plays
        )

    kept = [row for row in rows if row.reference_id not in other_names or not is_annotated(row)]
    if len(kept) < len(rows):
        count = counted(len(rows) - len(kept), "result")
        notices.info(f"{source}: leaving out {count} of music that is annotated there, but is outside the index.")
    if false := [row.reference_id for row in kept if row.reference_id in other_names]:
        notices.warning(
            f"{source}: {counted(len(false), 'result names', 'results name')} music that is neither a known track nor "
            f"annotated there, which counts as false: {some_of(map(repr, sorted(set(false))))}."
        )
    return [
        row._replace(reference_id=as_spreadsheet_text(row.reference_id)) if row.reference_id in other_names else row
        for row in kept
    ]
