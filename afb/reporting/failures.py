"""Each system's worst pairs: their timelines, clips to listen to, and whether a wrong track is a near copy."""

import base64
import contextlib
import math
import tempfile
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import product
from pathlib import Path
from typing import NamedTuple

from afb.audio import Samples, limited
from afb.audio.io.decoding import to_mono
from afb.audio.io.encoding import encode
from afb.corpus.credits import credits_of
from afb.corpus.tracks import AudioFile, measured
from afb.errors import UnreadableAudio, notices
from afb.evaluation.pairs import Pair
from afb.evaluation.ranges import overlap_s, union
from afb.evaluation.scores import Scores
from afb.evaluation.seconds import PairScore, Seconds, place_s, score_or_lowest
from afb.formats.spans import Grade, Row
from afb.formats.tags import is_undistorted
from afb.runtime.workers import Job
from fingerprinters import Index, create

Files = Mapping[str, AudioFile]

_MOST_FOR_A_SYSTEM = 10
_MOST_BARS = 30
_GOOD_ENOUGH = 0.9  # recall and precision
_CLIP_S = 8
_CLIP_RATE_HZ = 22050
_WHOLE_TIMELINE_S = 900  # of a longer query, the timeline shows only the failure and its context
_CONTEXT_S = 120
_COMPARED_S = 30
_SAME_PLACE_S = 2
_MOST_MIX_UPS = 6
_ALIKE_SHARE = 0.5  # of the right track's excerpt, that must be in the wrong track too

_measured_once = cache(measured)


class Bar(NamedTuple):
    """An annotation or a match on a timeline."""

    left_percent: float
    width_percent: float
    key: int  # the track's number in its failure's `track_ids`, from 1; an ID would not fit in the bar
    times: str


class Spot(NamedTuple):
    """An excerpt to listen to."""

    file: AudioFile
    begin_s: int
    length_s: int


class MixUp(NamedTuple):
    """An excerpt of the track that plays, and the track that was named instead."""

    right: Spot
    wrong: AudioFile


@dataclass(frozen=True)
class Failure:
    query_id: str
    reference_id: str
    verdict: str
    modifications: list[str]
    first_s: int  # of the part of the query that the timeline shows
    last_s: int
    truth: list[Bar]
    matches: list[Bar]
    track_ids: list[str]
    spots: dict[str, Spot]  # by their buttons' labels
    mix_ups: list[MixUp]


@dataclass(frozen=True)
class Audio:
    """The audio files that were found, by ID."""

    queries: Files
    references: Files
    may_be_embedded: bool


@dataclass(frozen=True)
class Failures:
    """Each system's worst failures, and how many it has in all."""

    by_system: Mapping[str, tuple[list[Failure], int]]
    references: Files
    near_copies: Collection[MixUp] = ()

    @property
    def shown(self) -> list[Failure]:
        return [failure for worst, _ in self.by_system.values() for failure in worst]

    @property
    def spots(self) -> list[Spot]:
        return [spot for failure in self.shown for spot in failure.spots.values()]

    @property
    def first_with_some(self) -> str | None:
        return next((name for name, (worst, _) in self.by_system.items() if worst), None)

    def named(self, track_id: str) -> str:
        return name_track(track_id, self.references)


def name_track(track_id: str, references: Files) -> str:
    """Return a track's artist and title with its ID, or only that if its file has no others."""
    name = credits_of(references[track_id]).name if track_id in references else ""
    return track_id if name in ("", track_id) else f"{name} ({track_id})"


def list_failures(scored: Mapping[str, Scores], audio: Audio, most_in_all: int) -> Failures:
    """Return the systems' worst failures. Each has clips, which take time to cut and room in the page."""
    shown_count = max(1, min(_MOST_FOR_A_SYSTEM, most_in_all // len(scored)))
    worst = {name: worst_pairs(scores, shown_count, audio.queries, audio.references) for name, scores in scored.items()}
    return Failures(worst, audio.references)


class _Stretch(NamedTuple):
    """Seconds of the query that are `lost`, `false` or merely `heard`, and the row in which they lie."""

    row: Row
    begin_s: int
    end_s: int
    kind: str


def worst_pairs(scores: Scores, shown_count: int, queries: Files, references: Files) -> tuple[list[Failure], int]:
    """Return the worst few pairs, and how many in all have a recall or a precision under 90%."""
    by_query = defaultdict(list)
    failed = []
    for pair, scored in zip(scores.pairs, scores.pair_scores, strict=True):
        by_query[pair.query_id].append(pair)
        seconds = scored.seconds
        if min(seconds.recall, seconds.precision) < _GOOD_ENOUGH and seconds.missed_s + seconds.false_s:
            failed.append((seconds.missed_s + seconds.false_s, pair, scored))
    failed.sort(key=lambda failure: -failure[0])
    failures = [
        _failure(pair, scored, scores.grade, by_query[pair.query_id], queries, references)
        for _, pair, scored in failed[:shown_count]
    ]
    return failures, len(failed)


def _verdict(pair: Pair, seconds: Seconds, grade: Grade) -> str:
    if not pair.annotations:
        verdict = "wrong track"
    elif seconds.right_s > 2 * seconds.found_s:
        verdict = "right track, wrong place in it"
    else:
        verdict = "partly right" if pair.matches else "missed"
    lost = f"{seconds.missed_s:.0f} s lost, {seconds.false_s:.0f} s false"
    return verdict if grade == Grade.TRACKS else f"{verdict}: {lost}"


def _failure(
    pair: Pair, scored: PairScore, grade: Grade, in_query: Sequence[Pair], queries: Files, references: Files
) -> Failure:
    """Return what the page shows of one pair. `in_query` has all the pairs of its query."""
    own_first = sorted(in_query, key=lambda other: other is not pair)
    annotations = [row for other in own_first for row in other.annotations]
    matches = [row for other in own_first for row in other.matches]
    worst = _worst_stretch(pair, scored)
    first_s = 0
    last_s = max(1, *(row.span.query_end for row in annotations), *(row.span.query_end for row in matches))
    if last_s > _WHOLE_TIMELINE_S:
        first_s = max(0, worst.begin_s - _CONTEXT_S)
        last_s = min(last_s, worst.end_s + _CONTEXT_S)
    keys = {pair.reference_id: 1}

    def percent(time_s: int) -> float:
        return round(100 * (min(last_s, max(first_s, time_s)) - first_s) / (last_s - first_s), 2)

    def bar(row: Row) -> Bar:
        span = row.span
        times = f"{span.query_begin}–{span.query_end} s"
        if span.reference_end:
            times = f"query {times}, reference {span.reference_begin}–{span.reference_end} s"
        left, right = percent(span.query_begin), percent(span.query_end)
        return Bar(left, round(right - left, 2), keys.setdefault(row.reference_id, len(keys) + 1), times)

    def bars(rows: Sequence[Row]) -> list[Bar]:
        shown = [row for row in rows if row.span.query_begin < last_s and row.span.query_end > first_s]
        return [bar(row) for row in sorted(shown[:_MOST_BARS], key=lambda row: row.span.query_begin)]

    annotation = worst.row if worst.kind == "lost" else next(iter(pair.annotations), None)
    tempo = annotation.details.tempo_percent / 100 if annotation else 1.0
    return Failure(
        query_id=pair.query_id,
        reference_id=pair.reference_id,
        verdict=_verdict(pair, scored.seconds, grade),
        modifications=_modifications(annotation) if annotation else [],
        first_s=first_s,
        last_s=last_s,
        truth=bars(annotations),
        matches=bars(matches),
        track_ids=list(keys),  # which the bars have filled
        spots=_spots(pair, worst, tempo, queries.get(pair.query_id), references.get(pair.reference_id)),
        mix_ups=_mix_ups(pair, in_query, references),
    )


def _modifications(annotation: Row) -> list[str]:
    """Return what was done to a chunk, in a few words for each distortion."""
    texts = []
    if annotation.details.tempo_percent != 100:
        texts.append(f"tempo {annotation.details.tempo_percent:g}%")
    if annotation.details.pitch_cents:
        texts.append(f"pitch {annotation.details.pitch_cents:+g} cents")
    for tag in annotation.details.tags:
        if not tag.startswith(("tempo:", "pitch:", "speed:")) and not is_undistorted(tag):
            texts.append(tag)
    return texts


def _spots(
    pair: Pair, worst: _Stretch, tempo: float, query: AudioFile | None, reference: AudioFile | None
) -> dict[str, Spot]:
    """Return the excerpts of the query and the reference in which to hear the failure, by their labels."""
    stretch_s = worst.end_s - worst.begin_s
    clip_s = min(_CLIP_S, stretch_s) or _CLIP_S
    query_s = worst.begin_s + max(0, stretch_s - clip_s) // 2  # the middle, clear of the joins
    # Where the annotations do not say which part of the track plays, a match nearby may.
    aligned = [row for row in (worst.row, *pair.matches) if row.span.reference_end]
    source = worst.row
    if aligned and not source.span.reference_end:
        source = min(aligned, key=lambda row: abs(row.span.query_begin - query_s))
    reference_s = source.span.reference_begin + round((query_s - source.span.query_begin) * tempo)
    if source is not worst.row and abs(reference_s - source.span.reference_end) > _CONTEXT_S:
        reference_s = source.span.reference_begin
    reference_s = max(0, reference_s)
    spots = {}
    if query:
        spots[f"{worst.kind} in the query"] = Spot(query, max(0, query_s), clip_s)
    if reference and aligned:
        right = Spot(reference, reference_s, min(_CLIP_S, math.ceil(clip_s * tempo)))
        if (wrong_s := _wrong_place_s(pair, worst, query_s, clip_s)) is None:
            spots["in the reference"] = right
        else:
            spots["the right place in the reference"] = right
            spots["the wrong place that was named"] = right._replace(begin_s=wrong_s)
    elif reference:
        spots["the track, for comparison"] = Spot(reference, min(reference_s, _COMPARED_S // 2), _CLIP_S)
    return spots


def _wrong_place_s(pair: Pair, worst: _Stretch, query_s: int, clip_s: int) -> int | None:
    """Return where the best match puts this clip of the query in the track, if that is not where it is from."""
    middle_s = query_s + clip_s / 2
    placed = [row for row in pair.matches if row.span.reference_end]
    covering = [row for row in placed if row.times_s.query_begin_s <= middle_s < row.times_s.query_end_s]
    if worst.kind != "lost" or not worst.row.span.reference_end or not covering:
        return None
    named_s = place_s(max(covering, key=score_or_lowest).times_s, query_s)
    return max(0, round(named_s)) if abs(named_s - place_s(worst.row.times_s, query_s)) > _SAME_PLACE_S else None


def _worst_stretch(pair: Pair, scored: PairScore) -> _Stretch:
    """Return the longest stretch that is lost or false, or if there are no times, the pair's first row."""
    lost = [piece[:2] for piece in scored.pieces if piece.seconds.missed_s > piece.seconds.found_s]
    false = [piece[:2] for piece in scored.pieces if piece.seconds.false_s]
    stretches = [(*stretch, "lost") for stretch in union(lost)] + [(*stretch, "false") for stretch in union(false)]
    if not stretches:
        first = (pair.annotations or pair.matches)[0]
        return _Stretch(first, *first.span.query, "heard")
    begin_s, end_s, kind = max(stretches, key=lambda stretch: stretch[1] - stretch[0])
    rows = pair.annotations if kind == "lost" else pair.matches
    row = max(rows, key=lambda row: overlap_s(row.times_s.query, (begin_s, end_s)))
    return _Stretch(row, math.floor(begin_s), math.ceil(end_s), kind)


def _mix_ups(pair: Pair, in_query: Sequence[Pair], references: Files) -> list[MixUp]:
    """Return the likeliest confusions: what plays where a wrong track is named, or is named where one is missed."""
    if pair.annotations and pair.matches:
        return []
    truths = pair.annotations or [row for other in in_query for row in other.annotations]
    truths = [truth for truth in truths if truth.span.reference_end]  # or else there is no excerpt to compare
    wrong = pair.matches or [row for other in in_query if not other.annotations for row in other.matches]
    candidates = [
        (truth, match)
        for truth, match in product(truths[:_MOST_BARS], wrong[:_MOST_BARS])
        if truth.reference_id in references and match.reference_id in references
    ]
    # A match without ranges might stand for any annotation.
    likeliest = [(truth, match) for truth, match in candidates if not any(match.span)][:_MOST_MIX_UPS]
    overlaps_s = [overlap_s(truth.span.query, match.span.query) for truth, match in candidates]
    if not likeliest and max(overlaps_s, default=0) > 0:
        likeliest = [candidates[overlaps_s.index(max(overlaps_s))]]
    mix_ups = []
    for truth, match in likeliest:
        begin_s, end_s = truth.span.reference
        right = Spot(references[truth.reference_id], max(0, begin_s), min(end_s - begin_s, _COMPARED_S))
        mix_ups.append(MixUp(right, references[match.reference_id]))
    return mix_ups


def _samples(spot: Spot, rate_hz: int) -> Samples:
    return _measured_once(spot.file).excerpt(rate_hz, spot.begin_s * rate_hz, spot.length_s * rate_hz)


def _clip_url(spot: Spot) -> str | None:
    with contextlib.suppress(UnreadableAudio), tempfile.TemporaryDirectory(prefix="afb-") as folder:
        if len(samples := _samples(spot, _CLIP_RATE_HZ)):
            encode(limited(samples, 0.7), _CLIP_RATE_HZ, Path(folder, "clip.mp3"), "mp3", 32, mono=True)
            return "data:audio/mpeg;base64," + base64.b64encode(Path(folder, "clip.mp3").read_bytes()).decode()
    return None


def clip_urls(spots: Iterable[Spot], job: Job) -> dict[Spot, str]:
    """Return an MP3 of each spot that can be read, as a `data:` URL."""
    spots = list(dict.fromkeys(spots))
    urls = dict(job.map(_clip_url, spots, "cutting clips"))
    return {spot: url for spot in spots if (url := urls[spot])}


def _is_near_copy(mix_up: MixUp) -> bool:
    """Return whether the wrong track holds the right one's excerpt.

    The judge is `philips`, whose bits agree only where two recordings sound all but the same.
    """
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
    """Return the failures' mix-ups in which the wrong track is a near copy of the right one."""
    mix_ups = list(dict.fromkeys(mix_up for failure in failures for mix_up in failure.mix_ups))
    found = {mix_up for mix_up, is_near in job.map(_is_near_copy, mix_ups, "comparing tracks") if is_near}
    if found:
        wrong, right = min((mix_up.wrong.id, mix_up.right.file.id) for mix_up in found)
        notices.progress(
            f"some wrong tracks are near copies of the right ones, such as {wrong!r} of {right!r}. The report marks "
            "them; --equivalents counts them as right."
        )
    return found
