"""Put a data set into one folder or zip file that works on another machine."""

import re
import shutil
import zipfile
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from afb.audio.effects.basic import Folders
from afb.corpus.finding import media_in, unnamed_audio
from afb.corpus.naming import pex_id
from afb.corpus.tracks import AudioFile, Track, measure_tracks, write_tracks
from afb.datasets.audio import check_set_music, locate_queries, locate_references
from afb.errors import AfbError, some_of
from afb.formats.annotations import Annotations, read_annotations
from afb.formats.set_files import manifest_path, references_path
from afb.generation.building import Output
from afb.generation.manifest import read_manifest, write_manifest
from afb.generation.sets import SetSpec, generate_set
from afb.logs.options import CueOptions, LogFile
from afb.logs.sheets import Sheet, open_sheets
from afb.runtime.cache import CacheDir, staged
from afb.runtime.files import Paths, check_output, link_or_copy, path_to_text, replacing, text_to_path, writing
from afb.runtime.staging import digest, file_sha256, staging_folder, tree_stamps
from afb.runtime.workers import Job

SIZES = {"small": 100, "medium": 1000, "large": 20_000}
CHECKSUM_FILE = "SHA256SUMS"
# Windows cannot make such names, and a pack must unpack there too.
_UNPORTABLE = re.compile(r'[<>:"/\\|?*\x00-\x1f]|^\.|^(?=(con|prn|aux|nul|com\d|lpt\d)(\.|$))', re.IGNORECASE)


def pack_set(target: Path, annotation_file: Path, queries: Path, tracks: Paths, links: bool, job: Job) -> None:
    """Write a set, its references and their checksums into a new folder or zip file."""
    _check_new(target, links)
    truth, sheets, references = _open_set(annotation_file, tracks)
    if not queries.is_dir():
        raise AfbError(f"{queries} is not a folder. Name the set's queries with --query-dir.")
    present = {file.id for file in locate_queries(annotation_file, sheets, queries)}
    if missing := sorted(truth.query_ids - present):
        raise AfbError(f"the annotated queries {some_of(missing)} are not in {queries}. Put them back, or check -q.")
    with staged(staging_folder(target), target, None, job) as staging:
        root = staging / "set"
        shutil.rmtree(root, ignore_errors=True)
        measured = measure_tracks(references, job, skip_unreadable=False)
        check_set_music(annotation_file, measured, job)
        # A zip file is made from links, where there can be any, which saves copying everything twice.
        _assemble(root, annotation_file, queries, measured, link_all=_is_zip(target), link_music=links)
        paths = sorted(path for path in root.rglob("*") if path.is_file())
        with writing(root / CHECKSUM_FILE) as sums:
            for path in paths:
                sums.write(f"{file_sha256(path)}  {path_to_text(path.relative_to(root).as_posix())}\n")
        if not _is_zip(target):
            with suppress(FileNotFoundError):
                target.rmdir()  # Windows renames nothing over an empty folder
            root.rename(target)
            return
        with replacing(target) as temporary, zipfile.ZipFile(temporary, "w", strict_timestamps=False) as archive:
            for path in [*paths, root / CHECKSUM_FILE]:
                archive.write(path, path_to_text(target.stem / path.relative_to(root)))


def _is_zip(target: Path) -> bool:
    return target.suffix.lower() == ".zip"


def _check_new(target: Path, links: bool) -> None:
    if links and _is_zip(target):
        raise AfbError("a zip file cannot hold links. Leave out --links, or pack a folder.")
    if target.exists() and (not target.is_dir() or any(target.iterdir())):
        raise AfbError(f"{target} already exists. Choose another name, or remove it.")
    check_output(target / CHECKSUM_FILE)


def _open_set(annotation_file: Path, tracks: Paths) -> tuple[Annotations, list[Sheet], list[AudioFile]]:
    """Return the annotations, as rows and as sheets, and the references. Refuse a set that lacks an annotated one."""
    sheets = open_sheets(LogFile(annotation_file, is_results=False), CueOptions())
    truth = read_annotations(annotation_file)
    files = locate_references(annotation_file, sheets, tracks)
    if missing := sorted({row.reference_id for row in truth.rows} - {file.id for file in files}):
        raise AfbError(
            f"the annotated tracks {some_of(missing)} were not found. Name the folder or list that has them."
        )
    return truth, sheets, files


def _put(source: Path, target: Path, as_link: bool) -> Path:
    if not source.is_file():
        raise AfbError(f"{source} is part of the set, but does not exist. Put it back, or generate the set again.")
    target.parent.mkdir(parents=True, exist_ok=True)
    if as_link:
        link_or_copy(source, target)
    else:
        shutil.copyfile(source, target)
    return target


def _placed_tracks(tracks: Sequence[Track], folder: Path, as_links: bool) -> list[Track]:
    """Put the tracks into a folder, named by their IDs, and return them with their new paths.

    An ID that is a path keeps its folders. Names stay distinct where case does not count.
    """
    placed, taken = [], set()
    for track in tracks:
        name = "/".join(_UNPORTABLE.sub("_", part) or "_" for part in track.id.split("/"))
        if name != track.id or name.casefold() in taken:
            name += f"-{digest(track.id)[:6]}"
        taken.add(name.casefold())
        placed.append(track._replace(path=_put(track.path, folder / text_to_path(name + track.path.suffix), as_links)))
    return placed


def _assemble(
    root: Path, annotation_file: Path, queries: Path, references: Sequence[Track], link_all: bool, link_music: bool
) -> None:
    """Put all the files of a pack but its checksums under `root`."""
    packed = _placed_tracks(references, root / "references", link_all or link_music)
    write_tracks(root / "tracks.csv", packed, portable=True)
    for path in media_in(queries):
        _put(path, root / "queries" / path.relative_to(queries), link_all)
    name = "annotations.csv.gz" if annotation_file.suffix == ".gz" else "annotations.csv"
    shutil.copyfile(annotation_file, root / name)
    if not manifest_path(annotation_file).is_file():
        return
    recipe, plans = read_manifest(manifest_path(annotation_file))
    chunks = [chunk for plan in plans for chunk in plan.chunks]
    unknown_ids = {chunk.reference_id for chunk in chunks if not chunk.is_known}
    unknown = _placed_tracks(
        [t for t in recipe.tracks if t.id in unknown_ids], root / "unknown", link_all or link_music
    )
    recipe = recipe.with_recordings(plans)
    used = {recording for plan in plans for recording in plan.recordings()}
    for kind, name in used:
        _put(recipe.folders.path(kind, name), root / kind / text_to_path(name), link_all)
    recipe = replace(recipe, tracks=sorted(packed + unknown), folders=Folders(**{k: root / k for k, _ in used}))
    write_manifest(manifest_path(root / "annotations.csv"), recipe, plans)
    if recipe.unknown_track_ids:
        write_tracks(references_path(root / "annotations.csv"), packed, portable=True)


def build_and_pack(tracks: Paths, output: Path, spec: SetSpec, links: bool, job: Job) -> None:
    """Generate a set straight into a pack, unless an earlier run has made that very pack."""
    music = (file.path for file in unnamed_audio(tracks))
    identity = [spec, links, tree_stamps([*music, *spec.folders.given().values()])]

    def build() -> None:
        _check_new(output, links)
        with staged(staging_folder(output.with_name(output.name + "-source")), output, identity, job) as staging:
            places = Output(staging / "set/annotations.csv", staging / "set/queries", dry_run=False, overwrite=True)
            generate_set(tracks, spec, places, job)
            pack_set(output, places.annotation_file, places.query_dir, (), links, job)

    cache = CacheDir.named(output.parent / ".made", output.name, identity, job)
    cache.once(str(output), build, job, product=f"../../{output.name}")


def link_as_pex_does(files: Sequence[AudioFile], root: Path, folder: Path) -> int:
    """Link files into a folder, each with its path below `root`, such as FMA's `004/`. Return the number of links."""
    links = {}
    for file in files:
        link = folder / file.path.resolve().parent.relative_to(root) / file.path.name
        if file.id != pex_id(link):
            link = folder / text_to_path(file.id.replace("..", "__").lstrip("/") + file.path.suffix)
        if not file.path.is_file():
            raise AfbError(f"{file.path} does not exist. Correct the track list, or run this where it was made.")
        if link.exists() and not link.is_symlink() and link.read_bytes() != file.path.read_bytes():
            raise AfbError(f"{link} exists, and is not a link. Choose another --reference-dir.")
        links[link] = file.path.resolve()
    for link, source in links.items():
        if link.is_symlink() or not link.exists():
            link.unlink(missing_ok=True)
            link_or_copy(source, link)
    return len(links)


def link_references(annotation_file: Path, tracks: Paths, folder: Path) -> int:
    """Fill a new folder with a link to each annotated track, named by its ID. Return the number of links."""
    _check_new(folder, links=False)
    truth, _, references = _open_set(annotation_file, tracks)
    used_ids = {row.reference_id for row in truth.rows}
    used = [Track(file.id, file.path, 0, True) for file in references if file.id in used_ids]
    return len(_placed_tracks(used, folder, as_links=True))
