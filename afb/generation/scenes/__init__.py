"""Sets that imitate one use of a matcher. Each scene lays a number of chunks out as one query."""

from collections.abc import Callable
from dataclasses import dataclass

from afb.generation.drawing import Dice
from afb.generation.plan import Chunk, QueryPlan
from afb.generation.planning import Planner, query_id
from afb.generation.recordings import Loudness, draw_rerecording
from afb.generation.scenes import broadcast, edits, mix, phone, spots
from afb.generation.scenes.building import SceneBuilder

# With the usual number of chunks in a query.
_SCENES: dict[str, tuple[Callable[[SceneBuilder, int], list[Chunk]], int]] = {
    "broadcast": (broadcast.lay_out, 4),
    "mix": (mix.lay_out, 4),
    "edits": (edits.lay_out, 11),
    "spots": (spots.lay_out, 20),
    "phone": (phone.lay_out, 1),
}
_RERECORDED_ONE_IN = 4


def scene_counts(scene: str, total_chunks: int | None, default_chunks: int) -> list[int]:
    usual = _SCENES[scene][1]
    total = total_chunks or max(usual, default_chunks)
    queries = max(1, round(total / usual))
    return [total // queries + (number < total % queries) for number in range(queries)]


@dataclass(frozen=True)
class ScenePlanner(Planner):
    def plan(self, number: int, chunk_count: int, loudness: Loudness) -> QueryPlan:
        scene, builder = (
            self.difficulty.scene,
            SceneBuilder(self, Dice(self.seed, self.difficulty.scene, number), loudness),
        )
        chunks = _SCENES[scene][0](builder, chunk_count)
        if scene == "phone":  # its one effect has the noise and the room
            return QueryPlan(query_id(number), tuple(chunks))
        frames, effects = max(chunk.query_end_sample for chunk in chunks), []
        if builder.dice.chance(self.difficulty.noise_chance):
            effects.append(builder.noise(frames))
        if (self.material.of("room") or self.material.of("microphone")) and number % _RERECORDED_ONE_IN == 0:
            effects.append(draw_rerecording(builder.dice, self.material))
        return QueryPlan(query_id(number), tuple(chunks), tuple(effects))
