"""A data set's references and queries, whether it is ours or Pex's, under the IDs that its annotations use."""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from afb.corpus.finding import find_audio, unnamed_audio
from afb.corpus.ids import PathFinder, respellings
from afb.corpus.naming import Found, Naming, found_again
from afb.corpus.tracks import AudioFile, Track
from afb.datasets import query_names
from afb.datasets.resolving import CueOptions, read_cues
from afb.errors import AfbError, counted, notices, some_of
from afb.formats.annotations import Annotations
from afb.formats.cues.cue import is_cue_sheet
from afb.formats.cues.reading import files_in
from afb.formats.set_files import manifest_path, references_path
from afb.formats.table import Table, TableSource
from afb.runtime.files import Paths, path_to_text, text_to_path
from afb.runtime.workers import Job

if TYPE_CHECKING:
    from afb.generation.manifest import Recipe


_ROUNDING_S = 2  # annotations are rounded outward, and Pex's pass the end of the audio by up to a second
_MOST_MISFITS_SHARE = 0.25


def cues_of(annotations: TableSource, references: Paths, options: CueOptions) -> Table:
    """A folder that holds only audio has its truth in the queries' names."""
    folder = Path(annotations) if isinstance(annotations, str | os.PathLike) else None
    if folder and folder.is_dir() and not files_in(folder) and any(folder.iterdir()):
        track_ids = [file.id for file in find_audio(references)] if references else []
        return query_names.read([file.id for file in find_audio(folder, "queries")], track_ids, str(folder))
    return read_cues(annotations, options)


def recipe_of(annotation_file: Path) -> "Recipe | None":
    if not annotation_file.is_file() or not manifest_path(annotation_file).is_file():
        return None
    from afb.generation.manifest import read_manifest

    return read_manifest(manifest_path(annotation_file))[0]


def references_of(
    annotation_file: Path, cues: Table, named: Paths = (), audio_stream: int | None = None
) -> list[AudioFile]:
    """Those named, or else the set's own; empty if there are none. Its unknown music is never among them."""
    recipe, folder = recipe_of(annotation_file), annotation_file.parent
    unknown = set(recipe.unknown_track_ids) if recipe else set()
    if not named and recipe and not unknown and all(track.path.is_file() for track in recipe.tracks):
        return [track.file for track in recipe.tracks]
    if not named:
        places = (references_path(annotation_file), folder / "tracks.csv", folder / "references")
        named = [place for place in places if place.exists()][:1] or list(_listed(cues, "reference", folder))
    if not named:
        return []
    found = _with_listed_ids(unnamed_audio(named, audio_stream=audio_stream), _listed(cues, "reference", folder))
    if recipe:
        paths = found_again(recipe.tracks, found)
        tracks = {paths[track.id]: track for track in recipe.tracks if track.id in paths}
        found = [
            file._replace(
                id=track.id, audio_stream=file.audio_stream or track.audio_stream, credits=file.credits or track.credits
            )
            if track
            else file
            for file in found
            for track in [tracks.get(file.path)]
        ]
    files = Naming().files(found)
    if held_out := [file.id for file in files if file.id in unknown]:
        notices.info(f"leaving out {counted(len(held_out), 'track')} that the set uses as unknown music.")
    return _as_annotated([file for file in files if file.id not in unknown], cues, "reference_id", "the references")


def queries_of(
    annotation_file: Path, cues: Table, named: Paths = (), audio_stream: int | None = None
) -> list[AudioFile]:
    listed = _listed(cues, "query", annotation_file.parent)
    found = unnamed_audio(named or list(listed) or annotation_file.parent / "queries", "queries", audio_stream)
    return _as_annotated(Naming().files(_with_listed_ids(found, listed)), cues, "query_id", "the queries")


def _listed(cues: Table, side: str, folder: Path) -> dict[Path, str]:
    """The IDs of the files that the annotations name themselves, as SD-RR's manifest does."""
    rows = zip(cues.cells(f"{side}_path"), cues.cells(f"{side}_id"), strict=True) if is_cue_sheet(cues) else ()
    return {folder / text_to_path(path.strip()): name.strip() for path, name in rows if path.strip()}


def _with_listed_ids(found: list[Found], listed: dict[Path, str]) -> list[Found]:
    if not listed:
        return found
    finder = PathFinder(listed)
    ids = (finder.closest(path_to_text(file.path.absolute())) for file in found)
    return [file._replace(id=own[0]) if len(own) == 1 else file for file, own in zip(found, ids, strict=True)]


def _as_annotated(files: Sequence[AudioFile], cues: Table, column: str, where: str) -> list[AudioFile]:
    if is_cue_sheet(cues):  # whose names are fitted to the files instead
        return list(files)
    annotated = {cell.strip() for cell in cues.cells(column)} - {""}
    present = {file.id for file in files}
    meant = respellings(present - annotated, annotated - present, where)
    if len(set(meant.values())) < len(meant):
        twins = [name for name in sorted(meant) if list(meant.values()).count(meant[name]) > 1]
        raise AfbError(f"{where}: {some_of(twins)} could each be {meant[twins[0]]!r}. Give them IDs in a track list.")
    return sorted(file._replace(id=meant.get(file.id, file.id)) for file in files)


def check_audio_fits(truth: Annotations, references: Sequence[Track], queries: Sequence[Track], job: Job) -> None:
    """Audio that is missing, or is not what was annotated, lowers every system's score."""
    if not truth.rows:
        return
    for noun, tracks, ends_s in (
        ("references", references, ((row.reference_id, row.span.reference_end) for row in truth.rows)),
        ("queries", queries, ((row.query_id, row.span.query_end) for row in truth.rows)),
    ):
        _check_side(noun, {track.id: track.duration_s for track in tracks}, ends_s, truth.source, job)


def _check_side(
    noun: str, durations_s: dict[str, float], ends_s: Iterable[tuple[str, int]], source: str, job: Job
) -> None:
    last_ends_s = dict(sorted(ends_s))
    missing = [name for name in last_ends_s if name not in durations_s]
    short = [name for name, end_s in last_ends_s.items() if end_s > durations_s.get(name, end_s) + _ROUNDING_S]
    if len(missing) == len(last_ends_s):
        raise AfbError(f"none of the {noun} in {source} was found, such as {missing[0]!r}. Check the set's files.")
    if len(short) > _MOST_MISFITS_SHARE * len(last_ends_s):
        raise AfbError(
            f"the {noun} {some_of(short)} end before their annotations in {source} do, so this audio is not of that "
            "set. Generate the set again, or name the right files."
        )
    if missing:
        job.skip(f"{some_of(missing)}: annotated, but not among the {noun}, so every system misses them.")
    if short:
        job.warn(f"the {noun} {some_of(short)} end before their annotations do, so every system misses those seconds.")
