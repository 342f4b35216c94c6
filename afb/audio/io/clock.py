"""Place decoded frames on one clock: a sample's time is the time that a player shows for it.

A slip is how much later than expected a frame begins. Where the timestamps leave a gap, silence is put in. Where they
jump backwards or by hours, as at a splice in a broadcast capture, no player's time is meaningful, and the audio simply
goes on.
"""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from afb.errors import counted, some_of

if TYPE_CHECKING:
    from av import AudioFrame

# Silence put into one file may last this much longer than its audio so far. A gap beyond that is a jump.
MAX_SILENCE_S = 30 * 60
_JITTER_S = 0.1  # containers round their timestamps, and some guess them
_START_JITTER_S = 0.02  # a codec's delay
_MAX_LEAD_S = 1.0  # audio that begins less far before 0:00 is a codec's lead-in, and no jump
_MAX_OVERLAP_S = 0.3  # a sound card that runs fast gives a few samples too many; more than this is a jump
_CONFIRMING_S = 1.0  # a timestamp that the next ones contradict is only a damaged packet's
# Timestamps that drift faster than this are FFmpeg's own, counted at a sample rate that has since changed.
_MAX_DRIFT = 0.07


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


def place(frames: Iterator["AudioFrame"], origin_s: float, account: Account) -> Iterator[tuple[float, "AudioFrame"]]:
    """Yield each frame after the seconds of silence that belong before it, or, if negative, of audio to drop.

    `origin_s` is the timestamp that belongs at the account's present time.
    """
    expected_s, is_first = origin_s, True
    ahead: deque[AudioFrame] = deque()
    while frame := ahead.popleft() if ahead else next(frames, None):
        time_s, shift_s = frame.time, 0.0
        slip_s = 0.0 if time_s is None else time_s - expected_s
        if is_first and slip_s <= _JITTER_S:
            slip_s = 0 if -_MAX_LEAD_S <= slip_s <= _START_JITTER_S else slip_s
        elif -_JITTER_S <= slip_s <= _JITTER_S:
            slip_s = 0
        else:
            while sum(map(_length_s, [frame, *ahead])) <= _CONFIRMING_S and (later := next(frames, None)):
                ahead.append(later)
            confirmed_s = _confirm_slip_s([frame, *ahead], expected_s)
            expected_s += slip_s if confirmed_s is None else 0
            slip_s = confirmed_s or 0
        if slip_s:
            shift_s = _follow_slip(slip_s, account, is_first)
        length_s = frame.samples / frame.sample_rate
        expected_s += slip_s + length_s
        account.time_s += length_s
        is_first = False
        yield shift_s, frame


def _length_s(frame: "AudioFrame") -> float:
    return frame.samples / frame.sample_rate


def _confirm_slip_s(frames: list["AudioFrame"], expected_s: float) -> float | None:
    """Return the first frame's slip as far as the others agree with it, or None if the timestamps only drift."""
    starts_s = expected_s + np.cumsum([0, *map(_length_s, frames)])
    slips_s = [frame.time - starts_s[number] for number, frame in enumerate(frames) if frame.pts is not None]
    if min(map(abs, slips_s)) <= _JITTER_S:
        return 0
    if len(slips_s) <= 2:
        return float(slips_s[0])
    if abs(np.median(np.diff(slips_s))) > _MAX_DRIFT * np.diff(starts_s).mean():
        return None
    agreed_s = np.median(slips_s)
    return float(slips_s[0] if abs(agreed_s - slips_s[0]) <= _JITTER_S else agreed_s)


def _follow_slip(slip_s: float, account: Account, is_first: bool) -> float:
    """Note a gap, an overlap or a jump, and return how far the audio moves."""
    room_s = MAX_SILENCE_S + account.time_s - 2 * account.silence_s
    if not -_MAX_OVERLAP_S <= slip_s <= room_s:
        account.jumps_s.append(account.time_s)
        return 0
    if slip_s > 0 and not is_first:
        account.gaps_s.append((account.time_s, account.time_s + slip_s))
    account.time_s += slip_s
    account.silence_s += max(0, slip_s)
    account.is_moved = True
    return slip_s
