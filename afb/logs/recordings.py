"""Which recording each row names."""

from collections.abc import Collection, Sequence
from dataclasses import replace

from afb.corpus.credits import Name
from afb.corpus.ids import possible_meanings
from afb.errors import AfbError, notices, some_of
from afb.evaluation.pairs import grouped
from afb.formats.file_names import Spelling
from afb.formats.table import header_key
from afb.formats.table_writing import from_spreadsheet_text
from afb.logs.audio import KnownAudio
from afb.logs.columns import unknown_column
from afb.logs.sheets import Sheet
from afb.logs.stations import by_station, named_after
from afb.logs.titles import name_key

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


def on_recordings(
    sheets: Sequence[Sheet], known: KnownAudio, recording_ids: Collection[str], stations: Collection[str]
) -> list[Sheet]:
    """Return the sheets that have rows, with each row's recording. `stations` are those of the annotations."""
    parts = []
    for sheet in sheets:
        if len(sheet.table):
            is_by_station = sheet.has("station") and not _column_that_names_recordings(sheet, recording_ids)
            for part, ids in by_station(sheet, recording_ids, stations) if is_by_station else [(sheet, recording_ids)]:
                parts.append(_with_recordings(part, known, ids, is_alone=len(sheets) == 1))
        elif not sheet.is_plain:
            notices.warning(f"{sheet.table.source} has no cues.")
    return parts


def _with_recordings(sheet: Sheet, known: KnownAudio, recording_ids: Collection[str], is_alone: bool) -> Sheet:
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
            if any(named_after(name, recording_ids) for name in names):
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
