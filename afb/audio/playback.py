"""Write one file of excerpts to play aloud, and find each excerpt again in a recording of it.

Marker n comes before excerpt n, and one more closes the file. An excerpt counts as recorded only between two markers
that are as far apart in the recording as in the file. So a pause, a late start or an early stop loses the excerpts
that it touches, and never moves one.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
import soundfile

from afb.audio import Samples, fitted, limited, markers
from afb.audio.io.pipes import mono_stream
from afb.errors import AfbError
from afb.runtime.files import replacing

PLAY_FILE = "play.wav"
RATE_HZ = 44100
LEAD_IN_S = 1.0  # a wireless loudspeaker wakes up late
MARKER_S = 2.0  # from a marker's beginning to its excerpt
PAUSE_S = 0.3  # from an excerpt's end to the next marker
MOST_DRIFT = 0.003
SLIP_S = 0.035  # between two markers, beyond the drift
_MOST_WAV_BYTES = 2**32 - 2**20


class Located(NamedTuple):
    spans_s: dict[int, tuple[float, float]]  # the begin and the end in the recording, by the excerpt's number
    drift_ppm: float  # by which the recording is longer


@dataclass(frozen=True)
class Playlist:
    key: str
    lengths_s: Sequence[float]

    @property
    def marker_times_s(self) -> list[float]:
        return list(accumulate((MARKER_S + length_s + PAUSE_S for length_s in self.lengths_s), initial=LEAD_IN_S))

    @property
    def duration_s(self) -> float:
        return self.marker_times_s[-1] + MARKER_S

    def write(self, path: Path, excerpts: Iterable[Samples], channels: int) -> None:
        """Write a WAV file of the markers and these excerpts, which are at `RATE_HZ`."""
        if self.duration_s * RATE_HZ * channels * 2 > _MOST_WAV_BYTES:
            raise AfbError(f"{self.duration_s / 3600:.1f} hours do not fit in a WAV file. Ask for fewer excerpts.")
        starts = [round(time_s * RATE_HZ) for time_s in (*self.marker_times_s, self.duration_s)]
        sounds = iter(excerpts)
        with replacing(path) as temporary, soundfile.SoundFile(temporary, "w", RATE_HZ, channels, format="WAV") as file:
            file.write(np.zeros((starts[0], channels), np.float32))
            for number, (begin, end) in enumerate(pairwise(starts)):
                slot = np.zeros((end - begin, channels), np.float32)
                slot += fitted(markers.sound(self.key, number, RATE_HZ), end - begin)[:, None]
                if number < len(self.lengths_s):
                    excerpt = limited(next(sounds), 0.99)
                    slot[round(MARKER_S * RATE_HZ) :][: len(excerpt)] += excerpt
                file.write(slot)

    def locate(self, recording: Path, audio_stream: int | None = None) -> Located:
        """Return where each whole excerpt lies in a recording. Refuse a recording that holds none."""
        played_s = self.marker_times_s
        heard = markers.find(mono_stream(recording, markers.RATE_HZ, audio_stream), self.key, len(played_s))
        if not heard:
            raise AfbError(
                f"{recording} holds none of the marker sounds of this {PLAY_FILE}. It is a recording of something "
                "else, or far too faint. Play that file, louder if need be, and record it again."
            )
        rate = _clock_ratio(heard, played_s)

        def are_in_step(earlier: markers.Detection, later: markers.Detection) -> bool:
            expected_s = rate * (played_s[later.number] - played_s[earlier.number])
            return later.number > earlier.number and abs(later.time_s - earlier.time_s - expected_s) < SLIP_S

        # A marker whose neighbours agree without it was misheard.
        misheard = {
            middle
            for before, middle, after in zip(heard, heard[1:], heard[2:], strict=False)
            if are_in_step(before, after) and not (are_in_step(before, middle) and are_in_step(middle, after))
        }
        spans_s: dict[int, tuple[float, float]] = {}
        for earlier, later in pairwise(marker for marker in heard if marker not in misheard):
            if not are_in_step(earlier, later):
                continue
            for number in range(earlier.number, later.number):
                edges_s = played_s[number] + MARKER_S + np.array([0, self.lengths_s[number]])
                ends_s = [played_s[earlier.number], played_s[later.number]], [earlier.time_s, later.time_s]
                begin_s, end_s = np.interp(edges_s, *ends_s).tolist()
                spans_s.setdefault(number, (begin_s, end_s))
        if not spans_s:
            raise AfbError(f"{recording} holds no excerpt of {PLAY_FILE} from marker to marker. Record more of it.")
        return Located(spans_s, 1e6 * (rate - 1))


def _clock_ratio(heard: Sequence[markers.Detection], played_s: Sequence[float]) -> float:
    """Return the recording's seconds for each of the file's, from the steps between markers without a pause."""
    steps_s = np.diff([(marker.time_s, played_s[marker.number]) for marker in heard], axis=0)
    steps_s = steps_s[np.abs(steps_s[:, 0] - steps_s[:, 1]) < MOST_DRIFT * steps_s[:, 1]]
    if not len(steps_s):
        return 1.0
    roughly = np.quantile(steps_s[:, 0] / steps_s[:, 1], 0.5, method="nearest")
    recorded_s, intended_s = steps_s[np.abs(steps_s[:, 0] - roughly * steps_s[:, 1]) < SLIP_S].sum(axis=0)
    return float(recorded_s / intended_s)


def cut(recording: Path, located: Located, audio_stream: int | None = None) -> Iterator[tuple[int, Samples]]:
    """Yield each excerpt's number and its mono samples at `RATE_HZ`, reading the recording once."""
    blocks = mono_stream(recording, RATE_HZ, audio_stream)
    held = np.empty(0, np.float32)
    first = 0  # the frame of the recording at which `held` begins
    for number in sorted(located.spans_s, key=located.spans_s.__getitem__):
        begin, end = (round(time_s * RATE_HZ) for time_s in located.spans_s[number])
        while first + len(held) < end and (block := next(blocks, None)) is not None:
            dropped = min(len(held), begin - first)
            held, first = np.concatenate([held[dropped:], block]), first + dropped
        yield number, held[begin - first : end - first]
    blocks.close()


def write_cut(path: Path, samples: Samples) -> None:
    with replacing(path) as temporary:
        soundfile.write(temporary, limited(samples, 0.99), RATE_HZ, "PCM_16", format="FLAC")


def numbers_text(numbers: Iterable[int]) -> str:
    """Return numbers that count from 0 as ranges that count from 1, such as `1-3, 7`."""
    runs: list[list[int]] = []
    for number in sorted(numbers):
        if runs and runs[-1][1] == number:
            runs[-1][1] = number + 1
        else:
            runs.append([number + 1, number + 1])
    return ", ".join(str(first) if first == last else f"{first}-{last}" for first, last in runs)
