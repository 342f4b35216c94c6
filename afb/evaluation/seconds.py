"""afb's own score, in exact seconds. Everything that afb ranks, tests or gates by follows this one rule.

At each moment of a query, a system names a set of tracks. Of its matches of one track at that moment, the one with the
highest score gives the place. Among equal scores, the place counts only if all of them have it.

annotated          [====================]
collar           ~~~~~                ~~~~~        not scored
matched               [=======][================]
                       in place  elsewhere  false
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from functools import reduce
from itertools import accumulate, pairwise
from typing import NamedTuple

from afb.evaluation.pairs import Pair
from afb.evaluation.ranges import cut_at_edges, intersection, total_s, union
from afb.formats.spans import Grade, Range, Row, Times
from afb.limits import MAX_OVERLAPS_IN_PAIR

PLACE_TOLERANCE_S = 2
_HAIR_S = 1e-9  # so that a rounding error does not decide about a place that is exactly at the tolerance
_SCORED_MIDDLE_S = 1.0  # a collar never hides a whole cue
_GLIDE_STEPS = 8  # straight lines, which follow a glide to within a hundredth of a second


class Seconds(NamedTuple):
    """The sums that recall and precision are ratios of. Where there are no times, each pair counts as one second."""

    found_s: float = 0  # the track plays, is named, and is in its place
    right_s: float = 0  # it plays and is named
    annotated_s: float = 0
    named_s: float = 0

    @staticmethod
    def sum(parts: Iterable["Seconds"]) -> "Seconds":
        return Seconds(*map(math.fsum, zip(*parts, strict=True)))

    @property
    def recall(self) -> float:
        return self.found_s / self.annotated_s if self.annotated_s else 0.0

    @property
    def precision(self) -> float:
        return self.right_s / self.named_s if self.named_s else 0.0

    @property
    def missed_s(self) -> float:
        return self.annotated_s - self.found_s

    @property
    def false_s(self) -> float:
        return self.named_s - self.right_s


class Piece(NamedTuple):
    """A stretch of a pair in which no row begins or ends.

    Only its best match has a say in it. So under a threshold, it is named as it is or not at all, by its `score`.
    """

    begin_s: float
    end_s: float
    score: float
    seconds: Seconds


class Chunk(NamedTuple):
    """An annotation, with its own seconds."""

    row: Row
    found_s: float
    annotated_s: float


class PairScore(NamedTuple):
    pieces: list[Piece]
    chunks: list[Chunk]

    @property
    def seconds(self) -> Seconds:
        return Seconds.sum(piece.seconds for piece in self.pieces)


def score_or_lowest(match: Row) -> float:
    return -math.inf if match.score is None else match.score


def score_pair(pair: Pair, grade: Grade) -> PairScore:
    """Apply the rule to one pair. Without places, any place is right."""
    if grade == Grade.TRACKS:
        return _score_track(pair)
    lines = [(number, line) for number, row in enumerate(pair.annotations) for line in straight_lines(row)]
    playing_ranges = [(line.query_begin_s, min(line.query_end_s, pair.query_duration_s)) for _, line in lines]
    scores = list(map(score_or_lowest, pair.matches))
    pieces, overlap_count = [], 0
    found_by_chunk_s, annotated_by_chunk_s = [0.0] * len(pair.annotations), [0.0] * len(pair.annotations)
    stretches = cut_at_edges(playing_ranges, list(map(pair.heard, pair.matches)), _collars(pair))
    for (begin_s, end_s), (playing, naming, collars) in stretches:
        if (overlap_count := overlap_count + len(naming) * max(1, len(playing))) > MAX_OVERLAPS_IN_PAIR:
            raise pair.too_many_overlaps()
        if collars:
            continue
        best_score = max((scores[number] for number in naming), default=-math.inf)
        length_s = end_s - begin_s
        found_s = right_s = length_s if playing and naming else 0.0
        found_by_line_s = [found_s] * len(playing)
        if right_s and grade == Grade.BOTH_AXES:
            best = [pair.matches[number].times_s for number in naming if scores[number] == best_score]
            found_s, found_by_line_s = _placed_s(best, [lines[number][1] for number in playing], (begin_s, end_s))
        for number, line_found_s in zip(playing, found_by_line_s, strict=True):
            chunk, _ = lines[number]
            found_by_chunk_s[chunk] += line_found_s
            annotated_by_chunk_s[chunk] += length_s
        seconds = Seconds(found_s, right_s, length_s if playing else 0.0, length_s if naming else 0.0)
        pieces.append(Piece(begin_s, end_s, best_score, seconds))
    return PairScore(pieces, list(map(Chunk, pair.annotations, found_by_chunk_s, annotated_by_chunk_s)))


def _score_track(pair: Pair) -> PairScore:
    plays, is_named = float(bool(pair.annotations)), float(bool(pair.matches))
    best_score = max(map(score_or_lowest, pair.matches), default=-math.inf)
    piece = Piece(0, 0, best_score, Seconds(plays * is_named, plays * is_named, plays, is_named))
    return PairScore([piece], [Chunk(row, is_named, 1) for row in pair.annotations])


def _placed_s(best: Sequence[Times], truths: Sequence[Times], stretch: Range) -> tuple[float, list[float]]:
    """Return the stretch's seconds in which every best match has a true place: in all, and for each true line.

    A track has several true places at once where its annotations overlap, as rounded ones do at an edit.
    """
    near = [[_near(match, truth, stretch) for truth in truths] for match in best]
    placed = reduce(intersection, map(union, near))
    return total_s(placed), [total_s(intersection(placed, union(parts))) for parts in zip(*near, strict=True)]


def _near(match: Times, truth: Times, stretch: Range) -> Range:
    """Return the part of a stretch in which two straight lines are within the tolerance. It may be empty."""
    begin_s, end_s = stretch
    first_error_s, last_error_s = (place_s(match, time_s) - place_s(truth, time_s) for time_s in stretch)
    limit_s = PLACE_TOLERANCE_S + _HAIR_S
    if first_error_s == last_error_s:
        return stretch if abs(first_error_s) <= limit_s else (begin_s, begin_s)
    drift = (last_error_s - first_error_s) / (end_s - begin_s)
    enters_s, leaves_s = sorted(begin_s + (error_s - first_error_s) / drift for error_s in (-limit_s, limit_s))
    return max(begin_s, enters_s), min(end_s, leaves_s)


def place_s(line: Times, query_s: float) -> float:
    """Return the time in the track at a time in the query, by the straight line between a row's ends."""
    reference_begin_s, reference_end_s, query_begin_s, query_end_s = line
    tempo = (reference_end_s - reference_begin_s) / (query_end_s - query_begin_s or 1)
    return reference_begin_s + tempo * (query_s - query_begin_s)


def straight_lines(annotation: Row) -> Iterator[Times]:
    """Yield an annotation's way through its track. A glide changes speed in the middle third of its excerpt."""
    times_s, glide_percent = annotation.times_s, annotation.details.glide_percent
    if not glide_percent:
        yield times_s
        return
    first, last = glide_percent
    steps = range(_GLIDE_STEPS)
    speeds = [first, *(first + (last - first) * (step + 0.5) / _GLIDE_STEPS for step in steps), last]
    lengths = [1, *[1 / _GLIDE_STEPS] * _GLIDE_STEPS, 1]  # in thirds of the excerpt
    elapsed = [0, *accumulate(length / speed for length, speed in zip(lengths, speeds, strict=True))]
    in_track = _spread(times_s.reference, [0, *accumulate(lengths)])
    for reference, query in zip(pairwise(in_track), pairwise(_spread(times_s.query, elapsed)), strict=True):
        yield Times(*reference, *query)


def _spread(whole: Range, marks: Sequence[float]) -> list[float]:
    """Return rising marks, scaled so that they run from the begin of a range to its end."""
    begin_s, end_s = whole
    return [*(begin_s + (end_s - begin_s) * mark / marks[-1] for mark in marks[:-1]), end_s]


def collar_s(pair: Pair) -> float:
    return max((row.details.collar_s for row in pair.annotations), default=0)


def _collars(pair: Pair) -> list[Range]:
    """Return the seconds around each edge of the track's playing that are not scored."""
    if not (outer_s := collar_s(pair)):
        return []
    playing = union(map(pair.heard, pair.annotations))
    collars = []
    for number, (begin_s, end_s) in enumerate(playing):
        inner_s = min(outer_s, max(0, end_s - begin_s - _SCORED_MIDDLE_S) / 2)
        # The neighbouring plays have collars of their own, which leave their middles scored.
        previous_end_s = playing[number - 1][1] if number else 0
        next_begin_s = playing[number + 1][0] if number + 1 < len(playing) else math.inf
        collars.append((max(previous_end_s, begin_s - outer_s), begin_s + inner_s))
        collars.append((end_s - inner_s, min(next_begin_s, end_s + outer_s)))
    return collars


def pooled_recall(chunks: Sequence[Chunk]) -> float:
    """Return the share of these chunks' seconds that is found."""
    return sum(chunk.found_s for chunk in chunks) / (sum(chunk.annotated_s for chunk in chunks) or 1)
