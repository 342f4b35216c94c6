"""Put a suite's recordings into a folder, under their own IDs, and with every checksum checked."""

import shutil
import tarfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path, PurePosixPath

import numpy as np

from afb.audio.io.decoding import stereo_blocks
from afb.audio.io.encoding import encode
from afb.errors import AfbError, notices
from afb.runtime.files import replacing
from afb.runtime.staging import sha256_of
from afb.suites.definition import Suite, SuiteTrack

_AR_MAGIC = b"!<arch>\n"
_AR_HEADER_BYTES = 60
_MIX_RATE_HZ = 44100


def fetch(suite: Suite, folder: Path, mirror: str | None) -> dict[str, Path]:
    """Return each recording's file by its ID. Only what is missing or damaged is fetched."""
    lacking = [track for track in suite.tracks if not _is_in_place(track, folder)]
    for track in (track for track in lacking if not track.package):
        for name, target in zip(track.files, _stored_files(track, folder), strict=True):
            with replacing(target) as temporary:
                shutil.copyfile(suite.folder / name, temporary)
    packages = [package for package in suite.packages if any(track.package == package.name for track in lacking)]
    if packages:
        from afb.suites.downloading import package_files  # slow to import, and needed only once

        paths = package_files(packages, mirror, suite.snapshot_url, folder / "downloads")
        for path, package in zip(paths, packages, strict=True):
            _unpack(path, [track for track in lacking if track.package == package.name], folder)
    for track in lacking:
        if not _is_in_place(track, folder):
            origin = track.package or suite.folder
            raise AfbError(
                f"{track.files[0]} in {origin} is missing or has a wrong checksum. Correct the suite's file."
            )
    return {track.id: _playable(track, folder) for track in suite.tracks}


def _stored_files(track: SuiteTrack, folder: Path) -> list[Path]:
    suffixes = [PurePosixPath(name).suffix for name in track.files]
    if len(suffixes) == 1:
        return [folder / track.role / (track.file_stem + suffixes[0])]
    return [folder / "stems" / f"{track.file_stem}-{number}{suffix}" for number, suffix in enumerate(suffixes)]


def playable_file(track: SuiteTrack, folder: Path) -> Path:
    """Return where a recording is kept, or the mix of its stems."""
    first, *other_stems = _stored_files(track, folder)
    return folder / track.role / f"{track.file_stem}.flac" if other_stems else first


def _is_in_place(track: SuiteTrack, folder: Path) -> bool:
    stored = zip(_stored_files(track, folder), track.sha256, strict=True)
    return all(path.is_file() and sha256_of(path) == checksum for path, checksum in stored)


@contextmanager
def data_archive(package_file: Path) -> Iterator[tarfile.TarFile]:
    """Yield a package's files as a stream. A package is an `ar` archive around a compressed tar."""
    with package_file.open("rb") as file:
        is_package = file.read(len(_AR_MAGIC)) == _AR_MAGIC
        while is_package and (header := file.read(_AR_HEADER_BYTES)):
            if header.startswith(b"data.tar"):
                try:
                    with tarfile.open(fileobj=file, mode="r|*", bufsize=2**18) as archive:
                        yield archive
                    return
                except tarfile.TarError:
                    break
            size_bytes = int(header[48:58])
            file.seek(size_bytes + size_bytes % 2, 1)
    raise AfbError(f"{package_file} is no Debian package with xz, gzip or bzip2 data. Correct the suite's file.")


def _unpack(package_file: Path, tracks: Sequence[SuiteTrack], folder: Path) -> None:
    """Take out only the listed files. Their names in the archive never become paths here."""
    notices.progress(f"unpacking {tracks[0].package}")
    wanted = {
        name: path for track in tracks for name, path in zip(track.files, _stored_files(track, folder), strict=True)
    }
    with data_archive(package_file) as archive:
        for member in archive:
            if member.isfile() and (target := wanted.pop(member.name.removeprefix("./"), None)):
                content = archive.extractfile(member)
                assert content
                with replacing(target) as temporary:
                    temporary.write_bytes(content.read())
            if not wanted:
                break


def _playable(track: SuiteTrack, folder: Path) -> Path:
    """Return the track's file, which for a track of stems is their mix. A record ties the mix to those stems."""
    stored, mix_file = _stored_files(track, folder), playable_file(track, folder)
    if len(stored) == 1:
        return mix_file
    record_file = folder / "stems" / f"{track.file_stem}.sha256"

    def checksums() -> str:
        return "\n".join([*track.sha256, sha256_of(mix_file)])

    if not (mix_file.exists() and record_file.exists() and record_file.read_text("utf-8") == checksums()):
        stems = [np.concatenate(list(stereo_blocks(path, _MIX_RATE_HZ))) for path in stored]
        mix = np.zeros((max(map(len, stems)), 2), np.float32)
        for stem in stems:
            mix[: len(stem)] += stem / len(stems)
        encode(mix, _MIX_RATE_HZ, mix_file, "flac")
        record_file.write_text(checksums(), "utf-8")
    return mix_file
