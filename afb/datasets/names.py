"""Which recording and which track each row names, and the file in which a user settles doubtful titles."""

import difflib
import os
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from afb.corpus.credits import Credits
from afb.corpus.ids import possible_meanings, respellings
from afb.datasets.plays import KnownAudio, Play
from afb.datasets.titles import Meaning, TitleFinder, credits_in_id, key_of, words_of
from afb.errors import AfbError, counted, notices, some_of
from afb.formats.annotations import OUTSIDE_COLUMN, flags_of
from afb.formats.file_names import Spelling
from afb.formats.matches import Matches
from afb.formats.set_files import track_ids_beside
from afb.formats.sheets import NAMES_SUFFIX, Sheet
from afb.formats.spans import Grade
from afb.formats.starts import start_of
from afb.formats.table import Layout, Table, TableSource, letters_of, read_table
from afb.formats.table_writing import as_spreadsheet_text, from_spreadsheet_text, write_table
from afb.formats.times import Moment
from afb.runtime.files import PathLike

_NAMES = Layout("A file of names", ("title", "track_id"), ("suggestions",))
_OUTSIDE = "none"
_MAY_NAME_THE_TRACK = ("file", "filename")
_SAMPLED_NAMES = 50


class RecordingNames(NamedTuple):
    ids: list[str]  # of each row; a name that no recording has stays as it is written
    are_recordings: bool  # whether any of them is known to name one


def recordings_of(sheet: Sheet, known: KnownAudio, other_ids: Collection[str], is_alone: bool) -> RecordingNames:
    """Return each row's recording. `other_ids` stand in for the recordings, if their audio is not at hand."""
    if sheet.is_plain:
        return RecordingNames(sheet.table.identifiers("query_id"), are_recordings=True)
    recording_ids = known.durations_s or other_ids
    column = _recording_column(sheet, known)
    names = _cells(sheet, column) if column else [sheet.namesake] * len(sheet.table)
    # A CUE sheet's FILE is often the name from before a conversion, and a copied sheet's is another's.
    namesake = sheet.namesake if len({Spelling.of(name).stem for name in set(names)}) == 1 else ""
    meanings = _meanings({*names, namesake} - {""}, recording_ids)
    filed = meanings.get(namesake, [])
    meant = {}
    for name in dict.fromkeys(names):
        own = meanings.get(name, [])
        candidates = [one for one in own if one in filed] or own or filed
        if len(candidates) > 1:
            problem = f"{name!r} could be any of {some_of(candidates)}. Add its folder."
            raise AfbError(f"{sheet.table.place(names.index(name))}: {problem}")
        if candidates:
            meant[name] = candidates[0]
    is_cue_sheet = sheet.table.source.lower().endswith(".cue") or "mm:ss:ff" in sheet.time_formats
    if not meant and is_alone and len(recording_ids) == 1 and namesake and (not column or is_cue_sheet):
        meant = dict.fromkeys(names, min(recording_ids))
        notices.info(f"{sheet.table.source}: taking its cues to be of {min(recording_ids)!r}, the only recording.")
    # A log that is named after one of its recordings may still cover the others.
    are_recordings = bool(meant or not recording_ids) if column else bool(meant) and not is_alone
    return RecordingNames([meant.get(name, name) for name in names], are_recordings)


def _cells(sheet: Sheet, column: str) -> list[str]:
    return [from_spreadsheet_text(cell.strip()) for cell in sheet.table.cells(column)]


def _meanings(names: set[str], recording_ids: Collection[str]) -> dict[str, list[str]]:
    """Return the recordings that each name may mean, however its case, accents and extension are written."""
    meanings = {name: [name] for name in names if name in recording_ids}
    if not (others := names - meanings.keys()):
        return meanings
    by_key = defaultdict(list)
    for recording_id in sorted(recording_ids):
        by_key[key_of(Spelling.of(recording_id).stem)].append(recording_id)
    for name in others:  # another folder means another recording
        folders = Spelling.of(name.casefold())
        alike = by_key.get(key_of(Spelling.of(name).stem), [])
        meanings[name] = [one for one in alike if not folders.has_other_folders(Spelling.of(one.casefold()))]
    return meanings | possible_meanings(others, recording_ids)


def _recording_column(sheet: Sheet, known: KnownAudio) -> str | None:
    """Return the column that names the recording, if one does. A column of file names may be the tracks' instead."""
    meant = {}
    for column in sheet.recording_columns if known.durations_s else ():
        meanings = _meanings(set(_cells(sheet, column)) - {""}, known.durations_s)
        if any(meanings.values()):
            meant[column] = [meanings.get(name, []) for name in _cells(sheet, column)]
    if meant:
        first, *others = meant
        for other in others:
            if any(one and two and one != two for one, two in zip(meant[first], meant[other], strict=True)):
                raise _which_column(sheet, [first, other], "both name recordings")
        return first
    for column in sheet.recording_columns:
        if letters_of(column) not in _MAY_NAME_THE_TRACK or sheet.is_recording_column_named:
            return column
        names = list(dict.fromkeys(_cells(sheet, column)))[:_SAMPLED_NAMES]
        if any(known.certain_track("", Credits(Spelling.of(name).stem)) for name in names if name):
            continue
        is_one_a_row = len(set(_cells(sheet, column))) == len(sheet.table) > 1 and "start" in sheet.columns
        if is_one_a_row and not known.durations_s and "end" not in sheet.columns and "duration" not in sheet.columns:
            raise _which_column(sheet, [column, ""], "may name each track's file or its recording")
        return column
    return None


def _which_column(sheet: Sheet, columns: Sequence[str], problem: str) -> AfbError:
    outcomes = " or ".join(f"{_cells(sheet, name)[0] if name else sheet.namesake!r}" for name in columns)
    flags = " or ".join(f"--column recording={sheet.table.headers.get(name, name)}" for name in columns)
    return AfbError(
        f"{sheet.table.source}: {' and '.join(filter(None, columns))} {problem}, so "
        f"{sheet.table.line_word} {sheet.table.lines[0]} is of {outcomes}. Say which, with {flags}."
    )


def stated_starts(started: Any, recording_ids: Collection[str]) -> dict[str, Moment]:
    """Return the starts that --started gives, by the recordings' IDs. Without a name, it is of the only recording."""
    if isinstance(started, Mapping):
        stated = [(str(name), str(time)) for name, time in started.items()]
    else:
        texts = map(str, started if isinstance(started, list | tuple) else filter(None, [started]))
        stated = [(name, time) for name, _, time in (text.rpartition("=") for text in texts)]
    meanings = _meanings({name for name, _ in stated} - {""}, recording_ids)
    starts = {}
    for name, time in stated:
        candidates = meanings[name] if name else sorted(recording_ids)
        if len(candidates) != 1 or candidates[0] in starts:
            raise AfbError(
                f"--started {name}{'=' if name else ''}{time} is not of just one recording, and there are "
                f"{some_of(map(repr, sorted(recording_ids)))}. Give --started NAME=TIME once for each, or name each "
                "file after its start, as in 2026-05-01_06-00-00.flac."
            )
        starts[candidates[0]] = start_of(time, "--started")
    return starts


def of_recordings_at_hand(plays: list[Play], known: KnownAudio, source: str, is_results: bool) -> list[Play]:
    """Return the plays of the recordings whose audio was named. Pex's layout is checked by `check_audio_fits`."""
    absent = {play.recording_id for play in plays if not play.sheet.is_plain} - known.durations_s.keys()
    if not known.durations_s or not absent:
        return plays
    kept = [play for play in plays if play.recording_id not in absent or play.sheet.is_plain]
    missing = sorted({play.recording_id for play in plays if play.track_id or play.credits.name} & absent)
    without_cues = known.durations_s.keys() - {play.recording_id for play in kept}
    if missing and without_cues:
        # A misspelled name would leave its recording without music, and make every right match there a false alarm.
        (closest,) = difflib.get_close_matches(missing[0], without_cues, 1, cutoff=0)
        raise AfbError(
            f"{source} has cues for {some_of(map(repr, missing))}, which no recording is called, while "
            f"{some_of(map(repr, sorted(without_cues)))} would count as holding no known music. Is {missing[0]!r} "
            f"{closest!r}? Correct the name, name its column with --column recording=NAME, or remove its cues."
        )
    if missing:
        message = f"the cues of {counted(len(missing), 'recording')} that {source} names: {some_of(missing)}."
        if is_results:
            notices.warning(f"leaving out {message}")
        else:
            known.job.skip(message)
    return kept


def tracks_named(query_ids: Collection[str], track_ids: Collection[str]) -> dict[str, list[str]]:
    """Return, for each query, the tracks with the longest name that its own begins with, word for word."""
    by_words = defaultdict(list)
    for track_id in sorted(track_ids):
        by_words[words_of(Spelling.of(track_id).stem)].append(track_id)
    named = {}
    for query_id in sorted(query_ids):
        words = words_of(Spelling.of(query_id).stem)
        beginnings = (words[:count] for count in range(len(words), 0, -1))
        named[query_id] = next((by_words[beginning] for beginning in beginnings if beginning in by_words), [])
    return named


def sheet_of_query_names(query_ids: Collection[str], track_ids: Collection[str], source: str) -> Sheet:
    """Return the truth of queries that are named after their tracks, as MIREX's `pop.00074-snippet-10-20` is."""
    named = tracks_named(query_ids, track_ids)
    if not any(named.values()):
        raise AfbError(
            f"{source} holds no annotations, and no query's name begins with a reference's. Name the annotations "
            "with -a, and the tracks with --references."
        )
    for query_id, tracks in named.items():
        if len(tracks) > 1:
            raise AfbError(f"the query {query_id!r} could be of any of {some_of(tracks)}. Give annotations with -a.")
    notices.info(f"{source}: taking each query to be of the track whose name it begins with.")
    if nameless := [query_id for query_id, tracks in named.items() if not tracks]:
        count = counted(len(nameless), "query is", "queries are")
        notices.warning(f"{count} named after no reference, so any match there is false: {some_of(nameless)}.")
    columns = {"reference_id": ["".join(tracks) for tracks in named.values()], "query_id": list(named)}
    table = Table(source, dict(columns), range(1, len(named) + 1), line_word="query")
    return Sheet(table, "", {"track_id": "reference_id"}, table.without_columns(columns), ["query_id"])


def names_file_of(source: TableSource | None, named: PathLike | None) -> Path | None:
    if named is not None:
        return Path(named)
    if not isinstance(source, str | os.PathLike):
        return None
    path = Path(source) if Path(source).name not in ("", "..") else Path(source).resolve()
    return path.with_name((path.name if path.is_dir() else path.stem) + NAMES_SUFFIX)


@dataclass(frozen=True)
class TrackNamer:
    """Turns the titles in one file of annotations or results into the IDs of tracks."""

    source: str
    known: KnownAudio
    names_file: Path | None

    def annotations(
        self, plays: list[Play], grade: Grade, matches: Sequence[Matches], has_other_results: bool
    ) -> tuple[list[Play], list[Play]]:
        """Return the plays of tracks in the index, and those of other music.

        Without the references, the only tracks known are those in the `matches`, and any other counts as missed.
        """
        has_references = bool(self.known.references)
        matched_ids = {match.reference_id for table in matches for match in table.rows}
        track_ids = self.known.tracks.keys() or matched_ids
        has_titles = any(play.credits.name and not play.sheet.is_plain for play in plays)
        plays = self._respelled(plays)
        respelled = possible_meanings(track_ids, {play.track_id for play in plays}) if not has_titles else {}
        titles = _titles_of(plays, {*track_ids, *(name for names in respelled.values() for name in names)})
        # A review has settled these already.
        flags = {sheet: flags_of(sheet.table, OUTSIDE_COLUMN) for sheet in {play.sheet for play in plays}}
        marked = {number for number, play in enumerate(plays) if flags[play.sheet][play.row]}
        titles |= {n: Credits(from_spreadsheet_text(plays[n].track_id), isrc=plays[n].credits.isrc) for n in marked}
        if not titles:
            return plays, []
        settled = self._settled(track_ids)
        unsettled = {title for title in titles.values() if key_of(title.name) not in settled}
        if has_references:
            meanings = self.known.finder.meanings(unsettled)
        elif has_titles:
            meanings = TitleFinder({name: credits_in_id(name) for name in matched_ids}).meanings(unsettled)
        else:
            meanings = self._meanings_of_ids(plays, {n: one for n, one in titles.items() if one in unsettled}, matches)
        for title in {titles[number] for number in marked} & meanings.keys():
            meanings[title] = Meaning(meanings[title].track_id)
        # Pex's annotations are of tracks in the index, so one that is not there has gone missing.
        may_be_outside = has_titles or grade == Grade.QUERY_TIMES
        if len(titles) == len(plays) and len(meanings) == len(set(titles.values())) and not marked:
            self._check_some_fit(meanings, not all(play.sheet.is_plain for play in plays), grade, matched_ids)
        self._ask(meanings, must_ask=has_titles or (may_be_outside and has_references))
        indexed, outside = [], []
        for number, play in enumerate(plays):
            if number not in titles:
                indexed.append(play)
                continue
            title = titles[number]
            track_id = meanings[title].track_id if title in meanings else settled[key_of(title.name)]
            is_sure = title not in meanings or title.is_unknown or has_references
            if track_id is None and (number in marked or (is_sure and may_be_outside)):
                outside.append(play._replace(track_id=title.name))
            else:
                indexed.append(play._replace(track_id=track_id or play.track_id or title.name))
        self._tell(meanings, outside)
        if has_titles and not has_references and not has_other_results:
            self._warn_of_unmatched(meanings)
        return indexed, outside

    def results(self, plays: list[Play], annotated: Sequence[Play]) -> tuple[list[Play], list[Play]]:
        """Return the results that name a reference, or else an annotated track; and the others, under their names."""
        credits = {play.track_id: play.credits for play in reversed(annotated)}
        track_ids = self.known.tracks.keys() or credits.keys()
        plays = self._respelled(plays)
        titles = _titles_of(plays, track_ids)
        meant = self.ids_of(set(titles.values()), credits, must_ask=True)
        if self.known.references and len(titles) == len(plays) and not any(meant.values()):
            self._check_some_fit(dict.fromkeys(meant, Meaning()), True, Grade.QUERY_TIMES, ())
        indexed = [play for number, play in enumerate(plays) if number not in titles]
        others = []
        for number, title in titles.items():
            if track_id := meant[title]:
                indexed.append(plays[number]._replace(track_id=track_id))
            elif not title.is_unknown:
                others.append(plays[number]._replace(track_id=title.name))
        return indexed, others

    def ids_of(
        self, titles: Collection[Credits], annotated: Mapping[str, Credits], must_ask: bool
    ) -> dict[Credits, str | None]:
        """Return the track that each title in a file of results means, or None for other music."""
        if not titles:
            return {}
        finder = self.known.finder if self.known.references else TitleFinder(annotated)
        settled = self._settled(self.known.tracks.keys() or annotated.keys())
        meanings = finder.meanings({title for title in titles if key_of(title.name) not in settled})
        self._ask(meanings, must_ask)
        self._tell(meanings, [])
        return {one: meanings[one].track_id if one in meanings else settled[key_of(one.name)] for one in titles}

    def _respelled(self, plays: list[Play]) -> list[Play]:
        written = {play.track_id for play in plays if not play.sheet.is_plain} - {""}
        if not (meant := respellings(written, self.known.tracks, f"{self.source}, column reference_id")):
            return plays
        return [play._replace(track_id=meant.get(play.track_id, play.track_id)) for play in plays]

    def _meanings_of_ids(
        self, plays: Sequence[Play], titles: Mapping[int, Credits], matches: Sequence[Matches]
    ) -> dict[Credits, Meaning]:
        """Return the track that each annotated ID means, where the ID is really a title.

        An annotated ID that nothing matches may be a title. It can only mean a track matched in its own query.
        """
        meanings = dict.fromkeys(titles.values(), Meaning())
        worded = {number: title for number, title in titles.items() if not title.title.isdigit()}
        if not worded or track_ids_beside(Path(self.source)):  # a generated set's IDs are exact
            return meanings
        annotated = {(play.recording_id, play.track_id) for play in plays}
        unannotated = defaultdict(set)
        for match in (match for table in matches for match in table.rows if match.pair not in annotated):
            unannotated[match.query_id].add(match.reference_id)
        candidates = defaultdict[Credits, set[str]](set)
        for number, title in worded.items():
            candidates[title] |= unannotated[plays[number].recording_id]
        finder = TitleFinder({track_id: Credits() for own in candidates.values() for track_id in own})
        for title, meaning in finder.meanings(title for title, own in candidates.items() if own).items():
            suggestions = tuple(track_id for track_id in meaning.suggestions if track_id in candidates[title])
            suggestions = suggestions if " " in title.title else ()  # IDs are often much alike
            meanings[title] = Meaning(meaning.track_id if meaning.track_id in candidates[title] else None, suggestions)
        return meanings

    def _check_some_fit(
        self, meanings: Mapping[Credits, Meaning], is_cue_sheet: bool, grade: Grade, matched_ids: Collection[str]
    ) -> None:
        """Refuse a file in which no title names a track.

        If no title is a track, the names are of another kind, and the score would be 0 for no fault of a system.
        """
        names = sorted({title.name for title in meanings if not title.is_unknown})
        if not names or any(meaning.track_id or meaning.suggestions for meaning in meanings.values()):
            return
        has_dashes = all(" - " in name for name in names) and not any(" - " in name for name in matched_ids)
        are_titles = is_cue_sheet or has_dashes
        if self.known.references and (are_titles or grade == Grade.QUERY_TIMES):
            remedy = "Check --references, or give a track list with the columns artist and title"
        elif are_titles and len(matched_ids) >= len(names) / 2:
            remedy = f"The matches have {some_of(map(repr, sorted(matched_ids)))}. Name the tracks with --references"
        else:
            return
        raise AfbError(f"none of the names in {self.source} is a track: {some_of(map(repr, names), 10)}. {remedy}.")

    def _settled(self, track_ids: Collection[str]) -> dict[str, str | None]:
        """Return each settled title's track by its key, with None for music outside the index."""
        if not self.names_file or not self.names_file.exists():
            return {}
        table = read_table(self.names_file, _NAMES)
        titles, answers = (
            [from_spreadsheet_text(cell.strip()) for cell in table.cells(name)] for name in _NAMES.required
        )
        meant = respellings(set(answers) - {""}, track_ids, f"{self.names_file}, column track_id")
        settled: dict[str, str | None] = {}
        for row, (title, answer) in enumerate(zip(titles, answers, strict=True)):
            if not answer:
                continue
            is_outside = answer.casefold() == _OUTSIDE and answer not in track_ids
            track_id = None if is_outside else meant.get(answer, answer)
            if track_id and self.known.references and track_id not in track_ids:
                problem = f"no reference has the ID {answer!r}. Copy a suggestion, or write {_OUTSIDE}."
                table.refuse(row, "track_id", problem)
            if settled.setdefault(key_of(title), track_id) != track_id:
                table.refuse(row, "track_id", f"{title!r} has another track further up. Keep one of the two rows.")
        return settled

    def _ask(self, meanings: Mapping[Credits, Meaning], must_ask: bool) -> None:
        doubts = {title.name: one.suggestions for title, one in sorted(meanings.items()) if one.suggestions}
        if not doubts:
            return
        examples = some_of(f"{name!r} ({' or '.join(map(repr, tracks))}?)" for name, tracks in doubts.items())
        problem = f"{self.source} has {counted(len(doubts), 'name')} that afb will not guess a track for: {examples}."
        if not must_ask:
            notices.warning(f"{problem} Each counts as a track of its own.")
            return
        if self.names_file is None:
            raise AfbError(f"{problem} Name a file in which to settle them, with --names.")
        try:
            _add_questions(self.names_file, doubts)
        except OSError as error:
            remedy = f"{self.names_file} cannot be written ({error.strerror}): name one with --names."
            raise AfbError(f"{problem} {remedy}") from None
        raise AfbError(
            f"{problem} In {self.names_file}, fill in each one's track_id, or write {_OUTSIDE} for music outside the "
            "index, and run this again."
        )

    def _tell(self, meanings: Mapping[Credits, Meaning], outside: Sequence[Play]) -> None:
        taken = {title.name: one.track_id for title, one in meanings.items() if one.track_id not in (None, title.name)}
        if taken:
            examples = some_of((f"{name!r} as {taken[name]!r}" for name in sorted(taken)), 2)
            notices.info(f"{self.source}: took {counted(len(taken), 'name')} as tracks, such as {examples}.")
        if outside:
            names = some_of(map(repr, sorted({play.track_id for play in outside})), 10)
            notices.warning(
                f"{self.source}: {counted(len(outside), 'cue is', 'cues are')} of music outside the index, so no "
                f"system has to find {'it' if len(outside) == 1 else 'them'}: {names}."
            )

    def _warn_of_unmatched(self, meanings: Mapping[Credits, Meaning]) -> None:
        if names := sorted({title.name for title, one in meanings.items() if not (one.track_id or title.is_unknown)}):
            notices.warning(
                f"{self.source}: no match names {some_of(map(repr, names))}, which count as missed. To tell music "
                "that is outside the index, name the tracks with --references."
            )


def _titles_of(plays: Sequence[Play], track_ids: Collection[str]) -> dict[int, Credits]:
    """Return the name of each play that has no known ID, by its position."""
    return {
        number: play.credits if play.credits.name and not play.sheet.is_plain else Credits(play.track_id)
        for number, play in enumerate(plays)
        if play.track_id not in track_ids
    }


def _add_questions(path: Path, suggestions: Mapping[str, Sequence[str]]) -> None:
    """Add the doubtful titles to the names file.

    The track is left empty, so that running again accepts nothing unseen. All that the file holds stays.
    """
    columns = read_table(path, _NAMES).columns if path.exists() else {}
    rows = [dict(zip(columns, cells, strict=True)) for cells in zip(*columns.values(), strict=True)]
    asked = {key_of(from_spreadsheet_text(row["title"].strip())) for row in rows}
    new_rows = {
        key_of(title): {"title": as_spreadsheet_text(title), "suggestions": as_spreadsheet_text(" | ".join(track_ids))}
        for title, track_ids in sorted(suggestions.items())
        if key_of(title) not in asked
    }
    if new_rows:
        header = list(dict.fromkeys([*columns, *_NAMES.required, *_NAMES.optional]))
        write_table(path, header, (map(row.get, header) for row in [*rows, *new_rows.values()]))
