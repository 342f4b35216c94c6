"""The plan of a query, which describes it completely and to the sample before any audio exists."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from afb.audio.effects import noise, rerecording, shaping, transmission  # noqa: F401 (a record may name any effect)
from afb.audio.effects.basic import Effect, frames_after
from afb.formats.annotations import EXACT_COLUMNS


@dataclass(frozen=True)
class Chunk:
    """An excerpt of a track, its place in a query, and its effects. Samples count at the data set's rate.

    `join` and `join_samples` say how it follows the chunk before. A chunk that is not known gets no annotation: it is
    music kept out of the references, or, with no ID, only noise or speech. `cells` are the columns that a scene adds
    to its annotation.
    """

    reference_id: str
    reference_begin_sample: int
    reference_samples: int
    query_begin_sample: int
    query_samples: int
    join: str = ""
    join_samples: int = 0
    effects: tuple[Effect, ...] = ()
    is_known: bool = True
    cells: Mapping[str, object] = field(default_factory=dict)

    @staticmethod
    def without_music(sound: Effect, samples: int, query_begin_sample: int = 0) -> "Chunk":
        """Return a chunk that holds only the noise or speech that an effect adds."""
        return Chunk("", 0, 0, query_begin_sample, samples, effects=(sound,), is_known=False)

    def with_effects(self, *effects: Effect) -> "Chunk":
        return replace(self, effects=self.effects + effects, query_samples=frames_after(effects, self.query_samples))

    @property
    def reference_end_sample(self) -> int:
        return self.reference_begin_sample + self.reference_samples

    @property
    def query_end_sample(self) -> int:
        return self.query_begin_sample + self.query_samples


@dataclass(frozen=True)
class QueryPlan:
    query_id: str
    chunks: tuple[Chunk, ...]
    effects: tuple[Effect, ...] = ()  # on the sum of the chunks

    def recordings(self) -> set[tuple[str, str]]:
        """Return the kind and the name of each of the user's recordings that its effects use."""
        effects = [*(effect for chunk in self.chunks for effect in chunk.effects), *self.effects]
        return {recording for effect in effects for recording in effect.recordings()}

    @property
    def chunk_count(self) -> int:
        """The number of its chunks of music."""
        return sum(bool(chunk.reference_id) for chunk in self.chunks)

    def to_record(self) -> dict[str, Any]:
        return _to_record(self, "effects") | {"chunks": [_to_record(chunk, "cells") for chunk in self.chunks]}

    @staticmethod
    def from_record(record: dict[str, Any]) -> "QueryPlan":
        chunks = tuple(Chunk(**_with_effects(chunk)) for chunk in record["chunks"])
        return QueryPlan(record["query_id"], chunks, _with_effects(record)["effects"])

    def with_successors(self) -> Iterator[tuple[Chunk, Chunk | None]]:
        """Yield each chunk with the one after it, or with None."""
        return zip(self.chunks, [*self.chunks[1:], None], strict=True)

    def annotations(self, rate_hz: int) -> Iterator[dict[str, object]]:
        """Yield the annotation of each known chunk, as cells by column."""
        for chunk, following in self.with_successors():
            if not chunk.is_known:
                continue
            reference_end = chunk.reference_end_sample
            row: dict[str, object] = {
                "reference_id": chunk.reference_id,
                "query_id": self.query_id,
                "reference_begin": chunk.reference_begin_sample // rate_hz,
                "reference_end": math.ceil(reference_end / rate_hz),
                "query_begin": chunk.query_begin_sample // rate_hz,
                "query_end": math.ceil(chunk.query_end_sample / rate_hz),
                "tempo": 100,
                "modification_count": sum(not isinstance(effect, noise.Noise) for effect in chunk.effects),
            }
            exact = chunk.reference_begin_sample, reference_end, chunk.query_begin_sample, chunk.query_end_sample
            row |= {column: round(sample / rate_hz, 6) for column, sample in zip(EXACT_COLUMNS, exact, strict=True)}
            row |= chunk.cells
            for effect in (*chunk.effects, *self.effects):
                row |= effect.columns()
            for column, joined in (("merge_prev", chunk), ("merge_next", following)):
                if joined:
                    row[column] = joined.join
                    row[f"{column}_duration"] = round(joined.join_samples / rate_hz, 1) or ""
            yield row


def _to_record(part: Chunk | QueryPlan, optional: str) -> dict[str, Any]:
    """Return the fields as a manifest has them, without the optional one if it is empty."""
    record = vars(part) | {"effects": [effect.to_record() for effect in part.effects]}
    return {name: value for name, value in record.items() if value or name != optional}


def _with_effects(record: dict[str, Any]) -> dict[str, Any]:
    return record | {"effects": tuple(map(Effect.from_record, record.get("effects", ())))}
