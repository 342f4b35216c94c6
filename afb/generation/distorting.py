"""Draw and render the distortion of one clip that is already in memory, within this process."""

import math
from functools import cache, lru_cache

import numpy as np

from afb.audio import USUAL_LUFS, Samples, db_to_gain
from afb.audio.effects.basic import Effect, Folders, RenderSettings, Stretch, frames_after
from afb.audio.effects.stretching import choose_stretcher
from afb.audio.loudness import loudness_lufs
from afb.errors import AfbError
from afb.generation.difficulty import BUILT_IN, load_difficulty
from afb.generation.planning import Draft, Planner
from afb.generation.recordings import Material, open_material
from afb.generation.rendering import Excerpts, apply_effects

_load_built_in = cache(load_difficulty)  # a user's file may change between calls
_choose_stretcher_once = cache(choose_stretcher)


@lru_cache(maxsize=8)
def _scan(folders: Folders) -> tuple[Material, frozenset[str]]:
    """Return the user's recordings, and the names of the noises in which one can seek."""
    material = open_material(folders, job=None)
    return material, frozenset(noise.id for noise in material.of("noise") if noise.seekable)


def distort_clip(
    clip: Samples, rate_hz: int, difficulty_name: str, seed: int, folders: Folders
) -> tuple[Samples, list[Effect]]:
    """Return the distorted clip, with its music as loud as before, and the effects. Silence gets none."""
    difficulty = (_load_built_in if difficulty_name in BUILT_IN else load_difficulty)(difficulty_name)
    if difficulty.scene not in ("", "phone"):
        raise AfbError(f"the {difficulty.scene} scene lays out several tracks. For one clip, choose phone or hard.")
    for kind in folders.given():
        if not difficulty.uses(kind):
            raise AfbError(f"this difficulty adds no {kind}, so {kind}_dir would not be used. Leave it out.")
    material, seekable_noises = _scan(Folders(**{kind: path.absolute() for kind, path in folders.given().items()}))

    # Loudness cannot be measured on a very short or very faint sound, so the clip is looped and raised first.
    peak = max(float(np.abs(clip).max()), 1e-20)
    looped = np.resize(clip / np.float32(peak), (max(len(clip), rate_hz), 2))
    if not math.isfinite(raised_lufs := loudness_lufs(looped, rate_hz)):
        return clip, []
    clip_lufs = raised_lufs + 20 * math.log10(peak)

    draft = Draft(Planner(seed, difficulty, rate_hz, (), material), Excerpts(rate_hz).loudness, "distort")
    draft.listening = draft.listening._replace(passage_lufs=clip_lufs)
    effects: list[Effect] = [draft.phone(len(looped))] if difficulty.scene else draft.effects(len(looped))
    stretcher = _choose_stretcher_once("auto") if any(isinstance(effect, Stretch) for effect in effects) else ""
    settings = RenderSettings(rate_hz, stretcher, material.folders, seekable_noises)
    heard = apply_effects(looped * np.float32(db_to_gain(USUAL_LUFS - raised_lufs)), effects, settings)
    return heard[: frames_after(effects, len(clip))] * np.float32(db_to_gain(clip_lufs - USUAL_LUFS)), effects
