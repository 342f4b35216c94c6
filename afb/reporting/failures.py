"""Each system's worst pairs, as timelines, with the places to listen to."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from afb.corpus.tracks import AudioFile
from afb.evaluation.evaluate import Scores
from afb.evaluation.pairs import Pair

Files = Mapping[str, AudioFile]

_SHOWN_IN_ALL = 50  # with two clips each, this keeps the page under 5 MB
_MOST_FOR_A_SYSTEM = 20
_MOST_BARS = 30
_GOOD_ENOUGH = 0.9
_CLIP_S = 8
_COMPARED_S = 30
_MOST_RIVALS = 6
_DULL_TAGS = ("exact", "none", "begin", "end", "concat")


class Bar(NamedTuple):
    left_percent: float
    width_percent: float
    reference_id: str
    times: str
    is_subject: bool


class Spot(NamedTuple):
    file: AudioFile
    begin_s: int
    length_s: int


class MixUp(NamedTuple):
    right: Spot
    wrong: AudioFile


@dataclass(frozen=True)
class Failure:
    query_id: str
    reference_id: str
    verdict: str
    modifications: list[str]
    length_s: int
    truth: list[Bar]
    matches: list[Bar]
    spots: dict[str, Spot]
    mix_ups: list[MixUp]


def worst_pairs(scores: Scores, system_count: int, queries: Files, references: Files) -> tuple[list[Failure], int]:
    """The worst few, and how many pairs have a recall or precision under 90%."""
    failed = [
        (pair, row)
        for pair, row in zip(scores.pairs, scores.levels[-1].pairs, strict=True)
        if min(row.recall, row.precision) < _GOOD_ENOUGH
    ]
    failed.sort(key=lambda item: -(item[1].parts[2] + item[1].parts[3]))
    by_query = defaultdict(list)
    for pair in scores.pairs:
        by_query[pair.query_id].append(pair)
    failures = []
    for pair, row in failed[: max(1, min(_MOST_FOR_A_SYSTEM, _SHOWN_IN_ALL // system_count))]:
        _, unknown_s, false_s, missed_s = row.parts
        verdict = "wrong track" if not pair.annotations else "missed" if not pair.matches else "partly right"
        if pair.annotations and not row.recall and unknown_s:
            verdict = "right track, wrong place in it"
        if len(scores.levels) > 1:
            verdict += f": {missed_s} s lost, {false_s} s false"
        failures.append(_failure(pair, verdict, by_query[pair.query_id], queries, references))
    return failures, len(failed)


def _failure(pair: Pair, verdict: str, in_query: Sequence[Pair], queries: Files, references: Files) -> Failure:
    ends_s = [row.span.query_end for other in in_query for row in other.annotations]
    length_s = max(1, *ends_s, *(row.span.query_end for other in in_query for row in other.matches))

    def bars(kind: str) -> list[Bar]:
        rows = [row for other in sorted(in_query, key=lambda other: other is not pair) for row in getattr(other, kind)]
        return [
            Bar(
                round(100 * max(0, row.span.query_begin) / length_s, 2),
                round(100 * (row.span.query_end - max(0, row.span.query_begin)) / length_s, 2),
                row.reference_id[:80],
                "query {2}–{3} s, reference {0}–{1} s".format(*row.span),
                row.reference_id == pair.reference_id,
            )
            for row in sorted(rows[:_MOST_BARS], key=lambda row: row.span.query_begin)
            if any(row.span)
        ]

    span = (pair.annotations or pair.matches)[0].span
    skip_s = max(0, span.query_end - span.query_begin - _CLIP_S) / 2  # the middle, clear of the joins
    tempo, modifications = 1.0, []
    for annotation in pair.annotations[:1]:
        tempo = annotation.tempo_percent / 100
        modifications += [f"tempo {annotation.tempo_percent:g}%"] * (tempo != 1)
        modifications += [f"pitch {annotation.pitch_cents:+g} cents"] * bool(annotation.pitch_cents)
        others = (tag for tag in annotation.tags if not tag.startswith(("tempo:", "pitch:", "speed:")))
        modifications += [tag for tag in others if tag.rpartition(":")[2] not in _DULL_TAGS]
    places = {
        "query": (queries.get(pair.query_id), span.query_begin + skip_s),
        "reference": (references.get(pair.reference_id), span.reference_begin + skip_s * tempo),
    }
    spots = {side: Spot(file, max(0, round(begin_s)), _CLIP_S) for side, (file, begin_s) in places.items() if file}
    lanes = bars("annotations"), bars("matches")
    mix_ups = _mix_ups(pair, in_query, references)
    return Failure(pair.query_id, pair.reference_id, verdict, modifications, length_s, *lanes, spots, mix_ups)


def _mix_ups(pair: Pair, in_query: Sequence[Pair], references: Files) -> list[MixUp]:
    """The track that really plays where a wrong one is named; or the one that is named where a track is missed."""
    if pair.annotations and pair.matches:
        return []
    truths = pair.annotations or [row for other in in_query for row in other.annotations]
    claims = pair.matches or [row for other in in_query if not other.annotations for row in other.matches]
    rivals = [
        (
            min(truth.span.query_end, claim.span.query_end) - max(truth.span.query_begin, claim.span.query_begin),
            truth,
            claim,
        )
        for truth in truths[:_MOST_BARS]
        for claim in claims[:_MOST_BARS]
        if truth.reference_id in references and claim.reference_id in references and any(truth.span)
    ]
    likeliest = [rival for rival in rivals if not any(rival[2].span)][:_MOST_RIVALS]  # without ranges, any might be
    if not likeliest and rivals and (best := max(rivals, key=lambda rival: rival[0]))[0] > 0:
        likeliest = [best]
    mix_ups = []
    for _, truth, claim in likeliest:
        begin_s, end_s = truth.span[:2]
        right = Spot(references[truth.reference_id], max(0, begin_s), min(end_s - begin_s, _COMPARED_S))
        mix_ups.append(MixUp(right, references[claim.reference_id]))
    return mix_ups
