"""A play, the options that say how to read one, and what is known of the audio that it is checked against."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

from afb.corpus.credits import Credits, credits_of
from afb.corpus.tracks import AudioFile, lengths_s
from afb.datasets.titles import TitleFinder
from afb.errors import AfbError, warnings_collected
from afb.formats.annotations import GLIDE_COLUMNS, PLAY_COLUMN
from afb.formats.file_names import id_of_name
from afb.formats.sheets import Sheet
from afb.formats.spans import ID_COLUMNS, QUERY_COLUMNS, RANGE_COLUMNS, Details, Grade, Times
from afb.formats.table import ORIGIN_COLUMN
from afb.formats.table_writing import as_spreadsheet_text, write_table
from afb.formats.tags import TAG_PREFIX
from afb.formats.times import Moment, seconds_cell
from afb.runtime.files import PathLike
from afb.runtime.workers import Job

AGREEMENT_TAG = "agreement"
X_TAGS = ("unanimity", "majority", "single")  # each includes those before it
AXES = {Grade.TRACKS: (), Grade.QUERY_TIMES: QUERY_COLUMNS, Grade.BOTH_AXES: RANGE_COLUMNS}


@dataclass(frozen=True)
class CueOptions:
    """How to read annotations and files of results, where they do not say.

    Args:
        frame_rate: Of any timecode, in frames a second.
        timecode_start: The time that the annotations show when each recording begins, such as `10:00:00`.
        tag_columns: Further columns, whose values become tags.
        names_file: Where doubtful titles are settled. By default beside each file, as `NAME.names.csv`.
        x_tag: For BAF's annotations, the least agreement that counts: by default `unanimity`.
        started: When the recording began, such as `2026-05-01T06:00`; or a dict of those by each recording's ID.
        timezone: Of times of day that have no offset, such as `Europe/Berlin`. By default this machine's.
        columns: The names of columns by their roles, such as `{"start": "On air"}`, for each file that has them.
        times: How the annotations' times are written, where afb cannot tell. Its refusal lists the choices.
        result_times: The same for files of results.
        encoding: Of any file that is not Unicode, such as `cp1250`.

    Example:
        >>> afb.evaluate("cues.xlsx", "matches.csv", cue_options=afb.CueOptions(frame_rate=25))
    """

    frame_rate: float | None = None
    timecode_start: str | None = None
    tag_columns: Sequence[str] = ()
    names_file: PathLike | None = None
    x_tag: str | None = None
    started: Any = ()
    timezone: str | None = None
    columns: Mapping[str, str] | Sequence[str] = ()
    times: str | None = None
    result_times: str | None = None
    encoding: str | None = None

    def __post_init__(self) -> None:
        if self.frame_rate is not None and not 1 <= self.frame_rate <= 1000:
            raise AfbError(f"--frame-rate is {self.frame_rate:g}. Give the frames in a second, such as 25 or 29.97.")
        if self.x_tag not in (None, *X_TAGS):
            raise AfbError(f"there is no x_tag {self.x_tag!r}. Choose from {', '.join(X_TAGS)}.")
        if self.started and self.timecode_start is not None:
            raise AfbError("--started and --timecode-start both say when a recording begins. Give one of them.")


class Play(NamedTuple):
    """One track in one recording, as a row of annotations or of results gives it.

    Until its names are resolved, `track_id` is as written, and may be empty. A play that names no track at all only
    says that its recording holds no known music.
    """

    sheet: Sheet
    row: int
    recording_id: str
    track_id: str
    credits: Credits
    times_s: Times
    details: Details
    score: float | None

    @property
    def place(self) -> str:
        return self.sheet.table.place(self.row)


class Plays(NamedTuple):
    """All that one file or folder holds, with its names and times resolved."""

    source: str
    grade: Grade
    indexed: list[Play]
    outside: list[Play]  # of music that is not among the references, with its name in place of an ID
    empty: Mapping[str, Play | None]  # the recordings without a play of indexed music, each with any row that says so


@dataclass
class KnownAudio:
    """What is known of a set's audio. Without the audio itself, it is all empty."""

    durations_s: Mapping[str, float] = field(default_factory=dict)  # of all the recordings, by ID
    references: Sequence[AudioFile] = ()
    job: Job = field(default_factory=Job)
    starts: dict[str, Moment] = field(default_factory=dict)  # of recordings, where a flag or a column gives them
    has_stated_starts: bool = False  # whether --started is among them yet
    track_lengths_s: dict[str, float] = field(default_factory=dict)  # as far as they have been measured

    @cached_property
    def tracks(self) -> dict[str, AudioFile]:
        return {file.id: file for file in self.references}

    @cached_property
    def finder(self) -> TitleFinder:
        file_names = {file.id: id_of_name(file.path.stem) for file in self.references}
        return TitleFinder({file.id: credits_of(file) for file in self.references}, file_names)

    def certain_track(self, written_id: str, credits: Credits) -> str | None:
        """Return the reference that a row names beyond doubt, if there is one."""
        if written_id in self.tracks:
            return written_id
        return self.finder.certain(credits if credits.name else Credits(written_id)) if self.references else None

    def measure(self, track_ids: Iterable[str | None]) -> Mapping[str, float]:
        """Return the tracks' lengths by ID, with at least those of these that can be read."""
        wanted = sorted({name for name in track_ids if name in self.tracks} - self.track_lengths_s.keys())
        with warnings_collected([]):  # a damaged track is reported when it is indexed
            self.track_lengths_s |= lengths_s([self.tracks[str(name)] for name in wanted], Job(self.job.threads))
        return self.track_lengths_s


def cells_of(play: Play, grade: Grade, collar_s: float | None) -> dict[str, str]:
    """Return a play as a row of a plain annotation file. Any text but the IDs stays text in a spreadsheet."""
    cells = {"reference_id": play.track_id, "query_id": play.recording_id}
    if play.track_id:
        times = dict(zip(RANGE_COLUMNS, map(seconds_cell, play.times_s), strict=True))
        cells |= {column: times[column] for column in AXES[grade]}
    for column, texts in play.sheet.details.columns.items():
        cells[column] = as_spreadsheet_text(texts[play.row]) if column.startswith(TAG_PREFIX) else texts[play.row]
    if not play.sheet.is_plain:
        cells |= {field: as_spreadsheet_text(text) for field, text in play.credits._asdict().items()}
        cells[ORIGIN_COLUMN] = as_spreadsheet_text(play.place)
    if play.details.play_id:
        cells[PLAY_COLUMN] = as_spreadsheet_text(play.details.play_id)
    cells |= zip(GLIDE_COLUMNS, map(seconds_cell, play.details.glide_percent or ()), strict=False)
    if grade == Grade.QUERY_TIMES and (collar_s is not None or play.details.collar_s):
        cells["collar_s"] = f"{play.details.collar_s if collar_s is None else collar_s:g}"
    return cells


def annotation_rows(plays: Plays, collar_s: float | None) -> list[dict[str, str]]:
    """Return the rows of a plain annotation file: the indexed plays, and then the recordings that have none."""
    rows = [cells_of(play, plays.grade, collar_s) for play in plays.indexed]
    for recording_id, play in plays.empty.items():
        rows.append(cells_of(play, plays.grade, collar_s) if play else {"reference_id": "", "query_id": recording_id})
    return rows


def outside_rows(plays: Plays) -> list[dict[str, str]]:
    """Return the rows for music outside the index, each with its name in place of an ID."""
    rows = [cells_of(play, plays.grade, None) for play in plays.outside]
    return [row | {"reference_id": as_spreadsheet_text(row["reference_id"]), "title": "", "artist": ""} for row in rows]


def filled_columns(rows: Sequence[Mapping[str, object]]) -> list[str]:
    filled = {column for row in rows for column, cell in row.items() if cell}
    in_order = dict.fromkeys([*RANGE_COLUMNS, *(column for row in rows for column in row)])
    return [*ID_COLUMNS, *(column for column in in_order if column in filled and column not in ID_COLUMNS)]


def write_rows(path: Path, rows: Sequence[Mapping[str, str]]) -> None:
    columns = filled_columns(rows)
    write_table(path, columns, (map(row.get, columns) for row in rows))
