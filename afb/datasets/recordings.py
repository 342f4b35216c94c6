"""Which recording each cue is in."""

import difflib
from collections import defaultdict
from collections.abc import Collection

from afb.corpus.ids import possible_meanings
from afb.datasets.titles import key_of
from afb.errors import AfbError, counted, notices, some_of
from afb.formats.cues.cue import NAMESAKE_COLUMN, is_cue_sheet
from afb.formats.cues.reading import BLANK_COLUMN
from afb.formats.file_names import Spelling
from afb.formats.table import Table
from afb.runtime.workers import Job


def with_recording_ids(cues: Table, recording_ids: Collection[str], are_all: bool, job: Job) -> Table:
    """`are_all` says that these are the recordings themselves, and not just those in which something was matched."""
    if not is_cue_sheet(cues):
        return cues
    if all(cues.cells(BLANK_COLUMN)):  # as a failed export is, so only named recordings make it mean anything
        return cues.without(set(range(len(cues))))
    names = list(zip(cues.identifiers("query_id"), cues.cells(NAMESAKE_COLUMN), strict=True))
    meanings = _meanings({name for pair in names for name in pair} - {""}, recording_ids)
    meant = {}
    for row, (name, namesake) in enumerate(names):
        # A CUE sheet's FILE is often the name from before a conversion, and a copied sheet's is another's.
        own, filed = meanings.get(name, []), meanings.get(namesake, [])
        candidates = [one for one in own if one in filed] or own or filed
        if len(candidates) > 1:
            cues.refuse(row, "query_id", f"{name!r} could be any of {some_of(candidates)}. Add its folder.")
        meant[name, namesake] = candidates[0] if candidates else None
    is_unnamed = len(meant) == 1 and (names[0][0] == names[0][1] or cues.source.lower().endswith(".cue"))
    if is_unnamed and len(recording_ids) == 1 and None in meant.values():
        meant[names[0]] = min(recording_ids)
        notices.info(f"{cues.source}: taking its cues to be of {min(recording_ids)!r}, the only recording.")
    renamed = cues.with_columns({"query_id": [meant[pair] or pair[0] for pair in names]})
    absent = {row for row, pair in enumerate(names) if meant[pair] is None}
    if not absent or not are_all:
        return renamed
    if missing := sorted({names[row][0] for row in absent if not cues.cells(BLANK_COLUMN)[row]}):
        _check_absent(missing, set(recording_ids) - set(meant.values()), cues.source)
        job.skip(f"the cues of {counted(len(missing), 'recording')} that {cues.source} names: {some_of(missing)}.")
    return renamed.without(absent)


def _meanings(names: set[str], recording_ids: Collection[str]) -> dict[str, list[str]]:
    by_key = defaultdict(list)
    for recording_id in sorted(recording_ids):
        by_key[key_of(Spelling.of(recording_id).stem)].append(recording_id)
    loose = {name: by_key.get(key_of(Spelling.of(name).stem), []) for name in names}
    for name, candidates in loose.items():  # another folder means another recording
        folders = Spelling.of(name.casefold())
        loose[name] = [one for one in candidates if not folders.has_other_folders(Spelling.of(one.casefold()))]
    return loose | possible_meanings(names, recording_ids) | {name: [name] for name in names if name in recording_ids}


def _check_absent(missing: list[str], without_cues: set[str], source: str) -> None:
    """A misspelled name would leave its recording without music, and make every right match there a false alarm."""
    if not without_cues:
        return
    close = difflib.get_close_matches(missing[0], without_cues, 1, cutoff=0)
    raise AfbError(
        f"{source} has cues for {some_of(map(repr, missing))}, which no recording "
        f"is called, while {some_of(map(repr, sorted(without_cues)))} would count as holding no known music. Is "
        f"{missing[0]!r} {close[0]!r}? Correct the name, or remove its cues."
    )
