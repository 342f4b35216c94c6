"""What a difficulty draws from."""

import tomllib
from dataclasses import dataclass
from importlib.resources import files

from afb.errors import AfbError

BUILT_IN = ("easy", "medium", "hard")


@dataclass(frozen=True)
class Difficulty:
    modifications: dict[str, float]
    shift_sigma: float
    noise_snr_db: list[int]
    joins: list[str]
    noise_chance: float = 0.5
    min_chunk_s: float = 4.5
    max_chunk_s: float = 30.0


def load_difficulty(name: str) -> Difficulty:
    if name not in BUILT_IN:
        raise AfbError(f"there is no difficulty {name!r}. Choose from {', '.join(BUILT_IN)}.")
    settings = tomllib.loads((files("afb.generation") / "difficulties" / f"{name}.toml").read_text())
    del settings["format_version"]
    return Difficulty(**settings)
