"""Music repeats itself. Of all the places in a track that resemble a match, find the best."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fingerprinters.triad import thresholds
from fingerprinters.triad.candidates import screening
from fingerprinters.triad.features.spectrum import frames_in
from fingerprinters.triad.features.texture import FRAMES_IN_ROW, cells_of
from fingerprinters.triad.verification.correlating import warped
from fingerprinters.triad.verification.fitting import REACHES_FRAMES, Fit
from fingerprinters.triad.verification.scoring import phase_sigmas

SWEPT_ROWS = 120  # spread over the match
SWEEP_REACH_ROWS = int(frames_in(600) / FRAMES_IN_ROW)
RIVAL_SHARE = 0.7  # of the best agreement in the sweep
MAX_RIVALS = 12


def best_repeat(found: Fit) -> Fit:
    """Return the fit at the place in its track that best suits its stretch of the query."""
    rivals = [rival.around(REACHES_FRAMES[-1]).trimmed() for rival in other_places(found)]
    close = thresholds.CLOSE_PLACE_SHARE * max(fit.evidence_s for fit in (found, *rivals))
    refined = (rival.refined().around(REACHES_FRAMES[-1]).trimmed() for rival in rivals if rival.evidence_s > close)
    return _best([found, *(rival.retuned() for rival in refined)])


def best_place(found: Fit) -> Fit:
    """Return the best place for a piece whose ends are known."""
    ends = found.query_begin, found.query_end
    rivals = [found, *(rival.over(*ends) for rival in other_places(found))]
    close = thresholds.CLOSE_PLACE_SHARE * max(rival.evidence_s for rival in rivals)
    return _best([rival.refined().over(*ends) for rival in rivals if rival.evidence_s >= close])


def _best(fits: list[Fit]) -> Fit:
    close = thresholds.TIED_PLACE_SHARE * max(fit.evidence_s for fit in fits)
    tied = [fit for fit in fits if fit.evidence_s >= close]
    if len(tied) < 2:
        return (tied or fits)[0]
    # Over the same stretch, or a row more or less at either end would decide.
    ends = np.median([(fit.query_begin, fit.query_end) for fit in tied], axis=0)
    return max(tied, key=lambda fit: _quality(fit.over(*ends)))


def _quality(found: Fit) -> float:
    """Return a measure of agreement that does not grow with the fit's length."""
    # Repeats differ most in their fast detail, so the slow changes get no bonus.
    sigmas = phase_sigmas(found.warped * found.trust[:, None], cells_of(found.marks))
    return found.correlation * sigmas / max(1, len(found.marks)) ** 0.5


def other_places(found: Fit, reach_rows: int = SWEEP_REACH_ROWS, most: int = MAX_RIVALS) -> Iterator[Fit]:
    line = found.line
    own_row = round(line.in_reference(found.query_begin) / FRAMES_IN_ROW)
    length = max(1, int((found.query_end - found.query_begin) * found.rows_a_frame))
    stride = -(-length // SWEPT_ROWS)
    rows = np.arange(0, length, stride)
    frame = line.in_query(own_row * FRAMES_IN_ROW)
    cells = warped(found.view.texture, len(rows), frame, stride / found.rows_a_frame, line.pitch_bins)
    cells *= found.view.trust_at(frame + rows / found.rows_a_frame)[:, None]
    first_row = max(0, own_row - reach_rows)
    scores = screening.sweep(cells, stride, length // 2, found.track.texture[first_row : own_row + reach_rows])
    padded = np.concatenate([scores[:1], scores, scores[-1:]])
    neighbours = np.maximum(padded[:-2], padded[2:])
    heights = scores + neighbours / 2  # a place between two rows shares its agreement with both
    is_rival = (scores >= neighbours) & (heights > RIVAL_SHARE * heights.max())
    for row in sorted(np.flatnonzero(is_rival).tolist(), key=lambda row: -heights[row])[:most]:
        before, top, after = padded[row : row + 3].tolist()
        middle_row = first_row + row + 0.5 * (before - after) / min(before - 2 * top + after, -1e-9)
        if abs(shift_rows := middle_row - length // 2 - own_row) > 2:
            moved = line._replace(reference_frame=line.reference_frame + shift_rows * FRAMES_IN_ROW)
            yield replace(found, line=moved)
