"""Pex's rules for one pair, to the letter. docs/scoring.md states them in words. Times here are whole seconds.

Each of Pex's levels turns a pair into raw parts, and parts into recall and precision from 0 to 1. A match *hits* an
annotation if the two overlap on both axes: in the query and in the reference.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from afb.errors import counted, notices
from afb.evaluation.pairs import Pair
from afb.evaluation.ranges import covered_s, overlap_s, overlaps
from afb.formats.spans import Span
from afb.limits import MAX_OVERLAPS_IN_PAIR

FIGURES = ("recall", "precision", "f_score", "f1")
_NEIGHBOURS_CHECKED = 64  # for repeats, so that the check stays linear
_ROUNDING_S = 2  # by which two rows that meet can overlap, once both are rounded outward

# `Counts` at every level but the bounding box, which sums `_cover` over the annotations, and over the matches.
Parts = Sequence[float]


class Counts(NamedTuple):
    """True, unknown and false positives, and false negatives: of tracks, plays or seconds, by the level.

    Unknown positives are seconds in which the right track is named, but the wrong part of it.
    """

    tp: float
    up: float
    fp: float
    fn: float


class Level(NamedTuple):
    name: str
    title: str
    ratios: Callable[[Parts], tuple[float, float]]  # recall and precision
    has_counts: bool = True
    is_pooled: bool = False  # a group's ratios come from its summed parts, where Pex's levels average over pairs


def f_score(recall: float, precision: float) -> float:
    """Return Pex's F, which weighs precision nine times as much as recall."""
    return 10 * recall * precision / (9 * recall + precision) if recall or precision else 0.0


def f1_score(recall: float, precision: float) -> float:
    return 2 * recall * precision / (recall + precision) if recall or precision else 0.0


def _count_ratios(parts: Parts) -> tuple[float, float]:
    """Return recall and precision. By Pex's rule, finding nothing has a precision of 1."""
    tp, _, fp, fn = parts
    recall = tp / (tp + fn) if tp + fn else 0.0
    precision = tp / (tp + fp) if tp + fp else 1.0
    return recall, precision


def _box_ratios(parts: Parts) -> tuple[float, float]:
    """Return recall and precision, each the product of its shares in the reference (r) and in the query (q)."""
    found_r, annotated_r, found_q, annotated_q, right_r, matched_r, right_q, matched_q = parts
    recall = (found_r / annotated_r) * (found_q / annotated_q) if annotated_r and annotated_q else 0.0
    if not matched_r and not matched_q:
        return recall, 1.0
    return recall, (right_r / matched_r) * (right_q / matched_q) if matched_r and matched_q else 0.0


TRACK = Level("track", "Track results", _count_ratios)
BOX = Level("bounding_box", "Bounding Box Segment results", _box_ratios, has_counts=False)
LENGTH = Level("length", "Length Segment results", _count_ratios)


def pair_tags(pair: Pair) -> tuple[str, ...]:
    """Return the tags that a pair's row shows, which are those of its first annotation."""
    return pair.annotations[0].details.tags if pair.annotations else ()


def track_parts(pair: Pair) -> Counts:
    plays, is_named = bool(pair.annotations), bool(pair.matches)
    return Counts(tp=int(plays and is_named), up=0, fp=int(not plays), fn=int(not is_named))


def segment_parts(pair: Pair, pex_exact: bool = False) -> tuple[Parts, Counts]:
    """Return a pair's parts at the bounding-box level, and at the length level.

    The latter are whole seconds of the reference, so the query's seconds are scaled by the annotated tempo.
    """
    annotated, matched = [row.span for row in pair.annotations], [row.span for row in pair.matches]
    tempos = [row.details.tempo_percent / 100 for row in pair.annotations]
    hits_on_annotations: list[list[Span]] = [[] for _ in annotated]
    alongside: list[list[int]] = [[] for _ in matched]  # the annotations that overlap each match in the query
    hits_on_matches: list[list[Span]] = [[] for _ in matched]
    in_query = overlaps([span.query for span in annotated], [span.query for span in matched]) if annotated else ()
    for count, (i, j) in enumerate(in_query):
        if count == MAX_OVERLAPS_IN_PAIR:
            raise pair.too_many_overlaps()
        alongside[j].append(i)
        if overlap_s(annotated[i].reference, matched[j].reference) > 0:
            hits_on_annotations[i].append(matched[j])
            hits_on_matches[j].append(annotated[i])
    of_annotations = list(map(_cover, annotated, hits_on_annotations))
    of_matches = list(map(_cover, matched, hits_on_matches))

    tp = up = fp = fn = 0.0
    for tempo, (covered_r, length_r, covered_q, length_q) in zip(tempos, of_annotations, strict=True):
        tp += min(covered_r, _round_toward(covered_q * tempo, length_r))
        fn += max(length_r - covered_r, math.floor((length_q - covered_q) * tempo))
    for span, positions, (covered_r, length_r, _, length_q) in zip(matched, alongside, of_matches, strict=True):
        if not annotated:  # the one case where Pex's document and script disagree
            fp += length_r if pex_exact else max(length_r, length_q)
            continue
        tempo = tempos[max(positions)] if positions else length_r / (length_q or 1)
        plausible = _round_toward(tempo * covered_s(span.query, [annotated[i].query for i in positions]), length_r)
        up += abs(covered_r - plausible)
        fp += max(0, length_r - max(covered_r, plausible), _round_toward(length_q * tempo, length_r) - plausible)
    return _summed(of_annotations) + _summed(of_matches), Counts(int(tp), int(up), int(fp), int(fn))


def _cover(span: Span, hits: list[Span]) -> tuple[float, ...]:
    """Return the seconds of a row that its hits cover, and its length: in the reference (r), and in the query (q)."""
    begin_r, end_r, begin_q, end_q = span
    covered_r = covered_s((begin_r, end_r), [hit[:2] for hit in hits]) if hits else 0
    covered_q = covered_s((begin_q, end_q), [hit[2:] for hit in hits]) if hits else 0
    return covered_r, end_r - begin_r, covered_q, end_q - begin_q


def _summed(covers: list[tuple[float, ...]]) -> tuple[float, ...]:
    return tuple(map(sum, zip((0, 0, 0, 0), *covers, strict=True)))


def _round_toward(value: float, target: float) -> int:
    return math.ceil(value) if target > value else math.floor(value)


def warn_of_repeats(pairs: Sequence[Pair], source: str) -> None:
    repeats = [count for pair in pairs if len(pair.matches) > 1 and (count := _count_repeats(pair))]
    if repeats:
        notices.warning(
            f"{source}: {counted(sum(repeats), 'match', 'matches')} in {counted(len(repeats), 'pair')} "
            "repeating or overlapping another on both axes. In Pex's figures, such rows count twice and can raise "
            "precision; report each stretch once."
        )


def _count_repeats(pair: Pair) -> int:
    """Return how many of the pair's matches overlap an earlier one on both axes."""
    spans = sorted((match.span for match in pair.matches), key=lambda span: (span.query_begin, span))
    count = 0
    still_open: list[Span] = []
    for span in spans:
        still_open = [other for other in still_open[-_NEIGHBOURS_CHECKED:] if other.query_end > span.query_begin]
        count += any(_repeats(other, span) for other in still_open)
        still_open.append(span)
    return count


def _repeats(earlier: Span, later: Span) -> bool:
    # If the track jumps back, as an advert played twice does, only rounding makes the rows overlap in the query.
    meet_in_query = earlier.query_end - later.query_begin <= _ROUNDING_S < later.query_begin - earlier.query_begin
    plays_again = meet_in_query and earlier.reference_end - later.reference_begin > 2 * _ROUNDING_S
    return overlap_s(earlier.reference, later.reference) > 0 and not plays_again
