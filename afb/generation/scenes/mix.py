"""A DJ mix. Each track comes in over the last one, without its bass until they swap it halfway through."""

from dataclasses import replace
from itertools import pairwise

from afb.audio.deck import BassCut, Fader, Glide
from afb.audio.effects import Effect, Stretch
from afb.generation.plan import Chunk
from afb.generation.scenes.building import SceneBuilder, tagged

_SPEED_PERCENT = (92, 108)
_GLIDE_CHANCE = 0.6
_OVERLAP_S = (10.0, 20.0)
_MOST_OVERLAPPED_SHARE = 0.4  # of a track, at each of its ends
_FADED_SHARE = 0.25  # of an overlap, at each of its ends


def lay_out(builder: SceneBuilder, count: int) -> list[Chunk]:
    played = [_at_its_speed(builder, builder.any_music(builder.chunk_length_s())) for _ in range(count)]
    rooms_s = (
        _MOST_OVERLAPPED_SHARE * builder.seconds(min(a.query_samples, b.query_samples)) for a, b in pairwise(played)
    )
    overlaps_s = [0, *(round(min(builder.dice.uniform(*_OVERLAP_S), room_s), 1) for room_s in rooms_s), 0]
    chunks, place = [], 0
    for chunk, (in_s, out_s) in zip(played, pairwise(overlaps_s), strict=True):
        fader = Fader(0, max(0.01, _FADED_SHARE * in_s), max(0.01, _FADED_SHARE * out_s))
        effects, overlap = (*chunk.effects, BassCut(in_s / 2, out_s / 2), fader), builder.frames(in_s)
        join = "overlap" if in_s else ""
        chunks.append(
            replace(chunk, query_begin_sample=place - overlap, join=join, join_samples=overlap, effects=effects)
        )
        place = chunks[-1].query_end_sample
    return chunks


def _at_its_speed(builder: SceneBuilder, chunk: Chunk) -> Chunk:
    first, last = (builder.dice.uniform(*_SPEED_PERCENT) for _ in range(2))
    glides = builder.dice.chance(_GLIDE_CHANCE)
    effect: Effect = Glide(round(first, 1), round(last, 1)) if glides else Stretch(round(first))
    chunk = replace(chunk, effects=(effect,), query_samples=effect.output_frames(chunk.reference_samples))
    return tagged(chunk, "mix:glide" if glides else "mix:key-lock")
