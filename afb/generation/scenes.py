"""Scenes: sets that imitate one use of a matcher. Each scene lays a number of chunks out as one query."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from itertools import islice, pairwise
from typing import NamedTuple

from afb.audio.effects.basic import Effect, Stretch
from afb.audio.effects.shaping import BassCut, Fader, Glide
from afb.corpus.tracks import Track
from afb.generation.difficulty import Difficulty
from afb.generation.drawing import RandomStream
from afb.generation.plan import Chunk, QueryPlan
from afb.generation.planning import Planner, query_id, too_silent
from afb.generation.recordings import (
    MAX_DRAWS,
    Listening,
    Loudness,
    draw_rerecording,
    draw_speech,
    draw_surroundings,
)

_MARGIN_S = 2  # from a track's ends


@dataclass
class _SceneBuilder:
    """Draws what all scenes are made of, for one query: stretches of music, talk and noise."""

    planner: Planner
    random: RandomStream
    loudness: Loudness
    last_music_lufs: float = 0.0
    _played: list[str] = field(default_factory=list)

    def frames(self, time_s: float) -> int:
        return round(time_s * self.planner.rate_hz)

    def seconds(self, frames: int) -> float:
        return frames / self.planner.rate_hz

    def chunk_length_s(self) -> float:
        return self.random.uniform(self.planner.difficulty.min_chunk_s, self.planner.difficulty.max_chunk_s)

    def any_music(self, length_s: float) -> Chunk:
        """Return an excerpt of a known track, or with the difficulty's `unknown_share` of an unknown one."""
        is_unknown = bool(self.planner.unknown_tracks) and self.random.chance(self.planner.difficulty.unknown_share)
        return self.music(self.planner.unknown_tracks if is_unknown else self.planner.tracks, length_s)

    def music(self, tracks: Sequence[Track], length_s: float) -> Chunk:
        """Return an excerpt, placed at the query's start. It is shorter than asked for if its track is.

        A track that has not played yet is preferred, and then any but the last one.
        """
        for draw in range(MAX_DRAWS):
            track = self.random.choice(tracks)
            if draw < MAX_DRAWS // 3 and track.id in self._played:
                continue
            if draw < MAX_DRAWS // 2 and track.id in self._played[-1:]:
                continue
            excerpt_s = min(length_s, track.duration_s - 2 * _MARGIN_S)
            begin_s = self.random.uniform(_MARGIN_S, track.duration_s - _MARGIN_S - excerpt_s)
            if chunk := self.excerpt(track, begin_s, excerpt_s):
                self._played.append(track.id)
                return chunk
        raise too_silent()

    def excerpt(self, track: Track, begin_s: float, length_s: float) -> Chunk | None:
        """Return this excerpt as a chunk at the query's start, or None if it is inaudible."""
        begin, frames = self.frames(begin_s), self.frames(length_s)
        is_known = track not in self.planner.unknown_tracks
        if (lufs := self.loudness(track, begin, frames)) is None:
            return None
        self.last_music_lufs = lufs
        return Chunk.of_music(track.id, begin, frames, is_known)

    def talk(self, begin: int, end: int) -> Chunk:
        speech = draw_speech(self.random, self.planner.material, self.seconds(end - begin), 0)
        return Chunk.without_music(speech, end - begin, begin)

    def noise(self, frames: int) -> Effect:
        snr_db = self.random.choice(self.planner.difficulty.noise_snr_db)
        listening = Listening(self.planner.rate_hz, self.loudness)
        return draw_surroundings(self.random, self.planner.material, frames, snr_db, listening)


def _tagged(chunk: Chunk, *tags: str, **cells: object) -> Chunk:
    return replace(chunk, cells={"scene_tags": " ".join(tags), **cells})


def _length_tag(length_s: float, bounds_s: Sequence[float]) -> str:
    """Return the tag of the range that holds this length, such as `length:2-5s`."""
    low = max(bound for bound in (0, *bounds_s) if bound <= length_s)
    high = next((f"-{bound:g}s" for bound in bounds_s if bound > length_s), "s+")
    return f"length:{low:g}{high}"


_GAP_S = (1.0, 8.0)
_FADE_S = (0.05, 0.8)


def _lay_out_broadcast(builder: _SceneBuilder, count: int) -> list[Chunk]:
    """Return a programme of talk. Cues of music play under it or alone, with gaps between them."""
    random = builder.random
    cues, talk = [], []
    place = talk_begin = 0  # in samples of the query
    for _ in range(count):
        cue = builder.any_music(builder.chunk_length_s())
        level_db = random.choice([None, *builder.planner.difficulty.music_to_speech_db])
        fades_s = [round(min(random.uniform(*_FADE_S), builder.seconds(cue.query_samples) / 3), 2) for _ in range(2)]
        place += builder.frames(random.uniform(*_GAP_S))
        cue = replace(cue, query_begin_sample=place, effects=(Fader(level_db or 0, *fades_s),))
        place = cue.query_end_sample
        if level_db is None:
            cues.append(_tagged(cue, "music:alone"))
            talk.append(builder.talk(talk_begin, cue.query_begin_sample))
            talk_begin = place
        else:
            cues.append(_tagged(cue, f"music:{level_db}dB", music_to_speech_db=level_db))
    return [*cues, *talk, builder.talk(talk_begin, place + builder.frames(random.uniform(*_GAP_S)))]


_SPEED_PERCENT = (92, 108)
_GLIDE_CHANCE = 0.6
_OVERLAP_S = (10.0, 20.0)
_MOST_OVERLAPPED_SHARE = 0.4  # of a track, at each of its ends
_FADED_SHARE = 0.25  # of an overlap, at each of its ends


def _lay_out_mix(builder: _SceneBuilder, count: int) -> list[Chunk]:
    """Return a DJ mix. Each track comes in over the last one, without its bass until they swap it halfway."""
    played = [_at_random_speed(builder, builder.any_music(builder.chunk_length_s())) for _ in range(count)]
    limits_s = (
        _MOST_OVERLAPPED_SHARE * builder.seconds(min(a.query_samples, b.query_samples)) for a, b in pairwise(played)
    )
    overlaps_s = [0, *(round(min(builder.random.uniform(*_OVERLAP_S), limit_s), 1) for limit_s in limits_s), 0]
    chunks, place = [], 0
    for chunk, (in_s, out_s) in zip(played, pairwise(overlaps_s), strict=True):
        fader = Fader(0, max(0.01, _FADED_SHARE * in_s), max(0.01, _FADED_SHARE * out_s))
        effects = (*chunk.effects, BassCut(in_s / 2, out_s / 2), fader)
        overlap = builder.frames(in_s)
        join = "overlap" if in_s else ""
        chunks.append(
            replace(chunk, query_begin_sample=place - overlap, join=join, join_samples=overlap, effects=effects)
        )
        place = chunks[-1].query_end_sample
    return chunks


def _at_random_speed(builder: _SceneBuilder, chunk: Chunk) -> Chunk:
    first, last = (builder.random.uniform(*_SPEED_PERCENT) for _ in range(2))
    glides = builder.random.chance(_GLIDE_CHANCE)
    effect: Effect = Glide(round(first, 1), round(last, 1)) if glides else Stretch(round(first))
    chunk = replace(chunk, effects=(effect,), query_samples=effect.output_frames(chunk.reference_samples))
    return _tagged(chunk, "mix:glide" if glides else "mix:key-lock")


_PASSAGE_S = 50
_LEAST_JUMP_S = 1  # a piece that went on where the last one stopped would be no edit


def _lay_out_edits(builder: _SceneBuilder, count: int) -> list[Chunk]:
    """Return a video's sound: short pieces from one passage each of one or two tracks, spliced in any order."""
    passages = [builder.any_music(_PASSAGE_S) for _ in range(builder.random.choice((1, 2)))]
    chunks: list[Chunk] = []
    for _ in range(count):
        last = chunks[-1] if chunks else None
        piece = _piece(builder, passages, last)
        if last:
            piece = replace(piece, query_begin_sample=last.query_end_sample, join="concat")
        chunks.append(_tagged(piece, _length_tag(builder.seconds(piece.query_samples), [2.5])))
    return chunks


def _piece(builder: _SceneBuilder, passages: list[Chunk], last: Chunk | None) -> Chunk:
    tracks = {track.id: track for track in (*builder.planner.tracks, *builder.planner.unknown_tracks)}
    last_end_s = builder.seconds(last.reference_end_sample) if last else -math.inf
    for _ in range(MAX_DRAWS):
        passage = builder.random.choice(passages)
        length_s = min(builder.chunk_length_s(), builder.seconds(passage.reference_samples) / 2)
        begin_s = builder.seconds(passage.reference_begin_sample)
        begin_s += builder.random.uniform(0, builder.seconds(passage.reference_samples) - length_s)
        if abs(begin_s - last_end_s) < _LEAST_JUMP_S:
            continue
        if piece := builder.excerpt(tracks[passage.reference_id], begin_s, length_s):
            return piece
    raise too_silent()


_PLAYS_A_SPOT = 4
_BREAK_SPOTS = (1, 2, 3, 4)
_PROGRAMME_S = (10.0, 40.0)
_PADDING_S = 0.1  # that an encoder may add to a spot, or that a header may be out by
_LENGTH_BOUNDS_S = (2, 5, 10, 20)


def is_spot(track: Track, difficulty: Difficulty) -> bool:
    return difficulty.min_chunk_s - _PADDING_S <= track.duration_s <= difficulty.max_chunk_s + _PADDING_S


def _lay_out_spots(builder: _SceneBuilder, count: int) -> list[Chunk]:
    """Return a long programme with breaks, in which the same few jingles and adverts play whole, many times."""
    spots_in_use = _draw_spots(builder, builder.planner.tracks, max(1, count // _PLAYS_A_SPOT))
    plays = builder.random.shuffled([spots_in_use[n % len(spots_in_use)] for n in range(count)])
    chunks, place = [], 0
    while True:
        chunks.append(_programme(builder, place))
        if not plays:
            return chunks
        for _ in range(min(len(plays), builder.random.choice(_BREAK_SPOTS))):
            chunks.append(replace(plays.pop(), query_begin_sample=chunks[-1].query_end_sample, join="concat"))
        place = chunks[-1].query_end_sample


def _programme(builder: _SceneBuilder, place: int) -> Chunk:
    """Return the talk or the unknown music between two breaks, from this sample of the query on."""
    length_s = builder.random.uniform(*_PROGRAMME_S)
    if builder.planner.unknown_tracks and builder.random.chance(0.5):
        chunk = builder.music(builder.planner.unknown_tracks, length_s)
    else:
        chunk = builder.talk(0, builder.frames(length_s))
    return replace(chunk, query_begin_sample=place, join="concat" if place else "")


def _draw_spots(builder: _SceneBuilder, tracks: Sequence[Track], count: int) -> list[Chunk]:
    spots = filter(None, (_spot(builder, track) for track in builder.random.shuffled(tracks)))
    spots_in_use = [
        _tagged(spot, _length_tag(builder.seconds(spot.query_samples), _LENGTH_BOUNDS_S))
        for spot in islice(spots, count)
    ]
    if not spots_in_use:
        raise too_silent()
    return spots_in_use


def _spot(builder: _SceneBuilder, track: Track) -> Chunk | None:
    """Return the whole of a short track, or an excerpt of a longer one that is the same in every query."""
    difficulty = builder.planner.difficulty
    if is_spot(track, difficulty):
        trials = (builder.excerpt(track, 0, track.duration_s - short_s) for short_s in (0, 0.002, 0.03, _PADDING_S))
        return next(filter(None, trials), None)
    random = RandomStream(builder.planner.seed, "spot", track.id)
    length_s = math.exp(random.uniform(math.log(difficulty.min_chunk_s), math.log(difficulty.max_chunk_s)))
    return builder.excerpt(track, random.uniform(0, track.duration_s - _PADDING_S - length_s), length_s)


_SNR_STEP_DB = 5  # between the SNRs that tags name
_MOST_STEPS = 3


def _lay_out_phone(builder: _SceneBuilder, _: int) -> list[Chunk]:
    """Return one clip, as someone records it who wants to know what is playing."""
    planner, random = builder.planner, builder.random
    chunk = builder.any_music(builder.chunk_length_s())
    listening = Listening(planner.rate_hz, builder.loudness, builder.last_music_lufs)
    phone = planner.draw_phone_effect(random, chunk.query_samples, listening)
    steps = max(-_MOST_STEPS, min(_MOST_STEPS, round(phone.snr_db / _SNR_STEP_DB)))
    return [_tagged(replace(chunk, effects=(phone,)), f"snr:{steps * _SNR_STEP_DB}dB")]


class _Scene(NamedTuple):
    lay_out: Callable[[_SceneBuilder, int], list[Chunk]]
    usual_chunks: int  # in a query


_SCENES = {
    "broadcast": _Scene(_lay_out_broadcast, 4),
    "mix": _Scene(_lay_out_mix, 4),
    "edits": _Scene(_lay_out_edits, 11),
    "spots": _Scene(_lay_out_spots, 20),
    "phone": _Scene(_lay_out_phone, 1),
}
_RERECORDED_ONE_IN = 4


def scene_counts(scene: str, total_chunks: int | None, default_chunks: int) -> list[int]:
    """Return the number of chunks in each query: about equal, and near the scene's usual number."""
    usual = _SCENES[scene].usual_chunks
    total = total_chunks or max(usual, default_chunks)
    queries = max(1, round(total / usual))
    return [total // queries + (number < total % queries) for number in range(queries)]


@dataclass(frozen=True)
class ScenePlanner(Planner):
    def plan(self, number: int, chunk_count: int, loudness: Loudness) -> QueryPlan:
        scene = self.difficulty.scene
        builder = _SceneBuilder(self, RandomStream(self.seed, scene, number), loudness)
        chunks = _SCENES[scene].lay_out(builder, chunk_count)
        if scene == "phone":  # its one effect has the noise and the room
            return QueryPlan(query_id(number), tuple(chunks))
        frames = max(chunk.query_end_sample for chunk in chunks)
        effects = []
        if builder.random.chance(self.difficulty.noise_chance):
            effects.append(builder.noise(frames))
        if self.material.has_impulse_responses and number % _RERECORDED_ONE_IN == 0:
            effects.append(draw_rerecording(builder.random, self.material))
        return QueryPlan(query_id(number), tuple(chunks), tuple(effects))
