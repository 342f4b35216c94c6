"""Each system's worst pairs: their timelines, and clips to listen to."""

import base64
import contextlib
import math
import tempfile
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import NamedTuple

from afb.audio import limited
from afb.audio.io.encoding import encode
from afb.corpus.credits import read_credits
from afb.corpus.tracks import AudioFile, measured
from afb.errors import UnreadableAudio
from afb.evaluation.pairs import Pair, grouped
from afb.evaluation.ranges import overlap_s, union
from afb.evaluation.scores import Scores
from afb.evaluation.seconds import PLACE_TOLERANCE_S, PairScore, Seconds, place_s, score_or_lowest
from afb.formats.spans import Grade, Range, Row
from afb.formats.tags import is_undistorted
from afb.runtime.workers import Job

_CLIP_S = 8
USUAL_REFERENCE_S = 15  # where a track's clip begins, if nothing says which part of it plays
_MOST_FOR_A_SYSTEM = 10
_MOST_BARS = 30
_GOOD_ENOUGH = 0.9  # recall and precision
_CLIP_RATE_HZ = 22050
_WHOLE_TIMELINE_S = 900  # of a longer query, the timeline shows only the failure and its context
_CONTEXT_S = 120

_measured_once = cache(measured)


class Audio(NamedTuple):
    """The audio files that were found, by ID."""

    queries: Mapping[str, AudioFile]
    references: Mapping[str, AudioFile]
    may_be_embedded: bool

    def name_track(self, track_id: str) -> str:
        """Return a track's artist and title with its ID, or only that if its file has no others."""
        name = read_credits(self.references[track_id]).name if track_id in self.references else ""
        return track_id if name in ("", track_id) else f"{name} ({track_id})"


class Spot(NamedTuple):
    """An excerpt to listen to."""

    file: AudioFile
    begin_s: int
    length_s: int
    is_rough: bool = False  # whether it may move so as to lie within the file, as a jingle needs


class Failure(NamedTuple):
    pair: Pair
    verdict: str
    distortions: list[str]
    timeline_s: Range  # the part of the query that is shown
    lanes: dict[str, list[Row]]  # the annotations and the matches in it, by their labels
    track_ids: list[str]  # of those rows; a bar shows its track's number, as an ID would not fit
    spots: dict[str, Spot]  # by their buttons' labels


class Failures(NamedTuple):
    """Each system's worst failures, and how many it has in all."""

    by_system: Mapping[str, tuple[list[Failure], int]]
    audio: Audio

    @property
    def spots(self) -> list[Spot]:
        """Those that the page may play."""
        shown = (failure for worst, _ in self.by_system.values() for failure in worst)
        return [spot for failure in shown for spot in failure.spots.values()] if self.audio.may_be_embedded else []

    @property
    def first_with_some(self) -> str | None:
        return next((name for name, (worst, _) in self.by_system.items() if worst), None)


def list_failures(scored: Mapping[str, Scores], audio: Audio, most_in_all: int = 30) -> Failures:
    """Return the systems' worst pairs under 90% in recall or precision. Their clips take time, and room in the page."""
    shown_count = max(1, min(_MOST_FOR_A_SYSTEM, most_in_all // len(scored)))
    by_system = {}
    for name, scores in scored.items():
        failed = []
        for pair, pair_score in zip(scores.pairs, scores.pair_scores, strict=True):
            seconds = pair_score.seconds
            if min(seconds.recall, seconds.precision) < _GOOD_ENOUGH and seconds.missed_s + seconds.false_s:
                failed.append((seconds.missed_s + seconds.false_s, pair, pair_score))
        failed.sort(key=lambda failure: -failure[0])
        by_query = grouped((pair.query_id, pair) for pair in scores.pairs)
        worst = [_failure(p, score, scores.grade, by_query[p.query_id], audio) for _, p, score in failed[:shown_count]]
        by_system[name] = worst, len(failed)
    return Failures(by_system, audio)


def _failure(pair: Pair, scored: PairScore, grade: Grade, in_query: Sequence[Pair], audio: Audio) -> Failure:
    """Return what the page shows of one pair. `in_query` has all the pairs of its query."""
    kind, row, (begin_s, end_s) = _worst_stretch(pair, scored)
    pairs = sorted(in_query, key=lambda other: other is not pair)
    lanes = {"truth": [r for p in pairs for r in p.annotations], "found": [r for p in pairs for r in p.matches]}
    first_s, last_s = 0, math.ceil(max(1, *(r.times_s.query_end_s for rows in lanes.values() for r in rows)))
    if last_s > _WHOLE_TIMELINE_S:
        first_s, last_s = max(0, begin_s - _CONTEXT_S), min(last_s, end_s + _CONTEXT_S)
    for label, rows in lanes.items():
        shown = [r for r in rows if r.times_s.query_begin_s < last_s and r.times_s.query_end_s > first_s]
        lanes[label] = sorted(shown[:_MOST_BARS], key=lambda r: r.span.query_begin)
    track_ids = list(dict.fromkeys([pair.reference_id, *(r.reference_id for rows in lanes.values() for r in rows)]))
    distortions = _distortions(row if kind == "lost" else pair.annotations[0]) if pair.annotations else []
    spots = _spots(pair, kind, row, begin_s, end_s, audio)
    return Failure(pair, _verdict(pair, scored.seconds, grade), distortions, (first_s, last_s), lanes, track_ids, spots)


def _worst_stretch(pair: Pair, scored: PairScore) -> tuple[str, Row, tuple[int, int]]:
    """Return the longest stretch that is `lost` or `false`, with its row. Without times, the first row is `heard`."""
    lost = [piece[:2] for piece in scored.pieces if piece.seconds.missed_s > piece.seconds.found_s]
    false = [piece[:2] for piece in scored.pieces if piece.seconds.false_s]
    stretches = [(*stretch, "lost") for stretch in union(lost)] + [(*stretch, "false") for stretch in union(false)]
    if not stretches:
        first = (pair.annotations or pair.matches)[0]
        return "heard", first, first.span.query
    begin_s, end_s, kind = max(stretches, key=lambda stretch: stretch[1] - stretch[0])
    rows = pair.annotations if kind == "lost" else pair.matches
    row = max(rows, key=lambda row: overlap_s(row.times_s.query, (begin_s, end_s)))
    return kind, row, (math.floor(begin_s), math.ceil(end_s))


def _verdict(pair: Pair, seconds: Seconds, grade: Grade) -> str:
    if not pair.annotations:
        verdict = "wrong track"
    elif seconds.right_s > 2 * seconds.found_s:
        verdict = "right track, wrong place in it"
    else:
        verdict = "partly right" if pair.matches else "missed"
    lost = f"{seconds.missed_s:.0f} s lost, {seconds.false_s:.0f} s false"
    return verdict if grade == Grade.TRACKS else f"{verdict}: {lost}"


def _distortions(annotation: Row) -> list[str]:
    """Return what was done to a chunk, in a few words for each distortion."""
    details = annotation.details
    texts = [f"tempo {details.tempo_percent:g}%"] if details.tempo_percent != 100 else []
    texts += [f"pitch {details.pitch_cents:+g} cents"] if details.pitch_cents else []
    tags = (tag for tag in details.tags if not tag.startswith(("tempo:", "pitch:", "speed:")))
    return texts + [tag for tag in tags if not is_undistorted(tag)]


def _spots(pair: Pair, kind: str, row: Row, begin_s: int, end_s: int, audio: Audio) -> dict[str, Spot]:
    """Return the excerpts of the query and the reference in which to hear a stretch of a row, by their labels."""
    clip_s = min(_CLIP_S, end_s - begin_s) or _CLIP_S
    query_s = max(0, begin_s + max(0, end_s - begin_s - clip_s) // 2)  # the middle, clear of the joins
    query, reference = audio.queries.get(pair.query_id), audio.references.get(pair.reference_id)
    spots = {f"{kind} in the query": Spot(query, query_s, clip_s)} if query else {}
    if not reference:
        return spots

    def distance_s(match: Row) -> float:
        return -overlap_s(match.times_s.query, (query_s + clip_s / 2,) * 2)

    # The best match there may name a wrong place. Where the annotation has no place, a match nearby may give it.
    near = [match for match in pair.matches if match.times_s.reference_end_s and distance_s(match) <= _CONTEXT_S]
    best = sorted(near, key=lambda match: (distance_s(match), -score_or_lowest(match)))[:1]
    places_s = [place_s(placed.times_s, query_s) for placed in (row, *best) if placed.times_s.reference_end_s]
    clips = [Spot(reference, max(0, round(time_s)), _CLIP_S) for time_s in places_s]
    if not clips:
        into_row_s = max(0, min(query_s - row.span.query_begin, USUAL_REFERENCE_S))  # a jingle may be shorter
        return spots | {"the track, for comparison": Spot(reference, into_row_s, _CLIP_S)}
    if kind == "lost" and abs(places_s[0] - places_s[-1]) > PLACE_TOLERANCE_S and not distance_s(best[0]):
        return spots | {"the right place in the reference": clips[0], "the wrong place that was named": clips[1]}
    return spots | {"in the reference": clips[0]}


def _clip_url(spot: Spot) -> str | None:
    with contextlib.suppress(UnreadableAudio), tempfile.TemporaryDirectory(prefix="afb-") as folder:
        track, rate_hz, file = _measured_once(spot.file), _CLIP_RATE_HZ, Path(folder, "clip.mp3")
        latest_s = math.floor(track.duration_s) - spot.length_s if spot.is_rough else spot.begin_s
        begin_s = max(0, min(spot.begin_s, latest_s))
        if len(samples := track.excerpt(rate_hz, begin_s * rate_hz, spot.length_s * rate_hz)):
            encode(limited(samples, 0.7), rate_hz, file, "mp3", 32, mono=True, quick=True)
            return "data:audio/mpeg;base64," + base64.b64encode(file.read_bytes()).decode()
    return None


def clip_urls(spots: Iterable[Spot], job: Job, meanwhile: Callable[[], object] = lambda: None) -> dict[Spot, str]:
    """Return an MP3 of each spot that can be read, as a `data:` URL. Workers cut them while `meanwhile` runs here."""
    spots = list(dict.fromkeys(spots))
    urls = dict(job.map(_clip_url, spots, "cutting clips", meanwhile=meanwhile))
    return {spot: url for spot in spots if (url := urls[spot])}
