"""A system whose vectors were made elsewhere: a `.npy` file for each reference and query, with a row a window."""

import copy
import math
import tomllib
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from afb.corpus.tracks import AudioFile
from afb.errors import AfbError, notices
from afb.formats.settings import read_settings
from afb.formats.text import read_text
from afb.runtime.files import text_to_path
from fingerprinters import Embedder, Fingerprint, Fingerprinter
from fingerprinters.embedding.vectors import Query

NAME, TARGET = "embeddings", f"{__name__}:StoredVectors"
ONLY_FILES = "stored vectors belong to files. Give the queries as files."
_NUMBER = (int, float)
_KEYS: dict[str, type | tuple[type, ...]] = {
    "name": str,
    "embeddings": str,
    "window_s": _NUMBER,
    "hop_s": _NUMBER,
    "query_hop_s": _NUMBER,
    "first_window_s": _NUMBER,
    "min_score": _NUMBER,
    "precision": str,
    "whiten": bool,
    "neighbours": int,
    "method": str,
}
_MIN_WINDOWS_TO_CHECK_HOP = 6
_DECODING_SLACK_S = 0.1  # decoders differ by this much in the silence that they leave at a file's ends


def described_in(path: Path) -> tuple[str, dict[str, Any]] | None:
    """Return the display name and the settings in a TOML file, or None if it describes a program."""
    with suppress(tomllib.TOMLDecodeError):
        if not {"embeddings", "window_s", "hop_s"} & set(tomllib.loads(read_text(path))):
            return None
    settings = read_settings(path, _KEYS, required=("embeddings", "window_s", "hop_s"))
    settings["embeddings"] = path.parent.absolute() / Path(settings["embeddings"]).expanduser()
    return settings.pop("name", path.stem), settings


def for_file(system: Fingerprinter, file: AudioFile) -> Fingerprinter:
    """Return the system to call for this file. Only stored vectors need to know the file; others use its samples."""
    if isinstance(system, StoredVectors):
        system = copy.copy(system)
        object.__setattr__(system, "_file", file)
    return system


@dataclass(frozen=True)
class StoredVectors(Embedder):
    embeddings: Path
    first_window_s: float = 0.0  # where each file's first window begins; before 0 if the windows are centred

    sample_rate_hz: ClassVar[int] = 1000  # only the length counts
    _file: ClassVar[AudioFile]

    @property
    def files_read(self) -> tuple[str, ...]:  # type: ignore[override]
        return (str(self.embeddings),)

    def check_options(self) -> None:
        super().check_options()
        self.require("first_window_s", -self.window_s, self.hop_s)

    def embed(self, windows: np.ndarray) -> np.ndarray:
        raise AfbError(ONLY_FILES)

    def fingerprint(self, samples: np.ndarray) -> Fingerprint:
        return self.fingerprint_of(self._read("references", len(samples) / self.sample_rate_hz, self.hop_s))

    def analyse(self, samples: np.ndarray) -> Query:
        duration_s = len(samples) / self.sample_rate_hz
        hop_s = self.query_hop_s or self.hop_s
        query = self.query_of(self._read("queries", duration_s, hop_s), duration_s)
        if (
            not self.query_hop_s
            and duration_s > _MIN_WINDOWS_TO_CHECK_HOP * self.window_s
            and query.is_too_coarse(self.window_s)
        ):
            notices.warning(
                f"the vectors in {self.embeddings} change too fast to line up at a hop of {hop_s:g} s, so fewer will "
                "be found than by the same model as an Embedder. Embed the queries more densely, and set query_hop_s."
            )
        # The references' rows are taken to begin at 0, so the query's move by as much as theirs do.
        return replace(query, first_s=self._first_kept_s(hop_s) - self._first_kept_s(self.hop_s))

    def _early_count(self, hop_s: float) -> int:
        """Return the number of windows that begin before the audio does."""
        return max(0, math.ceil(-self.first_window_s / hop_s - 1e-6))

    def _first_kept_s(self, hop_s: float) -> float:
        return self.first_window_s + self._early_count(hop_s) * hop_s

    def _read(self, kind: str, duration_s: float, hop_s: float) -> np.ndarray:
        """Return the file's vectors as (windows, dimensions), without the windows that begin before the audio does."""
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
        covered_s = duration_s - self.first_window_s
        fewest = max(0, math.floor((covered_s - _DECODING_SLACK_S - self.window_s) / hop_s) + 1)
        most = math.ceil((covered_s + _DECODING_SLACK_S) / hop_s)
        if not fewest <= len(vectors) <= most:
            raise AfbError(
                f"{path} has {len(vectors):,} rows, but the {duration_s:.1f} s of {self._file.path} make {fewest:,} to "
                f"{most:,} windows of {self.window_s:g} s, one every {hop_s:g} s. Check hop_s and query_hop_s, that "
                "the shape is (windows, dimensions), and that the vectors are of this file."
            )
        within = vectors[self._early_count(hop_s) :]
        return within.astype(np.float32) if len(within) else np.zeros((1, vectors.shape[1]), np.float32)
