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

TOO_SILENT = "found no audible excerpt, as too many of the tracks are silent. Remove those, or add music."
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


def query_id(number: int) -> str:
    return f"query{number:04d}"


@dataclass(frozen=True)
class Planner:
    """What the queries of one set are drawn from."""

    seed: int
    difficulty: Difficulty
    rate_hz: int
    tracks: Sequence[Track]
    material: Material = field(default_factory=Material)
    unknown_tracks: Sequence[Track] = ()

    def plan(self, number: int, chunk_count: int, loudness: Loudness) -> QueryPlan:
        """Plan a query of a difficulty that is no scene: excerpts one after another, each with its own distortion."""
        draft = Draft(self, loudness, "query", number)
        for _ in range(chunk_count):
            if self.difficulty.noise_only_share and draft.random.chance(self.difficulty.noise_only_share):
                frames = draft.frames(draft.random.uniform(*_NOISE_ONLY_S))
                draft.join(Chunk.without_music(draft.noise(frames, snr_db=0), frames))
            draft.join(draft.distorted_music())
        return QueryPlan(query_id(number), tuple(draft.chunks))


class Draft:
    """One query as it is being drawn, from the random stream that `name` and the set's seed decide."""

    def __init__(self, planner: Planner, loudness: Loudness, *name: object) -> None:
        self.planner, self.difficulty, self.material = planner, planner.difficulty, planner.material
        self.random = RandomStream(planner.seed, *name)
        self.listening = Listening(planner.rate_hz, loudness)  # it follows the loudness of the latest excerpt
        self.chunks: list[Chunk] = []

    def frames(self, time_s: float) -> int:
        return round(time_s * self.planner.rate_hz)

    def seconds(self, frames: int) -> float:
        return frames / self.planner.rate_hz

    def pool(self) -> Sequence[Track]:
        """Return the known tracks, or with the difficulty's `unknown_share` the unknown ones."""
        is_unknown = self.planner.unknown_tracks and self.random.chance(self.difficulty.unknown_share)
        return self.planner.unknown_tracks if is_unknown else self.planner.tracks

    def excerpt(self, track: Track, begin_s: float, length_s: float) -> Chunk | None:
        """Return this excerpt as a chunk at the query's start, or None if it is inaudible."""
        begin, frames = self.frames(begin_s), self.frames(length_s)
        if (lufs := self.listening.loudness(track, begin, frames)) is None:
            return None
        self.listening = self.listening._replace(passage_lufs=lufs)
        return Chunk(track.id, begin, frames, 0, frames, is_known=track not in self.planner.unknown_tracks)

    def distorted_music(self) -> Chunk:
        tracks = self.pool()
        used_ids = [chunk.reference_id for chunk in self.chunks if chunk.is_known and tracks is self.planner.tracks]
        # A known track comes twice in a query only if all the unused ones are silent.
        for avoided_ids in MAX_DRAWS * [used_ids] + MAX_DRAWS * [used_ids[-1:]]:
            while (track := self.random.choice(tracks)).id in avoided_ids:
                pass
            margin_s = 6 if track.duration_s >= 30 else 2
            longest_s = min(self.difficulty.max_chunk_s, track.duration_s - 2 * margin_s) + 0.5
            shortest_s = min(self.difficulty.min_chunk_s, longest_s)
            length_s = min(math.sqrt(self.random.uniform(shortest_s**2, longest_s**2)), track.duration_s - 2 * margin_s)
            begin_s = self.random.uniform(margin_s, track.duration_s - margin_s - length_s)
            if chunk := self.excerpt(track, begin_s, length_s):
                return chunk.with_effects(*self.effects(chunk.reference_samples))
        raise AfbError(TOO_SILENT)

    def effects(self, frames: int) -> list[Effect]:
        """Return the modifications and the noise for an excerpt this long."""
        effects, after_noise = draw_modifications(self.random, self.difficulty, self.planner.rate_hz)
        if self.random.chance(self.difficulty.noise_chance):
            effects.append(self.noise(frames_after(effects, frames), self.random.choice(self.difficulty.noise_snr_db)))
        # The user's rooms are drawn from a stream of their own, so that giving them changes nothing else in the set.
        return [
            draw_rerecording(RandomStream(effect.seed), self.material)
            if isinstance(effect, Reverb | Acoustic) and self.material.has_impulse_responses
            else effect
            for effect in effects + after_noise
        ]

    def noise(self, frames: int, snr_db: int) -> Effect:
        if self.random.chance(_SHARE_OF_RECORDED_NOISE):
            return draw_surroundings(self.random, self.material, frames, snr_db, self.listening)
        return ColoredNoise(self.random.choice(COLORS), self.random.seed(), snr_db, pulsating=self.random.chance(0.5))

    def phone(self, frames: int) -> Phone:
        is_noisy = self.random.chance(self.difficulty.noise_chance)
        snr_db = self.random.choice(self.difficulty.noise_snr_db) if is_noisy else _QUIET_ROOM_SNR_DB
        return draw_phone(self.random, self.material, frames, snr_db, self.listening)

    def join(self, chunk: Chunk) -> None:
        """Add the chunk after the others, with a random kind of join."""
        if not self.chunks:
            return self.append(chunk)
        join = self.random.choice(self.difficulty.joins)
        shorter_s = self.seconds(min(self.chunks[-1].query_samples, chunk.query_samples))
        tenths = math.floor(10 * min(_LONGEST_JOIN_S, shorter_s - _JOIN_CLEARANCE_S))  # the annotation has one decimal
        if join == "concat" or tenths < 1:
            return self.append(chunk)
        tenths = self.random.choice(range(min(round(10 * _SHORTEST_JOIN_S), tenths), tenths + 1))
        return self.append(chunk, join, round(tenths * self.planner.rate_hz / 10))

    def append(self, chunk: Chunk, join: str = "concat", overlap: int = 0) -> None:
        """Add the chunk after the others, so that it overlaps the last by this many samples."""
        if self.chunks:
            begin = self.chunks[-1].query_end_sample - overlap
            chunk = replace(chunk, query_begin_sample=begin, join=join, join_samples=overlap)
        self.chunks.append(chunk)
