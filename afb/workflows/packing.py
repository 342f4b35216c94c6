"""Put a data set into one folder or zip file that works on another machine."""

import hashlib
import re
import shutil
import zipfile
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from afb.audio.noise import RecordedNoise
from afb.corpus.finding import AudioFile, find_audio, media_in
from afb.corpus.measuring import Track, measure_tracks
from afb.errors import AfbError, some_of
from afb.files import PathLike, Paths, check_output, path_to_text, replacing, text_to_path, writing
from afb.formats.annotations import read_annotations
from afb.formats.identifiers import respellings
from afb.formats.track_lists import write_track_list
from afb.generation.generate import generate
from afb.generation.manifest import manifest_path, read_manifest, references_path, write_manifest
from afb.staging import digest, file_stamp, staged, staging_folder
from afb.workflows.data_sets import references_of

SIZES = {"small": 100, "medium": 1000, "large": 20_000}
CHECKSUM_FILE = "SHA256SUMS"


def pack(
    output: PathLike,
    tracks: Paths = (),
    *,
    annotation_file: PathLike = "annotations.csv",
    query_dir: PathLike | None = None,
    links: bool = False,
    used_only: bool = False,
    threads: int | None = None,
) -> Path:
    """Pack a data set as a new folder, or as a zip file if `output` ends in `.zip`.

    `tracks` are needed only if the set's own files do not say where the references are. `links` saves space in a
    folder, but ties it to this machine.
    """
    target, annotations = Path(output), Path(annotation_file)
    is_zip = target.suffix.lower() == ".zip"
    _check_new(target)
    references = _references(annotations, tracks, used_only)
    queries = Path(query_dir) if query_dir else annotations.parent / "queries"
    if not queries.is_dir():
        raise AfbError(f"{queries} is not a folder. Name the set's queries with --query-dir.")
    with staged(staging_folder(target), target, None) as staging:
        root = staging / "set"
        shutil.rmtree(root, ignore_errors=True)
        _assemble(root, annotations, queries, measure_tracks(references, threads, None))
        paths = sorted(path for path in root.rglob("*") if path.is_file())
        with writing(root / CHECKSUM_FILE) as sums:
            for path in paths:
                with path.open("rb") as file:
                    name = path_to_text(path.relative_to(root).as_posix())
                    sums.write(f"{hashlib.file_digest(file, 'sha256').hexdigest()}  {name}\n")
        if is_zip:
            with replacing(target) as temporary, zipfile.ZipFile(temporary, "w", strict_timestamps=False) as archive:
                for path in [*paths, root / CHECKSUM_FILE]:
                    archive.write(path, path_to_text(target.stem / path.relative_to(root)))
            return target
        for path in paths:
            if path.is_symlink() and not (links and path.parent.name in ("references", "unknown")):
                source = path.resolve()
                path.unlink()
                shutil.copyfile(source, path)
        root.rename(target)
    return target


def _check_new(target: Path) -> None:
    if target.exists() and (not target.is_dir() or any(target.iterdir())):
        raise AfbError(f"{target} already exists. Choose another name, or remove it.")
    check_output(target / CHECKSUM_FILE)


def _references(annotation_file: Path, tracks: Paths, used_only: bool) -> list[AudioFile]:
    used = {row.reference_id for row in read_annotations(annotation_file).rows}
    files = find_audio(tracks) if tracks else references_of(annotation_file)
    meant = respellings((file.id for file in files), used, "the tracks")
    files = [file._replace(id=meant.get(file.id, file.id)) for file in files]
    if missing := sorted(used - {file.id for file in files}):
        raise AfbError(
            f"the annotated tracks {some_of(missing)} were not found. Name the folder or list that has them."
        )
    if manifest_path(annotation_file).is_file():
        unknown = set(read_manifest(manifest_path(annotation_file))[0].unknown_track_ids)
        files = [file for file in files if file.id not in unknown]
    return [file for file in files if file.id in used or not used_only]


def _link(source: Path, link: Path) -> Path:
    if not source.is_file():
        raise AfbError(f"{source} is part of the set, but does not exist. Put it back, or generate the set again.")
    link.parent.mkdir(parents=True, exist_ok=True)
    link.symlink_to(source.resolve())
    return link


def _linked_track(track: Track, folder: Path) -> Track:
    name = re.sub(r"[/\\\n]|^\.", "_", track.id)
    unique = name if name == track.id else f"{name}-{digest(track.id)[:6]}"
    return track._replace(path=_link(track.path, folder / text_to_path(unique + track.path.suffix)))


def _assemble(root: Path, annotation_file: Path, queries: Path, references: Sequence[Track]) -> None:
    """With links for all the audio."""
    packed = [_linked_track(track, root / "references") for track in references]
    write_track_list(root / "tracks.csv", packed, portable=True)
    for path in media_in(queries):
        _link(path, root / "queries" / path.relative_to(queries))
    shutil.copyfile(annotation_file, root / ("annotations.csv" + ".gz" * (annotation_file.suffix == ".gz")))
    if not manifest_path(annotation_file).is_file():
        return
    recipe, plans = read_manifest(manifest_path(annotation_file))
    chunks = [chunk for plan in plans for chunk in plan.chunks]
    unknown_ids = {chunk.reference_id for chunk in chunks if not chunk.is_known}
    unknown = [_linked_track(track, root / "unknown") for track in recipe.tracks if track.id in unknown_ids]
    noises = {effect.file for chunk in chunks for effect in chunk.effects if isinstance(effect, RecordedNoise)}
    for name in map(text_to_path, noises):
        _link((recipe.noise_dir or Path()) / name, root / "noise" / name)
    recipe = replace(recipe, tracks=sorted(packed + unknown), noise_dir=root / "noise" if noises else None)
    write_manifest(manifest_path(root / "annotations.csv"), recipe, plans)
    if recipe.unknown_track_ids:
        write_track_list(references_path(root / "annotations.csv"), packed, portable=True)


def build_and_pack(
    tracks: Paths,
    output: Path,
    difficulty: str,
    size: str,
    seed: int,
    links: bool,
    used_only: bool,
    threads: int | None,
) -> tuple[str, ...]:
    """Generate one of the standard sets straight into a pack. Returns the messages of the files skipped."""
    _check_new(output)
    job = [difficulty, size, seed, [file_stamp(file.path) for file in find_audio(tracks)]]
    with staged(staging_folder(output.with_name(output.name + "-source")), output, job) as staging:
        made = generate(
            tracks,
            difficulty=difficulty,
            num_queries=SIZES[size],
            seed=seed,
            annotation_file=staging / "set" / "annotations.csv",
            query_dir=staging / "set" / "queries",
            overwrite=True,
            threads=threads,
        )
        pack(output, annotation_file=made.annotation_file, links=links, used_only=used_only, threads=threads)
    return made.skipped


def link_references(annotation_file: Path, tracks: Paths, folder: Path) -> int:
    """What Pex's symlink_reference_audios.py does: a link to each annotated track, and nothing else."""
    _check_new(folder)
    references = _references(annotation_file, tracks, used_only=True)
    for file in references:
        _linked_track(Track(*file, 0, True), folder)
    return len(references)
