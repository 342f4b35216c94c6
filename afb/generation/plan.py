"""A query, described completely and to the sample, before any audio exists."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, fields
from typing import Any

from afb.audio.effects import noise
from afb.audio.effects.basic import Effect
from afb.formats.annotations import EXACT_COLUMNS


@dataclass(frozen=True)
class Chunk:
    """Samples count at the data set's rate. `join` and `join_samples` are towards the chunk before.

    A chunk that is not known gets no annotation: it is music kept out of the references, or, with no ID, only noise
    or speech. `cells` are a scene's own, in its annotation.
    """

    reference_id: str
    reference_begin_sample: int
    reference_samples: int
    query_begin_sample: int
    query_samples: int
    join: str
    join_samples: int
    effects: tuple[Effect, ...]
    is_known: bool = True
    cells: Mapping[str, object] = field(default_factory=dict)

    @property
    def query_end_sample(self) -> int:
        return self.query_begin_sample + self.query_samples


@dataclass(frozen=True)
class QueryPlan:
    query_id: str
    chunks: tuple[Chunk, ...]
    effects: tuple[Effect, ...] = ()  # on the sum of the chunks

    def all_effects(self) -> list[Effect]:
        return [*(effect for chunk in self.chunks for effect in chunk.effects), *self.effects]

    def to_record(self) -> dict[str, Any]:
        chunks = [
            {own.name: getattr(chunk, own.name) for own in fields(chunk) if own.name != "cells" or chunk.cells}
            | {"effects": [effect.to_record() for effect in chunk.effects]}
            for chunk in self.chunks
        ]
        return {"query_id": self.query_id, "chunks": chunks} | (
            {"effects": [effect.to_record() for effect in self.effects]} if self.effects else {}
        )

    @staticmethod
    def from_record(record: dict[str, Any]) -> "QueryPlan":
        chunks = (
            Chunk(**chunk | {"effects": tuple(map(Effect.from_record, chunk["effects"]))}) for chunk in record["chunks"]
        )
        return QueryPlan(record["query_id"], tuple(chunks), tuple(map(Effect.from_record, record.get("effects", ()))))

    def with_successors(self) -> Iterator[tuple[Chunk, Chunk | None]]:
        return zip(self.chunks, [*self.chunks[1:], None], strict=True)

    def annotations(self, rate_hz: int) -> Iterator[dict[str, object]]:
        for chunk, following in self.with_successors():
            if not chunk.is_known:
                continue
            reference_end = chunk.reference_begin_sample + chunk.reference_samples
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
