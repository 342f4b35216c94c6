"""Annotation files: what each query really holds."""

from collections.abc import Sequence
from typing import NamedTuple

from afb.errors import AfbError
from afb.formats.spans import (
    ID_COLUMNS,
    NO_SPAN,
    RANGE_COLUMNS,
    Span,
    has_times,
    read_exact,
    spans_of,
    split_off_empty_queries,
)
from afb.formats.table import Layout, Table, TableSource, read_table
from afb.formats.tags import tags_of_rows

ANNOTATION_COLUMNS = (
    *ID_COLUMNS,
    *RANGE_COLUMNS,
    *("tempo", "pitch", "echo_delay", "echo_decay", "high_pass", "low_pass", "reverb"),
    *("noise_type", "noise_file", "noise_color", "noise_seed", "noise_snr"),
    *("merge_prev", "merge_prev_duration", "merge_next", "merge_next_duration"),
)
EXTRA_COLUMNS = ("independent_shift", "acoustic_distance_m", "codec", "codec_kbps", "modification_count")
EXACT_COLUMNS = tuple(f"exact_{column}_s" for column in RANGE_COLUMNS)
SCENE_COLUMNS = ("scene_tags", "music_to_speech_db", *EXACT_COLUMNS)
_OPTIONAL = (*ANNOTATION_COLUMNS[2:], *EXTRA_COLUMNS, *SCENE_COLUMNS, "x_tag")
ANNOTATIONS = Layout("An annotation file", ID_COLUMNS, _OPTIONAL)


class Annotation(NamedTuple):
    query_id: str
    reference_id: str
    span: Span
    tempo_percent: float
    pitch_cents: float
    snr_db: float | None
    tags: tuple[str, ...]


class Annotations(NamedTuple):
    source: str
    rows: Sequence[Annotation]
    has_ranges: bool
    empty_queries: Sequence[str] = ()

    @property
    def query_ids(self) -> set[str]:
        return {row.query_id for row in self.rows} | set(self.empty_queries)


def read_annotations(source: TableSource) -> Annotations:
    return annotations_of(read_table(source, ANNOTATIONS))


def has_query_times_only(table: Table) -> bool:
    """As BAF's annotations have."""
    return [has_times(table, column) for column in RANGE_COLUMNS] == [False, False, True, True]


def annotations_of(table: Table) -> Annotations:
    if has_query_times_only(table):
        raise AfbError(f"{table.source} has no reference times, like BAF's. Use `afb evaluate` or afb.evaluate_baf.")
    table, empty_queries = split_off_empty_queries(table)
    if not len(table):
        raise AfbError(f"{table.source} has a header but no annotated music, so there is nothing to score against.")
    spans = spans_of(read_exact(table), table.source)
    tempos = _read_tempos(table)
    pitches = [pitch or 0.0 for pitch in table.numbers("pitch")]
    snrs = table.numbers("noise_snr")
    columns = (
        table.identifiers("query_id"),
        table.identifiers("reference_id"),
        spans or [NO_SPAN] * len(table),
        tempos,
        pitches,
        snrs,
        tags_of_rows(table, tempos, pitches, snrs),
    )
    rows = list(map(Annotation._make, zip(*columns, strict=True)))
    return Annotations(table.source, rows, spans is not None, empty_queries)


def _read_tempos(table: Table) -> list[float]:
    tempos = [100.0 if tempo is None else tempo for tempo in table.numbers("tempo")]
    for row, tempo in enumerate(tempos):
        if not 5 <= tempo <= 10_000:
            table.refuse(row, "tempo", f"{tempo:g} is not a tempo in percent. Write 100 for the original tempo.")
    return tempos
