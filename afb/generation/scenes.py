"""Scenes: sets that imitate one use of a matcher. Each scene lays a number of chunks out as one query."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import islice, pairwise

from afb.audio.effects.basic import Effect, Stretch
from afb.audio.effects.shaping import BassCut, Fader, Glide
from afb.corpus.tracks import Track
from afb.errors import AfbError
from afb.generation.difficulty import Difficulty
from afb.generation.drawing import RandomStream
from afb.generation.plan import Chunk, QueryPlan
from afb.generation.planning import TOO_SILENT, Draft, Planner, query_id
from afb.generation.recordings import MAX_DRAWS, Loudness, draw_rerecording, draw_speech, draw_surroundings

_MARGIN_S = 2  # from a track's ends


class _Scene(Draft):
    """Draws what all scenes are made of: stretches of music and talk."""

    _played: tuple[str, ...] = ()

    def chunk_length_s(self) -> float:
        return self.random.uniform(self.difficulty.min_chunk_s, self.difficulty.max_chunk_s)

    def music(self, length_s: float, tracks: Sequence[Track] = ()) -> Chunk:
        """Return an excerpt of one of these tracks, or of any. It is shorter than asked for if its track is.

        A track that has not played yet is preferred, and then any but the last one.
        """
        tracks = tracks or self.pool()
        for draw in range(MAX_DRAWS):
            track = self.random.choice(tracks)
            if draw < MAX_DRAWS // 2 and track.id in (self._played if draw < MAX_DRAWS // 3 else self._played[-1:]):
                continue
            excerpt_s = min(length_s, track.duration_s - 2 * _MARGIN_S)
            begin_s = self.random.uniform(_MARGIN_S, track.duration_s - _MARGIN_S - excerpt_s)
            if chunk := self.excerpt(track, begin_s, excerpt_s):
                self._played += (track.id,)
                return chunk
        raise AfbError(TOO_SILENT)

    def talk(self, begin: int, end: int) -> Chunk:
        speech = draw_speech(self.random, self.material, self.seconds(end - begin), 0)
        return Chunk.without_music(speech, end - begin, begin)

    def tagged_by_length(self, chunk: Chunk, bounds_s: Sequence[float]) -> Chunk:
        """Return the chunk, tagged with the range that holds its length, such as `length:2-5s`."""
        length_s = self.seconds(chunk.query_samples)
        low = max(bound for bound in (0, *bounds_s) if bound <= length_s)
        high = next((f"-{bound:g}s" for bound in bounds_s if bound > length_s), "s+")
        return _tagged(chunk, f"length:{low:g}{high}")


def _tagged(chunk: Chunk, tag: str, **cells: object) -> Chunk:
    return replace(chunk, cells={"scene_tags": tag, **cells})


_GAP_S = (1.0, 8.0)
_FADE_S = (0.05, 0.8)


def _lay_out_broadcast(scene: _Scene, count: int) -> None:
    """A programme of talk. Cues of music play under it or alone, with gaps between them."""
    random, talk = scene.random, []
    place = talk_begin = 0  # in samples of the query
    for _ in range(count):
        cue = scene.music(scene.chunk_length_s())
        level_db = random.choice([None, *scene.difficulty.music_to_speech_db])
        fades_s = [round(min(random.uniform(*_FADE_S), scene.seconds(cue.query_samples) / 3), 2) for _ in range(2)]
        place += scene.frames(random.uniform(*_GAP_S))
        cue = replace(cue, query_begin_sample=place, effects=(Fader(level_db or 0, *fades_s),))
        place = cue.query_end_sample
        if level_db is None:
            scene.chunks.append(_tagged(cue, "music:alone"))
            talk.append(scene.talk(talk_begin, cue.query_begin_sample))
            talk_begin = place
        else:
            scene.chunks.append(_tagged(cue, f"music:{level_db}dB", music_to_speech_db=level_db))
    scene.chunks += [*talk, scene.talk(talk_begin, place + scene.frames(random.uniform(*_GAP_S)))]


_SPEED_PERCENT = (92, 108)
_GLIDE_CHANCE = 0.6
_OVERLAP_S = (10.0, 20.0)
_MOST_OVERLAPPED_SHARE = 0.4  # of a track, at each of its ends
_FADED_SHARE = 0.25  # of an overlap, at each of its ends


def _lay_out_mix(scene: _Scene, count: int) -> None:
    """A DJ mix. Each track comes in over the last one, without its bass until they swap it halfway."""
    played = []
    for _ in range(count):
        chunk = scene.music(scene.chunk_length_s())
        first, last = scene.random.uniform(*_SPEED_PERCENT), scene.random.uniform(*_SPEED_PERCENT)
        if scene.random.chance(_GLIDE_CHANCE):
            played.append(_tagged(chunk.with_effects(Glide(round(first, 1), round(last, 1))), "mix:glide"))
        else:
            played.append(_tagged(chunk.with_effects(Stretch(round(first))), "mix:key-lock"))
    lengths_s = [scene.seconds(chunk.query_samples) for chunk in played]
    limits_s = (_MOST_OVERLAPPED_SHARE * min(pair) for pair in pairwise(lengths_s))
    overlaps_s = [0, *(round(min(scene.random.uniform(*_OVERLAP_S), limit_s), 1) for limit_s in limits_s), 0]
    for chunk, (in_s, out_s) in zip(played, pairwise(overlaps_s), strict=True):
        fader = Fader(0, max(0.01, _FADED_SHARE * in_s), max(0.01, _FADED_SHARE * out_s))
        scene.append(chunk.with_effects(BassCut(in_s / 2, out_s / 2), fader), "overlap", scene.frames(in_s))


_PASSAGE_S = 50
_LEAST_JUMP_S = 1  # a piece that went on where the last one stopped would be no edit


def _lay_out_edits(scene: _Scene, count: int) -> None:
    """A video's sound: short pieces from one passage each of one or two tracks, spliced in any order."""
    tracks = {track.id: track for track in (*scene.planner.tracks, *scene.planner.unknown_tracks)}
    passages = [scene.music(_PASSAGE_S) for _ in range(scene.random.choice((1, 2)))]
    for _ in range(count):
        last_end_s = scene.seconds(scene.chunks[-1].reference_end_sample) if scene.chunks else -math.inf
        for _ in range(MAX_DRAWS):
            passage = scene.random.choice(passages)
            passage_s, track = scene.seconds(passage.reference_samples), tracks[passage.reference_id]
            length_s = min(scene.chunk_length_s(), passage_s / 2)
            begin_s = scene.seconds(passage.reference_begin_sample) + scene.random.uniform(0, passage_s - length_s)
            if abs(begin_s - last_end_s) >= _LEAST_JUMP_S and (piece := scene.excerpt(track, begin_s, length_s)):
                scene.append(scene.tagged_by_length(piece, [2.5]))
                break
        else:
            raise AfbError(TOO_SILENT)


_PLAYS_A_SPOT = 4
_BREAK_SPOTS = (1, 2, 3, 4)
_PROGRAMME_S = (10.0, 40.0)
_PADDING_S = 0.1  # that an encoder may add to a spot, or that a header may be out by
_LENGTH_BOUNDS_S = (2, 5, 10, 20)


def is_spot(track: Track, difficulty: Difficulty) -> bool:
    return difficulty.min_chunk_s - _PADDING_S <= track.duration_s <= difficulty.max_chunk_s + _PADDING_S


def _lay_out_spots(scene: _Scene, count: int) -> None:
    """Talk and unknown music, with breaks in which the same few jingles and adverts play whole, many times."""
    random, unknown_tracks = scene.random, scene.planner.unknown_tracks
    audible = filter(None, (_spot(scene, track) for track in random.shuffled(scene.planner.tracks)))
    if not (spots := list(islice(audible, max(1, count // _PLAYS_A_SPOT)))):
        raise AfbError(TOO_SILENT)
    plays = random.shuffled([scene.tagged_by_length(spots[n % len(spots)], _LENGTH_BOUNDS_S) for n in range(count)])
    while True:
        length_s, is_music = random.uniform(*_PROGRAMME_S), unknown_tracks and random.chance(0.5)
        scene.append(scene.music(length_s, unknown_tracks) if is_music else scene.talk(0, scene.frames(length_s)))
        if not plays:
            return
        for _ in range(min(len(plays), random.choice(_BREAK_SPOTS))):
            scene.append(plays.pop())


def _spot(scene: _Scene, track: Track) -> Chunk | None:
    """Return the whole of a short track, or an excerpt of a longer one that is the same in every query."""
    if is_spot(track, scene.difficulty):
        trials = (scene.excerpt(track, 0, track.duration_s - short_s) for short_s in (0, 0.002, 0.03, _PADDING_S))
        return next(filter(None, trials), None)
    random = RandomStream(scene.planner.seed, "spot", track.id)
    length_s = math.exp(random.uniform(math.log(scene.difficulty.min_chunk_s), math.log(scene.difficulty.max_chunk_s)))
    return scene.excerpt(track, random.uniform(0, track.duration_s - _PADDING_S - length_s), length_s)


_SNR_STEP_DB = 5  # between the SNRs that tags name
_MOST_STEPS = 3


def _lay_out_phone(scene: _Scene, _: int) -> None:
    """One clip, as someone records it who wants to know what is playing."""
    chunk = scene.music(scene.chunk_length_s())
    phone = scene.phone(chunk.query_samples)
    steps = max(-_MOST_STEPS, min(_MOST_STEPS, round(phone.snr_db / _SNR_STEP_DB)))
    scene.append(_tagged(chunk.with_effects(phone), f"snr:{steps * _SNR_STEP_DB}dB"))


_SCENES = {  # how a query is laid out, and its usual number of chunks
    "broadcast": (_lay_out_broadcast, 4),
    "mix": (_lay_out_mix, 4),
    "edits": (_lay_out_edits, 11),
    "spots": (_lay_out_spots, 20),
    "phone": (_lay_out_phone, 1),
}
_RERECORDED_ONE_IN = 4


def scene_counts(scene: str, total_chunks: int | None, default_chunks: int) -> list[int]:
    """Return the number of chunks in each query: about equal, and near the scene's usual number."""
    _, usual = _SCENES[scene]
    total = total_chunks or max(usual, default_chunks)
    queries = max(1, round(total / usual))
    return [total // queries + (number < total % queries) for number in range(queries)]


class ScenePlanner(Planner):
    def plan(self, number: int, chunk_count: int, loudness: Loudness) -> QueryPlan:
        scene, (lay_out, _) = _Scene(self, loudness, self.difficulty.scene, number), _SCENES[self.difficulty.scene]
        lay_out(scene, chunk_count)
        effects: list[Effect] = []
        if self.difficulty.scene != "phone":  # whose one effect has the noise and the room
            if scene.random.chance(self.difficulty.noise_chance):
                frames = max(chunk.query_end_sample for chunk in scene.chunks)
                snr_db = scene.random.choice(self.difficulty.noise_snr_db)
                effects.append(draw_surroundings(scene.random, self.material, frames, snr_db, scene.listening))
            if self.material.has_impulse_responses and number % _RERECORDED_ONE_IN == 0:
                effects.append(draw_rerecording(scene.random, self.material))
        return QueryPlan(query_id(number), tuple(scene.chunks), tuple(effects))
