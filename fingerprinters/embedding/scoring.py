"""How surely two runs of vectors are the same recording.

Their likeness says little, as any track of the same style has it. What counts is that they *change* alike, and in
every way in which they change: a shared beat or a shared pair of chords is only one or two such ways.
"""

from collections.abc import Sequence

import numpy as np

_MAX_CORRELATION = 0.99
_RIVAL_TRACKS = 4
FEW_TRACKS = 8


def shared_change(first: np.ndarray, second: np.ndarray, separate_windows: float) -> float:
    sounds = first.any(axis=1) & second.any(axis=1)
    if sounds.sum() < 3:
        return 0.0
    ours, theirs = _evened(first[sounds]), _evened(second[sounds])
    correlation = np.vdot(ours, theirs) / (np.linalg.norm(ours) * np.linalg.norm(theirs) + 1e-12)
    return float(np.arctanh(np.clip(correlation, 0, _MAX_CORRELATION)) * (separate_windows * sounds.mean()) ** 0.5)


def _evened(rows: np.ndarray) -> np.ndarray:
    """Less their mean, and with each of their principal components at much the same strength."""
    changes = (rows - rows.mean(axis=0)).astype(np.float32)
    is_tall = len(changes) > changes.shape[1]
    powers, axes = np.linalg.eigh(changes.T @ changes if is_tall else changes @ changes.T)
    strengths = np.sqrt(np.maximum(powers, 0))
    evening = (axes / (strengths + strengths.mean() + 1e-6)) @ axes.T
    return changes @ evening if is_tall else evening @ changes


def lead_of(ranking: Sequence[tuple[float, object]], track_count: int) -> float:
    """For a clip too short to show change: how far the best track's mean cosine is ahead of the next few tracks'.

    They are several, so that one copy of the right track does not take its lead away. Without them, it stands alone.
    """
    scores = np.arctanh(np.clip([cosine for cosine, _ in ranking[: 1 + _RIVAL_TRACKS]], 0, _MAX_CORRELATION))
    if track_count < FEW_TRACKS or len(scores) < 2:
        return float(scores[:1].sum()) / (1 if track_count < FEW_TRACKS else 2)
    return float(scores[0] - scores[1:].mean())
