"""Each system's worst pairs, as timelines, with the audio at the spot."""

import base64
import contextlib
import tempfile
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from afb.audio import limited
from afb.audio.decoding import decode_excerpt
from afb.audio.encoding import encode
from afb.errors import UnreadableAudio
from afb.evaluation.evaluate import Scores
from afb.evaluation.pairs import Pair
from afb.workers import spread

_SHOWN_IN_ALL = 50  # with two clips each, this keeps the page under 5 MB
_MOST_FOR_A_SYSTEM = 20
_MOST_BARS = 30
_GOOD_ENOUGH = 0.9
_CLIP_S = 8
_CLIP_RATE_HZ = 22050
_DULL_TAGS = ("exact", "none", "begin", "end", "concat")


class Bar(NamedTuple):
    left_percent: float
    width_percent: float
    reference_id: str
    times: str
    is_subject: bool


class Spot(NamedTuple):
    path: Path
    begin_s: int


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


def worst_pairs(
    scores: Scores, system_count: int, queries: Mapping[str, Path], references: Mapping[str, Path]
) -> tuple[list[Failure], int]:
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


def _failure(
    pair: Pair, verdict: str, in_query: Sequence[Pair], queries: Mapping[str, Path], references: Mapping[str, Path]
) -> Failure:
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
    spots = {side: Spot(path, max(0, round(begin_s))) for side, (path, begin_s) in places.items() if path}
    return Failure(
        pair.query_id, pair.reference_id, verdict, modifications, length_s, bars("annotations"), bars("matches"), spots
    )


def _clip_url(spot: Spot) -> str | None:
    with contextlib.suppress(UnreadableAudio), tempfile.TemporaryDirectory(prefix="afb-") as folder:
        samples = decode_excerpt(spot.path, _CLIP_RATE_HZ, spot.begin_s * _CLIP_RATE_HZ, _CLIP_S * _CLIP_RATE_HZ)
        if len(samples):
            encode(limited(samples, 0.7), _CLIP_RATE_HZ, Path(folder, "clip.mp3"), "mp3", 32, mono=True)
            return "data:audio/mpeg;base64," + base64.b64encode(Path(folder, "clip.mp3").read_bytes()).decode()
    return None


def clip_urls(failures: Sequence[Failure], threads: int | None) -> dict[Spot, str]:
    spots = sorted({spot for failure in failures for spot in failure.spots.values()})
    urls = dict(spread(_clip_url, spots, threads=threads, label="cutting clips"))
    return {spot: url for spot in spots if (url := urls[spot])}
