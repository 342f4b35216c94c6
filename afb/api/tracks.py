"""`afb tracks`: write a track list with measured durations."""

from dataclasses import dataclass
from pathlib import Path

from afb.corpus.finding import find_audio, fma_files
from afb.corpus.tracks import measure_tracks, write_tracks
from afb.runtime.files import PathLike, Paths, as_paths, check_output
from afb.runtime.workers import Job


@dataclass(frozen=True)
class TrackList:
    """What was listed. `skipped` has a message for each file that could not be read."""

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
        sources: Folders, audio files and other lists; or FMA's `raw_tracks.csv`, if its audio's folder is given.
        list_file: The file to write, or `-` for standard output.
        fma_dir: The folder of FMA's audio. Only its tracks under a permissive licence are listed.
        audio_stream: Which audio stream to use, from 1, of files that have several. By default, the player's choice.
        overwrite: Replace an existing list.
        threads: The number of worker processes. By default, one for each core.

    Example:
        >>> afb.list_tracks("music", "tracks.csv").track_count
    """
    paths, job = as_paths(sources), Job(threads)
    check_output(Path(list_file), paths, overwrite, may_be_dash=True)
    files = find_audio(paths, audio_stream=audio_stream) if fma_dir is None else fma_files(paths, Path(fma_dir))
    tracks = measure_tracks(files, job)
    job.check_any_read(tracks, "tracks")
    write_tracks(Path(list_file), tracks)
    return TrackList(Path(list_file), len(tracks), sum(track.duration_s for track in tracks), tuple(job.skipped))
