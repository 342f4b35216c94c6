"""Place decoded samples on one clock: a sample's time is the time that a player shows for it.

Where the timestamps leave a gap, silence is put in. Where they jump backwards or by hours, as at a splice in a
broadcast capture, no player's time is meaningful, and the audio simply goes on.

The invariant, between any two calls: `account.time_s` is the player's time of the first decoded sample whose stamp has
not been dealt with. That sample is `_placed_s` into the decoded audio, and `_expected_s` is the timestamp that it would
have if nothing slipped. No later sample has been given out.

A stamp is the timestamp and length that FFmpeg logs for a frame. A slip is how much later than expected a frame begins.

A stamp is dealt with only once samples of its frame have come. So one that has no frame, as FFmpeg 5 logs at the end of
a file, moves nothing.
"""

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from afb.audio import Samples
from afb.errors import counted, some_of
from afb.runtime.ffmpeg import Stamp

# Silence put into one file may last this much longer than its audio so far. A gap beyond that is a jump.
MAX_SILENCE_S = 30 * 60
_JITTER_S = 0.1  # containers round their timestamps, and some guess them
_START_JITTER_S = 0.02  # a codec's delay
_SEEK_JITTER_S = 0.001
_MAX_OVERLAP_S = 0.3  # a sound card that runs fast gives a few samples too many; more than this is a jump
_CONFIRMING_S = 1.0  # a timestamp that the next ones contradict is only a damaged packet's
# Timestamps that drift faster than this are FFmpeg's own, counted at a sample rate that has since changed.
_MAX_DRIFT = 0.07
_RESAMPLING_SLACK_S = 0.002
_LOG_LAG_S = 0.25  # less audio than this without stamps is not worth waiting for
_SILENCE_FRAMES = 2**17


class Irregular(Exception):
    """Timestamps slipped, or the format changed, within a batch of frames. Only single frames can say where."""


class LoggedError(NamedTuple):
    time_s: float
    text: str


@dataclass
class Account:
    """The gaps, jumps and errors met in reading one file, and how far it has been read. Times are the player's."""

    time_s: float = 0.0
    silence_s: float = 0.0
    gaps_s: list[tuple[float, float]] = field(default_factory=list)
    jumps_s: list[float] = field(default_factory=list)
    error_count: int = 0
    errors: list[LoggedError] = field(default_factory=list)  # the first and the last
    is_moved: bool = False  # whether counting the samples would give other times

    @property
    def is_unbroken(self) -> bool:
        """Whether the timestamps ran on with the samples, without a gap, an overlap or a jump."""
        return not self.is_moved and not self.jumps_s

    def log_error(self, text: str) -> None:
        self.error_count += 1
        self.errors[1:] = [LoggedError(self.time_s, text)]

    def remarks(self) -> Iterator[str]:
        """Yield a clause for the user's notice about each kind of fault that was met."""
        if self.gaps_s:
            gaps = some_of(f"{begin:.1f}–{end:.1f} s" for begin, end in self.gaps_s)
            yield f"has no audio at {gaps}, which counts as silence"
        if self.jumps_s:
            places = some_of(f"{time_s:.1f} s" for time_s in self.jumps_s)
            yield f"its timestamps jump at {places}, and the audio is taken to go on without a pause"
        if self.errors:
            (first_s, cause), (last_s, _) = self.errors[0], self.errors[-1]
            place = f"near {first_s:.0f} s" if last_s - first_s < 2 else f"from {first_s:.0f} to {last_s:.0f} s"
            place = place if last_s else "on opening it"
            yield f"FFmpeg logged {counted(self.error_count, 'error')} {place} ({cause}), so some audio may be missing"


class Clock:
    """Takes one run of FFmpeg's samples and stamps as they come, and gives the samples at their places."""

    def __init__(self, account: Account, rate_hz: int, first_s: float, is_batched: bool, is_seek: bool) -> None:
        """`first_s` is the timestamp that belongs at the account's present time."""
        self._account = account
        self._rate_hz = rate_hz
        self._is_batched = is_batched
        self._is_seek = is_seek
        self._expected_s = first_s
        self._events: deque[Stamp | str] = deque()
        self._samples = np.empty((0, 2), np.float32)
        self._taken_frames = 0  # of those decoded
        self._surplus_frames = 0  # still to be dropped, as they overlap what came before
        self._placed_s = 0.0  # of decoded audio, whose stamps are dealt with
        self._last_length_s = 0.0
        self.first_slip_s: float | None = None

    def advance(self, samples: Samples, events: deque[Stamp | str], is_last: bool) -> Iterator[Samples]:
        """Take the next samples and log events, and yield the samples whose place is now certain, with any silence."""
        self._samples = np.concatenate([self._samples, samples]) if len(self._samples) else samples
        while events:
            self._events.append(events.popleft())
        while self._events:
            event = self._events[0]
            if isinstance(event, Stamp) and self._decoded_s <= self._placed_s + _RESAMPLING_SLACK_S:
                if not is_last:
                    break
            elif isinstance(event, str):
                if not self._is_seek or self.first_slip_s is not None:  # a decoder stumbles after any seek
                    self._account.log_error(event)
            elif (slip_s := self._slip_s(event, is_last)) is None:
                break
            else:
                if slip_s:
                    yield from self._follow_slip(slip_s)
                self._step_over(event.length_s)
                self._last_length_s = event.length_s
            self._events.popleft()
        # The latest frame is held back, since only the next stamp shows that a batch had no gap in it.
        yield self._take(math.inf if is_last else self._placed_s - self._last_length_s)

    @property
    def awaits_stamps(self) -> bool:
        """Whether it holds samples back only because the log has not been read as far as they go."""
        return not self._events and self._decoded_s > self._placed_s + _LOG_LAG_S

    @property
    def _decoded_s(self) -> float:
        return (self._taken_frames + len(self._samples)) / self._rate_hz

    def _step_over(self, length_s: float) -> None:
        self._placed_s += length_s
        self._expected_s += length_s
        self._account.time_s += length_s

    def _slip_s(self, stamp: Stamp, is_last: bool) -> float | None:
        """Return how much later than expected the frame begins: 0 for jitter, and None if it is too soon to tell."""
        slip_s = 0 if math.isnan(stamp.time_s) else stamp.time_s - self._expected_s
        if self.first_slip_s is not None:
            if abs(slip_s) <= _JITTER_S:
                return 0
            if self._is_batched:
                raise Irregular
            return self._confirmed_s(slip_s, is_last)
        if slip_s > _JITTER_S and not self._is_batched and not self._is_seek:
            confirmed_s = self._confirmed_s(slip_s, is_last)
            if confirmed_s is None:
                return None
            slip_s = confirmed_s
        self.first_slip_s = slip_s
        if self._is_seek and self._is_batched:  # FFmpeg has filled this gap itself
            self._step_over(slip_s)
            return 0
        is_late = slip_s > (_SEEK_JITTER_S if self._is_seek else _START_JITTER_S)
        return slip_s if is_late or slip_s < -1 else 0

    def _confirmed_s(self, slip_s: float, is_last: bool) -> float | None:
        """Return the slip that the next second of stamps agrees on, as a single stamp may be wrong."""
        slips_s, ahead_s = [], 0.0
        for later in (event for event in self._events if isinstance(event, Stamp)):
            slips_s.append(later.time_s - self._expected_s - ahead_s)
            ahead_s += later.length_s
            if ahead_s > _CONFIRMING_S:
                break
        if ahead_s <= _CONFIRMING_S and not is_last:
            return None
        if min(map(abs, slips_s)) <= _JITTER_S:
            return 0
        if len(slips_s) <= 2:
            return slip_s
        if abs(np.median(np.diff(slips_s))) > _MAX_DRIFT * ahead_s / len(slips_s):
            self._expected_s += slip_s
            return 0
        agreed_s = float(np.nanmedian(slips_s))
        return slip_s if abs(agreed_s - slip_s) <= _JITTER_S else agreed_s

    def _follow_slip(self, slip_s: float) -> Iterator[Samples]:
        """Yield the samples before a slip, and silence for a gap. Drop an overlap, and only note a jump."""
        account = self._account
        yield self._take(self._placed_s)
        self._expected_s += slip_s
        room_s = MAX_SILENCE_S + account.time_s - 2 * account.silence_s
        if not -_MAX_OVERLAP_S <= slip_s <= room_s:
            account.jumps_s.append(account.time_s)
            return
        frames = round(slip_s * self._rate_hz)
        if frames < 0:
            self._surplus_frames -= frames
        elif self._placed_s:
            account.gaps_s.append((account.time_s, account.time_s + slip_s))
        account.time_s += slip_s
        account.silence_s += max(0, slip_s)
        account.is_moved = True
        for done in range(0, frames, _SILENCE_FRAMES):
            yield np.zeros((min(_SILENCE_FRAMES, frames - done), 2), np.float32)

    def _take(self, until_s: float) -> Samples:
        """Remove and return the decoded samples up to this time, which is counted without any silence."""
        count = max(0, round(min(len(self._samples), until_s * self._rate_hz - self._taken_frames)))
        taken, self._samples = self._samples[:count], self._samples[count:]
        self._taken_frames += count
        dropped = min(count, self._surplus_frames)
        self._surplus_frames -= dropped
        return taken[dropped:]
