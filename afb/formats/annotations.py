"""Annotation files: what each query really holds."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from afb.errors import AfbError, counted, notices
from afb.formats.spans import (
    ID_COLUMNS,
    RANGE_COLUMNS,
    Grade,
    Span,
    Times,
    grade_of,
    read_exact,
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
REVIEW_COLUMN = "found_by_review"  # 1 in a row that a system proposed, and a listener accepted
OUTSIDE_COLUMN = "outside_index"  # 1 in a row of music that was not in the index when the review was made
SCORING_COLUMNS = ("x_tag", "collar_s", REVIEW_COLUMN, OUTSIDE_COLUMN)
_OPTIONAL = (*ANNOTATION_COLUMNS[2:], *EXTRA_COLUMNS, *SCENE_COLUMNS, *SCORING_COLUMNS)
ANNOTATIONS = Layout("An annotation file", ID_COLUMNS, _OPTIONAL)


class Annotation(NamedTuple):
    query_id: str
    reference_id: str
    span: Span
    tempo_percent: float
    pitch_cents: float
    snr_db: float | None
    tags: tuple[str, ...]
    times_s: Times
    collar_s: float  # this much on either side of each edge in the query is not scored

    @property
    def pair(self) -> tuple[str, str]:
        return self.query_id, self.reference_id


class Annotations(NamedTuple):
    source: str
    rows: Sequence[Annotation]
    grade: Grade
    empty_queries: Sequence[str] = ()
    durations_s: Mapping[str, float] | None = None  # of each query, where its audio has been measured
    hours: float = math.nan  # of all the queries
    reviewed_count: int = 0  # of the rows

    @property
    def query_ids(self) -> set[str]:
        return {row.query_id for row in self.rows} | set(self.empty_queries)


def read_annotations(source: TableSource, literally: bool = False) -> Annotations:
    """A plain annotation file, whose IDs are taken as they are."""
    return annotations_of(read_table(source, ANNOTATIONS), literally)


def annotations_of(table: Table, literally: bool = False) -> Annotations:
    table, empty_queries = split_off_empty_queries(table)
    if not len(table):
        if not empty_queries:
            raise AfbError(
                f"{table.source} has no annotated music, so there is nothing to score against. If the recordings hold "
                "none, name them with --queries."
            )
        return Annotations(table.source, [], Grade.QUERY_TIMES, empty_queries)
    grade, exact = grade_of(table), read_exact(table, literally)
    tempos = _read_tempos(table)
    pitches = [pitch or 0.0 for pitch in table.numbers("pitch")]
    snrs = table.numbers("noise_snr")
    columns = (
        table.identifiers("query_id"),
        table.identifiers("reference_id"),
        map(Span.around, exact),
        tempos,
        pitches,
        snrs,
        tags_of_rows(table, grade, tempos, pitches, snrs),
        exact,
        [max(0.0, collar_s or 0.0) for collar_s in table.numbers("collar_s")],
    )
    rows = list(map(Annotation._make, zip(*columns, strict=True)))
    if grade != Grade.TRACKS:
        _warn_of_slips(rows, grade, table)
    reviewed_count = sum(word not in ("", "0") for word in table.words(REVIEW_COLUMN))
    return Annotations(table.source, rows, grade, empty_queries, reviewed_count=reviewed_count)


def _warn_of_slips(rows: Sequence[Annotation], grade: Grade, table: Table) -> None:
    seen, repeated, lengthless = set(), [], []
    for number, row in enumerate(rows):
        if (key := (row.query_id, row.reference_id, row.times_s)) in seen:
            repeated.append(number)
        seen.add(key)
        reference_begin, reference_end, query_begin, query_end = row.times_s
        if query_begin == query_end or (grade == Grade.BOTH_AXES and reference_begin == reference_end):
            lengthless.append(number)
    if repeated:
        effect = "counts twice" if grade == Grade.BOTH_AXES else "counts once"
        notices.warning(
            f"{table.place(repeated[0])}: this repeats an earlier annotation, and {effect} "
            f"({counted(len(repeated), 'such row')}). Annotate each stretch once."
        )
    if lengthless:
        notices.warning(
            f"{table.place(lengthless[0])}: this annotation has no length, so no match can find its seconds "
            f"({counted(len(lengthless), 'such row')}). Give it an end, or remove it."
        )


def _read_tempos(table: Table) -> list[float]:
    tempos = [100.0 if tempo is None else tempo for tempo in table.numbers("tempo")]
    for row, tempo in enumerate(tempos):
        if not 5 <= tempo <= 10_000:
            table.refuse(row, "tempo", f"{tempo:g} is not a tempo in percent. Write 100 for the original tempo.")
    return tempos
