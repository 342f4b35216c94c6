"""A data set's references and queries, whether it is ours or Pex's, under the IDs that its annotations use."""

from collections.abc import Iterable, Sequence
from pathlib import Path

from afb.corpus.finding import find_audio, unnamed_audio
from afb.corpus.moving import found_again
from afb.corpus.naming import Naming
from afb.corpus.tracks import AudioFile, Track
from afb.errors import AfbError, counted, notices, some_of
from afb.files import Paths
from afb.formats.annotations import Annotations
from afb.formats.identifiers import respellings
from afb.formats.set_files import manifest_path, references_path
from afb.generation.manifest import Recipe, read_manifest
from afb.workers import Job

_ROUNDING_S = 2  # annotations are rounded outward, and Pex's pass the end of the audio by up to a second
_MOST_MISFITS_SHARE = 0.25


def recipe_of(annotation_file: Path) -> Recipe | None:
    return read_manifest(manifest_path(annotation_file))[0] if manifest_path(annotation_file).is_file() else None


def references_of(
    annotation_file: Path, truth: Annotations, named: Paths = (), audio_stream: int | None = None
) -> list[AudioFile]:
    """Those named, or else the set's own; empty if there are none. Its unknown music is never among them."""
    recipe, folder = recipe_of(annotation_file), annotation_file.parent
    unknown = set(recipe.unknown_track_ids) if recipe else set()
    if not named and recipe and not unknown and all(track.path.is_file() for track in recipe.tracks):
        return [track.file for track in recipe.tracks]
    places = (references_path(annotation_file), folder / "tracks.csv", folder / "references")
    if not (sources := named or next((place for place in places if place.exists()), None)):
        return []
    found = unnamed_audio(sources, audio_stream=audio_stream)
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
    annotated = {row.reference_id for row in truth.rows}
    return _as_annotated([file for file in files if file.id not in unknown], annotated, "the references")


def queries_of(
    annotation_file: Path, truth: Annotations, named: Paths = (), audio_stream: int | None = None
) -> list[AudioFile]:
    files = find_audio(named or annotation_file.parent / "queries", "queries", audio_stream)
    return _as_annotated(files, truth.query_ids, "the queries")


def _as_annotated(files: Sequence[AudioFile], annotated: set[str], where: str) -> list[AudioFile]:
    present = {file.id for file in files}
    meant = respellings(present - annotated, annotated - present, where)
    if len(set(meant.values())) < len(meant):
        twins = [name for name in sorted(meant) if list(meant.values()).count(meant[name]) > 1]
        raise AfbError(f"{where}: {some_of(twins)} could each be {meant[twins[0]]!r}. Give them IDs in a track list.")
    return sorted(file._replace(id=meant.get(file.id, file.id)) for file in files)


def check_audio_fits(truth: Annotations, references: Sequence[Track], queries: Sequence[Track], job: Job) -> None:
    """Audio that is missing, or is not what was annotated, lowers every system's score."""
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
