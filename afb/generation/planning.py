"""From a seed to query plans. Each query has its own random stream, so the order of work cannot matter.

Planning opens no file. It only asks its caller whether an excerpt can be heard.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from afb.audio.ambience import AMBIENCES
from afb.audio.effects import Effect
from afb.audio.noise import COLORS, Ambience, ColoredNoise, RecordedNoise
from afb.corpus.measuring import Track
from afb.errors import AfbError
from afb.generation.difficulty import Difficulty
from afb.generation.drawing import Dice, draw_modifications
from afb.generation.plan import Chunk, QueryPlan

MIN_TRACK_S = 10
MIN_CHUNKS_IN_QUERY = 3
_MEAN_EXTRA_CHUNKS = 2
_JOIN_S = (2.0, 5.0)
_JOIN_CLEARANCE_S = 0.5
_SHARE_OF_RECORDED_NOISE = 3 / 5
_MAX_DRAWS = 60

# Given a track, a first sample and a number of samples.
IsAudible = Callable[[Track, int, int], bool]


def chunk_counts(seed: int, total_chunks: int, track_count: int) -> list[int]:
    """How many chunks each query gets."""
    dice = Dice(seed, "counts")
    counts, left = [], total_chunks
    while left:
        count = min(MIN_CHUNKS_IN_QUERY + int(dice.exponential(_MEAN_EXTRA_CHUNKS)), track_count, left)
        if left - count < MIN_CHUNKS_IN_QUERY and left <= track_count:
            count = left  # rather than leave a stump for the last query
        counts.append(count)
        left -= count
    return counts


def query_id(number: int) -> str:
    return f"query{number:04d}"


@dataclass(frozen=True)
class Planner:
    seed: int
    difficulty: Difficulty
    rate_hz: int
    tracks: Sequence[Track]
    noises: Sequence[Track] = ()

    def plan(self, number: int, chunk_count: int, is_audible: IsAudible) -> QueryPlan:
        dice = Dice(self.seed, "query", number)
        chunks: list[Chunk] = []
        for _ in range(chunk_count):
            used_ids = [chunk.reference_id for chunk in chunks]
            # A track comes twice in a query only if all the unused ones are silent.
            excerpt = self._draw_excerpt(dice, used_ids, is_audible) or self._draw_excerpt(
                dice, used_ids[-1:], is_audible
            )
            if excerpt is None:
                raise AfbError(
                    f"found no audible excerpt for {query_id(number)} in {_MAX_DRAWS} draws: too many of the "
                    "tracks are silent. Remove those, or add more music."
                )
            track, begin, samples = excerpt
            effects = draw_modifications(dice, self.difficulty, self.rate_hz)
            query_samples = samples
            for effect in effects:
                query_samples = effect.output_frames(query_samples)
            if dice.chance(self.difficulty.noise_chance):
                effects.append(self._draw_noise(dice, query_samples, is_audible))
            join, join_samples = self._draw_join(dice, chunks[-1], query_samples) if chunks else ("", 0)
            query_begin = chunks[-1].query_end_sample - join_samples if chunks else 0
            chunks.append(
                Chunk(track.id, begin, samples, query_begin, query_samples, join, join_samples, tuple(effects))
            )
        return QueryPlan(query_id(number), tuple(chunks))

    def _draw_excerpt(self, dice: Dice, used_ids: list[str], is_audible: IsAudible) -> tuple[Track, int, int] | None:
        for _ in range(_MAX_DRAWS):
            while (track := dice.choice(self.tracks)).id in used_ids:
                pass
            margin_s = 6 if track.duration_s >= 30 else 2
            longest_s = min(self.difficulty.max_chunk_s, track.duration_s - 2 * margin_s) + 0.5
            shortest_s = min(self.difficulty.min_chunk_s, longest_s)
            length_s = math.sqrt(dice.uniform(shortest_s**2, longest_s**2))
            length_s = min(length_s, track.duration_s - 2 * margin_s)
            begin_s = dice.uniform(margin_s, track.duration_s - margin_s - length_s)
            begin, samples = round(begin_s * self.rate_hz), round(length_s * self.rate_hz)
            if is_audible(track, begin, samples):
                return track, begin, samples
        return None

    def _draw_noise(self, dice: Dice, samples: int, is_audible: IsAudible) -> Effect:
        snr_db = dice.choice(self.difficulty.noise_snr_db)
        if not dice.chance(_SHARE_OF_RECORDED_NOISE):
            return ColoredNoise(dice.choice(COLORS), dice.seed(), snr_db, pulsating=dice.chance(0.5))
        if not self.noises:
            return Ambience(dice.choice(list(AMBIENCES)), dice.seed(), snr_db)
        for _ in range(_MAX_DRAWS):
            noise = dice.choice(self.noises)
            available = min(samples, int((noise.duration_s - 0.05) * self.rate_hz))
            begin_s = round(dice.uniform(0, noise.duration_s - 0.05 - available / self.rate_hz), 3)
            if is_audible(noise, round(begin_s * self.rate_hz), available):
                return RecordedNoise(noise.id, begin_s, snr_db, noise.seekable)
        raise AfbError("the recordings in --noise-dir are silent, or shorter than half a second. Use others.")

    def _draw_join(self, dice: Dice, before: Chunk, samples: int) -> tuple[str, int]:
        join = dice.choice(self.difficulty.joins)
        longest_s = min(_JOIN_S[1], min(before.query_samples, samples) / self.rate_hz - _JOIN_CLEARANCE_S)
        tenths = math.floor(10 * longest_s)  # the annotation has one decimal, and should be exact
        if join == "concat" or tenths < 1:
            return "concat", 0
        return join, round(dice.choice(range(min(round(10 * _JOIN_S[0]), tenths), tenths + 1)) * self.rate_hz / 10)
