"""Seeded random draws: of the excerpts that clips are cut from, and of a chunk's modifications.

Only `Random.random()` is used, the one method whose stream Python promises to keep from version to version.
"""

import math
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate, cycle
from random import Random
from statistics import NormalDist
from typing import Any, TypeVar

from afb.audio.effects.basic import Echo, Effect, HighPass, LowPass, Reverb, Speed, Stretch
from afb.audio.effects.transmission import Acoustic, Gsm, Recode
from afb.corpus.tracks import Track
from afb.generation.difficulty import PEX_MODIFICATIONS, Difficulty

Option = TypeVar("Option")


class RandomStream:
    """Random numbers that depend only on the text of the seed's parts."""

    def __init__(self, *seed_parts: object) -> None:
        self._random = Random("/".join(map(str, seed_parts))).random

    def uniform(self, low: float = 0.0, high: float = 1.0) -> float:
        return low + (high - low) * self._random()

    def chance(self, probability: float) -> bool:
        return self._random() < probability

    def choice(self, options: Sequence[Option]) -> Option:
        return options[int(self._random() * len(options))]

    def shuffled(self, options: Sequence[Option]) -> list[Option]:
        return sorted(options, key=lambda _: self._random())

    def exponential(self, mean: float) -> float:
        return -mean * math.log(1 - self._random())

    def factor(self, sigma: float) -> float:
        """Return a factor around 1, which is as likely to multiply by a number as to divide by it."""
        x = NormalDist(0, sigma).inv_cdf(self.uniform(1e-9, 1 - 1e-9))
        return 1 + x if x >= 0 else 1 / (1 - x)

    def seed(self) -> int:
        return int(self._random() * 2**32)


_LOW_RATE_CODECS = (Recode("mp3", 24, mono=True), Recode("aac", 24, mono=True), Recode("opus", 8, mono=True), Gsm())
_NO_CHANGE = (Stretch(), Speed(100))


def draw_modifications(random: RandomStream, difficulty: Difficulty, rate_hz: int) -> tuple[list[Effect], list[Effect]]:
    """Return the effects that come before any noise is added, and those that come after it."""
    sigma = difficulty.shift_sigma
    # Whole numbers are rendered, so that the annotation is exact and not merely close.
    draws: dict[str, Callable[[], Effect]] = {
        "pitch": lambda: Stretch(pitch_cents=round(1200 * math.log2(random.factor(sigma)))),
        "tempo": lambda: Stretch(tempo_percent=round(100 * random.factor(sigma))),
        "speed": lambda: Speed(round(100 * random.factor(sigma))),
        "high_pass": lambda: HighPass(random.choice(range(100, 401, 100))),
        "low_pass": lambda: LowPass(random.choice(range(3000, min(10_001, rate_hz // 2), 1000))),
        "echo": lambda: Echo(random.choice(range(10, 501, 10)), random.choice((0.3, 0.4, 0.5, 0.6))),
        "reverb": lambda: Reverb(random.seed(), round(random.uniform(2, 3), 2)),
        "acoustic": lambda: Acoustic(random.seed(), random.choice((0.5, 1.0, 2.0))),
        "codec": lambda: random.choice(_LOW_RATE_CODECS),
    }
    chances = {name: difficulty.modifications.get(name, 0) for name in draws}
    if difficulty.stacked:
        names = [name for name, chance in chances.items() if random.chance(chance)]
    else:
        roll = random.uniform()
        names = [name for name, bound in zip(chances, accumulate(chances.values()), strict=True) if roll < bound][:1]
    drawn = {name: draws[name]() for name in names}
    pitch, tempo = drawn.get("pitch"), drawn.get("tempo")
    if pitch or tempo:
        drawn.pop("speed", None)
    if isinstance(pitch, Stretch) and isinstance(tempo, Stretch):  # one pass, as each leaves its artefacts
        drawn["pitch"], drawn["tempo"] = Stretch(), Stretch(tempo.tempo_percent, pitch.pitch_cents)
    early = [effect for name, effect in drawn.items() if name in PEX_MODIFICATIONS and effect not in _NO_CHANGE]
    return early, [effect for name, effect in drawn.items() if name not in PEX_MODIFICATIONS]


_START_DRAWS = 12
END_MARGIN_S = 0.05


@dataclass(frozen=True)
class Source:
    """A track to cut one excerpt from. That begins at `begin_s`, or is centred, or else lies anywhere."""

    track: Track
    is_known: bool
    seed: int
    begin_s: float | None = None
    centred: bool = False

    def starts_s(self, length_s: float) -> Iterator[float]:
        """Yield the wanted start of an excerpt this long, and then random ones to try if it is silent."""
        latest_s = max(0, self.track.duration_s - END_MARGIN_S - length_s)
        if self.begin_s is not None:
            yield min(self.begin_s, latest_s)
        elif self.centred:
            yield latest_s / 2
        random = RandomStream(self.seed, length_s)
        yield from (random.uniform(0, latest_s) for _ in range(_START_DRAWS))


def draw_sources(
    tracks: Sequence[Track], count: int, is_known: bool, random: RandomStream, first: Collection[str] = (), **place: Any
) -> list[Source]:
    """Return `count` sources, using each track once before any comes twice.

    The tracks whose IDs are in `first` lead. `place` is a source's `begin_s` or `centred`, and holds only for a track's
    first excerpt.
    """
    order = sorted(random.shuffled(tracks), key=lambda track: track.id not in first)
    return [
        Source(track, is_known, random.seed(), **(place if number < len(tracks) else {}))
        for number, track in zip(range(count), cycle(order))
    ]
