"""Which recording each row names, and when each recording began."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from afb.corpus.credits import Credits
from afb.corpus.ids import possible_meanings
from afb.errors import AfbError, notices, some_of
from afb.formats.file_names import Spelling
from afb.formats.table import letters_of
from afb.formats.table_writing import from_spreadsheet_text
from afb.logs.audio import KnownAudio
from afb.logs.columns import unknown_column
from afb.logs.moments import Moment, start_of
from afb.logs.sheets import Sheet
from afb.logs.titles import key_of, words_of

_MAY_NAME_THE_TRACK = ("file", "filename")
_SAMPLED_NAMES = 50


class RowRecordings(NamedTuple):
    ids: list[str]  # of each row; a name that no recording has stays as it is written
    are_named: bool  # whether those are known to be recordings, and not only the file's name or a programme's
    candidates: Collection[str]  # the recordings that the rows may lie in, as far as any are known


def recordings_meant(names: Collection[str], recording_ids: Collection[str]) -> dict[str, list[str]]:
    """Return the recordings that each name may mean: exactly, or else whatever its case, accents and extension."""
    meanings = {name: [name] for name in names if name in recording_ids}
    if not (others := set(names) - meanings.keys() - {""}):
        return meanings
    by_key = defaultdict(list)
    for recording_id in sorted(recording_ids):
        by_key[key_of(Spelling.of(recording_id).stem)].append(recording_id)
    for name in others:  # another folder means another recording
        folders = Spelling.of(name.casefold())
        alike = by_key.get(key_of(Spelling.of(name).stem), [])
        meanings[name] = [one for one in alike if not folders.has_other_folders(Spelling.of(one.casefold()))]
    return meanings | possible_meanings(others, recording_ids)


def by_station(sheet: Sheet, recording_ids: Collection[str]) -> Iterator[tuple[Sheet, Collection[str]]]:
    """Yield each station's rows with its recordings, if the recordings are named after stations. Else yield all."""
    stations = [] if sheet.is_plain else sheet.texts("station")
    own = {station: _named_after(station, recording_ids) for station in dict.fromkeys(stations)}
    if not any(own.values()) or _column_that_names_recordings(sheet, recording_ids):
        yield sheet, recording_ids
        return
    if "" in own:
        sheet.table.refuse(stations.index(""), sheet.columns["station"], "this row names no station. Fill it in.")
    for station, ids in own.items():
        longer = [other for other in own if other != station and _named_after(station, [other])]  # Radio 1 Extra
        if ids := ids.difference(*(own[other] for other in longer)):
            yield sheet.without({row for row, other in enumerate(stations) if other != station}), ids
        else:
            notices.info(f"{sheet.table.source}: leaving out the station {station!r}, as no recording has its name.")


def _named_after(station: str, recording_ids: Collection[str]) -> set[str]:
    words = f" {' '.join(words_of(station))} "
    if not any(map(str.isalpha, words)):  # a number may be part of any date
        return set()
    spellings = (words, f" {key_of(station)} ")
    return {one for one in recording_ids if any(text in f" {' '.join(words_of(one))} " for text in spellings)}


def row_recordings(sheet: Sheet, known: KnownAudio, recording_ids: Collection[str], is_alone: bool) -> RowRecordings:
    """Return each row's recording, of `recording_ids`. `is_alone` says that no other sheet was named with this one."""
    if sheet.is_plain:
        return RowRecordings(sheet.table.identifiers("query_id"), True, recording_ids)
    column = _recording_column(sheet, known, recording_ids)
    names = _cells(sheet, column) if column else [sheet.default_recording] * len(sheet.table)
    if not recording_ids:  # the first spelling of a name stands for the others
        first: dict[str, str] = {}
        ids = [first.setdefault(key_of("/".join([*(s := Spelling.of(name)).folders, s.stem])), name) for name in names]
        return RowRecordings(ids, bool(column), ())
    # A CUE sheet's FILE is often the name from before a conversion, and a copied sheet's is another's.
    default = sheet.default_recording if len({Spelling.of(name).stem for name in set(names)}) == 1 else ""
    meanings = recordings_meant({*names, default}, recording_ids)
    of_file = meanings.get(default, [])
    meant = {}
    for name in dict.fromkeys(names):
        own = meanings.get(name, [])
        candidates = [one for one in own if one in of_file] or own or of_file
        if len(candidates) > 1:
            problem = f"{name!r} could be any of {some_of(candidates)}. Add its folder."
            raise AfbError(f"{sheet.table.place(names.index(name))}: {problem}")
        if candidates:
            meant[name] = candidates[0]
    if not meant and is_alone and len(recording_ids) == 1 and default and (not column or sheet.is_cue_sheet):
        meant = dict.fromkeys(names, min(recording_ids))
        notices.info(f"{sheet.table.source}: taking its cues to be of {min(recording_ids)!r}, the only recording.")
    # A log that is named after one of its recordings may still cover the others.
    are_named = bool(meant) and bool(column or not is_alone)
    return RowRecordings([meant.get(name, name) for name in names], are_named, recording_ids)


def _cells(sheet: Sheet, column: str) -> list[str]:
    return [from_spreadsheet_text(cell.strip()) for cell in sheet.table.cells(column)]


def _column_that_names_recordings(sheet: Sheet, recording_ids: Collection[str]) -> str | None:
    meant = {}
    for column in sheet.recording_columns if recording_ids else ():
        meanings = recordings_meant(set(_cells(sheet, column)), recording_ids)
        if any(meanings.values()):
            meant[column] = [meanings.get(name, []) for name in _cells(sheet, column)]
    for other in list(meant)[1:]:
        first = next(iter(meant))
        if any(one and two and one != two for one, two in zip(meant[first], meant[other], strict=True)):
            raise _which_column(sheet, [first, other], "both name recordings")
    return next(iter(meant), None)


def _recording_column(sheet: Sheet, known: KnownAudio, recording_ids: Collection[str]) -> str | None:
    """Return the column that names the recording, if one does. A column of file names may be the tracks' instead."""
    if column := _column_that_names_recordings(sheet, recording_ids):
        return column
    for column in sheet.unknown_columns:
        names = list(dict.fromkeys(filter(None, _cells(sheet, column))))[:_SAMPLED_NAMES]
        if len(names) > 1 or len(recording_ids) > 1:
            if any(recordings_meant(names, recording_ids).values()):
                raise unknown_column(sheet.table, column, "recording")
            if any(_named_after(name, recording_ids) for name in names):
                raise unknown_column(sheet.table, column, "station")
    for column in sheet.recording_columns:
        if letters_of(column) not in _MAY_NAME_THE_TRACK or "recording" in sheet.named_roles:
            return column
        names = list(dict.fromkeys(_cells(sheet, column)))
        if any(known.certain_track("", Credits(Spelling.of(name).stem)) for name in names[:_SAMPLED_NAMES] if name):
            continue
        has_only_starts = "start" in sheet.columns and sheet.columns.keys().isdisjoint(("end", "duration"))
        if len(names) == len(sheet.table) > 1 and has_only_starts and not known.durations_s:
            raise _which_column(sheet, [column, ""], "may name each track's file or its recording")
        return column
    return None


def _which_column(sheet: Sheet, columns: Sequence[str], problem: str) -> AfbError:
    outcomes = " or ".join(f"{_cells(sheet, name)[0] if name else sheet.default_recording!r}" for name in columns)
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
    meanings = recordings_meant({name for name, _ in stated}, recording_ids)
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


def starts_in_column(sheet: Sheet, recording_ids: Sequence[str]) -> dict[str, Moment]:
    """Return the recordings' starts that a sheet's own column gives. `recording_ids` are those of its rows."""
    starts: dict[str, Moment] = {}
    for row, text in enumerate(sheet.texts("started") if "started" in sheet.columns else ()):
        start = start_of(text, f"{sheet.table.place(row)}: the recording's start") if text else None
        if start and starts.setdefault(recording_ids[row], start) != start:
            sheet.table.refuse(
                row, sheet.columns["started"], f"{recording_ids[row]!r} has another start above. Keep one."
            )
    return starts
