"""Search an index for each query, on every core."""

import json
import time
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

from afb.audio.decoding import decode_mono
from afb.corpus.finding import AudioFile, find_audio
from afb.errors import AfbError
from afb.files import PathLike, Paths, as_paths, check_output, write_json
from afb.formats.matches import Match, write_matches
from afb.formats.spans import Span, rounded_outward
from afb.staging import digest, file_stamp, staged, staging_folder
from afb.systems.loading import as_refusals, system_of_index
from afb.workers import spread
from fingerprinters import Fingerprinter, Index, Segment
from fingerprinters.index.catalogue import CATALOGUE_FILE, Catalogue
from fingerprinters.registry import parameters_of


@dataclass(frozen=True)
class MatchRun:
    """What was matched. `skipped` has a message for each file that could not be read."""

    matches_file: Path
    query_count: int
    segment_count: int
    duration_s: float
    skipped: tuple[str, ...]


class Answer(NamedTuple):
    """One query's segments, and the processor time that the system took."""

    segments: list[Segment]
    duration_s: float
    extraction_s: float
    search_s: float


@dataclass(frozen=True)
class Searcher:
    """Sent to each worker, which maps the index once."""

    system: Fingerprinter
    index_dir: Path
    ranked: bool = False

    @staticmethod
    @as_refusals()
    def of_index(folder: Path, parameters: Mapping[str, Any] | None = None, ranked: bool = False) -> "Searcher":
        catalogue = Catalogue.read(folder)
        system = system_of_index(folder, catalogue, parameters)
        catalogue.check_shards(folder)
        return Searcher(system, folder.absolute(), ranked)

    @cached_property
    def _index(self) -> Index:
        return Index.open(self.index_dir, verify=False)

    @as_refusals()
    def __call__(self, file: AudioFile) -> Answer:
        samples, index = decode_mono(file.path, self.system.sample_rate_hz), self._index
        duration_s = len(samples) / self.system.sample_rate_hz
        started = time.thread_time()
        query = self.system.analyse(samples)
        analysed = time.thread_time()
        segments = (self.system.rank if self.ranked else self.system.search)(query, index)
        return Answer(list(segments), duration_s, analysed - started, time.thread_time() - analysed)


def match(
    queries: Paths,
    index_dir: PathLike = "index",
    matches_file: PathLike = "matches.csv",
    *,
    parameters: Mapping[str, Any] | None = None,
    overwrite: bool = False,
    threads: int | None = None,
) -> MatchRun:
    """Write the segments that the index's system finds in `queries`. `parameters` may change how it searches."""
    output, sources = Path(matches_file), as_paths(queries)
    files = find_audio(sources, "queries")
    searcher = Searcher.of_index(Path(index_dir), parameters)
    check_output(output, [*sources, Path(index_dir, CATALOGUE_FILE)], overwrite)
    skipped: list[str] = []
    job = [file_stamp(Path(index_dir, CATALOGUE_FILE)), parameters_of(searcher.system)]
    with staged(staging_folder(output), output, job) as staging:
        answers = answers_for(searcher, files, staging, threads, skipped)
        if not answers:
            raise AfbError("none of the queries could be read, so there is nothing to match. See the causes above.")
        rows = [as_match(file.id, segment) for file in sorted(answers) for segment in answers[file].segments]
        write_matches(output, rows)
    duration_s = sum(answer.duration_s for answer in answers.values())
    return MatchRun(output, len(answers), len(rows), duration_s, tuple(skipped))


def answers_for(
    searcher: Searcher, files: Sequence[AudioFile], staging: Path, threads: int | None, skipped: list[str] | None
) -> dict[AudioFile, Answer]:
    """Each answer is kept in `staging` as soon as it is known, and not sought again."""
    kept = {file: staging / f"{digest(file_stamp(file.path))}.json" for file in files}
    answers = {}
    for file in files:
        if kept[file].exists():
            segments, *figures = json.loads(kept[file].read_bytes())
            answers[file] = Answer([Segment(**segment) for segment in segments], *figures)
    to_do = [file for file in files if file not in answers]
    for file, answer in spread(searcher, to_do, threads=threads, label="matching", skipped=skipped):
        answers[file] = answer
        write_json(kept[file], [list(map(asdict, answer.segments)), *answer[1:]])
    return answers


def as_match(query_id: str, segment: Segment) -> Match:
    span = Span(
        *rounded_outward(segment.reference_begin_s, segment.reference_end_s),
        *rounded_outward(segment.query_begin_s, segment.query_end_s),
    )
    return Match(query_id, segment.reference_id, span, segment.score, segment.extras)
