"""The levels at which a pair is scored. docs/scoring.md states the rules in words.

Each level turns a pair into raw parts that add up over pairs, and parts into recall and precision from 0 to 1.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

from afb.evaluation.pairs import Cover, Coverage, Pair, coverage_of
from afb.evaluation.query_axis import false_alarms_of, plays_found, seconds_of
from afb.evaluation.ranges import covered
from afb.formats.annotations import Annotation
from afb.formats.matches import Match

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
    parts: Callable[[Pair], Parts]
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


def _pooled_ratios(parts: Parts) -> tuple[float, float]:
    """Return recall and precision. As in BAF's script, finding nothing has a precision of 0."""
    tp, _, fp, fn = parts
    return (tp / (tp + fn), tp / (tp + fp)) if tp else (0.0, 0.0)


_TRACK_FOUND = Counts(tp=1, up=0, fp=0, fn=0)
_TRACK_FALSE = Counts(tp=0, up=0, fp=1, fn=0)
_TRACK_MISSED = Counts(tp=0, up=0, fp=0, fn=1)


def track_parts(pair: Pair) -> Counts:
    if not pair.annotations:
        return _TRACK_FALSE
    return _TRACK_FOUND if pair.matches else _TRACK_MISSED


def _play_parts(pair: Pair) -> Counts:
    found = plays_found(pair.annotations, pair.matches)
    false_alarms = false_alarms_of(pair.annotations, pair.matches)
    return Counts(tp=sum(found), up=0, fp=len(false_alarms), fn=found.count(False))


def _query_parts(pair: Pair) -> Counts:
    seconds = seconds_of(pair.annotations, pair.matches)
    return Counts(tp=seconds.found, up=0, fp=seconds.false, fn=seconds.missed)


def box_parts(pair: Pair, coverage: Coverage) -> Parts:
    """Return the four lengths of `_box_lengths_s` for the annotations, and then for the matches."""
    return _box_lengths_s(pair.annotations, coverage.of_annotations) + _box_lengths_s(pair.matches, coverage.of_matches)


def _box_lengths_s(rows: Iterable[Annotation | Match], covers: list[Cover]) -> tuple[float, ...]:
    """Return the rows' covered and total seconds in the reference (r), and then in the query (q)."""
    covered_r = total_r = covered_q = total_q = 0.0
    for row, cover in zip(rows, covers, strict=True):
        reference_begin, reference_end, query_begin, query_end = row.span
        covered_r += cover.reference_s
        total_r += reference_end - reference_begin
        covered_q += cover.query_s
        total_q += query_end - query_begin
    return covered_r, total_r, covered_q, total_q


def _round_toward(value: float, target: float) -> int:
    return math.ceil(value) if target > value else math.floor(value)


def length_parts(pair: Pair, coverage: Coverage, pex_exact: bool) -> Counts:
    """Return counts in whole seconds of the reference. The query's seconds are scaled by the annotated tempo."""
    tp = up = fp = fn = 0.0
    for annotation, cover in zip(pair.annotations, coverage.of_annotations, strict=True):
        reference_begin, reference_end, query_begin, query_end = annotation.span
        reference_s, query_s = reference_end - reference_begin, query_end - query_begin
        tempo = annotation.tempo_percent / 100
        tp += min(cover.reference_s, _round_toward(cover.query_s * tempo, reference_s))
        fn += max(reference_s - cover.reference_s, math.floor((query_s - cover.query_s) * tempo))
    for match, cover, alongside in zip(pair.matches, coverage.of_matches, coverage.alongside, strict=True):
        reference_begin, reference_end, query_begin, query_end = match.span
        reference_s, query_s = reference_end - reference_begin, query_end - query_begin
        if not pair.annotations:  # the one case where Pex's document and script disagree
            fp += reference_s if pex_exact else max(reference_s, query_s)
            continue
        tempo = alongside[-1].tempo_percent / 100 if alongside else reference_s / (query_s or 1)
        right_track_s = covered(query_begin, query_end, [annotation.span.query for annotation in alongside])
        plausible_s = _round_toward(tempo * right_track_s, reference_s)
        up += abs(cover.reference_s - plausible_s)
        fp += max(
            0,
            reference_s - max(cover.reference_s, plausible_s),
            _round_toward(query_s * tempo, reference_s) - plausible_s,
        )
    return Counts(int(tp), int(up), int(fp), int(fn))


TRACK = Level("track", "Track results", _count_ratios, track_parts)
BOX = Level(
    "bounding_box",
    "Bounding Box Segment results",
    _box_ratios,
    lambda pair: box_parts(pair, coverage_of(pair)),
    has_counts=False,
)
LENGTH = Level(
    "length",
    "Length Segment results",
    _count_ratios,
    lambda pair: length_parts(pair, coverage_of(pair), pex_exact=False),
)
PLAYS = Level("plays", "Plays", _pooled_ratios, _play_parts, is_pooled=True)
QUERY = Level("query_seconds", "Seconds of the query", _pooled_ratios, _query_parts, is_pooled=True)
