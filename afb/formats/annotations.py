"""Annotation files: what each query really holds."""

import math
from collections.abc import Callable, Mapping, Sequence
from itertools import repeat
from typing import NamedTuple

from afb.errors import AfbError, counted, notices
from afb.formats.spans import (
    ID_COLUMNS,
    RANGE_COLUMNS,
    Details,
    Grade,
    Range,
    Row,
    read_exact,
    read_grade,
    split_off_empty_queries,
)
from afb.formats.table import ORIGIN_COLUMN, Table, TableKind, TableSource, read_table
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
OUTSIDE_COLUMN = "outside_index"  # 1 in a row of music that was not in the index when afb wrote the row
PLAY_COLUMN = "play_id"  # the same in all the rows of one play
GLIDE_COLUMNS = ("glide_from_percent", "glide_to_percent")
SCORING_COLUMNS = ("x_tag", "collar_s", REVIEW_COLUMN, OUTSIDE_COLUMN, PLAY_COLUMN, *GLIDE_COLUMNS)
_OPTIONAL = (*ANNOTATION_COLUMNS[2:], *EXTRA_COLUMNS, *SCENE_COLUMNS, *SCORING_COLUMNS)
ANNOTATIONS = TableKind("An annotation file", ID_COLUMNS, _OPTIONAL)


class Runs(dict[str, tuple[str, float]]):
    """Recordings that follow each other, end to end: each one's run, by its first recording, and its begin in that."""

    def __missing__(self, query_id: str) -> tuple[str, float]:
        return query_id, 0

    def place(self, query_id: str, in_query_s: Range) -> tuple[str, Range]:
        """Return a range's run, and the range from that run's begin."""
        run_id, offset_s = self[query_id]
        return run_id, (offset_s + in_query_s[0], offset_s + in_query_s[1])


class Annotations(NamedTuple):
    source: str
    rows: Sequence[Row]
    grade: Grade
    empty_queries: Sequence[str] = ()
    durations_s: Mapping[str, float] | None = None  # of each query, where its audio has been measured
    hours: float = math.nan  # of all the queries
    runs: Runs = Runs()
    begins_s: Mapping[str, float] = {}  # of the recordings whose date is known, in Unix time
    logged_s: Sequence[tuple[str, float]] = ()  # likewise of each track in a log, even where nothing was recorded
    track_ids: frozenset[str] = frozenset()  # of all the references, where those are known

    @property
    def query_ids(self) -> set[str]:
        return {row.query_id for row in self.rows} | set(self.empty_queries)


def read_annotations(source: TableSource, literally: bool = False) -> Annotations:
    """Return a plain annotation file, whose IDs are taken as they are."""
    table, empty_queries = split_off_empty_queries(read_table(source, ANNOTATIONS))
    grade = read_grade(table) if len(table) else Grade.QUERY_TIMES
    times_s, details = read_exact(table, literally), read_details(table, grade, is_pexs=True)
    ids = table.identifiers("query_id"), table.identifiers("reference_id")
    rows = list(map(Row, *ids, times_s, repeat(None), repeat(None), details))
    return checked(Annotations(table.source, rows, grade, empty_queries), table.place)


def read_details(table: Table, grade: Grade, is_pexs: bool) -> list[Details]:
    """Return each row's distortions and tags.

    In Pex's files, a missing column says that nothing was done to a chunk. Of a real recording, it says nothing.
    """
    tempos = _read_tempos(table)
    pitches = [pitch or 0.0 for pitch in table.numbers("pitch")]
    snrs = table.numbers("noise_snr")
    is_generated = is_pexs and grade != Grade.QUERY_TIMES and ORIGIN_COLUMN not in table.columns
    tags = tags_of_rows(table, is_generated or "tempo" in table.columns, tempos, pitches, snrs)
    collars_s = [max(0.0, collar_s or 0.0) for collar_s in table.numbers("collar_s")]
    are_reviewed, play_ids = table.flags(REVIEW_COLUMN), table.texts(PLAY_COLUMN)
    return list(map(Details, tempos, pitches, snrs, tags, collars_s, are_reviewed, play_ids, read_glides(table)))


def read_glides(table: Table) -> list[tuple[float, float] | None]:
    speeds = zip(*(_read_tempos(table, column) for column in GLIDE_COLUMNS), strict=True)
    return [None if first == last else (first, last) for first, last in speeds]


def checked(annotations: Annotations, name_line: Callable[[int], str]) -> Annotations:
    """Return the annotations, after a warning of any rows that are probably slips. `name_line` names a row's line."""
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
        effect = "counts twice in Pex's figures" if has_both_axes else "counts once"
        notices.warning(
            f"{name_line(repeated[0])}: this repeats an earlier annotation, and {effect} "
            f"({counted(len(repeated), 'such row')}). Annotate each stretch once."
        )
    if lengthless:
        notices.warning(
            f"{name_line(lengthless[0])}: this annotation has no length, so no match can find its seconds "
            f"({counted(len(lengthless), 'such row')}). Give it an end, or remove it."
        )
    return annotations


def _read_tempos(table: Table, column: str = "tempo") -> list[float]:
    tempos = [100.0 if tempo is None else tempo for tempo in table.numbers(column)]
    for row, tempo in enumerate(tempos):
        if not 5 <= tempo <= 10_000:
            table.refuse(row, column, f"{tempo:g} is not a tempo in percent. Write 100 for the original tempo.")
    return tempos
