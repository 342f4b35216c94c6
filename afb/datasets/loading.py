"""The one loader: from whatever the user names to a data set, with any files of results on the same clocks and IDs."""

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from pathlib import Path

from afb.corpus.finding import find_audio
from afb.corpus.tracks import AudioFile, Track, lengths_s, measure_tracks
from afb.datasets.audio import check_audio_fits, check_set_music, locate_queries, locate_references
from afb.datasets.exact import with_exact_times, with_play_ids
from afb.datasets.named_queries import sheet_of_query_names, tracks_named
from afb.errors import AfbError, notices, warnings_collected
from afb.formats.annotations import OUTSIDE_COLUMN, Annotations, checked
from afb.formats.bench_results import OUTSIDE_FILE, is_a_benchs_annotations
from afb.formats.matches import Matches
from afb.formats.set_files import annotation_file_in
from afb.formats.spans import REFERENCE_COLUMNS, Grade, Row
from afb.formats.table import TableSource
from afb.logs.audio import KnownAudio
from afb.logs.clock import listed_starts
from afb.logs.moments import Moment
from afb.logs.options import CueOptions, LogFile
from afb.logs.results import read_results
from afb.logs.sheets import Sheet, check_named_columns, files_in, open_sheets
from afb.logs.truth import Plays, read_truth
from afb.runtime.files import Paths
from afb.runtime.results_folders import check_finished
from afb.runtime.workers import Job


class AudioUse(Enum):
    """Which of a set's audio is looked for."""

    NAMED = auto()  # only what the user names
    NEARBY = auto()  # also queries beside the annotations, if they can be read
    REQUIRED = auto()  # the queries and the references, wherever they are, as systems are to be run on them


@dataclass(frozen=True)
class SetSource:
    """What a user names and says about a data set."""

    annotations: TableSource | None  # None for recordings that have none yet
    queries: Paths = ()
    references: Paths = ()
    collar_s: float | None = None
    options: CueOptions = field(default_factory=CueOptions)
    audio: AudioUse = AudioUse.NAMED
    audio_stream: int | None = None
    is_on_query_axis: bool = False  # leave any times in the reference aside, as BAF's script does
    is_for_pex: bool = False  # only Pex's figures are wanted where they apply, and those need no exact times
    own_annotations: Path | None = None  # a data set's own, if others are scored in their place
    durations_s: Mapping[str, float] = field(default_factory=dict)  # of the recordings, where a bench has stored them
    starts: Mapping[str, Moment] = field(default_factory=dict)  # likewise

    @property
    def path(self) -> Path:
        """The annotations' file or folder, beside which the audio is looked for."""
        source = self.queries if self.annotations is None else self.annotations
        return Path(source if isinstance(source, str | os.PathLike) else "")


@dataclass(frozen=True)
class LoadedSet:
    """`queries` and `references` are measured only for a source whose audio is required."""

    source: SetSource
    sheets: Sequence[Sheet]
    plays: Plays
    truth: Annotations
    results: dict[str, Matches]
    queries: Sequence[Track] = ()
    references: Sequence[Track] = ()


def locate_set(named: Path, annotations: Path | None, references: Paths) -> SetSource | None:
    """Return where the parts of a data set or of recordings are. None means that `named` is music."""
    set_file = annotation_file_in(named)
    if set_file and (annotations is None or annotations.resolve() == set_file.resolve()):
        return SetSource(set_file, (), references)
    if annotations and set_file and (set_file.parent / "queries").is_dir():  # a data set, with other annotations
        return SetSource(annotations, set_file.parent / "queries", references, own_annotations=set_file)
    if annotations:
        return SetSource(annotations, named, references)
    if not references:
        return None
    with warnings_collected([]):
        query_ids, track_ids = ({file.id for file in find_audio(sources)} for sources in (named, references))
    if not query_ids.isdisjoint(track_ids):
        return None
    are_named_after_tracks = named.is_dir() and any(tracks_named(query_ids, track_ids).values())
    return SetSource(named if are_named_after_tracks else None, named, references)


def load_set(source: SetSource, results: Mapping[str, LogFile], job: Job, measured: Sequence[Track] = ()) -> LoadedSet:
    """Return the set with each file of results, by name. `measured` are tracks whose lengths are known already."""
    check_finished(source.annotations, *(file.source for file in results.values()))
    options, sheets = source.options, _sheets(source)
    result_sheets = {name: open_sheets(file, options) for name, file in results.items()}
    check_named_columns([*sheets, *(sheet for parts in result_sheets.values() for sheet in parts)], options)
    references = _references(source, sheets)
    queries, durations_s = _queries(source, sheets, job)
    starts = {**source.starts, **listed_starts(queries)}
    known = KnownAudio(durations_s, references, job, starts, tag_encoding=options.encoding)
    tracks: list[Track] = []
    if source.audio == AudioUse.REQUIRED:
        by_id = {track.id: track for track in measured}
        tracks = [by_id[file.id] for file in references] if by_id else measure_tracks(references, job)
        known.track_lengths_s |= {track.id: track.duration_s for track in tracks}
    is_frame = not isinstance(source.annotations, str | os.PathLike | None)
    plays = read_truth(sheets, None if is_frame else source.path, known, options)
    matches = {name: read_results(file, result_sheets[name], plays, known, options) for name, file in results.items()}
    has_both_axes = source.collar_s is None and all(table.grade == Grade.BOTH_AXES for table in matches.values())
    if not (source.is_for_pex and has_both_axes):
        plays = with_exact_times(plays, source.path)
    plays = with_play_ids(plays, known)
    truth = _with_collar(_as_annotations(plays, known), source.collar_s)
    if source.audio == AudioUse.REQUIRED:
        check_audio_fits(truth, tracks, [query for query in queries if isinstance(query, Track)], job)
        check_set_music(source.path, tracks, job)
    elif durations_s and not source.durations_s and (unmeasured := sorted(truth.query_ids - set(durations_s))):
        notices.warning(
            f"{truth.source} has queries that --queries lacks, such as {unmeasured[0]!r}, so false alarms an hour are "
            "not worked out."
        )
        truth = truth._replace(durations_s=None, hours=math.nan)
    return LoadedSet(
        source, sheets, plays, truth, matches, [query for query in queries if isinstance(query, Track)], tracks
    )


def _sheets(source: SetSource) -> list[Sheet]:
    if source.annotations is None:
        return []
    file = LogFile(source.annotations, source.options.layout, times=source.options.times, is_results=False)
    if (folder := file.path) and folder.is_dir() and any(folder.iterdir()) and not files_in(folder):
        # It holds only audio, whose names are the truth.
        track_ids = [track.id for track in find_audio(source.references)] if source.references else []
        return [sheet_of_query_names([query.id for query in find_audio(folder, "queries")], track_ids, file)]
    sheets = open_sheets(file, source.options)
    if is_a_benchs_annotations(source.path) and (outside := source.path.with_name(OUTSIDE_FILE)).is_file():
        sheets += map(_outside_index, open_sheets(LogFile(outside, is_results=False), CueOptions()))
    return list(map(_on_query_axis, sheets)) if source.is_on_query_axis else sheets


def _outside_index(sheet: Sheet) -> Sheet:
    return replace(sheet, table=sheet.table.with_columns({OUTSIDE_COLUMN: ["1"] * len(sheet.table)}))


def _on_query_axis(sheet: Sheet) -> Sheet:
    columns = {role: column for role, column in sheet.columns.items() if role not in REFERENCE_COLUMNS}
    return replace(sheet, table=sheet.table.without_columns(REFERENCE_COLUMNS), columns=columns)


def _references(source: SetSource, sheets: Sequence[Sheet]) -> list[AudioFile]:
    if not source.references and source.audio != AudioUse.REQUIRED:
        return []
    files = locate_references(source.own_annotations or source.path, sheets, source.references, source.audio_stream)
    if not files and source.audio == AudioUse.REQUIRED:
        raise AfbError(f"found no references/ beside {source.path}. Name the tracks with --references.")
    return files


def _queries(
    source: SetSource, sheets: Sequence[Sheet], job: Job
) -> tuple[Sequence[AudioFile] | Sequence[Track], Mapping[str, float]]:
    """Return the queries, and their lengths by ID."""
    if source.audio == AudioUse.REQUIRED:
        tracks = measure_tracks(locate_queries(source.path, sheets, source.queries, source.audio_stream), job)
        job.check_any_read(tracks, "queries")
        return tracks, {track.id: track.duration_s for track in tracks}
    is_nearby = source.audio == AudioUse.NEARBY and (source.path.parent / "queries").is_dir()
    if source.durations_s or not (source.queries or is_nearby):
        return [], source.durations_s
    try:
        files = locate_queries(source.path, sheets, source.queries or source.path.parent / "queries")
        return files, lengths_s(files, job)
    except AfbError:
        if source.queries:
            raise
        return [], {}


def _as_annotations(plays: Plays, known: KnownAudio) -> Annotations:
    rows = [Row(play.recording_id, play.track_id, play.times_s, None, None, play.details) for play in plays.indexed]
    truth = Annotations(plays.source, rows, plays.grade, list(plays.empty), track_ids=frozenset(known.tracks))
    truth = checked(truth, lambda number: plays.indexed[number].place)
    if not known.durations_s:
        return truth
    truth = truth._replace(runs=plays.schedule.runs, begins_s=plays.schedule.begins_s, logged_s=plays.logged_s)
    return truth._replace(durations_s=known.durations_s, hours=sum(known.durations_s.values()) / 3600)


def _with_collar(truth: Annotations, collar_s: float | None) -> Annotations:
    if collar_s is None:
        return truth
    if not 0 <= collar_s < math.inf:
        raise AfbError(f"--collar is {collar_s:g}. Give 0 or more seconds.")
    if truth.grade == Grade.TRACKS:
        raise AfbError(f"{truth.source} has no times, so --collar has no edges to forgive. Leave it out.")
    return truth._replace(rows=[row._replace(details=row.details._replace(collar_s=collar_s)) for row in truth.rows])
