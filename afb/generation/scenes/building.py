"""What all scenes draw: stretches of music, talk and noise."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from afb.audio.effects import Effect
from afb.corpus.tracks import Track
from afb.errors import AfbError
from afb.generation.drawing import Dice
from afb.generation.plan import Chunk
from afb.generation.planning import Planner
from afb.generation.recordings import MAX_DRAWS, Listening, Loudness, draw_speech, draw_surroundings

MARGIN_S = 2  # from a track's ends


@dataclass
class SceneBuilder:
    """For one query."""

    planner: Planner
    dice: Dice
    loudness: Loudness
    last_music_lufs: float = 0.0
    _played: list[str] = field(default_factory=list)

    def frames(self, time_s: float) -> int:
        return round(time_s * self.planner.rate_hz)

    def seconds(self, frames: int) -> float:
        return frames / self.planner.rate_hz

    def chunk_length_s(self) -> float:
        return self.dice.uniform(self.planner.difficulty.min_chunk_s, self.planner.difficulty.max_chunk_s)

    def any_music(self, length_s: float) -> Chunk:
        """Of a known track, or by the difficulty's share of an unknown one."""
        is_unknown = bool(self.planner.unknown_tracks) and self.dice.chance(self.planner.difficulty.unknown_share)
        return self.music(self.planner.unknown_tracks if is_unknown else self.planner.tracks, length_s)

    def music(self, tracks: Sequence[Track], length_s: float) -> Chunk:
        """At the query's start. If it can be, it is of a track that has not played yet; it is shorter if that is."""
        for draw in range(MAX_DRAWS):
            track = self.dice.choice(tracks)
            if track.id in (self._played if draw < MAX_DRAWS // 3 else self._played[-1:] * (draw < MAX_DRAWS // 2)):
                continue
            own_s = min(length_s, track.duration_s - 2 * MARGIN_S)
            begin_s = self.dice.uniform(MARGIN_S, track.duration_s - MARGIN_S - own_s)
            if chunk := self.excerpt(track, begin_s, own_s):
                self._played.append(track.id)
                return chunk
        raise too_silent()

    def excerpt(self, track: Track, begin_s: float, length_s: float) -> Chunk | None:
        """None if it cannot be heard."""
        begin, frames = self.frames(begin_s), self.frames(length_s)
        is_known = track not in self.planner.unknown_tracks
        if (lufs := self.loudness(track, begin, frames)) is None:
            return None
        self.last_music_lufs = lufs
        return Chunk(track.id, begin, frames, 0, frames, "", 0, (), is_known)

    def talk(self, begin: int, end: int) -> Chunk:
        speech = draw_speech(self.dice, self.planner.material, self.seconds(end - begin), 0)
        return Chunk("", 0, 0, begin, end - begin, "", 0, (speech,), is_known=False)

    def noise(self, frames: int) -> Effect:
        snr_db, listening = (
            self.dice.choice(self.planner.difficulty.noise_snr_db),
            Listening(self.planner.rate_hz, self.loudness),
        )
        return draw_surroundings(self.dice, self.planner.material, frames, snr_db, listening)


def too_silent() -> AfbError:
    return AfbError("found no audible excerpt, as too many of the tracks are silent. Remove those, or add music.")


def tagged(chunk: Chunk, *tags: str, **cells: object) -> Chunk:
    return replace(chunk, cells={"scene_tags": " ".join(tags), **cells})


def length_tag(length_s: float, bounds_s: Sequence[float]) -> str:
    """Such as `length:2-5s`."""
    low = max(bound for bound in (0, *bounds_s) if bound <= length_s)
    high = next((f"-{bound:g}s" for bound in bounds_s if bound > length_s), "s+")
    return f"length:{low:g}{high}"
