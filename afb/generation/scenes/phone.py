"""One clip a query, as someone records who wants to know what is playing."""

from dataclasses import replace

from afb.generation.plan import Chunk
from afb.generation.recordings import Listening, draw_phone
from afb.generation.scenes.building import SceneBuilder, tagged

_QUIET_ROOM_SNR_DB = 40
_SNR_STEP_DB, _MOST_STEPS = 5, 3


def lay_out(builder: SceneBuilder, _: int) -> list[Chunk]:
    chunk, planner, dice = builder.any_music(builder.chunk_length_s()), builder.planner, builder.dice
    is_noisy = dice.chance(planner.difficulty.noise_chance)
    snr_db = dice.choice(planner.difficulty.noise_snr_db) if is_noisy else _QUIET_ROOM_SNR_DB
    listening = Listening(planner.rate_hz, builder.loudness, builder.last_music_lufs)
    phone = draw_phone(dice, planner.material, chunk.query_samples, snr_db, listening)
    steps = max(-_MOST_STEPS, min(_MOST_STEPS, round(phone.snr_db / _SNR_STEP_DB)))
    return [tagged(replace(chunk, effects=(phone,)), f"snr:{steps * _SNR_STEP_DB}dB")]
