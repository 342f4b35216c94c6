"""Difficulties: the distortions that a set draws from. The built-in ones are TOML files, as a user's are."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from afb.errors import AfbError
from afb.formats.annotations import ANNOTATION_COLUMNS, EXTRA_COLUMNS, SCENE_COLUMNS
from afb.formats.settings import read_settings, require

SCENES = ("broadcast", "mix", "edits", "spots", "phone")
BUILT_IN = ("easy", "medium", "hard", "extreme", *SCENES)
PEX_MODIFICATIONS = ("pitch", "tempo", "speed", "high_pass", "low_pass", "echo", "reverb")
MODIFICATIONS = (*PEX_MODIFICATIONS, "acoustic", "codec")
JOINS = ("concat", "fade", "overlap")

_BOUNDS = {
    "shift_sigma": (0.001, 1),
    "noise_chance": (0, 1),
    "min_chunk_s": (1, 600),
    "max_chunk_s": (1, 600),
    "unknown_share": (0, 0.9),
    "noise_only_share": (0, 0.9),
    "unused_share": (0, 0.99),
}
_TYPES: dict[str, Any] = {"modifications": dict, "noise_snr_db": list, "joins": list, "stacked": bool}
_TYPES |= {"scene": str, "music_to_speech_db": list}
_UNUSED_BY_SCENES = ("modifications", "shift_sigma", "joins", "stacked", "noise_only_share")


@dataclass(frozen=True)
class Difficulty:
    noise_snr_db: list[int]
    modifications: dict[str, float] = field(default_factory=dict)
    shift_sigma: float = 0.1
    joins: list[str] = field(default_factory=lambda: ["concat"])
    noise_chance: float = 0.5
    min_chunk_s: float = 4.5
    max_chunk_s: float = 30.0
    stacked: bool = False
    unknown_share: float = 0.0
    noise_only_share: float = 0.0
    unused_share: float = 0.0
    scene: str = ""
    music_to_speech_db: list[int] = field(default_factory=list)

    def uses(self, kind: str) -> bool:
        """Say whether the user's recordings of this kind, a field of `Folders`, would be heard in the set."""
        if kind == "noise":
            return bool(self.noise_chance or self.noise_only_share)
        if kind == "speech":
            return self.scene in ("broadcast", "spots")
        return bool(self.scene or self.modifications.get("reverb") or self.modifications.get("acoustic"))


def annotation_columns(settings: dict[str, Any]) -> tuple[str, ...]:
    """Return Pex's 22 columns, and more if those cannot describe all that this difficulty draws."""
    if settings.get("scene"):
        return ANNOTATION_COLUMNS + SCENE_COLUMNS
    is_beyond_pex = settings.get("stacked") or not set(settings.get("modifications", ())) <= set(PEX_MODIFICATIONS)
    return ANNOTATION_COLUMNS + EXTRA_COLUMNS if is_beyond_pex else ANNOTATION_COLUMNS


def load_difficulty(name: str, **changes: float | None) -> Difficulty:
    """Return a built-in difficulty or that of a TOML file, with those `changes` that are not None."""
    if name not in BUILT_IN and not name.lower().endswith(".toml"):
        raise AfbError(f"there is no difficulty {name!r}. Choose from {', '.join(BUILT_IN)}, or name a TOML file.")
    path = Path(__file__).with_name("difficulties") / f"{name}.toml" if name in BUILT_IN else Path(name)
    settings = read_settings(path, _TYPES | dict.fromkeys(_BOUNDS, (int, float)), ["noise_snr_db"])
    if "scene" not in settings:
        require(path, settings, ["modifications", "shift_sigma", "joins"])
    settings |= {key: value for key, value in changes.items() if value is not None}
    if "scene" in settings and (unused := [key for key in _UNUSED_BY_SCENES if key in settings]):
        raise AfbError(f"difficulty {name} is a scene, which has no {unused[0]}. Leave that out.")
    difficulty = Difficulty(**settings)
    if problem := _find_problem(difficulty):
        raise AfbError(f"difficulty {name}: {problem}")
    return difficulty


def _find_problem(difficulty: Difficulty) -> str | None:
    """Return the first fault in the settings, with its remedy, or None."""
    for key, (lowest, highest) in _BOUNDS.items():
        if not lowest <= getattr(difficulty, key) <= highest:
            return f"{key} is {getattr(difficulty, key)}. Give a value from {lowest} to {highest}."
    for name, chance in difficulty.modifications.items():
        if name not in MODIFICATIONS:
            return f"there is no modification {name!r}. Choose from {', '.join(MODIFICATIONS)}."
        if not isinstance(chance, int | float) or not 0 <= chance <= 1:
            return f"the chance of {name} is {chance!r}. Give a number from 0 to 1."
    if not difficulty.stacked and sum(difficulty.modifications.values()) > 1.001:
        return "the chances of the modifications add up to more than 1. Lower them, or set stacked = true."
    if not difficulty.joins or not all(join in JOINS for join in difficulty.joins):
        return f"joins is {difficulty.joins}. List one or more of {', '.join(JOINS)}."
    if difficulty.scene and difficulty.scene not in SCENES:
        return f"there is no scene {difficulty.scene!r}. Choose from {', '.join(SCENES)}."
    if bool(difficulty.music_to_speech_db) != (difficulty.scene == "broadcast"):
        return "music_to_speech_db is for the broadcast scene, which needs it. List whole numbers from -60 to 60."
    for key in ("noise_snr_db", "music_to_speech_db") if difficulty.music_to_speech_db else ["noise_snr_db"]:
        levels_db = getattr(difficulty, key)
        if not levels_db or not all(type(db) is int and abs(db) <= 60 for db in levels_db):
            return f"{key} is {levels_db}. List whole numbers from -60 to 60."
    if difficulty.min_chunk_s > difficulty.max_chunk_s:
        return "min_chunk_s is above max_chunk_s. Swap them."
    return None
