"""Queries that are samples, bytes or an open file. Each becomes a temporary file, and is then read like any other."""

import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np

from afb.errors import AfbError
from afb.files import Paths

Audio = np.ndarray | bytes | bytearray | memoryview | IO[bytes]
QUERY_ID = "audio"
_MOST_CHANNELS = 32


@contextmanager
def as_files(queries: Paths | Audio, sample_rate_hz: int | None) -> Iterator[Paths]:
    given: Any = queries
    is_array = isinstance(given, np.ndarray) and given.dtype.kind in "fiu"
    if is_array != (sample_rate_hz is not None):
        raise AfbError("an array of samples needs sample_rate_hz, and no other query does. Give both, or neither.")
    if not (is_array or isinstance(given, bytes | bytearray | memoryview) or hasattr(given, "read")):
        yield given
        return
    with tempfile.TemporaryDirectory(prefix="afb-", ignore_cleanup_errors=True) as folder:
        path = Path(folder, QUERY_ID)
        with path.open("wb") as file:
            if sample_rate_hz is not None:
                _write_samples(given, sample_rate_hz, file)
            elif not hasattr(given, "read"):
                file.write(given)
            elif isinstance(given.read(0), bytes):
                shutil.copyfileobj(given, file)
            else:
                raise AfbError("this file is open for text. Open it with mode 'rb'.")
        yield path


def _write_samples(samples: np.ndarray, rate_hz: int, file: IO[bytes]) -> None:
    import soundfile

    if samples.ndim == 2 and samples.shape[0] < samples.shape[1]:  # channels first, as librosa and PyTorch have them
        samples = samples.T
    if samples.ndim not in (1, 2) or not samples.size or samples.size > _MOST_CHANNELS * len(samples):
        raise AfbError(f"an array of shape {samples.shape} is not audio. Give its samples, with one column a channel.")
    if not 1000 <= rate_hz <= 768_000:
        raise AfbError(f"sample_rate_hz is {rate_hz}. Give the samples in a second, such as 44100.")
    if not np.isfinite(mono := samples.reshape(len(samples), -1).mean(axis=1)).all():
        raise AfbError("the array holds NaN or infinity. Give finite samples.")
    if samples.dtype.kind == "u":
        mono -= 2 ** (8 * samples.itemsize - 1)
    soundfile.write(file, mono / max(1.0, np.abs(mono).max()), int(rate_hz), "FLOAT", format="WAV")
