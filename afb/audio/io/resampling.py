"""Turn decoded frames of any format into blocks of stereo samples at one rate."""

from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING

import numpy as np

from afb.audio import Samples

if TYPE_CHECKING:
    from av import AudioFrame

_LFE_GAIN = 0.7  # FFmpeg would leave out the channel that a layout calls the subwoofer's, which may hold all the sound
_SILENCE_FRAMES = 2**17


def resample(placed: Iterable[tuple[float, "AudioFrame"]], rate_hz: int, block_s: float) -> Iterator[Samples]:
    """Yield the samples of frames that `clock.place` has placed. A block takes far less time than its frames would."""
    resampler = None
    for shift_s, frame in placed:
        frame.pts = None  # or the queue would insist that timestamps are exact
        if resampler and not shift_s:
            try:
                resampler.queue.write(frame)
            except ValueError:  # the format has changed
                pass
            else:
                if resampler.queue.samples >= block_s * frame.sample_rate:
                    yield from resampler.drain()
                continue
        source_format = frame.format.name, frame.layout, frame.sample_rate
        if resampler:
            yield from resampler.drain(is_last=source_format != resampler.source_format)
        if not resampler or source_format != resampler.source_format:
            resampler = _Resampler(rate_hz, source_format)
        yield from resampler.shift(round(shift_s * frame.sample_rate), frame)
        resampler.queue.write(frame)
    if resampler:
        yield from resampler.drain(is_last=True)


class _Resampler:
    """FFmpeg's resampler for one source format, with a queue before it."""

    def __init__(self, rate_hz: int, source_format: object) -> None:
        import av

        self.source_format = source_format
        self.queue = av.AudioFifo()
        options = {"lfe_mix_level": str(_LFE_GAIN)}
        self._resampler = av.AudioResampler("flt", "stereo", rate_hz, options=options, threads=1)
        self._surplus_frames = 0  # still to be dropped

    def shift(self, frames: int, following: "AudioFrame") -> Iterator[Samples]:
        """Put in this much silence, or, if it is negative, drop as much of what follows."""
        import av

        self._surplus_frames += max(0, -frames)
        for done in range(0, frames, _SILENCE_FRAMES):
            silence = av.AudioFrame(following.format, following.layout, min(_SILENCE_FRAMES, frames - done))
            silence.sample_rate = following.sample_rate
            for plane in silence.planes:
                plane.update((b"\x80" if following.format.name.startswith("u8") else b"\0") * plane.buffer_size)
            self.queue.write(silence)
            yield from self.drain()

    def drain(self, is_last: bool = False) -> Iterator[Samples]:
        if dropped_frames := min(self._surplus_frames, self.queue.samples):
            self.queue.read(dropped_frames)
            self._surplus_frames -= dropped_frames
        blocks = []
        if queued := self.queue.read():
            queued.pts = None
            blocks += self._resampler.resample(queued)
        if is_last:
            blocks += self._resampler.resample(None)
        for block in filter(None, blocks):
            samples = block.to_ndarray().astype(np.float32, copy=False).reshape(-1, 2)
            yield samples if np.isfinite(samples).all() else np.nan_to_num(samples, posinf=0, neginf=0)
