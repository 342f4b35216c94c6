"""Audio files with their IDs, and tracks, which are such files with their measured lengths.

NumPy is imported only once audio is read, since scoring uses these types and must start quickly.
"""

from collections.abc import Iterable, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from afb.formats.track_lists import Details, Listed, write_track_list
from afb.runtime.staging import tree_stamps

if TYPE_CHECKING:
    from afb.audio import Samples
    from afb.runtime.workers import Job


class AudioFile(NamedTuple):
    id: str
    path: Path
    audio_stream: int | None = None  # from 1; by default the one that a player would choose
    credits: Details = ()  # such as the artist and the licence, from a track list

    def stamp(self) -> list[object]:
        """Return values that change whenever its ID or its audio may have."""
        return [self.id, self.audio_stream, *tree_stamps([self.path])]

    def size_bytes(self) -> int:
        try:
            return self.path.stat().st_size
        except OSError:  # whoever reads it reports that
            return 0

    def mono(self, rate_hz: int) -> "Samples":
        """Return all its samples, of shape (frames,)."""
        from afb.audio.io.decoding import decode_mono

        return decode_mono(self.path, rate_hz, self.audio_stream)


class Track(NamedTuple):
    id: str
    path: Path
    duration_s: float
    seekable: bool
    audio_stream: int | None = None
    credits: Details = ()

    @property
    def file(self) -> AudioFile:
        return AudioFile(self.id, self.path, self.audio_stream, self.credits)

    def excerpt(self, rate_hz: int, begin_frame: int, frames: int) -> "Samples":
        """Return samples of shape (frames, 2), or fewer where the track ends."""
        from afb.audio.io.decoding import decode_excerpt

        return decode_excerpt(self.path, rate_hz, begin_frame, frames, self.seekable, self.audio_stream)


def write_tracks(path: Path, tracks: Iterable[Track], portable: bool = False) -> None:
    """Write a track list. Its paths are absolute, or relative to the list if `portable`."""
    rows = (Listed(t.id, t.path.absolute(), t.audio_stream, t.duration_s, t.credits) for t in tracks)
    write_track_list(path, rows, portable)


def measured(file: AudioFile, trusts_timestamps: bool = False) -> Track:
    from afb.audio.io.extent import measure

    extent = measure(file.path, file.audio_stream, trusts_timestamps)
    return Track(file.id, file.path, extent.duration_s, extent.seekable, file.audio_stream, file.credits)


def lengths_s(files: Sequence[AudioFile], job: "Job") -> dict[str, float]:
    """Return each readable file's length, by ID.

    For long files this is quicker than `measure_tracks`, as it does not ask whether one can seek in them.
    """
    tracks = job.map(partial(measured, trusts_timestamps=True), files, "measuring", skip_unreadable=True)
    return {track.id: track.duration_s for _, track in tracks}


def measure_tracks(files: Sequence[AudioFile], job: "Job", skip_unreadable: bool = True) -> list[Track]:
    """Return the files as tracks, sorted by ID."""
    return sorted(track for _, track in job.map(measured, files, "measuring", skip_unreadable=skip_unreadable))
