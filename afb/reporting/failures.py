"""Each system's worst pairs, as timelines, with the places to listen to."""

import base64
import contextlib
import math
import tempfile
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import NamedTuple

from portion import Interval, closedopen

from afb.audio import Samples, limited
from afb.audio.io.decoding import to_mono
from afb.audio.io.encoding import encode
from afb.corpus.tracks import AudioFile, measured
from afb.errors import UnreadableAudio, notices
from afb.evaluation.pairs import Pair
from afb.evaluation.scores import Scores
from afb.formats.annotations import Annotation
from afb.formats.matches import Match
from afb.formats.spans import Grade, Span
from afb.runtime.workers import Job
from fingerprinters import Index, create

Files = Mapping[str, AudioFile]

_SHOWN_IN_ALL = 50  # with two clips each, this keeps the page under 5 MB
_MOST_FOR_A_SYSTEM = 20
_MOST_BARS = 30
_GOOD_ENOUGH = 0.9
_CLIP_S = 8
_WHOLE_TIMELINE_S = 900
_CONTEXT_S = 120
_COMPARED_S = 30
_MOST_RIVALS = 6
_DULL_TAGS = ("exact", "none", "begin", "end", "concat")


class Bar(NamedTuple):
    left_percent: float
    width_percent: float
    key: int  # the track's number in its failure's `track_ids`, from 1; an ID would not fit in the bar
    times: str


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
    shown_s: tuple[int, int]  # the part of the query that the timeline has
    truth: list[Bar]
    matches: list[Bar]
    track_ids: list[str]
    spots: dict[str, Spot]
    mix_ups: list[MixUp]


def worst_pairs(scores: Scores, system_count: int, queries: Files, references: Files) -> tuple[list[Failure], int]:
    """The worst few, and how many pairs have a recall or precision under 90%."""
    failed = [
        (pair, row)
        for pair, row in zip(scores.pairs, scores.finest.pairs, strict=True)
        if min(row.recall, row.precision) < _GOOD_ENOUGH and any(row.parts[1:])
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
        if scores.grade != Grade.TRACKS:
            verdict += f": {missed_s:.0f} s lost, {false_s:.0f} s false"
        failures.append(_failure(pair, verdict, by_query[pair.query_id], queries, references))
    return failures, len(failed)


def _failure(pair: Pair, verdict: str, in_query: Sequence[Pair], queries: Files, references: Files) -> Failure:
    ends_s = [row.span.query_end for other in in_query for row in other.annotations]
    length_s = max(1, *ends_s, *(row.span.query_end for other in in_query for row in other.matches))
    row, (begin_s, end_s), what = _worst_stretch(pair)
    first_s, last_s = 0, length_s
    if length_s > _WHOLE_TIMELINE_S:
        first_s, last_s = max(0, begin_s - _CONTEXT_S), min(length_s, end_s + _CONTEXT_S)
    keys = {pair.reference_id: 1}

    def percent(time_s: int) -> float:
        return round(100 * (min(last_s, max(first_s, time_s)) - first_s) / (last_s - first_s), 2)

    def bars(kind: str) -> list[Bar]:
        rows = [row for other in sorted(in_query, key=lambda other: other is not pair) for row in getattr(other, kind)]
        shown = [row for row in rows if row.span.query_begin < last_s and row.span.query_end > first_s]
        return [
            Bar(
                percent(row.span.query_begin),
                round(percent(row.span.query_end) - percent(row.span.query_begin), 2),
                keys.setdefault(row.reference_id, len(keys) + 1),
                ("query {2}–{3} s, reference {0}–{1} s" if row.span.reference_end else "{2}–{3} s").format(*row.span),
            )
            for row in sorted(shown[:_MOST_BARS], key=lambda row: row.span.query_begin)
        ]

    clip_s = min(_CLIP_S, end_s - begin_s) or _CLIP_S
    begin_s += max(0, end_s - begin_s - clip_s) // 2  # the middle, clear of the joins
    tempo, modifications = 1.0, []
    if annotation := row if isinstance(row, Annotation) else next(iter(pair.annotations), None):
        tempo = annotation.tempo_percent / 100
        modifications += [f"tempo {annotation.tempo_percent:g}%"] * (tempo != 1)
        modifications += [f"pitch {annotation.pitch_cents:+g} cents"] * bool(annotation.pitch_cents)
        others = (tag for tag in annotation.tags if not tag.startswith(("tempo:", "pitch:", "speed:")))
        modifications += [tag for tag in others if tag.rpartition(":")[2] not in _DULL_TAGS]
    # Where the annotations do not say which part of the track plays, a match nearby may.
    placed = [one for one in (row, *pair.matches) if one.span.reference_end]
    guide = (
        placed[0] if row in placed else min(placed, key=lambda one: abs(one.span.query_begin - begin_s), default=row)
    )
    reference_s = guide.span.reference_begin + round((begin_s - guide.span.query_begin) * tempo)
    if guide is not row and abs(reference_s - guide.span.reference_end) > _CONTEXT_S:
        reference_s = guide.span.reference_begin
    reference = references.get(pair.reference_id)
    places = {f"{what} in the query": (queries.get(pair.query_id), begin_s, clip_s)}
    if placed:
        places["in the reference"] = reference, reference_s, min(_CLIP_S, math.ceil(clip_s * tempo))
    else:
        places["the track, for comparison"] = reference, min(reference_s, _COMPARED_S // 2), _CLIP_S
    spots = {side: Spot(file, max(0, at_s), for_s) for side, (file, at_s, for_s) in places.items() if file}
    lanes, mix_ups = (bars("annotations"), bars("matches")), _mix_ups(pair, in_query, references)
    return Failure(
        pair.query_id, pair.reference_id, verdict, modifications, (first_s, last_s), *lanes, list(keys), spots, mix_ups
    )


def _worst_stretch(pair: Pair) -> tuple[Annotation | Match, tuple[int, int], str]:
    """The longest run of the query's seconds that is lost, or else false, and the row in which it lies."""
    found = [match for match in pair.matches if any(_overlap(match.span, row.span) for row in pair.annotations)]
    runs = [
        (row, run, what)
        for rows, others, what in ((pair.annotations, found, "lost"), (pair.matches, pair.annotations, "false"))
        for row in rows
        for run in _uncovered(row.span, [other.span for other in others])
    ]
    first = (pair.annotations or pair.matches)[0]
    whole = first, first.span[2:], "heard"
    return max(runs, key=lambda run: run[1][1] - run[1][0], default=whole)


def _uncovered(span: Span, others: Sequence[Span]) -> list[tuple[int, int]]:
    rest = closedopen(*span[2:]) - Interval(*(closedopen(*other[2:]) for other in others))
    return [(run.lower, run.upper) for run in rest if not run.empty]


def _overlap(first: Span, second: Span) -> bool:
    """On every axis that both have."""
    axes = (0, 2) if first.reference_end and second.reference_end else (2,)
    return all(max(first[n], second[n]) < min(first[n + 1], second[n + 1]) for n in axes)


def _mix_ups(pair: Pair, in_query: Sequence[Pair], references: Files) -> list[MixUp]:
    """The track that really plays where a wrong one is named; or the one that is named where a track is missed."""
    if pair.annotations and pair.matches:
        return []
    truths = pair.annotations or [row for other in in_query for row in other.annotations]
    claims = pair.matches or [row for other in in_query if not other.annotations for row in other.matches]
    truths = [truth for truth in truths if truth.span.reference_end]  # or else there is no excerpt to compare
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


_CLIP_RATE_HZ = 22050
_ALIKE_SHARE = 0.5  # of the right track's excerpt, that must be in the wrong track too
_measured_once = cache(measured)


def _samples(spot: Spot, rate_hz: int) -> Samples:
    return _measured_once(spot.file).excerpt(rate_hz, spot.begin_s * rate_hz, spot.length_s * rate_hz)


def _clip_url(spot: Spot) -> str | None:
    with contextlib.suppress(UnreadableAudio), tempfile.TemporaryDirectory(prefix="afb-") as folder:
        if len(samples := _samples(spot, _CLIP_RATE_HZ)):
            encode(limited(samples, 0.7), _CLIP_RATE_HZ, Path(folder, "clip.mp3"), "mp3", 32, mono=True)
            return "data:audio/mpeg;base64," + base64.b64encode(Path(folder, "clip.mp3").read_bytes()).decode()
    return None


def clip_urls(spots: Iterable[Spot], job: Job) -> dict[Spot, str]:
    spots = list(dict.fromkeys(spots))
    urls = dict(job.map(_clip_url, spots, "cutting clips"))
    return {spot: url for spot in spots if (url := urls[spot])}


def _is_near_copy(mix_up: MixUp) -> bool:
    """By `philips`, whose bits agree only where two recordings sound all but the same."""
    philips = create("philips")
    with contextlib.suppress(UnreadableAudio):
        right = to_mono(_samples(mix_up.right, philips.sample_rate_hz))
        index = Index.of({"wrong": philips.fingerprint(mix_up.wrong.mono(philips.sample_rate_hz))})
        alike_s = sum(
            found.query_end_s - found.query_begin_s for found in philips.search(philips.analyse(right), index)
        )
        return alike_s > _ALIKE_SHARE * mix_up.right.length_s
    return False


def near_copies(failures: Sequence[Failure], job: Job) -> set[MixUp]:
    mix_ups = list(dict.fromkeys(mix_up for failure in failures for mix_up in failure.mix_ups))
    found = {mix_up for mix_up, is_near in job.map(_is_near_copy, mix_ups, "comparing tracks") if is_near}
    if found:
        wrong, right = min((mix_up.wrong.id, mix_up.right.file.id) for mix_up in found)
        notices.progress(
            f"some wrong tracks are near copies of the right ones, such as {wrong!r} of {right!r}. The report marks "
            "them; --equivalents counts them as right."
        )
    return found
