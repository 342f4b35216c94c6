"""A programme of talk. Cues of music play under it or alone, with gaps between them."""

from dataclasses import replace

from afb.audio.deck import Fader
from afb.generation.plan import Chunk
from afb.generation.scenes.building import SceneBuilder, tagged

_GAP_S = (1.0, 8.0)
_FADE_S = (0.05, 0.8)


def lay_out(builder: SceneBuilder, count: int) -> list[Chunk]:
    dice, cues, talk, place, talk_begin = builder.dice, [], [], 0, 0
    for _ in range(count):
        cue, level_db = (
            builder.any_music(builder.chunk_length_s()),
            dice.choice([None, *builder.planner.difficulty.music_to_speech_db]),
        )
        fades_s = [round(min(dice.uniform(*_FADE_S), builder.seconds(cue.query_samples) / 3), 2) for _ in range(2)]
        place += builder.frames(dice.uniform(*_GAP_S))
        cue = replace(cue, query_begin_sample=place, effects=(Fader(level_db or 0, *fades_s),))
        place = cue.query_end_sample
        if level_db is None:
            cues.append(tagged(cue, "music:alone"))
            talk.append(builder.talk(talk_begin, cue.query_begin_sample))
            talk_begin = place
        else:
            cues.append(tagged(cue, f"music:{level_db}dB", music_to_speech_db=level_db))
    return [*cues, *talk, builder.talk(talk_begin, place + builder.frames(dice.uniform(*_GAP_S)))]
