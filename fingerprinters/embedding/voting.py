"""Lines through the neighbours: those on which several windows of a few seconds agree."""

from typing import NamedTuple

import numpy as np

from fingerprinters.signals.compiling import compiled

TEMPO_BOUNDS = (0.49, 2.04)
_TEMPOS = 2 ** np.linspace(-1, 1, 29)
_UNCHANGED_TEMPO_ODDS = 1.15  # free to tilt, a chance line gathers more votes


class Line(NamedTuple):
    """The query's window at `query_s` is the track's at `reference_s`."""

    track: int
    query_s: float
    reference_s: float
    tempo: float

    def in_reference(self, query_s: "float | np.ndarray") -> np.ndarray:
        return self.reference_s + (np.asarray(query_s) - self.query_s) * self.tempo


def proposed_lines(
    query_s: np.ndarray, tracks: np.ndarray, reference_s: np.ndarray, slack_s: float, count: int
) -> list[Line]:
    """The best `count`. Each window has a time and a row of neighbours, nearest first, with -1 as the track of none."""
    windows, ranks = np.nonzero(tracks >= 0)
    if not len(windows):
        return []
    order = np.lexsort((reference_s[windows, ranks], tracks[windows, ranks]))
    windows, ranks = windows[order], ranks[order]
    hits = tracks[windows, ranks], query_s[windows], reference_s[windows, ranks]
    votes, tempos = _best_through_each(*hits, windows, 1 / np.sqrt(2 + ranks), slack_s, _TEMPOS)
    lines: list[Line] = []
    for hit in np.argsort(-votes, kind="stable")[: 20 * count].tolist():
        line = Line(int(hits[0][hit]), float(hits[1][hit]), float(hits[2][hit]), float(tempos[hit]))
        others = (other for other in lines if other.track == line.track)
        if all(abs(other.in_reference(line.query_s) - line.reference_s) > 3 * slack_s for other in others):
            lines.append(line)
        if len(lines) == count:
            break
    return lines


@compiled(fastmath=True)
def _best_through_each(
    tracks: np.ndarray,
    query_s: np.ndarray,
    reference_s: np.ndarray,
    windows: np.ndarray,
    weights: np.ndarray,
    slack_s: float,
    tempos: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """For each hit, the most votes of any line through it, and that line's tempo. A window votes once for a line."""
    best_votes, best_tempos = np.zeros(len(tracks)), np.ones(len(tracks))
    reach_s, first, last = 2 * (query_s.max() - query_s.min()) + slack_s, 0, 0
    ballots = np.empty((windows.max() + 1, len(tempos)))
    for hit in range(len(tracks)):
        while tracks[first] != tracks[hit] or reference_s[first] < reference_s[hit] - reach_s:
            first += 1
        while (
            last < len(tracks)
            and tracks[last] <= tracks[hit]
            and (tracks[last] < tracks[hit] or reference_s[last] <= reference_s[hit] + reach_s)
        ):
            last += 1
        if last - first == 1:
            best_votes[hit] = _UNCHANGED_TEMPO_ODDS * weights[hit]
            continue
        ballots[:] = 0
        for other in range(first, last):
            ahead_s, later_s, ballot = (
                query_s[other] - query_s[hit],
                reference_s[other] - reference_s[hit],
                ballots[windows[other]],
            )
            for n in range(len(tempos)):
                ballot[n] = max(ballot[n], weights[other] * (1 - ((later_s - ahead_s * tempos[n]) / slack_s) ** 2))
        votes = ballots.sum(axis=0)
        votes[len(tempos) // 2] *= _UNCHANGED_TEMPO_ODDS
        best_votes[hit], best_tempos[hit] = votes.max(), tempos[votes.argmax()]
    return best_votes, best_tempos
