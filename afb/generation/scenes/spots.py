"""A long programme with breaks, in which the same few jingles and adverts play whole, again and again."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import islice

from afb.corpus.tracks import Track
from afb.generation.difficulty import Difficulty
from afb.generation.drawing import Dice
from afb.generation.plan import Chunk
from afb.generation.scenes.building import SceneBuilder, length_tag, tagged, too_silent

_PLAYS_A_SPOT = 4
_BREAK_SPOTS = (1, 2, 3, 4)
_PROGRAMME_S = (10.0, 40.0)
_PADDING_S = 0.1  # that an encoder may add to a spot, or that a header may be out by
_LENGTH_BOUNDS_S = (2, 5, 10, 20)


def is_spot(track: Track, difficulty: Difficulty) -> bool:
    return difficulty.min_chunk_s - _PADDING_S <= track.duration_s <= difficulty.max_chunk_s + _PADDING_S


def lay_out(builder: SceneBuilder, count: int) -> list[Chunk]:
    rota = _rota(builder, builder.planner.tracks, max(1, count // _PLAYS_A_SPOT))
    plays, chunks, place = builder.dice.shuffled([rota[n % len(rota)] for n in range(count)]), [], 0
    while True:
        chunks.append(_programme(builder, place))
        if not plays:
            return chunks
        for _ in range(min(len(plays), builder.dice.choice(_BREAK_SPOTS))):
            chunks.append(replace(plays.pop(), query_begin_sample=chunks[-1].query_end_sample, join="concat"))
        place = chunks[-1].query_end_sample


def _programme(builder: SceneBuilder, place: int) -> Chunk:
    length_s, music = builder.dice.uniform(*_PROGRAMME_S), builder.planner.unknown_tracks
    chunk = (
        builder.music(music, length_s)
        if music and builder.dice.chance(0.5)
        else builder.talk(0, builder.frames(length_s))
    )
    return replace(chunk, query_begin_sample=place, join="concat" if place else "")


def _rota(builder: SceneBuilder, tracks: Sequence[Track], count: int) -> list[Chunk]:
    spots = filter(None, (_spot(builder, track) for track in builder.dice.shuffled(tracks)))
    rota = [
        tagged(spot, length_tag(builder.seconds(spot.query_samples), _LENGTH_BOUNDS_S)) for spot in islice(spots, count)
    ]
    if not rota:
        raise too_silent()
    return rota


def _spot(builder: SceneBuilder, track: Track) -> Chunk | None:
    """The whole of a short track. For a longer one, an excerpt stands in: the same in every query."""
    difficulty = builder.planner.difficulty
    if is_spot(track, difficulty):
        trials = (builder.excerpt(track, 0, track.duration_s - short_s) for short_s in (0, 0.002, 0.03, _PADDING_S))
        return next(filter(None, trials), None)
    dice = Dice(builder.planner.seed, "spot", track.id)
    length_s = math.exp(dice.uniform(math.log(difficulty.min_chunk_s), math.log(difficulty.max_chunk_s)))
    return builder.excerpt(track, dice.uniform(0, track.duration_s - _PADDING_S - length_s), length_s)
