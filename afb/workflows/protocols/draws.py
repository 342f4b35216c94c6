"""Parts of a condition that differ from clip to clip: each becomes effects, from the user's recordings or simulated."""

from abc import ABC, abstractmethod
from dataclasses import asdict, dataclass
from typing import Any

from afb.audio.effects import Effect
from afb.audio.noise import Ambience, RecordedPowerNoise
from afb.corpus.material import Material
from afb.generation.drawing import Dice
from afb.generation.recordings import Listening, draw_recorded_noise


@dataclass(frozen=True)
class Draw(ABC):
    @abstractmethod
    def effect(self, dice: Dice, material: Material, frames: int, listening: Listening) -> Effect:
        """For a clip of this many frames. The dice are the same for all of an excerpt's clips."""

    def to_record(self) -> dict[str, Any]:
        return {"effect": type(self).__name__, **asdict(self)}


@dataclass(frozen=True)
class AnyNoise(Draw):
    """One of the recordings, or else one of these synthetic ambiences."""

    snr_db: int
    scenes: tuple[str, ...] = ("park", "street", "people")
    by_power: bool = False  # as the older protocols state the ratio, and not by loudness

    def effect(self, dice: Dice, material: Material, frames: int, listening: Listening) -> Effect:
        if not material.of("noise"):
            return Ambience(dice.choice(self.scenes), dice.seed(), self.snr_db)
        noise = draw_recorded_noise(dice, material.of("noise"), frames, self.snr_db, listening)
        return RecordedPowerNoise(**asdict(noise)) if self.by_power else noise
