"""Make a track list with measured durations."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from afb.corpus.finding import find_audio
from afb.corpus.measuring import measure_tracks
from afb.corpus.tracks import AudioFile, write_tracks
from afb.errors import AfbError, counted, notices
from afb.files import PathLike, Paths, as_paths, check_output
from afb.formats.table import Layout, read_table
from afb.workers import Job

_FMA_TRACKS = Layout("FMA's raw_tracks.csv", ("track_id", "license_url"), ("license_image_file_large",), free_text=True)
_FREE_LICENCE_IMAGES = ("by", "by-sa", "cc-zero", "publicdomain")
_FREE_LICENCE_ADDRESSES = ("artlibre.org/licence/lal/en", "creativecommons.org/licenses/sampling+/1.0")


@dataclass(frozen=True)
class TrackList:
    """`skipped` has a message for each file that could not be read."""

    list_file: Path
    track_count: int
    duration_s: float
    skipped: tuple[str, ...]


def list_tracks(
    sources: Paths,
    list_file: PathLike = "tracks.csv",
    *,
    fma_dir: PathLike | None = None,
    audio_stream: int | None = None,
    overwrite: bool = False,
    threads: int | None = None,
) -> TrackList:
    """Write a track list with measured durations.

    Args:
        sources: Folders, audio files and other lists; or, with `fma_dir`, FMA's `raw_tracks.csv`.
        list_file: The file to write.
        fma_dir: The folder of FMA's audio. Only its tracks under a permissive licence are listed.
        audio_stream: Which audio stream to use, from 1, of files that have several. By default, the player's choice.
        overwrite: Replace an existing list.
        threads: The number of worker processes. By default, one for each core.

    Example:
        >>> afb.list_tracks("music", "tracks.csv").track_count
    """
    paths, job = as_paths(sources), Job(threads)
    check_output(Path(list_file), paths, overwrite)
    files = find_audio(paths, audio_stream=audio_stream) if fma_dir is None else _fma_files(paths, Path(fma_dir))
    tracks = measure_tracks(files, job)
    if not tracks:
        raise AfbError("none of the tracks could be read, so there is nothing to list. See the causes above.")
    write_tracks(Path(list_file), tracks)
    return TrackList(Path(list_file), len(tracks), sum(track.duration_s for track in tracks), tuple(job.skipped))


def _fma_files(tables: list[Path], folder: Path) -> list[AudioFile]:
    free = [
        AudioFile(track_id, folder / track_id[:3] / f"{track_id}.mp3")
        for track_id in dict.fromkeys(track_id for table in tables for track_id in _free_track_ids(table))
    ]
    present = [file for file in free if file.path.is_file()]
    if not present:
        raise AfbError(
            f"{folder} has none of the {len(free):,} permissively licensed tracks. Name fma_full or the like."
        )
    if len(present) < len(free):  # the table describes all of FMA, and most downloads are subsets
        notices.info(f"{counted(len(free) - len(present), 'permissively licensed track')} not in {folder}.")
    return present


def _free_track_ids(path: Path) -> Iterator[str]:
    table = read_table(path, _FMA_TRACKS)
    rows = zip(
        table.numbers("track_id"), table.texts("license_image_file_large"), table.texts("license_url"), strict=True
    )
    for row, (number, image, address) in enumerate(rows):
        if number is None or not number.is_integer() or number < 0:
            table.refuse(row, "track_id", "this is not one of FMA's track numbers. Use its raw_tracks.csv as it is.")
        licence = re.sub(r"^https?://", "", image or address).rstrip("/")
        if (image and Path(licence).stem in _FREE_LICENCE_IMAGES) or licence in _FREE_LICENCE_ADDRESSES:
            yield f"{int(number):06d}"
