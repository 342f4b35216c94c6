"""What a difficulty draws from. The built-in ones are TOML files, just like a user's own."""

from dataclasses import MISSING, dataclass, fields
from importlib.resources import files
from pathlib import Path
from typing import Any

from afb.errors import AfbError
from afb.formats.settings import read_settings

BUILT_IN = ("easy", "medium", "hard", "extreme")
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
_KINDS: dict[str, Any] = {"modifications": dict, "noise_snr_db": list, "joins": list, "stacked": bool}


@dataclass(frozen=True)
class Difficulty:
    modifications: dict[str, float]
    shift_sigma: float
    noise_snr_db: list[int]
    joins: list[str]
    noise_chance: float = 0.5
    min_chunk_s: float = 4.5
    max_chunk_s: float = 30.0
    stacked: bool = False
    unknown_share: float = 0.0
    noise_only_share: float = 0.0
    unused_share: float = 0.0


def needs_extra_columns(settings: dict[str, Any]) -> bool:
    """Whether Pex's 22 columns cannot describe all that a difficulty with these settings draws."""
    return bool(settings.get("stacked")) or not set(settings.get("modifications", ())) <= set(PEX_MODIFICATIONS)


def load_difficulty(name: str, **changes: float | None) -> Difficulty:
    """A built-in difficulty or a TOML file, with any changes that are not None."""
    if name not in BUILT_IN and not name.lower().endswith(".toml"):
        raise AfbError(f"there is no difficulty {name!r}. Choose from {', '.join(BUILT_IN)}, or name a TOML file.")
    path = Path(str(files("afb.generation") / "difficulties" / f"{name}.toml") if name in BUILT_IN else name)
    required = [field.name for field in fields(Difficulty) if field.default is MISSING]
    settings = read_settings(path, _KINDS | dict.fromkeys(_BOUNDS, (int, float)), required)
    settings |= {key: value for key, value in changes.items() if value is not None}
    difficulty = Difficulty(**settings)
    if problem := _problem_of(difficulty):
        raise AfbError(f"difficulty {name}: {problem}")
    return difficulty


def _problem_of(difficulty: Difficulty) -> str | None:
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
    if not difficulty.noise_snr_db or not all(isinstance(db, int) and abs(db) <= 60 for db in difficulty.noise_snr_db):
        return f"noise_snr_db is {difficulty.noise_snr_db}. List whole numbers from -60 to 60."
    if difficulty.min_chunk_s > difficulty.max_chunk_s:
        return "min_chunk_s is above max_chunk_s. Swap them."
    return None
