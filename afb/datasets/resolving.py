"""Read annotations of any layout, and make them fit the recordings and tracks at hand."""

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

from afb.corpus.ids import possible_meanings
from afb.corpus.tracks import AudioFile
from afb.datasets.recordings import with_recording_ids
from afb.datasets.timing import on_recordings_clock
from afb.datasets.tracks import with_track_ids
from afb.errors import AfbError, notices, some_of
from afb.evaluation.query_axis import AGREEMENT_TAG
from afb.formats.annotations import Annotations, annotations_of
from afb.formats.cues.cue import NAMESAKE_COLUMN, is_cue_sheet
from afb.formats.cues.reading import BLANK_COLUMN, NAMES_SUFFIX, CueReader
from afb.formats.cues.spreadsheets import TIMECODE_COLUMN
from afb.formats.matches import Matches
from afb.formats.spans import ID_COLUMNS, Grade, grade_of
from afb.formats.table import ORIGIN_COLUMN, Table, TableSource
from afb.formats.table_writing import as_spreadsheet_text, write_table
from afb.formats.tags import TAG_PREFIX
from afb.runtime.files import PathLike
from afb.runtime.workers import Job

X_TAGS = ("unanimity", "majority", "single")  # each includes those before it
_WORKING_COLUMNS = (NAMESAKE_COLUMN, BLANK_COLUMN, TIMECODE_COLUMN)


@dataclass(frozen=True)
class CueOptions:
    """How to read annotations, where their file does not say.

    Args:
        frame_rate: Of any timecode, in frames a second.
        timecode_start: The time that the annotations show when a recording begins, such as `10:00:00`.
        tag_columns: Further columns, whose values become tags.
        names_file: Where doubtful titles are settled. By default beside the annotations, as `NAME.names.csv`.
        x_tag: For BAF's annotations, the least agreement that counts: by default `unanimity`.

    Example:
        >>> afb.evaluate("cues.xlsx", "matches.csv", cue_options=afb.CueOptions(frame_rate=25))
    """

    frame_rate: float | None = None
    timecode_start: str | None = None
    tag_columns: Sequence[str] = ()
    names_file: PathLike | None = None
    x_tag: str | None = None

    def __post_init__(self) -> None:
        if self.frame_rate is not None and not 1 <= self.frame_rate <= 1000:
            raise AfbError(f"--frame-rate is {self.frame_rate:g}. Give the frames in a second, such as 25 or 29.97.")
        if self.x_tag not in (None, *X_TAGS):
            raise AfbError(f"there is no x_tag {self.x_tag!r}. Choose from {', '.join(X_TAGS)}.")


@dataclass(frozen=True)
class AtHand:
    """What annotations are fitted to. Without the audio, the matches show which recordings and tracks there are."""

    durations_s: Mapping[str, float] | None = None  # of all the recordings
    references: Sequence[AudioFile] | None = None
    matches: Sequence[Matches] = ()
    job: Job = field(default_factory=Job)


class Truth(NamedTuple):
    annotations: Annotations
    understood: Table
    outside: Table  # the cues of music outside the index
    is_as_written: bool  # whether the source is a plain annotation file that says the same


def read_cues(source: TableSource, options: CueOptions) -> Table:
    tag_columns = [options.tag_columns] if isinstance(options.tag_columns, str) else options.tag_columns
    return replace(CueReader(options.frame_rate, tag_columns).read(source), frame_rate=options.frame_rate)


def names_file_of(source: TableSource, options: CueOptions) -> Path | None:
    if options.names_file is not None:
        return Path(options.names_file)
    if not isinstance(source, str | os.PathLike):
        return None
    path = Path(source) if Path(source).name not in ("", "..") else Path(source).resolve()
    return path.with_name((path.name if path.is_dir() else path.stem) + NAMES_SUFFIX)


def understand(written: Table, at_hand: AtHand, options: CueOptions, names_file: Path | None) -> Truth:
    durations_s = at_hand.durations_s or {}
    matched_ids = {match.query_id for table in at_hand.matches for match in table.rows}
    cues = with_recording_ids(written, durations_s or matched_ids, bool(durations_s), at_hand.job)
    recording_ids = dict.fromkeys([*filter(None, map(str.strip, cues.cells("query_id"))), *durations_s])
    cues = _agreed_on(cues, options.x_tag)
    cues = on_recordings_clock(cues, durations_s, at_hand.matches, options.timecode_start)
    cues, outside = with_track_ids(cues, at_hand.references, at_hand.matches, names_file)
    cues = _with_empty_rows(cues.without_columns(_WORKING_COLUMNS), list(recording_ids))
    annotations = annotations_of(cues)
    if not annotations.rows and len(outside):
        annotations = annotations._replace(grade=grade_of(outside))
    if durations_s:
        annotations = annotations._replace(durations_s=durations_s, hours=sum(durations_s.values()) / 3600)
    if durations_s and (strangers := matched_ids - set(durations_s) - set(possible_meanings(matched_ids, durations_s))):
        notices.warning(
            f"there are matches in {some_of(sorted(strangers))}, which are not among the recordings, so false alarms "
            "an hour are not worked out. Name all the recordings with --queries."
        )
        annotations = annotations._replace(durations_s=None, hours=math.nan)
    is_same = all(cues.cells(name)[: len(written)] == list(cells) for name, cells in written.columns.items())
    is_as_written = is_same and not is_cue_sheet(written) and not options.tag_columns
    return Truth(annotations, cues, outside, is_as_written)


def _agreed_on(cues: Table, x_tag: str | None) -> Table:
    """BAF's rows say how many of its annotators heard the track."""
    if grade_of(cues) != Grade.QUERY_TIMES:
        if x_tag:
            raise AfbError("--x-tag is for annotations without reference times, like BAF's. Leave it out.")
        return cues
    words = cues.words("x_tag")
    for row, word in enumerate(words):
        if word and word not in X_TAGS:
            cues.refuse(row, "x_tag", f"{word!r} is none of {', '.join(X_TAGS)}. Correct it.")
    if not any(words):
        return cues
    accepted = ("", *X_TAGS[: X_TAGS.index(x_tag or X_TAGS[0]) + 1])
    tagged = cues.without_columns({"x_tag"}).with_columns({TAG_PREFIX + AGREEMENT_TAG: words})
    return tagged.without({row for row, word in enumerate(words) if word not in accepted})


def _with_empty_rows(cues: Table, recording_ids: Sequence[str]) -> Table:
    """A row that has only a recording's name says that it holds no known music."""
    annotated = set(map(str.strip, cues.cells("query_id")))
    empty = [recording_id for recording_id in recording_ids if recording_id not in annotated]
    columns = {
        name: [*cells, *(empty if name == "query_id" else [""] * len(empty))] for name, cells in cues.columns.items()
    }
    return Table(cues.source, dict(columns), [*cues.lines, *[0] * len(empty)], cues.line_word, cues.frame_rate)


def with_collar(truth: Annotations, collar_s: float | None) -> Annotations:
    """Pex's rules have no collar, so with one, any times in the reference are left aside."""
    if collar_s is None:
        return truth
    if not 0 <= collar_s < math.inf:
        raise AfbError(f"--collar is {collar_s:g}. Give 0 or more seconds.")
    if truth.grade == Grade.TRACKS:
        raise AfbError(f"{truth.source} has no times, so --collar has no edges to forgive. Leave it out.")
    if truth.grade == Grade.BOTH_AXES:
        notices.info(f"with --collar, {truth.source} is scored on the query's axis alone.")
    return truth._replace(rows=[row._replace(collar_s=collar_s) for row in truth.rows], grade=Grade.QUERY_TIMES)


def write_outside(path: Path, outside: Table) -> None:
    """The cues of music outside the index, each with its title in place of an ID."""
    titles = {"reference_id": list(map(as_spreadsheet_text, outside.cells("reference_id")))}
    write_cues(path, outside.without_columns({*_WORKING_COLUMNS, "title", "artist", "collar_s"}).with_columns(titles))


def write_cues(path: Path, cues: Table, collar_s: float | None = None) -> None:
    cells = cue_cells(cues, collar_s)
    write_table(path, list(cells), zip(*cells.values(), strict=True))


def cue_cells(cues: Table, collar_s: float | None) -> dict[str, list[str]]:
    """The columns of a plain annotation file. IDs stay as they are, and any other text stays text in a spreadsheet."""
    if collar_s is not None and grade_of(cues) == Grade.QUERY_TIMES:
        cues = cues.with_columns({"collar_s": [f"{collar_s:g}"] * len(cues)})
    names = [name for name, cells in cues.columns.items() if name in ID_COLUMNS or any(cells)]
    names.sort(key=lambda name: (name not in ID_COLUMNS, not name.endswith(("_begin", "_end"))))
    texts = ("title", "artist", "isrc", ORIGIN_COLUMN, TAG_PREFIX)
    return {name: list(map(as_spreadsheet_text if name.startswith(texts) else str, cues.cells(name))) for name in names}
