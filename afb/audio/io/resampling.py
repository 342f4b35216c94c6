"""Turn decoded frames of any format into blocks at one rate, of shape (2, frames)."""

import gc
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING

import numpy as np

from afb.audio import Samples

if TYPE_CHECKING:
    from av import AudioFrame

_LFE_GAIN = 0.7  # FFmpeg would leave out the channel that a layout calls the subwoofer's, which may hold all the sound
_MONO_GAINS = np.full((2, 1), 0.5**0.5, np.float32)  # as FFmpeg spreads mono over two channels, but faster
_SILENCE_FRAMES = 2**17
_MOST_MIXED_CHANNELS = 8  # of more, FFmpeg leaves some out or refuses them, so we take their mean
_LOUDEST = 2.0**32  # a float beyond any scale is damage, and its square would overflow


def resample(placed: Iterable[tuple[float, "AudioFrame"]], rate_hz: int, block_s: float) -> Iterator[Samples]:
    """Yield the samples of frames that `clock.place` has placed. A block takes far less time than its frames would."""
    run = None
    try:
        for shift_s, frame in placed:
            frame.pts = None  # or the queue would insist that timestamps are exact
            if shift_s or not run or not run.add(frame):
                yield from run.drain(is_last=True) if run else ()
                for left_frames in range(round(shift_s * rate_hz), 0, -_SILENCE_FRAMES):
                    yield np.zeros((2, min(left_frames, _SILENCE_FRAMES)), np.float32)
                run = _Run(frame, rate_hz, max(0, -shift_s))
            if run.queue.samples >= run.surplus_frames + block_s * frame.sample_rate:
                yield from run.drain()
        yield from run.drain(is_last=True) if run else ()
    finally:
        # PyAV's resampler is a reference cycle of few objects and some megabytes, so hundreds would pile up.
        del run
        gc.collect(0)


class _Run:
    """Frames of one format without a gap, in a queue before FFmpeg's resampler. The first `surplus_s` are dropped."""

    def __init__(self, first: "AudioFrame", rate_hz: int, surplus_s: float) -> None:
        import av

        format, layout = "fltp", av.AudioLayout("mono" if first.layout.nb_channels == 1 else "stereo")
        if first.layout.nb_channels > _MOST_MIXED_CHANNELS:
            format, layout = "flt", first.layout
        options = {"lfe_mix_level": str(_LFE_GAIN)}
        self._resampler = av.AudioResampler(format, layout, rate_hz, options=options, threads=1)
        self.surplus_frames = round(surplus_s * first.sample_rate)
        self.queue = av.AudioFifo()
        self.queue.write(first)

    def add(self, frame: "AudioFrame") -> bool:
        """Queue the frame and return True, unless it has another format."""
        try:
            self.queue.write(frame)
        except ValueError:
            return False
        return True

    def drain(self, is_last: bool = False) -> Iterator[Samples]:
        if self.surplus_frames:
            self.queue.read(self.surplus_frames, partial=True)
            self.surplus_frames = 0
        blocks = []
        if queued := self.queue.read():
            queued.pts = None
            blocks += self._resampler.resample(queued)
        if is_last:
            blocks += self._resampler.resample(None)
        for block in filter(None, blocks):
            samples = block.to_ndarray().astype(np.float32, copy=False)
            if not (is_sound := np.abs(samples) < _LOUDEST).all():  # false for NaN too
                samples = np.where(is_sound, samples, np.float32(0))
            if block.layout.nb_channels > _MOST_MIXED_CHANNELS:
                samples = samples.reshape(1, -1, block.layout.nb_channels).mean(axis=2)
            yield samples * _MONO_GAINS if len(samples) == 1 else samples
