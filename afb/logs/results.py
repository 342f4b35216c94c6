"""A file of results in any layout, on the recordings and under the IDs of annotations that are already read."""

import math
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from functools import cache, partial
from pathlib import Path

from afb.corpus.credits import Credits, Name
from afb.corpus.ids import possible_meanings
from afb.errors import AfbError, counted, notices, some_of
from afb.evaluation.plays import ENOUGH_S
from afb.evaluation.ranges import cut_at_edges, overlaps
from afb.evaluation.seconds import place_s
from afb.formats.annotations import Runs
from afb.formats.matches import Matches, matches_in
from afb.formats.set_files import track_ids_beside
from afb.formats.spans import Grade, Range, Row, Times
from afb.formats.table_writing import as_spreadsheet_text
from afb.logs.airings import USUAL_TRACK_S
from afb.logs.audio import KnownAudio
from afb.logs.options import CueOptions, LogFile
from afb.logs.plays import Play, read_plays
from afb.logs.recordings import on_recordings, recordings_meant
from afb.logs.sheets import Sheet
from afb.logs.titles import TitleFinder, credits_in_id, loose_keys
from afb.logs.tracks import Resolver, locate_names_file
from afb.logs.truth import Plays, no_name_is_a_track


def read_results(
    file: LogFile, sheets: Sequence[Sheet], truth: Plays, known: KnownAudio, options: CueOptions
) -> Matches:
    source = str(file.path or sheets[0].table.source)
    annotated = [*truth.indexed, *truth.outside]
    recording_ids = known.durations_s.keys() or {*truth.empty, *(play.recording_id for play in annotated)}
    if len(sheets) == 1 and sheets[0].is_in_plain_seconds:
        wanted = Grade.QUERY_TIMES if truth.grade == Grade.QUERY_TIMES else Grade.BOTH_AXES
        matches, names = matches_in(sheets[0].table, wanted), None
    else:
        parts = on_recordings(sheets, known, recording_ids, truth.schedule.stations)
        plays, grade, logged_s = read_plays(parts, source, known, options, truth.schedule)
        last_ends_s = dict(sorted((play.recording_id, play.times_s.query_end_s) for play in annotated))
        rows = [Row(play.recording_id, play.track_id, _ended(play, last_ends_s), play.score) for play in plays]
        matches = Matches(source, rows, grade if rows else truth.grade, logged_s=logged_s)
        names = [Name(play.track_id, play.credits) for play in plays]
    has_titles = not all(sheet.is_plain for sheet in {play.sheet for play in annotated})
    if has_titles and not known.durations_s:
        matches = _on_annotated_recordings(matches, truth, recording_ids)
    resolver = _resolver(source, locate_names_file(file.path, options.names_file), sheets, truth, known)
    if names is None:
        meant = _meant_by_ids({row.reference_id for row in matches.rows}, resolver, truth, has_titles)
    else:
        meant = resolver.resolve(set(names))
        titles = sorted(name.title.name for name in meant if not name.title.is_unknown)
        if known.references and titles and not (any(meant.values()) or resolver.settled or truth.outside):
            raise no_name_is_a_track(source, titles)
    if meant:
        names = names or [Name(row.reference_id) for row in matches.rows]
        has_ends = all(sheet.has("end", "duration") for sheet in sheets if len(sheet.table))
        matches = matches._replace(rows=_with_track_ids(matches, names, meant, truth, bool(known.references), has_ends))
    if not known.references:
        _check_titles_are_named(matches, truth, has_titles)
    return matches


def _ended(play: Play, last_ends_s: Mapping[str, float]) -> Times:
    """Return a result's times. If it has no end, and the recording's is not known, it gets the annotations' last."""
    (begin_s, end_s), last_end_s = play.times_s.query, last_ends_s.get(play.recording_id, 0)
    if math.isfinite(end_s):
        return play.times_s
    return play.times_s._replace(query_end_s=last_end_s if last_end_s > begin_s else begin_s + USUAL_TRACK_S)


def _on_annotated_recordings(matches: Matches, truth: Plays, recording_ids: Collection[str]) -> Matches:
    """Without the audio, the recordings are called what the cue sheet calls them, which may be only its own name."""
    query_ids = {row.query_id for row in matches.rows}
    meant = {name: ids[0] for name, ids in recordings_meant(query_ids, recording_ids).items() if len(ids) == 1}
    is_unnamed = all(play.sheet.is_cue_sheet or not play.sheet.recording_columns for play in truth.indexed[:1])
    if not meant and is_unnamed and len(query_ids) == len(recording_ids) == 1:
        meant = {min(query_ids): min(recording_ids)}
    return matches._replace(rows=[row._replace(query_id=meant.get(row.query_id, row.query_id)) for row in matches.rows])


def _resolver(
    source: str, names_file: Path | None, sheets: Sequence[Sheet], truth: Plays, known: KnownAudio
) -> Resolver:
    """Without the references, the only tracks that a result can name are the annotated ones."""
    is_guessed = any(sheet.is_encoding_guessed for sheet in sheets)
    if known.references:
        return Resolver(source, known.tracks, lambda: known.finder, names_file, True, is_guessed)
    tracks = {play.track_id: play.credits for play in reversed(truth.indexed)}

    @cache
    def finder() -> TitleFinder:
        return TitleFinder({name: credits if credits.name else credits_in_id(name) for name, credits in tracks.items()})

    return Resolver(f"{source} (going by {truth.source})", tracks, finder, names_file, False, is_guessed)


def _meant_by_ids(written: set[str], resolver: Resolver, truth: Plays, has_titles: bool) -> dict[Name, str | None]:
    """Return what the titles and ISRCs mean that a table in Pex's layout has in place of IDs."""
    annotated = {play.track_id for play in truth.indexed}
    others = written - annotated - set(resolver.track_ids)
    others -= possible_meanings(others, resolver.track_ids).keys()  # scoring respells these
    if not (resolver.is_complete or has_titles):
        are_ids_exact = all(map(str.isdigit, others)) or annotated <= written or track_ids_beside(Path(truth.source))
        others = set() if are_ids_exact else others
    are_titles = (resolver.is_complete or has_titles) and any(" " in name for name in others)
    meant = resolver.resolve(
        [Name(name) for name in sorted(others)], must_ask=are_titles or (has_titles and not resolver.is_complete)
    )
    # A table that writes a track's ID exactly means another track by another spelling.
    return {name: None if not resolver.is_complete and meant[name] in written else meant[name] for name in meant}


def _with_track_ids(
    matches: Matches,
    names: Sequence[Name],
    meant: Mapping[Name, str | None],
    truth: Plays,
    has_references: bool,
    has_ends: bool,
) -> list[Row]:
    """Return the rows under their tracks' IDs, less those that name annotated music outside the index.

    A system with a larger library is right to name such a play. It gains nothing, but is not blamed.
    """
    other_music = {number: name for number, name in enumerate(names) if not meant.get(name, name.written_id)}
    outside = _outside_plays_near(matches, other_music, truth)
    rows, false_titles, outside_count = [], [], 0
    for number, (row, name) in enumerate(zip(matches.rows, names, strict=True)):
        if track_id := meant.get(name, row.reference_id):
            rows.append(row._replace(reference_id=track_id))
            continue
        parts = [row]
        if plays := outside[number]:
            outside_count += 1
            parts = _far_beyond(row, plays) if has_ends else []
        if parts and not (name.credits.name and name.title.is_unknown):
            is_id = not (has_references or name.credits.name)  # perhaps of a track that no query holds
            false_titles += [] if is_id else [name.title.name]
            reference_id = row.reference_id if is_id else as_spreadsheet_text(name.title.name)
            rows += [part._replace(reference_id=reference_id) for part in parts]
    if outside_count:
        count = counted(outside_count, "result")
        notices.info(
            f"{matches.source}: leaving out {count} of music that is annotated there, but is outside the index."
        )
    if false_titles:
        notices.warning(
            f"{matches.source}: {counted(len(false_titles), 'result names', 'results name')} music that is neither a "
            f"known track nor annotated there, which counts as false: {some_of(map(repr, sorted(set(false_titles))))}."
        )
    return rows


def _outside_plays_near(matches: Matches, names: Mapping[int, Name], truth: Plays) -> defaultdict[int, set[Range]]:
    """Return, for the rows of these numbers, their music's plays within `ENOUGH_S`, on the clock of their recording."""
    runs = Runs() if Grade.TRACKS in (matches.grade, truth.grade) else truth.schedule.runs
    playing, heard, near = defaultdict(list), defaultdict(list), defaultdict[int, set[Range]](set)
    for play in truth.outside:
        (begin_s, end_s), collar_s = play.times_s.query, play.details.collar_s
        run_id, in_run = runs.place(play.recording_id, (begin_s - collar_s, end_s + collar_s if end_s else math.inf))
        for key in loose_keys(Credits(play.track_id, isrc=play.credits.isrc)):
            playing[run_id, key].append(in_run)
    for number, name in names.items():
        query_id, (begin_s, end_s) = matches.rows[number].query_id, matches.rows[number].times_s.query
        run_id, in_run = runs.place(query_id, (begin_s - ENOUGH_S, end_s + ENOUGH_S if end_s else math.inf))
        for key in loose_keys(name.title):
            heard[run_id, key].append((number, in_run))
    for music, rows in heard.items():
        for i, j in overlaps([in_run for _, in_run in rows], playing[music]):
            (number, _), (begin_s, end_s) = rows[i], playing[music][j]
            _, offset_s = runs[matches.rows[number].query_id]
            near[number].add((begin_s - offset_s, end_s - offset_s))
    return near


def _far_beyond(row: Row, plays: Collection[Range]) -> list[Row]:
    """Return the parts of a result that run on beyond these plays as far as makes a false alarm."""
    stretches = cut_at_edges([row.times_s.query], list(plays))
    beyond = (
        (begin_s, end_s)
        for (begin_s, end_s), _ in stretches
        if not any(first_s - ENOUGH_S <= begin_s and end_s <= last_s + ENOUGH_S for first_s, last_s in plays)
    )
    in_track = partial(place_s, row.times_s)
    return [
        row._replace(times_s=Times(in_track(begin_s), in_track(end_s), begin_s, end_s)) for begin_s, end_s in beyond
    ]


def _check_titles_are_named(matches: Matches, truth: Plays, has_titles: bool) -> None:
    """Without the references, a title that no result names may be missed, outside the index, or named by an ID."""
    annotated = {play.track_id for play in truth.indexed}
    if not (has_titles or all(" - " in name for name in annotated)):
        return
    written = {row.reference_id for row in matches.rows}
    written |= {name for names in possible_meanings(written, annotated).values() for name in names}
    unnamed = sorted(annotated - written)
    are_of_two_kinds = has_titles or not any(" - " in name for name in written)
    if unnamed and len(unnamed) == len(annotated) and are_of_two_kinds and len(written) >= len(annotated) / 2:
        raise AfbError(
            f"none of the names in {truth.source} is in {matches.source}: {some_of(map(repr, unnamed), 10)}. That has "
            f"{some_of(map(repr, sorted(written)))}. Name the tracks with --references."
        )
    if unnamed and has_titles:
        notices.warning(
            f"{matches.source} never names {some_of(map(repr, unnamed))}, which count as missed. To tell music that "
            "is outside the index, name the tracks with --references."
        )
