"""Measure how long files really play."""

from collections.abc import Sequence

from afb.audio.io.extent import length_s, measure
from afb.corpus.tracks import AudioFile, Track
from afb.runtime.workers import Job


def measured(file: AudioFile) -> Track:
    return Track(file.id, file.path, *measure(file.path, file.audio_stream), file.audio_stream, file.credits)


def _length_s(file: AudioFile) -> float:
    return length_s(file.path, file.audio_stream)


def lengths_s(files: Sequence[AudioFile], job: Job) -> dict[str, float]:
    """By ID. Quicker than `measure_tracks` for long files, as it does not ask whether one can seek in them."""
    return {file.id: time_s for file, time_s in job.map(_length_s, files, "measuring", skip_unreadable=True)}


def measure_tracks(files: Sequence[AudioFile], job: Job, skip_unreadable: bool = True) -> list[Track]:
    """Sorted by ID."""
    return sorted(track for _, track in job.map(measured, files, "measuring", skip_unreadable=skip_unreadable))
