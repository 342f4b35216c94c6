"""An anchor peak and two that follow it, hashed by what neither tempo nor pitch changes.

The key is the two followers' distances in pitch from the anchor, and the ratio of their delays. The anchor's own
bin and the sum of the delays are kept as details: against a query's, they give the pitch shift and the tempo.
"""

from typing import NamedTuple

import numpy as np
from numba import njit

from fingerprinters.triad.spectrum import frames_in

REACH_BINS = 32
RATIO_STEPS = 32
SPAN_STEPS_IN_OCTAVE = 32
_INTERVALS = 2 * REACH_BINS + 1
KEY_COUNT = _INTERVALS**2 * (RATIO_STEPS + 1)


class Zone(NamedTuple):
    """Where an anchor looks for followers, and how many of the strongest it takes."""

    nearest_frames: float
    farthest_frames: float
    followers: int


REFERENCE_ZONE = Zone(frames_in(0.09), frames_in(1.4), 4)
SAME_TEMPO_ZONES = (Zone(frames_in(0.07), frames_in(1.45), 9),)
# The reference's zone as it appears in a fast, an unchanged and a slow query.
ANY_TEMPO_ZONES = (
    Zone(frames_in(0.04), frames_in(0.9), 7),
    Zone(frames_in(0.07), frames_in(1.5), 10),
    Zone(frames_in(0.14), frames_in(2.4), 9),
)
# A query also tries the neighbouring key where a value is this close to being rounded to it.
INTERVAL_SLACK_BINS = 0.25
RATIO_SLACK_STEPS = 0.45

FRAME, BIN, LOG_SPAN = range(3)


def postings(peaks: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A reference's hashes, frames and details."""
    keys, facts = _triples(peaks, 0, len(peaks), np.array([REFERENCE_ZONE]), 0.0, 0.0)
    frames, bins, spans = np.rint(facts * [1, 1, SPAN_STEPS_IN_OCTAVE]).astype(np.uint32).T
    return keys, frames, (bins << 8 | spans).astype(np.uint16)


def probes(
    peaks: np.ndarray, begin_frame: float, end_frame: float, zones: tuple[Zone, ...]
) -> tuple[np.ndarray, np.ndarray]:
    """The keys to look up for the anchors in a stretch of a query, and each one's frame, bin and log span."""
    first, last = _bisect(peaks, begin_frame), _bisect(peaks, end_frame)
    return _triples(peaks, first, last, np.array(zones), INTERVAL_SLACK_BINS, RATIO_SLACK_STEPS)


@njit(cache=True)
def _bisect(peaks: np.ndarray, frame: float) -> int:
    return int(np.searchsorted(peaks[:, 0], frame))


@njit(cache=True)
def _followers(peaks: np.ndarray, anchor: int, zone: np.ndarray, chosen: np.ndarray) -> int:
    """Fill `chosen` with the zone's strongest peaks, and return their number."""
    count, wanted = 0, int(zone[2])
    for peak in range(anchor + 1, len(peaks)):
        delay = peaks[peak, 0] - peaks[anchor, 0]
        if delay > zone[1]:
            break
        if delay < zone[0] or abs(peaks[peak, 1] - peaks[anchor, 1]) > REACH_BINS:
            continue
        place = count
        while place and peaks[chosen[place - 1], 2] < peaks[peak, 2]:
            chosen[place] = chosen[place - 1]
            place -= 1
        chosen[place] = peak
        count = min(count + 1, wanted)
    return count


@njit(cache=True)
def _roundings(value: float, slack: float, lowest: int, highest: int) -> range:
    return range(max(lowest, round(value - slack)), min(highest, round(value + slack)) + 1)


@njit(cache=True)
def _triples(
    peaks: np.ndarray, first: int, last: int, zones: np.ndarray, interval_slack: float, ratio_slack: float
) -> tuple[np.ndarray, np.ndarray]:
    most = (last - first) * int((zones[:, 2] * (zones[:, 2] - 1) / 2).sum()) * (8 if ratio_slack else 1)
    keys, facts = np.empty(most, np.uint32), np.empty((most, 3))
    chosen = np.empty(int(zones[:, 2].max()) + 1, np.int64)
    in_zones = np.zeros(len(peaks) if len(zones) > 1 else 0, np.uint8)  # so that no pair is taken twice
    count = 0
    for anchor in range(first, last):
        in_zones[anchor : anchor + 512] = 0
        for zone in range(len(zones)):
            followers = _followers(peaks, anchor, zones[zone], chosen)
            for i in range(followers):
                for j in range(i):
                    a, b = chosen[i], chosen[j]
                    if zone and in_zones[a] & in_zones[b]:
                        continue
                    delay_a, delay_b = peaks[a, 0] - peaks[anchor, 0], peaks[b, 0] - peaks[anchor, 0]
                    ratio, log_span = RATIO_STEPS * delay_a / (delay_a + delay_b), np.log2(delay_a + delay_b)
                    for up_a in _roundings(peaks[a, 1] - peaks[anchor, 1], interval_slack, -REACH_BINS, REACH_BINS):
                        for up_b in _roundings(peaks[b, 1] - peaks[anchor, 1], interval_slack, -REACH_BINS, REACH_BINS):
                            for step in _roundings(ratio, ratio_slack, 0, RATIO_STEPS):
                                keys[count] = _key(up_a, up_b, step)
                                facts[count, FRAME], facts[count, BIN] = peaks[anchor, 0], peaks[anchor, 1]
                                facts[count, LOG_SPAN] = log_span
                                count += 1
            if len(zones) > 1:
                for i in range(followers):
                    in_zones[chosen[i]] |= 1 << zone
    return keys[:count], facts[:count]


@njit(cache=True)
def _key(up_a: int, up_b: int, ratio_step: int) -> int:
    """The same whichever follower comes first."""
    if up_a > up_b or (up_a == up_b and 2 * ratio_step > RATIO_STEPS):
        up_a, up_b, ratio_step = up_b, up_a, RATIO_STEPS - ratio_step
    return ((up_a + REACH_BINS) * _INTERVALS + up_b + REACH_BINS) * (RATIO_STEPS + 1) + ratio_step
