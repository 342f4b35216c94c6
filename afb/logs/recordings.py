"""Which recording each row names, and when each recording began."""

import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from afb.corpus.credits import Name
from afb.corpus.ids import possible_meanings
from afb.errors import AfbError, notices, some_of
from afb.evaluation.pairs import grouped
from afb.formats.file_names import Spelling
from afb.formats.table import header_key
from afb.formats.table_writing import from_spreadsheet_text
from afb.logs.audio import KnownAudio
from afb.logs.columns import unknown_column
from afb.logs.moments import Moment, parse_start
from afb.logs.sheets import Sheet
from afb.logs.titles import name_key, name_words

_MAY_NAME_THE_TRACK = ("file", "filename")
_SAMPLED_NAMES = 50


def recordings_meant(names: Collection[str], recording_ids: Collection[str]) -> dict[str, list[str]]:
    """Return the recordings that each name may mean: exactly, or else whatever its case, accents and extension."""
    meanings = {name: [name] for name in names if name in recording_ids}
    if not (others := set(names) - meanings.keys() - {""}):
        return meanings
    by_key = grouped((name_key(Spelling.of(name).stem), name) for name in sorted(recording_ids))
    for name in others:  # another folder means another recording
        folders = Spelling.of(name.casefold())
        alike = by_key.get(name_key(Spelling.of(name).stem), [])
        meanings[name] = [other for other in alike if not folders.has_other_folders(Spelling.of(other.casefold()))]
    return meanings | possible_meanings(others, recording_ids)


def by_station(
    sheet: Sheet, recording_ids: Collection[str], annotated: Collection[str]
) -> Iterator[tuple[Sheet, Collection[str]]]:
    """Yield each station's rows with its recordings, if the recordings are named after stations. Else yield all.

    A file may have only some of the `annotated` stations, or its own names for them.
    """
    stations = sheet.texts("station") if sheet.has("station") else []
    own = dict.fromkeys(stations)
    others = annotated if own.keys() & annotated else ()
    recorded = {station: _named_after(station, recording_ids) for station in {*own, *others}}
    if not any(recorded.values()) or _column_that_names_recordings(sheet, recording_ids):
        yield sheet, recording_ids
        return
    if "" in own:
        sheet.table.refuse(stations.index(""), sheet.columns["station"], "this row names no station. Fill it in.")
    for station in own:
        longer = _named_after(station, recorded.keys() - {station})  # Radio 1 Extra's recordings are not Radio 1's
        if ids := recorded[station].difference(*(recorded[other] for other in longer)):
            yield sheet.without({row for row, other in enumerate(stations) if other != station}), ids
        else:
            notices.info(f"{sheet.table.source}: leaving out the station {station!r}, as no recording has its name.")


def _named_after(station: str, recording_ids: Collection[str]) -> set[str]:
    letters = "".join(name_words(station))
    if not any(map(str.isalpha, letters)):  # a number may be part of any date
        return set()
    spaced_anyhow = re.compile(f" {' ?'.join(map(re.escape, letters))} ")
    return {name for name in recording_ids if spaced_anyhow.search(f" {' '.join(name_words(name))} ")}


def check_one_station_each(sheet: Sheet, rows_and_recordings: Iterable[tuple[int, str]]) -> None:
    stations, first_heard = sheet.texts("station"), dict[str, str]()
    for row, recording_id in rows_and_recordings if sheet.has("station") else ():
        if stations[row] and (first := first_heard.setdefault(recording_id, stations[row])) != stations[row]:
            raise AfbError(
                f"{sheet.table.source} has plays of {first!r}, {stations[row]!r} at the time of {recording_id!r}. "
                "Put the station's name in each recording's, or keep only its rows. If that column does not tell "
                f"stations apart, give --column 'ignore={sheet.header('station')}'."
            )


def with_recordings(sheet: Sheet, known: KnownAudio, recording_ids: Collection[str], is_alone: bool) -> Sheet:
    """Return the sheet with each row's recording. `is_alone` says that no other sheet was named with this one."""
    if sheet.is_plain:
        ids, are_named = sheet.table.identifiers("query_id"), True
    else:
        column = _recording_column(sheet, known, recording_ids)
        names = _cells(sheet, column) if column else [sheet.default_recording] * len(sheet.table)
        meant = _recordings_by_name(sheet, names, recording_ids) if recording_ids else _first_spellings(names)
        has_one_name = len(set(names)) == 1 and (not column or sheet.is_cue_sheet)
        if not meant and is_alone and has_one_name and len(recording_ids) == 1:
            meant = {names[0]: min(recording_ids)}
            notices.info(f"{sheet.table.source}: taking its cues to be of {min(recording_ids)!r}, the only recording.")
        # A log that is named after one of its recordings may still cover the others.
        ids, are_named = [meant.get(name, name) for name in names], bool(meant and (column or not is_alone))
    sheet = sheet.with_role("recording", ids)
    return replace(sheet, names_recordings=are_named, possible_recordings=frozenset(recording_ids))


def _first_spellings(names: Sequence[str]) -> dict[str, str]:
    """Without the recordings, the first spelling of a name stands for the others."""
    firsts: dict[str, str] = {}
    spellings = {name: Spelling.of(name) for name in dict.fromkeys(names)}
    return {name: firsts.setdefault(name_key("/".join([*s.folders, s.stem])), name) for name, s in spellings.items()}


def _recordings_by_name(sheet: Sheet, names: list[str], recording_ids: Collection[str]) -> dict[str, str]:
    # A CUE sheet's FILE is often the name from before a conversion, and a copied sheet's is another's.
    default = sheet.default_recording if len({Spelling.of(name).stem for name in set(names)}) == 1 else ""
    meanings = recordings_meant({*names, default}, recording_ids)
    by_file_name = meanings.get(default, [])
    meant = {}
    for name in dict.fromkeys(names):
        by_name = meanings.get(name, [])
        candidates = (
            [recording_id for recording_id in by_name if recording_id in by_file_name] or by_name or by_file_name
        )
        if len(candidates) > 1:
            problem = f"{name!r} could be any of {some_of(candidates)}. Add its folder."
            raise AfbError(f"{sheet.table.place(names.index(name))}: {problem}")
        if candidates:
            meant[name] = candidates[0]
    return meant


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
        if any(a and b and a != b for a, b in zip(meant[first], meant[other], strict=True)):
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
        if header_key(column) not in _MAY_NAME_THE_TRACK or "recording" in sheet.named_roles:
            return column
        names = list(dict.fromkeys(_cells(sheet, column)))
        if any(known.certain_track(Name(Spelling.of(name).stem)) for name in names[:_SAMPLED_NAMES] if name):
            continue
        has_only_starts = sheet.has("start") and not sheet.has("end", "duration")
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
        starts[candidates[0]] = parse_start(time, "--started")
    return starts


def starts_in_column(sheet: Sheet) -> dict[str, Moment]:
    """Return the recordings' starts that a sheet's own column gives."""
    starts: dict[str, Moment] = {}
    for row, text in enumerate(sheet.texts("started") if sheet.has("started") else ()):
        start = parse_start(text, f"{sheet.table.place(row)}: the recording's start") if text else None
        if start and starts.setdefault(recording_id := sheet.recording_ids[row], start) != start:
            sheet.table.refuse(row, sheet.columns["started"], f"{recording_id!r} has another start above. Keep one.")
    return starts
