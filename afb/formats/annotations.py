"""Annotation files: what each query really holds."""

import math
from collections.abc import Callable, Mapping, Sequence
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
from afb.formats.table import ORIGIN_COLUMN, Layout, Table, TableSource, read_table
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


class Details(NamedTuple):
    """What a row of annotations says beyond its names and times."""

    tempo_percent: float
    pitch_cents: float
    snr_db: float | None
    tags: tuple[str, ...]
    collar_s: float
    is_reviewed: bool


def read_annotations(source: TableSource, literally: bool = False) -> Annotations:
    """Return a plain annotation file, whose IDs are taken as they are."""
    table, empty_queries = split_off_empty_queries(read_table(source, ANNOTATIONS))
    grade = grade_of(table) if len(table) else Grade.QUERY_TIMES
    times_s, details = read_exact(table, literally), details_of(table, grade, is_pexs=True)
    rows = list(map(annotation_of, table.identifiers("query_id"), table.identifiers("reference_id"), times_s, details))
    reviewed_count = sum(row.is_reviewed for row in details)
    return checked(Annotations(table.source, rows, grade, empty_queries, reviewed_count=reviewed_count), table.place)


def details_of(table: Table, grade: Grade, is_pexs: bool) -> list[Details]:
    """Return each row's distortions and tags.

    In Pex's files, a missing column says that nothing was done to a chunk. Of a real recording, it says nothing.
    """
    tempos = _read_tempos(table)
    pitches = [pitch or 0.0 for pitch in table.numbers("pitch")]
    snrs = table.numbers("noise_snr")
    is_generated = is_pexs and grade != Grade.QUERY_TIMES and ORIGIN_COLUMN not in table.columns
    tags = tags_of_rows(table, is_generated or "tempo" in table.columns, tempos, pitches, snrs)
    collars_s = [max(0.0, collar_s or 0.0) for collar_s in table.numbers("collar_s")]
    return list(map(Details, tempos, pitches, snrs, tags, collars_s, flags_of(table, REVIEW_COLUMN)))


def flags_of(table: Table, column: str) -> list[bool]:
    return [word not in ("", "0") for word in table.words(column)]


def annotation_of(query_id: str, reference_id: str, times_s: Times, details: Details) -> Annotation:
    tempo_percent, pitch_cents, snr_db, tags, collar_s, _ = details
    span = Span.around(times_s)
    return Annotation(query_id, reference_id, span, tempo_percent, pitch_cents, snr_db, tags, times_s, collar_s)


def checked(annotations: Annotations, place_of: Callable[[int], str]) -> Annotations:
    """Return the annotations, after a warning of any rows that are probably slips. `place_of` names a row's line."""
    if not annotations.rows and not annotations.empty_queries:
        raise AfbError(
            f"{annotations.source} has no annotated music, so there is nothing to score against. If the recordings "
            "hold none, name them with --queries."
        )
    if annotations.grade == Grade.TRACKS:
        return annotations
    has_both_axes = annotations.grade == Grade.BOTH_AXES
    seen, repeated, lengthless = set(), [], []
    for number, row in enumerate(annotations.rows):
        if (key := (row.query_id, row.reference_id, row.times_s)) in seen:
            repeated.append(number)
        seen.add(key)
        reference_begin_s, reference_end_s, query_begin_s, query_end_s = row.times_s
        if query_begin_s == query_end_s or (has_both_axes and reference_begin_s == reference_end_s):
            lengthless.append(number)
    if repeated:
        effect = "counts twice" if has_both_axes else "counts once"
        notices.warning(
            f"{place_of(repeated[0])}: this repeats an earlier annotation, and {effect} "
            f"({counted(len(repeated), 'such row')}). Annotate each stretch once."
        )
    if lengthless:
        notices.warning(
            f"{place_of(lengthless[0])}: this annotation has no length, so no match can find its seconds "
            f"({counted(len(lengthless), 'such row')}). Give it an end, or remove it."
        )
    return annotations


def _read_tempos(table: Table) -> list[float]:
    tempos = [100.0 if tempo is None else tempo for tempo in table.numbers("tempo")]
    for row, tempo in enumerate(tempos):
        if not 5 <= tempo <= 10_000:
            table.refuse(row, "tempo", f"{tempo:g} is not a tempo in percent. Write 100 for the original tempo.")
    return tempos
