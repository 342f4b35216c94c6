"""`afb.distort`: the generator's distortions for an array, to train a model with."""

import operator
import secrets
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from afb.audio import Samples, doubled, limited, mixed_down
from afb.audio.effects.basic import Folders
from afb.audio.io.encoding import check_format
from afb.errors import AfbError
from afb.generation.distorting import distort_clip
from afb.runtime.files import PathLike

_MAX_CHANNELS = 8
_MAX_PEAK = 16  # floats may pass full scale a little, but more than this is another scale


def distort(
    samples: ArrayLike,
    sample_rate_hz: int,
    difficulty: PathLike = "phone",
    seed: int | None = None,
    *,
    noise_dir: PathLike | None = None,
    room_dir: PathLike | None = None,
    microphone_dir: PathLike | None = None,
    return_effects: bool = False,
) -> Any:
    """Distort one clip as `generate` distorts a chunk, and return an array or tensor like the one given.

    It has the same type, channels and, unless the tempo changes, length. Its music is as loud as before, unless that
    would clip. Silence comes back as it is. Only a codec, or a change of tempo or pitch alone, starts a process.

    Args:
        samples: Floats with full scale at ±1, or integers of up to 32 bits. Of two axes, the shorter is the channels.
            More than two channels are mixed to one, which each of them then gets.
        sample_rate_hz: From 8000 to 192000.
        difficulty: `phone`, `easy`, `medium`, `hard`, `extreme`, or a TOML file.
        seed: The same samples, options and seed give the same result. By default, each call draws anew.
        noise_dir: Recordings to use as noise, instead of the synthetic ambiences. A process scans a folder only once.
        room_dir: Impulse responses of rooms, instead of simulated ones.
        microphone_dir: Impulse responses of microphones, likewise.
        return_effects: Return a pair: the array, and a dict for each effect that was drawn, as a manifest has it.

    Example:
        >>> heard = afb.distort(samples, 8000, difficulty="phone", seed=1)
        >>> heard, effects = afb.distort(samples, 8000, difficulty="hard", seed=1, return_effects=True)
    """
    tensor: Any = samples if hasattr(samples, "new_tensor") else None  # PyTorch's, perhaps of a type that NumPy lacks
    if tensor is not None:
        samples = (tensor.float() if tensor.is_floating_point() else tensor).numpy(force=True)
    given = np.asarray(samples)
    try:
        rate_hz, seed = operator.index(sample_rate_hz), secrets.randbits(64) if seed is None else operator.index(seed)
    except TypeError:
        raise AfbError(f"sample_rate_hz is {sample_rate_hz!r} and seed is {seed!r}. Give whole numbers.") from None
    check_format("wav", rate_hz)
    is_channels_first = given.ndim == 2 and given.shape[0] < given.shape[1]
    columns = given.T if is_channels_first else given
    folders = Folders.of(noise=noise_dir, room=room_dir, microphone=microphone_dir)
    heard, effects = distort_clip(_to_stereo(columns), rate_hz, str(difficulty), seed, folders)
    result = _from_stereo(heard, columns) if effects else columns.copy()
    result = np.ascontiguousarray(result.T if is_channels_first else result)
    result = result if tensor is None else tensor.new_tensor(result)
    return (result, [effect.to_record() for effect in effects]) if return_effects else result


def _scale(dtype: np.dtype) -> tuple[int, int]:
    """Return the value of silence in samples of this type, and how far full scale lies from it."""
    full_scale = 1 if dtype.kind == "f" else 2 ** (8 * dtype.itemsize - 1)
    return full_scale if dtype.kind == "u" else 0, full_scale


def _to_stereo(samples: np.ndarray) -> Samples:
    if samples.dtype.kind != "f" and (samples.dtype.kind not in "iu" or samples.itemsize > 4):
        raise AfbError(f"an array of {samples.dtype} is not audio. Give floats, or integers of up to 32 bits.")
    if samples.ndim not in (1, 2) or not 0 < samples.size <= _MAX_CHANNELS * len(samples):
        raise AfbError(f"the array is empty, or is not one clip. Give the samples of 1 to {_MAX_CHANNELS} channels.")
    silence, full_scale = _scale(samples.dtype)
    channels = (samples.reshape(len(samples), -1).astype(np.float32) - np.float32(silence)) / np.float32(full_scale)
    if not np.abs(channels).max() <= _MAX_PEAK:
        raise AfbError("the array holds NaN, infinity or floats far beyond ±1. Give finite samples, scaled to ±1.")
    return channels if channels.shape[1] == 2 else doubled(mixed_down(channels))


def _from_stereo(stereo: Samples, like: np.ndarray) -> np.ndarray:
    channel_count = like.size // len(like)
    channels = stereo if channel_count == 2 else np.column_stack([mixed_down(stereo)] * channel_count)
    channels = limited(channels, 1.0).reshape(-1, *like.shape[1:])
    if like.dtype.kind == "f":
        return channels.astype(like.dtype)
    silence, full_scale = _scale(like.dtype)
    steps = np.rint(channels.astype(np.float64) * full_scale).clip(-full_scale, full_scale - 1)
    return (steps + silence).astype(like.dtype)
