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

_NEIGHBOURS_CHECKED = 64  # for repeats, so that the check stays linear
_ROUNDING_S = 2  # by which two rows that meet can overlap, once both are rounded outward

# `Counts` at every level but the bounding box, which has the eight lengths that `box_parts` returns.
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

_TRACK_FOUND = Counts(tp=1, up=0, fp=0, fn=0)
_TRACK_FALSE = Counts(tp=0, up=0, fp=1, fn=0)
_TRACK_MISSED = Counts(tp=0, up=0, fp=0, fn=1)


def track_parts(pair: Pair) -> Counts:
    if not pair.annotations:
        return _TRACK_FALSE
    return _TRACK_FOUND if pair.matches else _TRACK_MISSED


class Cover(NamedTuple):
    """One annotation or match, and its seconds on each axis that are covered by the rows that hit it."""

    span: Span
    reference_s: float
    query_s: float


class Coverage(NamedTuple):
    """How a pair's annotations and matches cover each other, in the order of its rows."""

    of_annotations: list[Cover]
    of_matches: list[Cover]
    # For each match, the positions of the annotations that overlap it in the query.
    alongside: list[list[int]]


def coverage_of(pair: Pair) -> Coverage:
    annotated = [annotation.span for annotation in pair.annotations]
    matched = [match.span for match in pair.matches]
    hits_on_annotations: list[list[Span]] = [[] for _ in annotated]
    hits_on_matches: list[list[Span]] = [[] for _ in matched]
    alongside: list[list[int]] = [[] for _ in matched]
    if annotated and matched:
        in_query = overlaps([span.query for span in annotated], [span.query for span in matched])
        for count, (i, j) in enumerate(in_query):
            if count == MAX_OVERLAPS_IN_PAIR:
                raise pair.too_many_overlaps()
            alongside[j].append(i)
            truth, found = annotated[i], matched[j]
            if max(truth.reference_begin, found.reference_begin) < min(truth.reference_end, found.reference_end):
                hits_on_annotations[i].append(found)
                hits_on_matches[j].append(truth)
    return Coverage(
        list(map(_cover, annotated, hits_on_annotations)), list(map(_cover, matched, hits_on_matches)), alongside
    )


def _cover(span: Span, hits: list[Span]) -> Cover:
    if not hits:
        return Cover(span, 0, 0)
    if len(hits) == 1:  # the usual case, and a hot path
        (hit,) = hits
        return Cover(
            span,
            min(span.reference_end, hit.reference_end) - max(span.reference_begin, hit.reference_begin),
            min(span.query_end, hit.query_end) - max(span.query_begin, hit.query_begin),
        )
    in_reference_s = covered_s(span.reference, [hit.reference for hit in hits])
    return Cover(span, in_reference_s, covered_s(span.query, [hit.query for hit in hits]))


def box_parts(coverage: Coverage) -> Parts:
    """Return the four lengths of `_box_lengths_s` for the annotations, and then for the matches."""
    return _box_lengths_s(coverage.of_annotations) + _box_lengths_s(coverage.of_matches)


def _box_lengths_s(covers: list[Cover]) -> tuple[float, ...]:
    """Return the rows' covered and total seconds in the reference (r), and then in the query (q)."""
    covered_r = total_r = covered_q = total_q = 0.0
    for (reference_begin, reference_end, query_begin, query_end), reference_s, query_s in covers:
        covered_r += reference_s
        total_r += reference_end - reference_begin
        covered_q += query_s
        total_q += query_end - query_begin
    return covered_r, total_r, covered_q, total_q


def _round_toward(value: float, target: float) -> int:
    return math.ceil(value) if target > value else math.floor(value)


def length_parts(pair: Pair, coverage: Coverage, pex_exact: bool = False) -> Counts:
    """Return counts in whole seconds of the reference. The query's seconds are scaled by the annotated tempo."""
    tp = up = fp = fn = 0.0
    tempos = [annotation.details.tempo_percent / 100 for annotation in pair.annotations]
    for tempo, cover in zip(tempos, coverage.of_annotations, strict=True):
        reference_begin, reference_end, query_begin, query_end = cover.span
        reference_s, query_s = reference_end - reference_begin, query_end - query_begin
        tp += min(cover.reference_s, _round_toward(cover.query_s * tempo, reference_s))
        fn += max(reference_s - cover.reference_s, math.floor((query_s - cover.query_s) * tempo))
    for cover, alongside in zip(coverage.of_matches, coverage.alongside, strict=True):
        reference_begin, reference_end, query_begin, query_end = cover.span
        reference_s, query_s = reference_end - reference_begin, query_end - query_begin
        if not pair.annotations:  # the one case where Pex's document and script disagree
            fp += reference_s if pex_exact else max(reference_s, query_s)
            continue
        tempo = tempos[max(alongside)] if alongside else reference_s / (query_s or 1)
        annotated = [coverage.of_annotations[position].span.query for position in alongside]
        plausible_s = _round_toward(tempo * covered_s((query_begin, query_end), annotated), reference_s)
        up += abs(cover.reference_s - plausible_s)
        fp += max(
            0,
            reference_s - max(cover.reference_s, plausible_s),
            _round_toward(query_s * tempo, reference_s) - plausible_s,
        )
    return Counts(int(tp), int(up), int(fp), int(fn))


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
        for other in still_open:
            if overlap_s(span.reference, other.reference) > 0 and not _plays_again(other, span):
                count += 1
                break
        still_open.append(span)
    return count


def _plays_again(earlier: Span, later: Span) -> bool:
    """Return whether the track jumps back, as an advert played twice does, and only rounding makes the rows overlap."""
    meet_in_query = earlier.query_end - later.query_begin <= _ROUNDING_S < later.query_begin - earlier.query_begin
    return meet_in_query and earlier.reference_end - later.reference_begin > 2 * _ROUNDING_S
