"""A set whose queries are degraded already, as clips with their true tracks and starts. NMFP's download is one."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from afb.corpus.finding import media_in, unnamed_audio
from afb.corpus.tracks import AudioFile, Track
from afb.datasets.loading import AudioUse, load_set, locate_set
from afb.errors import AfbError, counted, notices, some_of
from afb.evaluation.ranges import overlap_s
from afb.formats.spans import Grade, Row
from afb.protocols.clips import LENGTHS_S
from afb.runtime.files import Paths
from afb.runtime.workers import Job

# NMFP cuts each query at these times. Any other set is cut likewise, from the start of each play.
BEGINS_S = (0, 3.5, 7, 10.5, 14, 17.5)
_NMFP_QUERIES = Path("queries", "clean-time_shifted-degraded")
_NMFP_RATE_HZ = 8000
_SHORTFALL_S = 0.1  # a recording of 10 s may decode to a little less


class Play(NamedTuple):
    """A stretch of a query that holds one track. `track` is empty for unknown audio, and `reference_s` may be NaN."""

    track: str
    begin_s: float
    end_s: float
    reference_s: float = math.nan  # at `begin_s`
    tempo: float = 1.0


class OwnClip(NamedTuple):
    """A part of a query, whose true track and start are as in a `Play`."""

    file: AudioFile
    track: str
    begin_s: float
    length_s: int
    reference_s: float
    tempo: float


class OwnSet(NamedTuple):
    """`rounds_to_hops` says that hits follow NMFP's rule, on a grid of half seconds."""

    references: list[Track]
    plays: dict[AudioFile, list[Play]]
    rounds_to_hops: bool

    def cut(self, query: AudioFile) -> list[OwnClip]:
        return [
            OwnClip(query, track, begin_s + after_s, length_s, reference_s + after_s * tempo, tempo)
            for track, begin_s, end_s, reference_s, tempo in self.plays[query]
            for after_s in BEGINS_S
            for length_s in LENGTHS_S
            if begin_s + after_s + length_s <= end_s + _SHORTFALL_S
        ]


def open_own_set(folder: Path, references: Paths, audio_stream: int | None, job: Job) -> OwnSet:
    """Return the set in a folder. `references` replace the set's own."""
    for test_dir in (folder, folder / "test", folder / "music" / "test"):
        if (test_dir / _NMFP_QUERIES).is_dir():
            return _nmfp_set(test_dir, references)
    source = locate_set(folder, None, references) if folder.is_dir() else None
    if source is None or source.annotations is None:
        raise AfbError(
            f"{folder} is no data set. --own-queries takes a folder with annotations.csv and queries/, or NMFP's "
            f"download with music/test/{_NMFP_QUERIES.as_posix()}."
        )
    loaded = load_set(replace(source, audio=AudioUse.REQUIRED, audio_stream=audio_stream), {}, job)
    rows_by_query = defaultdict(list)
    for row in loaded.truth.rows:
        rows_by_query[row.query_id].append(row)
    # Whole seconds, as in Pex's files, are too coarse to judge a start by.
    has_starts = loaded.truth.grade == Grade.BOTH_AXES and not all(row.times_s.are_whole for row in loaded.truth.rows)
    plays = {
        query.file: list(_plays(rows_by_query[query.id], query.duration_s, loaded.truth.grade, has_starts))
        for query in loaded.queries
    }
    own_set = OwnSet(list(loaded.references), plays, rounds_to_hops=False)
    if unused := [query.id for query in plays if not own_set.cut(query)]:
        notices.warning(
            f"left out {counted(len(unused), 'query', 'queries')} in which no track plays alone for a second: "
            f"{some_of(unused)}."
        )
    return own_set


def _plays(rows: Sequence[Row], duration_s: float, grade: Grade, has_starts: bool) -> Iterator[Play]:
    """Yield the stretches in which one track plays alone, or the whole query if it holds none."""
    tracks = {row.reference_id for row in rows}
    if grade == Grade.TRACKS or not rows:
        if len(tracks) <= 1:
            yield Play(next(iter(tracks), ""), 0, duration_s)
        return
    for row in sorted(set(rows), key=lambda row: (row.times_s.query, row.reference_id)):
        times_s = row.times_s
        begin_s, end_s = times_s.query_begin_s, min(duration_s, times_s.query_end_s)
        for other in rows:
            if other != row and overlap_s(other.times_s.query, times_s.query) > 0:
                if other.times_s.query_begin_s <= times_s.query_begin_s:
                    begin_s = max(begin_s, other.times_s.query_end_s)
                else:
                    end_s = min(end_s, other.times_s.query_begin_s)
        if end_s > begin_s and has_starts:
            tempo = (times_s.reference_end_s - times_s.reference_begin_s) / (
                times_s.query_end_s - times_s.query_begin_s
            )
            reference_s = times_s.reference_begin_s + (begin_s - times_s.query_begin_s) * tempo
            yield Play(row.reference_id, begin_s, end_s, reference_s, tempo)
        elif end_s > begin_s:
            yield Play(row.reference_id, begin_s, end_s)


def _nmfp_set(test_dir: Path, references: Paths) -> OwnSet:
    if not references and not (test_dir / "database").is_dir():
        raise AfbError(f"{test_dir} has no folder database. Unpack all of the download, or name --references.")
    tracks: dict[str, Track] = {}
    for found in unnamed_audio(references or test_dir / "database"):
        track = Track(found.path.stem, found.path, math.nan, seekable=False)  # not measured, as only the index needs it
        if (twin := tracks.setdefault(track.id, track)).path != found.path:
            raise AfbError(f"{twin.path} and {found.path} have the same ID. Leave one out.")
    queries = sorted(media_in(test_dir / _NMFP_QUERIES, companion_extension=".npy"))
    plays = {AudioFile(path.stem, path): [_nmfp_play(path)] for path in queries}
    if missing := [query.id for query in plays if query.id not in tracks]:
        raise AfbError(f"the references lack the queries' tracks {some_of(missing)}. Add them.")
    return OwnSet(sorted(tracks.values()), plays, rounds_to_hops=True)


def _nmfp_play(query: Path) -> Play:
    """Return a query's place from the file beside it, which has its first and last sample in the whole track."""
    path = query.with_suffix(".npy")
    try:
        first, last = np.load(path, allow_pickle=False).ravel().tolist()
        if not (isinstance(first, int) and 0 <= first < last):
            raise ValueError
    except (OSError, EOFError, ValueError):
        raise AfbError(
            f"{path} is missing, or is not the query's first and last sample. Unpack the download again."
        ) from None
    return Play(query.stem, 0, (last - first) / _NMFP_RATE_HZ, first / _NMFP_RATE_HZ)
