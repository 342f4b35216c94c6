"""Place decoded frames on one clock: a sample's time is the time that a player shows for it.

A slip is how much later than expected a frame begins. Where the timestamps leave a gap, silence is put in. Where they
jump backwards or by hours, as at a splice in a broadcast capture, no player's time is meaningful, and the audio simply
goes on.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import chain, tee
from statistics import median_low
from typing import TYPE_CHECKING

import numpy as np

from afb.errors import counted, some_of

if TYPE_CHECKING:
    from av import AudioFrame

# Silence put into one file may last this much longer than its audio so far. A gap beyond that is a jump.
MAX_SILENCE_S = 30 * 60
_JITTER_S = (-0.1, 0.1)  # slips that are ignored: containers round their timestamps, and some guess them
_START_JITTER_S = (-1.0, 0.02)  # likewise for the first frame: a codec's lead-in, or its delay
_MAX_OVERLAP_S = 0.3  # a sound card that runs fast gives a few samples too many; more than this is a jump
_CONFIRMING_S = 1.0  # a timestamp that the next ones contradict is only a damaged packet's
# Timestamps that drift faster than this are FFmpeg's own, counted at a sample rate that has since changed.
_MAX_DRIFT = 0.07


@dataclass
class DecodeLog:
    """The gaps, jumps and errors met in reading one file, and how far it has been read. Times are the player's."""

    time_s: float = 0.0
    silence_s: float = 0.0
    gaps_s: list[tuple[float, float]] = field(default_factory=list)
    jumps_s: list[float] = field(default_factory=list)
    has_slipped: bool = False
    unchosen_stream_count: int = 0  # of a file's audio streams, if the user has not said which to read
    error_count: int = 0
    first_error: str = ""
    errors_s: list[float] = field(default_factory=list)  # of the first and the last

    def note_error(self, text: str) -> None:
        self.error_count += 1
        self.first_error = self.first_error or text
        self.errors_s[1:] = [self.time_s]

    def note_slip(self, slip_s: float, is_first: bool) -> float:
        """Note a gap, an overlap or a jump, and return how far the audio moves."""
        self.has_slipped = True
        if not -_MAX_OVERLAP_S <= slip_s <= MAX_SILENCE_S + self.time_s - 2 * self.silence_s:
            self.jumps_s.append(self.time_s)
            return 0
        if slip_s > 0 and not is_first:
            self.gaps_s.append((self.time_s, self.time_s + slip_s))
        self.time_s += slip_s
        self.silence_s += max(0, slip_s)
        return slip_s

    def remarks(self) -> Iterator[str]:
        """Yield a clause for the user's notice about each kind of fault that was met."""
        if self.gaps_s:
            gaps = some_of(f"{begin:.1f}–{end:.1f} s" for begin, end in self.gaps_s)
            yield f"has no audio at {gaps}, which counts as silence"
        if self.jumps_s:
            places = some_of(f"{time_s:.1f} s" for time_s in self.jumps_s)
            yield f"its timestamps jump at {places}, and the audio is taken to go on without a pause"
        if self.error_count:
            first_s, last_s, errors = self.errors_s[0], self.errors_s[-1], counted(self.error_count, "error")
            place = f"near {first_s:.0f} s" if last_s - first_s < 2 else f"from {first_s:.0f} to {last_s:.0f} s"
            place = place if last_s else "on opening it"
            yield f"FFmpeg logged {errors} {place} ({self.first_error}), so some audio may be missing"


def infer_timestamps_s(frames: Iterable["AudioFrame"]) -> list[float]:
    """Return the first frame's timestamp as each frame of the first second implies it.

    Their median is exact where a single one is not: in Ogg Vorbis, one in ten is off by some milliseconds.
    """
    timestamps_s, elapsed_s = [], 0.0
    for frame in frames:
        if frame.time is not None:
            timestamps_s.append(frame.time - elapsed_s)
        if (elapsed_s := elapsed_s + frame.samples / frame.sample_rate) > _CONFIRMING_S:
            break
    return timestamps_s


def find_origin_s(first: "AudioFrame | None", stated_s: float) -> float:
    """Return the timestamp that `place` puts at 0:00: the first frame's, if that is near the one that is stated."""
    early_s, late_s = _START_JITTER_S
    return first.time if first and first.time is not None and early_s <= first.time - stated_s <= late_s else stated_s


def place(
    frames: Iterable["AudioFrame"], expected_s: float, log: DecodeLog, until_s: float = math.inf
) -> Iterator[tuple[float, "AudioFrame"]]:
    """Yield each frame after the seconds of silence that belong before it, or, if negative, of audio to drop.

    `expected_s` is the timestamp that belongs at the log's present time.
    """
    [frames] = tee(frames, 1)  # a second `tee` can then look ahead
    is_first, (early_s, late_s) = True, _START_JITTER_S
    for frame in frames:
        shift_s, time_s = 0.0, frame.time
        if time_s is not None and not early_s <= time_s - expected_s <= late_s:
            slips_s = np.subtract(infer_timestamps_s(chain([frame], tee(frames)[1])), expected_s).tolist()
            if not any(early_s <= slip_s <= late_s for slip_s in slips_s):
                if len(slips_s) > 2 and abs(np.median(np.diff(slips_s))) * len(slips_s) > _MAX_DRIFT * _CONFIRMING_S:
                    expected_s = time_s
                else:
                    expected_s += median_low(slips_s)
                    shift_s = log.note_slip(median_low(slips_s), is_first)
        length_s = frame.samples / frame.sample_rate
        expected_s += length_s
        log.time_s += length_s
        is_first, (early_s, late_s) = False, _JITTER_S
        yield shift_s, frame
        if log.time_s > until_s:
            return
