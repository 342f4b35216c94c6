"""Plan queries from a seed. Each query has its own random stream, so the order of work cannot matter.

Planning opens no file. It only asks its caller how loud an excerpt is.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from afb.audio.effects.basic import Effect, Reverb, frames_after
from afb.audio.effects.noise import COLORS, ColoredNoise
from afb.audio.effects.rerecording import Phone
from afb.audio.effects.transmission import Acoustic
from afb.corpus.tracks import Track
from afb.errors import AfbError
from afb.generation.difficulty import Difficulty
from afb.generation.drawing import RandomStream, draw_modifications
from afb.generation.plan import Chunk, QueryPlan
from afb.generation.recordings import (
    MAX_DRAWS,
    Listening,
    Loudness,
    Material,
    draw_phone,
    draw_rerecording,
    draw_surroundings,
)

MIN_TRACK_S = 10
MIN_CHUNKS_IN_QUERY = 3
_MEAN_EXTRA_CHUNKS = 2
_SHORTEST_JOIN_S = 2.0
_LONGEST_JOIN_S = 5.0
_JOIN_CLEARANCE_S = 0.5
_SHARE_OF_RECORDED_NOISE = 3 / 5
_NOISE_ONLY_S = (5.0, 15.0)
_QUIET_ROOM_SNR_DB = 40


def chunk_counts(seed: int, total_chunks: int, track_count: int) -> list[int]:
    """Return the number of chunks in each query."""
    random = RandomStream(seed, "counts")
    counts, left = [], total_chunks
    while left:
        count = min(MIN_CHUNKS_IN_QUERY + int(random.exponential(_MEAN_EXTRA_CHUNKS)), track_count, left)
        if left - count < MIN_CHUNKS_IN_QUERY and left <= track_count:
            count = left  # or the last query would have too few
        counts.append(count)
        left -= count
    return counts


def split_tracks(tracks: Sequence[Track], difficulty: Difficulty, seed: int) -> tuple[list[Track], list[Track]]:
    """Return the references that queries use, and the unknown tracks. No query uses the other references."""
    shuffled = RandomStream(seed, "split").shuffled(tracks)
    unknown_count = math.ceil(difficulty.unknown_share * len(tracks))
    used = shuffled[unknown_count + round(difficulty.unused_share * (len(tracks) - unknown_count)) :]
    if len(used) < MIN_CHUNKS_IN_QUERY:
        raise AfbError(
            f"the unknown and unused shares leave {len(used)} of {len(tracks)} tracks, and a query needs "
            f"{MIN_CHUNKS_IN_QUERY}. Add music, or lower --unknown-share and --unused-share."
        )
    return sorted(used), sorted(shuffled[:unknown_count])


def too_silent() -> AfbError:
    return AfbError("found no audible excerpt, as too many of the tracks are silent. Remove those, or add music.")


def query_id(number: int) -> str:
    return f"query{number:04d}"


@dataclass(frozen=True)
class Planner:
    """Plans the queries of a difficulty that is no scene: excerpts one after another, each with its own distortion."""

    seed: int
    difficulty: Difficulty
    rate_hz: int
    tracks: Sequence[Track]
    material: Material = field(default_factory=Material)
    unknown_tracks: Sequence[Track] = ()

    def plan(self, number: int, chunk_count: int, loudness: Loudness) -> QueryPlan:
        random = RandomStream(self.seed, "query", number)
        chunks: list[Chunk] = []
        for _ in range(chunk_count):
            if self.difficulty.noise_only_share and random.chance(self.difficulty.noise_only_share):
                frames = round(random.uniform(*_NOISE_ONLY_S) * self.rate_hz)
                noise = self._draw_noise(random, frames, loudness, snr_db=0)
                chunks.append(self._joined(random, chunks, Chunk.without_music(noise, frames)))
            chunks.append(self._joined(random, chunks, self._draw_music(random, chunks, loudness)))
        return QueryPlan(query_id(number), tuple(chunks))

    def _joined(self, random: RandomStream, earlier: list[Chunk], chunk: Chunk) -> Chunk:
        """Return the chunk, placed after the earlier ones with a random kind of join."""
        if not earlier:
            return chunk
        join, samples = self._draw_join(random, earlier[-1], chunk.query_samples)
        return replace(
            chunk, query_begin_sample=earlier[-1].query_end_sample - samples, join=join, join_samples=samples
        )

    def _draw_music(self, random: RandomStream, earlier: list[Chunk], loudness: Loudness) -> Chunk:
        is_known = not (self.unknown_tracks and random.chance(self.difficulty.unknown_share))
        tracks = self.tracks if is_known else self.unknown_tracks
        used_ids = [chunk.reference_id for chunk in earlier if chunk.is_known and is_known]
        chunk = self._draw_excerpt(random, tracks, used_ids, loudness)
        if chunk is None:  # a known track comes twice in a query only if all the unused ones are silent
            chunk = self._draw_excerpt(random, tracks, used_ids[-1:], loudness)
        if chunk is None:
            raise too_silent()
        effects = self.draw_effects(random, chunk.reference_samples, Listening(self.rate_hz, loudness))
        query_samples = frames_after(effects, chunk.reference_samples)
        return replace(chunk, query_samples=query_samples, effects=tuple(effects), is_known=is_known)

    def draw_effects(self, random: RandomStream, frames: int, listening: Listening) -> list[Effect]:
        """Return the modifications and the noise for an excerpt this long."""
        before_noise, after_noise = draw_modifications(random, self.difficulty, self.rate_hz)
        effects = [self._with_impulse_responses(effect) for effect in before_noise]
        if random.chance(self.difficulty.noise_chance):
            snr_db = random.choice(self.difficulty.noise_snr_db)
            effects.append(self._draw_noise(random, frames_after(effects, frames), listening.loudness, snr_db))
        return effects + [self._with_impulse_responses(effect) for effect in after_noise]

    def draw_phone_effect(self, random: RandomStream, frames: int, listening: Listening) -> Phone:
        """Return a phone's recording of an excerpt this long."""
        is_noisy = random.chance(self.difficulty.noise_chance)
        snr_db = random.choice(self.difficulty.noise_snr_db) if is_noisy else _QUIET_ROOM_SNR_DB
        return draw_phone(random, self.material, frames, snr_db, listening)

    def _with_impulse_responses(self, effect: Effect) -> Effect:
        """Return the effect, or for a simulated room one of the user's rooms and microphones.

        It has its own random stream, so that giving impulse responses changes nothing else in the set.
        """
        if isinstance(effect, Reverb | Acoustic) and self.material.has_impulse_responses:
            return draw_rerecording(RandomStream(effect.seed), self.material)
        return effect

    def _draw_excerpt(
        self, random: RandomStream, tracks: Sequence[Track], used_ids: list[str], loudness: Loudness
    ) -> Chunk | None:
        """Return an audible excerpt of a track that is not in `used_ids`, or None if none is found."""
        for _ in range(MAX_DRAWS):
            while (track := random.choice(tracks)).id in used_ids:
                pass
            margin_s = 6 if track.duration_s >= 30 else 2
            longest_s = min(self.difficulty.max_chunk_s, track.duration_s - 2 * margin_s) + 0.5
            shortest_s = min(self.difficulty.min_chunk_s, longest_s)
            length_s = math.sqrt(random.uniform(shortest_s**2, longest_s**2))
            length_s = min(length_s, track.duration_s - 2 * margin_s)
            begin_s = random.uniform(margin_s, track.duration_s - margin_s - length_s)
            begin, samples = round(begin_s * self.rate_hz), round(length_s * self.rate_hz)
            if loudness(track, begin, samples) is not None:
                return Chunk.of_music(track.id, begin, samples, is_known=True)
        return None

    def _draw_noise(self, random: RandomStream, samples: int, loudness: Loudness, snr_db: int) -> Effect:
        if not random.chance(_SHARE_OF_RECORDED_NOISE):
            return ColoredNoise(random.choice(COLORS), random.seed(), snr_db, pulsating=random.chance(0.5))
        return draw_surroundings(random, self.material, samples, snr_db, Listening(self.rate_hz, loudness))

    def _draw_join(self, random: RandomStream, before: Chunk, samples: int) -> tuple[str, int]:
        """Return the kind of join, and the number of samples by which the two chunks overlap."""
        join = random.choice(self.difficulty.joins)
        longest_s = min(_LONGEST_JOIN_S, min(before.query_samples, samples) / self.rate_hz - _JOIN_CLEARANCE_S)
        tenths = math.floor(10 * longest_s)  # the annotation has one decimal, and should be exact
        if join == "concat" or tenths < 1:
            return "concat", 0
        fewest_tenths = min(round(10 * _SHORTEST_JOIN_S), tenths)
        return join, round(random.choice(range(fewest_tenths, tenths + 1)) * self.rate_hz / 10)
