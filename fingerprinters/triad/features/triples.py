"""An anchor peak and two that follow it, hashed by what neither tempo nor pitch changes.

The key is the two followers' distances in pitch from the anchor, and the ratio of their delays. The anchor's own
bin and the sum of the delays are kept as details: against a query's, they give the pitch shift and the tempo.
"""

from bisect import bisect_left
from math import comb
from typing import NamedTuple

import numpy as np

from fingerprinters.signals.compiling import compiled
from fingerprinters.triad.features.spectrum import frames_in

REACH_BINS = 32
RATIO_STEPS = 32
# Triples within one held note say nothing about which music it is, yet would fill most of the index. So a follower
# at the pitch of the anchor, or of another follower, loses this much salience.
SAME_PITCH_BINS = 1.5
SAME_PITCH_PENALTY = 0.4
SPAN_STEPS_IN_OCTAVE = 32
_MAX_PEAKS_IN_ZONE = 256
_INTERVALS = 2 * REACH_BINS + 1
KEY_COUNT = _INTERVALS**2 * (RATIO_STEPS + 1)


class Zone(NamedTuple):
    """Where an anchor looks for followers, and how many of the strongest it takes."""

    nearest_frames: float
    farthest_frames: float
    followers: int


REFERENCE_ZONE = Zone(frames_in(0.09), frames_in(1.4), 4)
# The reference's zone as it appears in an unchanged, a fast and a slow query.
ANY_TEMPO_ZONES = (
    Zone(frames_in(0.07), frames_in(1.5), 10),
    Zone(frames_in(0.04), frames_in(0.9), 7),
    Zone(frames_in(0.14), frames_in(2.4), 9),
)
# A query also tries the neighbouring key where a value is this close to being rounded to it. Both stay under 0.5.
INTERVAL_SLACK_BINS = 0.25
RATIO_SLACK_STEPS = 0.35

# A triple's doubt is how unlikely it is to be in both the query and the reference, in nats: this much for each place
# that its anchor and its followers are from being the most salient. A reference keeps those below `STORED_DOUBT`.
ANCHOR_DOUBT, FOLLOWER_DOUBT = 0.1, 0.2
STORED_DOUBT, STORED_ANCHORS_A_SECOND = 1.25, 10

FRAME, BIN, LOG_SPAN, ANCHOR_RANK, FOLLOWER_PLACES = range(5)


def doubts(facts: np.ndarray) -> np.ndarray:
    return facts[:, ANCHOR_RANK] * ANCHOR_DOUBT + facts[:, FOLLOWER_PLACES] * FOLLOWER_DOUBT


def as_details(facts: np.ndarray) -> np.ndarray:
    return (256 * np.rint(facts[:, BIN]) + np.rint(facts[:, LOG_SPAN] * SPAN_STEPS_IN_OCTAVE)).astype(np.uint16)


def postings(peaks: np.ndarray) -> np.ndarray:
    """Return a reference's postings, as rows of hash, frame and details."""
    keys, facts = _triples(peaks, len(peaks), (REFERENCE_ZONE,), has_slack=False)
    is_stored = (doubts(facts) < STORED_DOUBT) & (facts[:, ANCHOR_RANK] < STORED_ANCHORS_A_SECOND)
    keys, facts = keys[is_stored], facts[is_stored]
    return np.column_stack([keys, np.rint(facts[:, FRAME]).astype(np.uint32), as_details(facts)])


def probes(
    peaks: np.ndarray, begin_frame: float, end_frame: float, zones: tuple[Zone, ...], peaks_a_second: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return the keys to look up for the anchors in a stretch of a query, and a row of facts for each."""
    first, last = (bisect_left(peaks[:, 0], frame) for frame in (begin_frame, end_frame))
    near = peaks[first : last + _MAX_PEAKS_IN_ZONE]
    is_kept = near[:, 3] < peaks_a_second
    anchors = int(is_kept[: last - first].sum())
    return _triples(near[is_kept], anchors, zones, has_slack=True)


def _triples(
    peaks: np.ndarray, anchors: int, zones: tuple[Zone, ...], has_slack: bool
) -> tuple[np.ndarray, np.ndarray]:
    most = anchors * sum(comb(zone.followers, 2) for zone in zones) * (8 if has_slack else 1)
    keys, facts = np.empty(most, np.uint32), np.empty((most, 5))
    count = _fill(keys, facts, peaks, anchors, np.array(zones), has_slack)
    return keys[:count].copy(), facts[:count].copy()  # a view would keep the unused two thirds in memory


@compiled()
def _followers(peaks: np.ndarray, anchor: int, zone: np.ndarray, chosen: np.ndarray, worth: np.ndarray) -> int:
    """Fill `chosen` with the zone's most salient peaks, and return their number."""
    nearest, farthest, wanted = zone[0], zone[1], int(zone[2])
    seen = 0
    while seen < len(worth) and anchor + seen < len(peaks) and peaks[anchor + seen, 0] - peaks[anchor, 0] <= farthest:
        peak = anchor + seen
        interval = abs(peaks[peak, 1] - peaks[anchor, 1])
        in_zone = peaks[peak, 0] - peaks[anchor, 0] >= nearest and interval <= REACH_BINS
        worth[seen] = peaks[peak, 2] - SAME_PITCH_PENALTY * (interval < SAME_PITCH_BINS) if in_zone else -np.inf
        seen += 1
    for count in range(wanted):
        best = 0
        for i in range(seen):
            best = i if worth[i] > worth[best] else best
        if worth[best] == -np.inf:
            return count
        chosen[count], worth[best] = anchor + best, -np.inf
        for i in range(seen):
            worth[i] -= SAME_PITCH_PENALTY * (abs(peaks[anchor + i, 1] - peaks[anchor + best, 1]) < SAME_PITCH_BINS)
    return wanted


@compiled()
def _fill(
    keys: np.ndarray, facts: np.ndarray, peaks: np.ndarray, anchors: int, zones: np.ndarray, has_slack: bool
) -> int:
    """Write every anchor's triples, and return their number."""
    interval_slack, ratio_slack = has_slack * INTERVAL_SLACK_BINS, has_slack * RATIO_SLACK_STEPS
    chosen, worth = np.empty(_MAX_PEAKS_IN_ZONE, np.int64), np.empty(_MAX_PEAKS_IN_ZONE)
    in_zones = np.empty(_MAX_PEAKS_IN_ZONE, np.int64)  # so that no pair is taken twice
    count = 0
    for anchor in range(anchors):
        in_zones.fill(0)
        for zone in range(len(zones)):
            followers = _followers(peaks, anchor, zones[zone], chosen, worth)
            for i in range(followers):
                for j in range(i):
                    if in_zones[chosen[i] - anchor] & in_zones[chosen[j] - anchor]:
                        continue
                    one, other, first = chosen[i], chosen[j], count
                    up_one, up_other = peaks[one, 1] - peaks[anchor, 1], peaks[other, 1] - peaks[anchor, 1]
                    span = peaks[one, 0] + peaks[other, 0] - 2 * peaks[anchor, 0]
                    ratio = RATIO_STEPS * (peaks[one, 0] - peaks[anchor, 0]) / span
                    for bins_one in _roundings(up_one, interval_slack):
                        for bins_other in _roundings(up_other, interval_slack):
                            for ratio_step in _roundings(ratio, ratio_slack):
                                keys[count] = _key(bins_one, bins_other, ratio_step)
                                count += 1
                    log_span = np.log2(span)
                    for row in range(first, count):
                        facts[row, FRAME], facts[row, BIN] = peaks[anchor, 0], peaks[anchor, 1]
                        facts[row, LOG_SPAN], facts[row, ANCHOR_RANK] = log_span, peaks[anchor, 3]
                        facts[row, FOLLOWER_PLACES] = i + j + 2 * (zone > 0)  # the first zone is the likeliest
            for i in range(followers):
                in_zones[chosen[i] - anchor] |= 1 << zone
    return count


@compiled(inline="always")
def _roundings(value: float, slack: float) -> range:
    """Return the nearest whole number, and its neighbour if the value is within `slack` of being rounded to that."""
    return range(round(value - slack), round(value + slack) + 1)


@compiled(inline="always")
def _key(up_a: int, up_b: int, ratio_step: int) -> int:
    """Return a key that is the same whichever follower comes first."""
    if up_a > up_b or (up_a == up_b and 2 * ratio_step > RATIO_STEPS):
        up_a, up_b, ratio_step = up_b, up_a, RATIO_STEPS - ratio_step
    return ((up_a + REACH_BINS) * _INTERVALS + up_b + REACH_BINS) * (RATIO_STEPS + 1) + ratio_step
