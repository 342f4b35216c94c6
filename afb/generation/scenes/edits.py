"""A video's sound: short pieces from one passage each of one or two tracks, spliced in any order."""

import math
from dataclasses import replace

from afb.generation.plan import Chunk
from afb.generation.recordings import MAX_DRAWS
from afb.generation.scenes.building import SceneBuilder, length_tag, tagged, too_silent

_PASSAGE_S = 50
_LEAST_JUMP_S = 1  # a piece that went on where the last one stopped would be no edit


def lay_out(builder: SceneBuilder, count: int) -> list[Chunk]:
    passages = [builder.any_music(_PASSAGE_S) for _ in range(builder.dice.choice((1, 2)))]
    chunks: list[Chunk] = []
    for _ in range(count):
        piece = _piece(builder, passages, last := chunks[-1] if chunks else None)
        piece = replace(piece, query_begin_sample=last.query_end_sample, join="concat") if last else piece
        chunks.append(tagged(piece, length_tag(builder.seconds(piece.query_samples), [2.5])))
    return chunks


def _piece(builder: SceneBuilder, passages: list[Chunk], last: Chunk | None) -> Chunk:
    tracks = {track.id: track for track in (*builder.planner.tracks, *builder.planner.unknown_tracks)}
    last_end_s = builder.seconds(last.reference_begin_sample + last.reference_samples) if last else -math.inf
    for _ in range(MAX_DRAWS):
        passage = builder.dice.choice(passages)
        length_s = min(builder.chunk_length_s(), builder.seconds(passage.reference_samples) / 2)
        begin_s = builder.seconds(passage.reference_begin_sample)
        begin_s += builder.dice.uniform(0, builder.seconds(passage.reference_samples) - length_s)
        if abs(begin_s - last_end_s) >= _LEAST_JUMP_S and (
            piece := builder.excerpt(tracks[passage.reference_id], begin_s, length_s)
        ):
            return piece
    raise too_silent()
