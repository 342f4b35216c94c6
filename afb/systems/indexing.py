"""Fingerprint tracks on every core, and add them to an index."""

import json
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from afb.audio.decoding import decode_mono
from afb.corpus.finding import AudioFile, find_audio
from afb.errors import AfbError
from afb.files import PathLike, Paths, check_output, relative_text, write_json
from afb.staging import digest, file_stamp, staged
from afb.systems.loading import as_refusals, load_system, system_of_index
from afb.workers import spread
from fingerprinters import Fingerprinter
from fingerprinters.index.catalogue import CATALOGUE_FILE, Catalogue
from fingerprinters.index.shard import Shard
from fingerprinters.index.writing import add_tracks
from fingerprinters.registry import DEFAULT_SYSTEM, parameters_of

_STAGING = ".partial"


@dataclass(frozen=True)
class IndexRun:
    """The index as it now is. `skipped` has a message for each file that could not be read."""

    index_dir: Path
    system: str
    track_count: int
    added_count: int
    duration_s: float
    size_bytes: int
    skipped: tuple[str, ...]


@dataclass(frozen=True)
class _Fingerprinting:
    system: Fingerprinter
    staging: Path

    def part(self, file: AudioFile) -> Path:
        return self.staging / digest([file.id, file_stamp(file.path)])

    @as_refusals()
    def __call__(self, file: AudioFile) -> None:
        samples = decode_mono(file.path, self.system.sample_rate_hz)
        Shard.of_track(file.id, self.system.fingerprint(samples)).save(self.part(file))
        facts = {
            "duration_s": round(len(samples) / self.system.sample_rate_hz, 3),
            "crc32": _checksum(file.path),
        }
        write_json(self.part(file).with_suffix(".json"), facts)


def index(
    tracks: Paths,
    index_dir: PathLike = "index",
    *,
    system: str | None = None,
    parameters: Mapping[str, Any] | None = None,
    threads: int | None = None,
) -> IndexRun:
    """Build an index of `tracks`, or add those that it lacks. `system` defaults to the index's, else `triad`."""
    return index_files(find_audio(tracks), Path(index_dir), system, parameters, threads)


@as_refusals()
def index_files(
    files: Sequence[AudioFile],
    folder: Path,
    system: str | None,
    parameters: Mapping[str, Any] | None,
    threads: int | None,
) -> IndexRun:
    catalogue, fingerprinter = _open(folder, system, parameters)
    skipped: list[str] = []
    with staged(folder / _STAGING, folder, [catalogue.system, fingerprinter.version, catalogue.parameters]) as staging:
        catalogue, fingerprinter = _open(folder, system, parameters)  # again, now that no one else can write
        new = _not_yet_indexed(files, catalogue, folder)
        job = _Fingerprinting(fingerprinter, staging.absolute())
        to_do = [file for file in new if not job.part(file).with_suffix(".json").exists()]
        to_do.sort(key=lambda file: file_stamp(file.path)[1:2], reverse=True)  # so that no core finishes alone
        for _ in spread(job, to_do, threads=threads, label="indexing", skipped=skipped):
            pass
        done = [file for file in new if job.part(file).with_suffix(".json").exists()]
        if not done and not catalogue.tracks:
            raise AfbError("none of the tracks could be read, so there is nothing to index. See the causes above.")
        facts = {
            file.id: {
                "file": relative_text(file.path, folder),
                **json.loads(job.part(file).with_suffix(".json").read_bytes()),
            }
            for file in done
        }
        if done:
            catalogue = add_tracks(folder, catalogue, map(job.part, done), facts)
    duration_s = sum(track["duration_s"] for track in catalogue.tracks.values())
    size_bytes = sum((folder / name).stat().st_size for name in [CATALOGUE_FILE, *catalogue.shards])
    return IndexRun(folder, catalogue.system, len(catalogue.tracks), len(done), duration_s, size_bytes, tuple(skipped))


def _open(folder: Path, name: str | None, parameters: Mapping[str, Any] | None) -> tuple[Catalogue, Fingerprinter]:
    if (folder / CATALOGUE_FILE).exists():
        catalogue = Catalogue.read(folder)
        if name not in (None, catalogue.system):
            raise AfbError(f"{folder} is an index of {catalogue.system}, not {name}. Choose another --index folder.")
        system = system_of_index(folder, catalogue, parameters)
        catalogue.check_shards(folder)
        return replace(catalogue, parameters=parameters_of(system)), system
    check_output(folder / CATALOGUE_FILE)
    if folder.is_dir() and not (folder / _STAGING).exists() and any(folder.iterdir()):
        raise AfbError(f"{folder} already holds other files, and is not an index. Choose a new or empty folder.")
    system = load_system(name or DEFAULT_SYSTEM, parameters)
    return Catalogue(name or DEFAULT_SYSTEM, system.version, parameters_of(system), [], {}), system


def _not_yet_indexed(files: Sequence[AudioFile], catalogue: Catalogue, folder: Path) -> list[AudioFile]:
    for file in files:
        known = catalogue.tracks.get(file.id)
        if known and file.path.is_file() and known["crc32"] != _checksum(file.path):
            raise AfbError(
                f"{folder} already has another track with the ID {file.id!r} than {file.path}. Rename the new file, "
                "or build the index again in a new folder."
            )
    return [file for file in files if file.id not in catalogue.tracks]


def _checksum(path: Path) -> int:
    """Of the size and the middle, which tells files apart without reading a whole collection again."""
    size = path.stat().st_size
    with path.open("rb") as file:
        file.seek(max(0, size // 2 - 2**17))
        return zlib.crc32(file.read(2**18), size % 2**32)
