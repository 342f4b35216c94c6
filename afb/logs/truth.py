"""Annotations, with their names and times resolved. They depend on the audio alone, and never on a system."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from afb.corpus.credits import Credits, Name
from afb.errors import AfbError, counted, notices, some_of
from afb.formats.annotations import OUTSIDE_COLUMN
from afb.formats.spans import Grade
from afb.formats.table_writing import from_spreadsheet_text
from afb.formats.tags import TAG_PREFIX
from afb.logs.audio import KnownAudio
from afb.logs.options import X_TAGS, CueOptions
from afb.logs.plays import Play, read_plays
from afb.logs.recordings import on_recordings
from afb.logs.schedule import Schedule, find_schedule
from afb.logs.sheets import Sheet
from afb.logs.titles import name_key
from afb.logs.tracks import Resolver, locate_names_file

AGREEMENT_TAG = "agreement"


class Plays(NamedTuple):
    """All that one file or folder of annotations holds."""

    source: str
    grade: Grade
    indexed: list[Play]
    outside: list[Play]  # of music that is not among the references, with its name in place of an ID
    empty: Mapping[str, Play | None]  # the recordings without a play of indexed music, each with any row that says so
    schedule: Schedule = Schedule()
    logged_s: Sequence[tuple[str, float]] = ()  # as in `Annotations`


def read_truth(sheets: Sequence[Sheet], path: Path | None, known: KnownAudio, options: CueOptions) -> Plays:
    """Return the annotations in these sheets, which came from `path`, or from a DataFrame."""
    source = str(path) if path else sheets[0].table.source
    sheets = [_agreed_on(sheet, options.x_tag) for sheet in sheets]
    stations = {name for sheet in sheets if sheet.has("station") for name in sheet.texts("station")}
    parts = on_recordings(sheets, known, known.durations_s.keys(), stations)
    schedule = find_schedule(parts, stations, known, options)
    plays, grade, logged_s = read_plays(parts, source, known, options, schedule)
    blanks, plays = [play for play in plays if play.is_blank], [play for play in plays if not play.is_blank]
    if grade == Grade.TRACKS and options.timecode_start is not None:
        raise AfbError(f"{source} has no times, so --timecode-start does not apply. Leave it out.")
    if endless := sorted({play.recording_id for play in plays if math.isinf(play.times_s.query_end_s)}):
        raise AfbError(
            f"{source} gives only starts, so its last track lasts until the end of {some_of(endless)}, whose length "
            "is not known. Name the recordings with --queries."
        )
    is_guessed = any(sheet.is_encoding_guessed for sheet in sheets)
    names_file = locate_names_file(path, options.names_file)
    resolver = Resolver(source, known.tracks, lambda: known.finder, names_file, bool(known.references), is_guessed)
    # Pex's annotations are of tracks in the index, so one that is not there has gone missing.
    may_be_outside = grade == Grade.QUERY_TIMES or not all(sheet.is_plain for sheet in sheets)
    is_marked = {sheet: sheet.table.flags(OUTSIDE_COLUMN) for sheet in {play.sheet for play in plays}}
    indexed, outside = _with_track_ids(plays, resolver, may_be_outside, is_marked)
    if unmarked := [play for play in outside if not is_marked[play.sheet][play.row]]:
        titles = some_of(map(repr, sorted({play.track_id for play in unmarked})), 10)
        notices.warning(
            f"{source}: {counted(len(unmarked), 'cue is', 'cues are')} of music outside the index, so no system has to "
            f"find {'it' if len(unmarked) == 1 else 'them'}: {titles}."
        )
    empty: dict[str, Play | None] = {play.recording_id: None for play in outside}
    empty |= {play.recording_id: play for play in blanks}
    with_music = {play.recording_id for play in indexed}
    unmentioned = sorted(known.durations_s.keys() - empty.keys() - with_music)
    if unmentioned and may_be_outside:
        notices.warning(
            f"{source} has no cue for {counted(len(unmentioned), 'recording')}, so any match there is false: "
            f"{some_of(map(repr, unmentioned))}."
        )
    empty = {name: play for name, play in (empty | dict.fromkeys(unmentioned)).items() if name not in with_music}
    return Plays(source, grade, indexed, outside, empty, schedule, logged_s)


def _with_track_ids(
    plays: list[Play], resolver: Resolver, may_be_outside: bool, is_marked: Mapping[Sheet, Sequence[bool]]
) -> tuple[list[Play], list[Play]]:
    """Return the plays of tracks in the index, and those of other music."""
    if not (may_be_outside or resolver.is_complete or resolver.settled or any(map(any, is_marked.values()))):
        return plays, []
    names, reviewed = [], set()
    for play in plays:
        if is_marked[play.sheet][play.row]:  # a bench found it outside the index, which may have grown since
            names.append(Name("", Credits(from_spreadsheet_text(play.track_id), isrc=play.credits.isrc)))
            reviewed.add(names[-1])
        else:
            names.append(Name(play.track_id) if play.sheet.is_plain else Name(play.track_id, play.credits))
    distinct = list(dict.fromkeys(names))
    if resolver.is_complete:
        meant = resolver.resolve(distinct, may_be_outside, not_to_ask=reviewed)
        titles = sorted({name.title.name for name in distinct if not name.title.is_unknown})
        is_titled = may_be_outside or all(" - " in title for title in titles)
        if titles and is_titled and not (any(meant.values()) or reviewed or resolver.settled):
            raise no_name_is_a_track(resolver.source, titles)
    else:
        meant = _as_written(distinct, resolver.settled) | dict.fromkeys(reviewed)
    indexed, outside = [], []
    for play, name in zip(plays, names, strict=True):
        track_id = meant[name]
        if track_id or not (may_be_outside or name in reviewed or not resolver.is_complete):
            indexed.append(play._replace(track_id=track_id) if track_id and track_id != play.track_id else play)
        else:
            outside.append(play._replace(track_id=name.title.name))
    return indexed, outside


def _as_written(names: Sequence[Name], settled: Mapping[str, str | None]) -> dict[Name, str | None]:
    """Without the references, each name is a track of its own. The first spelling of a title stands for the others."""
    first: dict[str, str] = {}
    meant: dict[Name, str | None] = {}
    for name in names:
        key = name_key(name.title.name)
        track_id = name.written_id or (None if name.title.is_unknown else first.setdefault(key, name.title.name))
        meant[name] = settled.get(key, track_id)
    return meant


def no_name_is_a_track(source: str, titles: Sequence[str]) -> AfbError:
    """Then the names are of another kind, and the score would be 0 for no fault of a system."""
    return AfbError(
        f"none of the names in {source} is a track: {some_of(map(repr, titles), 10)}. Check --references, or give a "
        "track list with the columns artist and title."
    )


def _agreed_on(sheet: Sheet, x_tag: str | None) -> Sheet:
    """Return the rows that enough of BAF's annotators agreed on, with the agreement as a tag."""
    if "start" not in sheet.columns or "reference_begin" in sheet.columns:
        if x_tag and len(sheet.table):
            raise AfbError("--x-tag is for annotations without reference times, like BAF's. Leave it out.")
        return sheet
    words = sheet.details.words("x_tag")
    for row, word in enumerate(words):
        if word and word not in X_TAGS:
            sheet.table.refuse(row, "x_tag", f"{word!r} is none of {', '.join(X_TAGS)}. Correct it.")
    if not any(words):
        return sheet
    accepted = ("", *X_TAGS[: X_TAGS.index(x_tag or X_TAGS[0]) + 1])
    details = sheet.details.without_columns({"x_tag"}).with_columns({TAG_PREFIX + AGREEMENT_TAG: words})
    return replace(sheet, details=details).without({row for row, word in enumerate(words) if word not in accepted})
