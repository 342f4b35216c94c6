"""Which track each cue's title means, and which titles are of music outside the index."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path

from afb.corpus.credits import Credits, credits_of
from afb.corpus.ids import possible_meanings, respellings
from afb.corpus.tracks import AudioFile
from afb.datasets.names_file import OUTSIDE, add_questions, read_settled
from afb.datasets.titles import Meaning, TitleFinder, key_of
from afb.errors import AfbError, counted, notices, some_of
from afb.formats.annotations import OUTSIDE_COLUMN
from afb.formats.cues.cue import is_cue_sheet
from afb.formats.file_names import id_of_name
from afb.formats.matches import Matches
from afb.formats.set_files import track_ids_beside
from afb.formats.spans import Grade, grade_of
from afb.formats.table import Table
from afb.formats.table_writing import from_spreadsheet_text


def with_track_ids(
    cues: Table, references: Sequence[AudioFile] | None, matches: Sequence[Matches], names_file: Path | None
) -> tuple[Table, Table]:
    """The cues of tracks in the index, and those of other music.

    Without the references, the only tracks known are those that were matched, and any other counts as missed.
    """
    known = {file.id for file in references} if references else {m.reference_id for one in matches for m in one.rows}
    # Pex's annotations are of tracks in the index, so one that is not there has gone missing.
    has_titles = any(cues.texts("title")) or any(cues.texts("isrc")) if is_cue_sheet(cues) else False
    may_be_outside = has_titles or grade_of(cues) == Grade.QUERY_TIMES
    ids = [cell.strip() for cell in cues.cells("reference_id")]
    if references and is_cue_sheet(cues):
        meant = respellings(set(ids) - {""}, known, f"{cues.source}, column reference_id")
        ids = [meant.get(name, name) for name in ids]
    names = _names(cues, ids)
    for row, (name, begin) in enumerate(zip(names, cues.cells("query_begin"), strict=True)):
        if begin and not name.strip() and is_cue_sheet(cues):
            cues.refuse(row, "title", "this cue names no track. Write ID for unknown music, or remove the row.")
    titles = _open_titles(cues, ids, known, has_titles)
    marked = {row for row, word in enumerate(cues.words(OUTSIDE_COLUMN)) if word not in ("", "0")}
    titles |= {row: Credits(from_spreadsheet_text(ids[row]), isrc=cues.cells("isrc")[row]) for row in marked}
    if not titles:
        return cues.with_columns({"reference_id": ids}), cues.without(set(range(len(cues))))
    settled = read_settled(names_file, known, bool(references)) if names_file and names_file.exists() else {}
    unsettled = {title for title in titles.values() if key_of(title.name) not in settled}
    if references:
        file_names = {file.id: id_of_name(file.path.stem) for file in references}
        meanings = TitleFinder({file.id: credits_of(file) for file in references}, file_names).meanings(unsettled)
    elif has_titles:
        meanings = TitleFinder(dict.fromkeys(known, Credits())).meanings(unsettled)
    else:
        meanings = _meanings_of_ids(cues, {row: t for row, t in titles.items() if t in unsettled}, matches)
    for title in {titles[row] for row in marked} & meanings.keys():  # its doubts were settled before the review
        meanings[title] = Meaning(meanings[title].track_id)
    must_ask = has_titles or (may_be_outside and bool(references))
    _check_meanings(meanings, titles, cues, matches, bool(references), len(titles) == sum(map(bool, names)))
    _ask(meanings, cues.source, names_file, must_ask)
    outside = set()
    for row, title in titles.items():
        track_id = meanings[title].track_id if title in meanings else settled[key_of(title.name)]
        is_outside = title not in meanings or title.is_unknown or bool(references)
        if track_id is None and (row in marked or (is_outside and may_be_outside)):
            outside.add(row)
        ids[row] = track_id or (title.name if row in marked else ids[row] or title.name)
    _tell(meanings, [titles[row].name for row in sorted(outside)], cues.source, has_titles and not references)
    named = cues.with_columns({"reference_id": ids}).without_columns({OUTSIDE_COLUMN})
    return named.without(outside), named.without(set(range(len(cues))) - outside)


def _names(cues: Table, ids: Sequence[str]) -> list[str]:
    return [
        any_name or title or isrc
        for any_name, title, isrc in zip(ids, cues.cells("title"), cues.texts("isrc"), strict=True)
    ]


def _open_titles(cues: Table, ids: Sequence[str], known: Collection[str], has_titles: bool) -> dict[int, Credits]:
    """By row, what stands in the rows that do not have a known ID."""
    respelled = {name for names in possible_meanings(known, ids).values() for name in names} if not has_titles else ()
    titles = {}
    rows = zip(ids, cues.cells("title"), cues.texts("artist"), cues.texts("isrc"), strict=True)
    for row, (track_id, title, artist, isrc) in enumerate(rows):
        if track_id in known or track_id in respelled:
            continue
        if has_titles and (title.strip() or isrc):
            titles[row] = Credits(title.strip(), artist, isrc)
        elif track_id:
            titles[row] = Credits(track_id)
    return titles


def _meanings_of_ids(cues: Table, titles: Mapping[int, Credits], matches: Sequence[Matches]) -> dict[Credits, Meaning]:
    """An annotated ID that nothing matches may be a title. It can only mean a track that is matched in its query."""
    annotated = set(zip(cues.identifiers("query_id"), map(str.strip, cues.cells("reference_id")), strict=True))
    unannotated = defaultdict(set)
    for match in (match for table in matches for match in table.rows if match[:2] not in annotated):
        unannotated[match.query_id].add(match.reference_id)
    rivals = defaultdict[Credits, set[str]](set)
    for row, title in titles.items():
        rivals[title] |= unannotated[cues.columns["query_id"][row].strip()]
    meanings = dict.fromkeys(titles.values(), Meaning())
    worded = [title for title in rivals if rivals[title] and not title.title.isdigit()]
    if worded and not track_ids_beside(Path(cues.source)):  # a generated set's IDs are exact
        finder = TitleFinder({track_id: Credits() for title in worded for track_id in rivals[title]})
        for title, meaning in finder.meanings(worded).items():
            suggestions = tuple(track_id for track_id in meaning.suggestions if track_id in rivals[title])
            suggestions = suggestions if " " in title.title else ()  # IDs are often much alike
            meanings[title] = Meaning(meaning.track_id if meaning.track_id in rivals[title] else None, suggestions)
    return meanings


def _check_meanings(
    meanings: Mapping[Credits, Meaning],
    titles: Mapping[int, Credits],
    cues: Table,
    matches: Sequence[Matches],
    has_references: bool,
    is_every_cue: bool,
) -> None:
    """If not one title is a track, the names are of another kind, and the score would be 0 for no fault of a system."""
    names = sorted({title.name for title in meanings if not title.is_unknown})
    if not is_every_cue or not names or len(meanings) < len(set(titles.values())):
        return
    if any(meaning.track_id or meaning.suggestions for meaning in meanings.values()):
        return
    matched = {match.reference_id for table in matches for match in table.rows}
    are_titles = is_cue_sheet(cues) or all(" - " in name for name in names) > any(" - " in name for name in matched)
    if has_references and (are_titles or grade_of(cues) == Grade.QUERY_TIMES):
        remedy = "Check --references, or give a track list with the columns artist and title"
    elif are_titles and len(matched) >= len(names) / 2:
        remedy = f"The matches have {some_of(map(repr, sorted(matched)))}. Name the tracks with --references"
    else:
        return
    raise AfbError(f"none of the names in {cues.source} is a track: {some_of(map(repr, names), 10)}. {remedy}.")


def _ask(meanings: Mapping[Credits, Meaning], source: str, names_file: Path | None, must_ask: bool) -> None:
    doubts = {title.name: meaning.suggestions for title, meaning in sorted(meanings.items()) if meaning.suggestions}
    if not doubts:
        return
    examples = some_of(f"{name!r} ({' or '.join(map(repr, tracks))}?)" for name, tracks in doubts.items())
    problem = f"{source} has {counted(len(doubts), 'name')} that afb will not guess a track for: {examples}."
    if not must_ask:
        notices.warning(f"{problem} Each counts as a track of its own.")
        return
    try:
        if names_file is None:
            raise AfbError(f"{problem} Name a file in which to settle them, with --names.")
        add_questions(names_file, doubts)
    except OSError as error:
        raise AfbError(f"{problem} {names_file} cannot be written ({error.strerror}): name one with --names.") from None
    raise AfbError(
        f"{problem} In {names_file}, fill in each one's track_id, or write {OUTSIDE} for music outside the index, and "
        "run this again."
    )


def _tell(meanings: Mapping[Credits, Meaning], outside: Sequence[str], source: str, lacks_references: bool) -> None:
    taken = {
        title.name: one.track_id for title, one in sorted(meanings.items()) if one.track_id not in (None, title.name)
    }
    if taken:
        examples = some_of((f"{name!r} as {track_id!r}" for name, track_id in taken.items()), 2)
        notices.info(f"{source}: took {counted(len(taken), 'name')} as tracks, such as {examples}.")
    if outside:
        names = sorted(set(outside))
        notices.warning(
            f"{source}: {counted(len(outside), 'cue is', 'cues are')} of music outside the index, so no system has to "
            f"find {'it' if len(outside) == 1 else 'them'}: {some_of(map(repr, names), 10)}."
        )
    unmatched = sorted({title.name for title, one in meanings.items() if not one.track_id and not title.is_unknown})
    if unmatched and lacks_references:
        notices.warning(
            f"{source}: no match names {some_of(map(repr, unmatched))}, which count as missed. To tell music that is "
            "outside the index, name the tracks with --references."
        )
