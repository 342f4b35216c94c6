"""Hear music through the pauses of speech: between its words, and between its harmonics.

Speech comes and goes, and the music under it stays. So each bin's floor is the music, and a cell is trusted by how
near it is to that floor.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from fingerprinters.signals.bands import SILENCE
from fingerprinters.triad.features import texture
from fingerprinters.triad.features.query import View
from fingerprinters.triad.features.spectrum import (
    NEIGHBOUR_BINS,
    SURROUNDING_BINS,
    Block,
    detail_of,
    filled_levels,
    mean_over_bins,
    running_mean,
)

FLOOR_QUANTILE = 0.15
FLOOR_FRAMES, FLOOR_STEP_FRAMES = 160, 32
TRUSTED_FLOORS = 1.5  # a cell up to this level is trusted fully, and a louder one in inverse proportion
CEILING_FLOORS = 8  # a louder cell is clipped, so that it does not drown its neighbours
_SMOOTHING_FRAMES = 5
_SAMPLED_FRAMES = 4  # one smoothed level in this many is enough to find the floor


def detail_and_weights(block: Block) -> tuple[np.ndarray, np.ndarray]:
    """Return how far each cell stands above its neighbouring bins, and how far it is trusted."""
    levels = running_mean(mean_over_bins(block.bands, NEIGHBOUR_BINS), _SMOOTHING_FRAMES)
    levels = np.maximum(levels, 0) + np.float32(SILENCE / 10)
    floors = _floors(levels, block.heard)
    clipped = np.minimum(block.bands, CEILING_FLOORS * floors)
    surroundings = mean_over_bins(clipped, SURROUNDING_BINS)
    detail = detail_of(filled_levels(clipped, surroundings, local_share=4.0, frame_share=1.0, least=SILENCE))
    return detail, np.minimum(1, TRUSTED_FLOORS * floors / levels)


def view(block: Block, detail: np.ndarray, weights: np.ndarray) -> View:
    lasting = running_mean(detail * weights, texture.SURROUNDING_FRAMES)
    lasting /= np.maximum(running_mean(weights, texture.SURROUNDING_FRAMES), 1e-3)
    weights, detail, lasting = (part[block.core] for part in (weights, detail, lasting))
    trust = np.sqrt(np.einsum("tb,tb->t", weights, weights) / weights.shape[1])
    return View(texture.as_bytes((detail - lasting) * weights), trust)


def _floors(levels: np.ndarray, heard: slice) -> np.ndarray:
    """Return the highest floor of the stretches that hold each frame, as one past the music's end has none."""
    own = levels[heard][::_SAMPLED_FRAMES]
    stretches = sliding_window_view(own, min(len(own), FLOOR_FRAMES // _SAMPLED_FRAMES), axis=0)
    stretches = stretches[:: FLOOR_STEP_FRAMES // _SAMPLED_FRAMES]
    floors = np.sort(stretches, axis=2)[:, :, int(FLOOR_QUANTILE * stretches.shape[2])]
    steps = FLOOR_FRAMES // FLOOR_STEP_FRAMES
    holding = np.arange(len(floors) + steps - 1) - np.arange(steps)[:, None]
    highest = floors.take(holding, axis=0, mode="clip").max(axis=0)
    return highest[np.clip((np.arange(len(levels)) - heard.start) // FLOOR_STEP_FRAMES, 0, len(highest) - 1)]
