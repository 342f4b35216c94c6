"""Tell whether a file still holds the music that a set was made from, though it may have new tags or another codec."""

from collections.abc import Iterable, Mapping
from functools import partial
from typing import NamedTuple

import numpy as np

from afb.audio.loudness import BLOCK_S, STEPS_IN_BLOCK, block_powers
from afb.corpus.tracks import Track
from afb.errors import AfbError, some_of
from afb.runtime.staging import checksum
from afb.runtime.workers import Job

_MOST_BLOCKS = 16
_FLOOR_SHARE = 0.01  # of the loudest block's power; a codec changes fainter ones most
_SAME_MUSIC_DB = 0.3  # by which a codec moves a level


class Contour(NamedTuple):
    """How a track's loudness moves over a few seconds, and a checksum that spares decoding an unchanged file."""

    begin_sample: int
    levels_db: list[float]
    crc32: int

    @staticmethod
    def of(track: Track, begin_sample: int, powers: np.ndarray) -> "Contour":
        """`powers` are the `block_powers` from that sample on."""
        apart = powers[::STEPS_IN_BLOCK][:_MOST_BLOCKS]
        levels_db = 10 * np.log10(np.maximum(apart / (apart.max() or 1), _FLOOR_SHARE))
        return Contour(begin_sample, levels_db.round(1).tolist(), checksum(track.path))


def check_same_music(contours: Mapping[str, Contour], tracks: Iterable[Track], rate_hz: int, job: Job) -> None:
    """Refuse tracks that now hold other music. No system could find their chunks, and each would be blamed."""
    known = [(track, contours[track.id]) for track in tracks if track.id in contours]
    changed = [(track, contour) for track, contour in known if checksum(track.path) != contour.crc32]
    verdicts = job.map(partial(_is_other_music, rate_hz), changed, "comparing")
    if others := sorted(track.path for (track, _), is_other in verdicts if is_other):
        raise AfbError(
            f"the music in {some_of(others)} is not what the set was made from. Put that back, or generate the set "
            "again."
        )


def _is_other_music(rate_hz: int, task: tuple[Track, Contour]) -> bool:
    track, (begin_sample, was_db, _) = task
    samples = track.excerpt(rate_hz, begin_sample, round((len(was_db) + 0.5) * BLOCK_S * rate_hz))
    levels_db = Contour.of(track, begin_sample, block_powers(samples, rate_hz)).levels_db
    if len(levels_db) < len(was_db):
        return True
    # Unrelated levels differ by more than either of them varies.
    return bool(np.std(np.subtract(levels_db[: len(was_db)], was_db)) > max(_SAME_MUSIC_DB, np.std(was_db) / 2))
