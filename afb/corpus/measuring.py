"""Measure how long files really play."""

from collections.abc import Sequence

from afb.audio.extent import measure
from afb.corpus.tracks import AudioFile, Track
from afb.workers import Job


def measured(file: AudioFile) -> Track:
    return Track(file.id, file.path, *measure(file.path, file.audio_stream), file.audio_stream, file.credits)


def measure_tracks(files: Sequence[AudioFile], job: Job, skip_unreadable: bool = True) -> list[Track]:
    """Sorted by ID."""
    return sorted(track for _, track in job.spread(measured, files, "measuring", skip_unreadable=skip_unreadable))
