"""What a fingerprinter hands to the index."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np


@dataclass(frozen=True)
class Fingerprint:
    """What the index keeps of one track.

    Each hash (32 bits) occurs at a frame, and may carry 16 bits of details. `arrays` are stored whole, for systems
    that verify their candidates.
    """

    hashes: np.ndarray
    frames: np.ndarray
    details: np.ndarray | None = None
    arrays: Mapping[str, np.ndarray] = field(default_factory=dict)
