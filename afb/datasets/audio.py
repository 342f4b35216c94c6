"""A data set's references and queries, whether it is ours or Pex's, under the IDs that its annotations use."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from afb.corpus.finding import unnamed_audio
from afb.corpus.ids import PathFinder, respellings
from afb.corpus.naming import Found, Naming, found_again
from afb.corpus.tracks import AudioFile, Track
from afb.errors import AfbError, counted, notices, some_of
from afb.formats.annotations import Annotations
from afb.formats.set_files import manifest_path, references_path
from afb.logs.sheets import Sheet
from afb.runtime.files import Paths, path_to_text, text_to_path
from afb.runtime.workers import Job

if TYPE_CHECKING:
    from afb.generation.manifest import Recipe

_ROUNDING_S = 2  # annotations are rounded outward, and Pex's pass the end of the audio by up to a second
_MOST_MISFITS_SHARE = 0.25


def _read_recipe(annotation_file: Path) -> "Recipe | None":
    if not annotation_file.is_file() or not manifest_path(annotation_file).is_file():
        return None
    from afb.generation.manifest import read_manifest

    return read_manifest(manifest_path(annotation_file))[0]


def locate_references(
    annotation_file: Path, sheets: Sequence[Sheet], named: Paths = (), audio_stream: int | None = None
) -> list[AudioFile]:
    """Return the tracks that are named, or else the set's own, if it has any. Its unknown music is left out."""
    recipe, folder = _read_recipe(annotation_file), annotation_file.parent
    unknown = set(recipe.unknown_track_ids) if recipe else set()
    if not named and recipe and not unknown and all(track.path.is_file() for track in recipe.tracks):
        return [track.file for track in recipe.tracks]
    if not named:
        places = (references_path(annotation_file), folder / "tracks.csv", folder / "references")
        named = [place for place in places if place.exists()][:1] or list(_listed(sheets, "reference", folder))
    if not named:
        return []
    found = _with_listed_ids(unnamed_audio(named, audio_stream=audio_stream), _listed(sheets, "reference", folder))
    if recipe:
        paths = found_again(recipe.tracks, found)
        tracks = {paths[track.id]: track for track in recipe.tracks if track.id in paths}
        found = [_as_in_manifest(file, tracks[file.path]) if file.path in tracks else file for file in found]
    files = Naming().files(found)
    if held_out := [file.id for file in files if file.id in unknown]:
        notices.info(f"leaving out {counted(len(held_out), 'track')} that the set uses as unknown music.")
    return _as_annotated([file for file in files if file.id not in unknown], sheets, "reference_id", "the references")


def _as_in_manifest(file: Found, track: Track) -> Found:
    audio_stream = file.audio_stream or track.audio_stream
    return file._replace(id=track.id, audio_stream=audio_stream, credits=file.credits or track.credits)


def locate_queries(
    annotation_file: Path, sheets: Sequence[Sheet], named: Paths = (), audio_stream: int | None = None
) -> list[AudioFile]:
    listed = _listed(sheets, "query", annotation_file.parent)
    found = unnamed_audio(named or list(listed) or annotation_file.parent / "queries", "queries", audio_stream)
    return _as_annotated(Naming().files(_with_listed_ids(found, listed)), sheets, "query_id", "the queries")


def _listed(sheets: Sequence[Sheet], side: str, folder: Path) -> dict[Path, str]:
    """Return the IDs of the files that the annotations name themselves, as SD-RR's manifest does, by path."""
    return {folder / text_to_path(path): file_id for sheet in sheets for path, file_id in sheet.listed_files(side)}


def _with_listed_ids(found: list[Found], listed: dict[Path, str]) -> list[Found]:
    if not listed:
        return found
    finder = PathFinder(listed)
    ids = (finder.closest(path_to_text(file.path.absolute())) for file in found)
    return [file._replace(id=fits[0]) if len(fits) == 1 else file for file, fits in zip(found, ids, strict=True)]


def _as_annotated(files: Sequence[AudioFile], sheets: Sequence[Sheet], column: str, where: str) -> list[AudioFile]:
    """Return the files under the IDs in Pex's layout. The names in any other are fitted to the files instead."""
    annotated = {cell.strip() for sheet in sheets if sheet.is_plain for cell in set(sheet.table.cells(column))} - {""}
    present = {file.id for file in files}
    meant = respellings(present - annotated, annotated - present, where)
    if len(set(meant.values())) < len(meant):
        twins = [name for name in sorted(meant) if list(meant.values()).count(meant[name]) > 1]
        raise AfbError(f"{where}: {some_of(twins)} could each be {meant[twins[0]]!r}. Give them IDs in a track list.")
    return sorted(file._replace(id=meant.get(file.id, file.id)) for file in files)


def check_set_music(annotation_file: Path, references: Sequence[Track], job: Job) -> None:
    """Refuse references that are other music than a generated set's manifest describes."""
    if recipe := _read_recipe(annotation_file):
        from afb.generation.contours import check_same_music

        check_same_music(recipe.contours, references, recipe.sample_rate_hz, job)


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
        job.skip(f"{some_of(missing)}: annotated, but not among the {noun}, so no system can find them.")
    if short:
        job.warn(f"the {noun} {some_of(short)} end before their annotations do, so no system can find those seconds.")
