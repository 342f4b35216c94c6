"""Tracks with their measured lengths."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from afb.audio.decoding import Extent, measure
from afb.corpus.finding import AudioFile
from afb.workers import spread


class Track(NamedTuple):
    id: str
    path: Path
    duration_s: float
    seekable: bool


def _extent(file: AudioFile) -> Extent:
    return measure(file.path)


def measure_tracks(files: Sequence[AudioFile], threads: int | None, skipped: list[str] | None) -> list[Track]:
    """Sorted by ID."""
    extents = spread(_extent, files, threads=threads, label="measuring", skipped=skipped)
    return sorted(Track(*file, *extent) for file, extent in extents)
