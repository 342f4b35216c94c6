"""A system whose vectors were made elsewhere: a `.npy` file for each reference and query, with a row a window."""

import copy
import math
import tomllib
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from afb.corpus.tracks import AudioFile
from afb.errors import AfbError
from afb.files import text_to_path
from afb.formats.settings import read_settings
from afb.formats.text import read_text
from fingerprinters import Embedder, Fingerprint, Fingerprinter
from fingerprinters.vectors.query import Query

NAME, TARGET = "embeddings", f"{__name__}:StoredVectors"
ONLY_FILES = "stored vectors belong to files. Give the queries as files."
_NUMBER = (int, float)
_KEYS: dict[str, type | tuple[type, ...]] = {
    "name": str,
    "embeddings": str,
    "window_s": _NUMBER,
    "hop_s": _NUMBER,
    "min_score": _NUMBER,
    "precision": str,
    "whiten": bool,
    "neighbours": int,
    "method": str,
}
_DECODING_SLACK_S = 0.1  # decoders differ by this much in the silence that they leave at a file's ends


def described_in(path: Path) -> tuple[str, dict[str, Any]] | None:
    """The display name and the settings, unless the file describes a program."""
    with suppress(tomllib.TOMLDecodeError):
        if not {"embeddings", "window_s", "hop_s"} & set(tomllib.loads(read_text(path))):
            return None
    settings = read_settings(path, _KEYS, required=("embeddings", "window_s", "hop_s"))
    settings["embeddings"] = path.parent.absolute() / Path(settings["embeddings"]).expanduser()
    return settings.pop("name", path.stem), settings


def about(system: Fingerprinter, file: AudioFile) -> Fingerprinter:
    """The system to call for this file. Others go by the samples alone."""
    if isinstance(system, StoredVectors):
        system = copy.copy(system)
        object.__setattr__(system, "_file", file)
    return system


@dataclass(frozen=True)
class StoredVectors(Embedder):
    embeddings: Path

    sample_rate_hz: ClassVar[int] = 1000  # only the length counts
    files_read: ClassVar[tuple[str, ...]] = ()
    _file: ClassVar[AudioFile]

    def check_options(self) -> None:
        super().check_options()
        if self.query_hop_s:
            raise AfbError("stored vectors have one hop_s, so query_hop_s does not apply. Leave it out.")

    def embed(self, windows: np.ndarray) -> np.ndarray:
        raise AfbError(ONLY_FILES)

    def fingerprint(self, samples: np.ndarray) -> Fingerprint:
        return self.fingerprint_of(self._read("references", len(samples) / self.sample_rate_hz))

    def analyse(self, samples: np.ndarray) -> Query:
        duration_s = len(samples) / self.sample_rate_hz
        return self.query_of(self._read("queries", duration_s), duration_s)

    def _read(self, kind: str, duration_s: float) -> np.ndarray:
        path = self.embeddings / kind / text_to_path(f"{self._file.id}.npy")
        try:
            with path.open("rb") as file:
                vectors = np.lib.format.read_array(file, allow_pickle=False)
        except (FileNotFoundError, NotADirectoryError):
            raise AfbError(
                f"{path} is missing. Save the vectors of {self._file.path} there. A protocol's --export-clips writes "
                "all the audio that it needs, under the right names."
            ) from None
        except (ValueError, EOFError):
            raise AfbError(f"{path} is not a whole array of numbers. Write it with numpy.save.") from None
        if vectors.ndim != 2 or not vectors.shape[1] or vectors.dtype.kind not in "fiub":
            raise AfbError(
                f"{path} holds {vectors.dtype} of shape {vectors.shape}. Save numbers as (windows, dimensions)."
            )
        if len(faulty := np.flatnonzero(~np.isfinite(vectors).all(axis=1))):
            raise AfbError(f"{path} has NaN or infinity in row {faulty[0]}. For silence, save a row of zeros.")
        # The last windows may have been dropped, or filled up with silence.
        fewest = max(0, math.floor((duration_s - _DECODING_SLACK_S - self.window_s) / self.hop_s) + 1)
        most = math.ceil((duration_s + _DECODING_SLACK_S) / self.hop_s)
        if not fewest <= len(vectors) <= most:
            raise AfbError(
                f"{path} has {len(vectors):,} rows, but the {duration_s:.1f} s of {self._file.path} make {fewest:,} to "
                f"{most:,} windows of {self.window_s:g} s, one every {self.hop_s:g} s. Check hop_s, that the shape is "
                "(windows, dimensions), and that the vectors are of this file."
            )
        return vectors.astype(np.float32) if len(vectors) else np.zeros((1, vectors.shape[1]), np.float32)
