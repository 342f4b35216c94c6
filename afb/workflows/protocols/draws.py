"""Parts of a condition that differ from clip to clip: each becomes effects, from the user's recordings or simulated."""

from abc import ABC, abstractmethod
from dataclasses import asdict, dataclass, replace
from typing import Any

from afb.audio.effects import Effect
from afb.audio.noise import PowerAmbience, RecordedNoise, RecordedPowerNoise
from afb.corpus.material import Material
from afb.errors import AfbError
from afb.generation.difficulty import load_difficulty
from afb.generation.drawing import Dice
from afb.generation.recordings import Listening, draw_phone, draw_rerecording, draw_speech, draw_surroundings

PHONE = "phone"


@dataclass(frozen=True)
class Draw(ABC):
    @abstractmethod
    def effect(self, dice: Dice, material: Material, frames: int, listening: Listening) -> Effect:
        """For a clip of this many frames. The dice are the same for all of an excerpt's clips."""

    def to_record(self) -> dict[str, Any]:
        return {"effect": type(self).__name__, **asdict(self)}


@dataclass(frozen=True)
class AnyNoise(Draw):
    """One of the recordings, or else a synthetic ambience."""

    snr_db: int
    by_power: bool = False  # as the older protocols and the neural papers state the ratio, and not by loudness

    def effect(self, dice: Dice, material: Material, frames: int, listening: Listening) -> Effect:
        noise = draw_surroundings(dice, material, frames, self.snr_db, listening)
        if not self.by_power:
            return noise
        return (RecordedPowerNoise if isinstance(noise, RecordedNoise) else PowerAmbience)(**asdict(noise))


@dataclass(frozen=True)
class AnyRoom(Draw):
    """A room and a microphone."""

    def effect(self, dice: Dice, material: Material, frames: int, listening: Listening) -> Effect:
        return draw_rerecording(dice, material)


@dataclass(frozen=True)
class AnySpeech(Draw):
    snr_db: int

    def effect(self, dice: Dice, material: Material, frames: int, listening: Listening) -> Effect:
        return draw_speech(dice, material, frames / listening.rate_hz, self.snr_db)


@dataclass(frozen=True)
class AnyPhone(Draw):
    """As the `phone` difficulty draws it, or at exactly this ratio."""

    snr_db: float | None = None

    def effect(self, dice: Dice, material: Material, frames: int, listening: Listening) -> Effect:
        phone = draw_phone(dice, material, frames, dice.choice(load_difficulty(PHONE).noise_snr_db), listening)
        return phone if self.snr_db is None else replace(phone, snr_db=self.snr_db)


def is_phone(difficulty: str | None) -> bool:
    if difficulty not in (None, PHONE):
        raise AfbError(f"--difficulty is {difficulty!r}, but only {PHONE} applies to single clips. Leave it out.")
    return difficulty == PHONE
