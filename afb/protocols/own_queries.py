"""The clips protocol on a set's own queries, such as NMFP's. They are degraded already, and only cut, in memory."""

import json
import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import chain, product, starmap
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from afb.corpus.finding import media_in, unnamed_audio
from afb.corpus.tracks import AudioFile, Track
from afb.datasets.loading import AudioUse, load_set, locate_set
from afb.errors import AfbError, counted, notices, some_of
from afb.evaluation.pairs import grouped
from afb.evaluation.ranges import cut_at_edges, total_s
from afb.evaluation.seconds import place_s
from afb.formats.spans import Grade, Row
from afb.formats.table_writing import from_spreadsheet_text
from afb.protocols.answers import by_query, grade, names_a_duplicate
from afb.protocols.clips import LENGTHS_S, differences, hit_rates, rate_sections
from afb.protocols.experiment import Experiment, Tables, naming_failures
from afb.protocols.page import Page, Record
from afb.protocols.running import Protocol, answer_file, stored_record
from afb.runtime.cache import CacheDir, say_reused
from afb.runtime.files import write_json
from afb.runtime.staging import digest
from afb.runtime.written import is_as_written
from afb.systems.running.system import ClipMatches, SystemUnderTest

# NMFP cuts each query at these times. Any other set is cut likewise, from the start of each play.
BEGINS_S = (0, 3.5, 7, 10.5, 14, 17.5)
_NMFP_QUERIES = Path("queries", "clean-time_shifted-degraded")
_NMFP_RATE_HZ = 8000
_NMFP_HOP_S = 0.5
_SHORTFALL_S = 0.1  # a recording of 10 s may decode to a little less
_BATCH_QUERIES = 500  # an interrupted run loses at most this many, and an outside program gets only their clips' files
# Of a system's answers. `top_1` has no threshold, and `answer` has the system's own.
_COLUMNS = ["query", "begin_s", "length_s", "track", "true_start_s", "top_1", "start_s", "has_fractions", "answer"]


class Passage(NamedTuple):
    """A part of a query that holds one track, or unknown audio if `track` is empty."""

    file: AudioFile
    track: str
    begin_s: float
    length_s: float
    true_start_s: float = math.nan  # in the track, where that is known
    tempo: float = 1

    def clips(self) -> list["Passage"]:
        file, track, begin_s, _, true_start_s, tempo = self
        return [
            Passage(file, track, begin_s + after_s, length_s, true_start_s + after_s * tempo, tempo)
            for after_s, length_s in product(BEGINS_S, LENGTHS_S)
            if after_s + length_s <= self.length_s + _SHORTFALL_S
        ]


def own_queries_protocol(data_set: Path) -> Protocol:
    return Protocol("clips", partial(_make_clips, data_set), _measure, _page)


def _make_clips(data_set: Path, experiment: Experiment) -> list[Passage]:
    places = (data_set, data_set / "test", data_set / "music" / "test")
    nmfp_dir = next((place for place in places if (place / _NMFP_QUERIES).is_dir()), None)
    experiment.known, passages = _load_nmfp(nmfp_dir, experiment) if nmfp_dir else _load(data_set, experiment)
    if not (clips := [clip for passage in passages for clip in passage.clips()]):
        raise AfbError(f"no track plays alone for a second in {data_set}, so it gives no clips. Name another set.")
    stamps = [[file.stamp() for file in experiment.references], [(part.file.stamp(), part[1:]) for part in passages]]
    experiment.settings |= {"own_queries": digest(stamps), "rounds_to_hops": bool(nmfp_dir)}
    return clips


def _load(folder: Path, experiment: Experiment) -> tuple[list[Track], list[Passage]]:
    source = locate_set(folder, None, experiment.tracks) if folder.is_dir() else None
    if source is None or source.annotations is None:
        raise AfbError(
            f"{folder} is no data set. --own-queries takes a folder with annotations.csv and queries/, or NMFP's "
            f"download with music/test/{_NMFP_QUERIES.as_posix()}."
        )
    loaded = load_set(
        replace(source, audio=AudioUse.REQUIRED, audio_stream=experiment.audio_stream), {}, experiment.job
    )
    truth, rows = loaded.truth, by_query(loaded.truth.rows)
    # Whole seconds, as in Pex's files, are too coarse to judge a start by.
    has_starts = truth.grade == Grade.BOTH_AXES and not all(row.times_s.are_whole for row in truth.rows)
    passages = [part for query in loaded.queries for part in solo_passages(query, rows[query.id], truth.grade)]
    used = {passage.file.id for passage in passages if passage.clips()}
    if unused := [query.id for query in loaded.queries if query.id not in used]:
        count = counted(len(unused), "query", "queries")
        notices.warning(f"left out {count} in which no track plays alone for a second: {some_of(unused)}.")
    return list(loaded.references), [part if has_starts else part._replace(true_start_s=math.nan) for part in passages]


def solo_passages(query: Track, rows: Sequence[Row], grade: Grade) -> Iterator[Passage]:
    """Yield the passages in which one track plays alone, or the whole query if it holds none."""
    if grade == Grade.TRACKS or not rows:
        if len(tracks := {row.reference_id for row in rows}) <= 1:
            yield Passage(query.file, next(iter(tracks), ""), 0, query.duration_s)
        return
    distinct = list(set(rows))
    for (begin_s, end_s), [playing] in cut_at_edges([row.times_s.query for row in distinct]):
        if len(playing) == 1 and begin_s < query.duration_s:
            row, length_s = distinct[min(playing)], min(end_s, query.duration_s) - begin_s
            tempo = total_s([row.times_s.reference]) / total_s([row.times_s.query])
            yield Passage(query.file, row.reference_id, begin_s, length_s, place_s(row.times_s, begin_s), tempo)


def _load_nmfp(test_dir: Path, experiment: Experiment) -> tuple[list[Track], list[Passage]]:
    if not experiment.tracks and not (test_dir / "database").is_dir():
        raise AfbError(f"{test_dir} has no folder database. Unpack all of the download, or name --references.")
    tracks: dict[str, Track] = {}
    for found in unnamed_audio(experiment.tracks or test_dir / "database"):
        track = Track(found.path.stem, found.path, math.nan, seekable=False)  # not measured, as only the index needs it
        if (twin := tracks.setdefault(track.id, track)).path != found.path:
            raise AfbError(f"{twin.path} and {found.path} have the same ID. Leave one out.")
    passages = list(map(_nmfp_passage, sorted(media_in(test_dir / _NMFP_QUERIES, companion_extension=".npy"))))
    if missing := [passage.track for passage in passages if passage.track not in tracks]:
        raise AfbError(f"the references lack the queries' tracks {some_of(missing)}. Add them.")
    return sorted(tracks.values()), passages


def _nmfp_passage(query: Path) -> Passage:
    """Return a query's place from the file beside it, which has its first and last sample in the whole track."""
    path = query.with_suffix(".npy")
    with suppress(OSError, EOFError, ValueError):
        first, last = np.load(path, allow_pickle=False).ravel().tolist()
        if isinstance(first, int) and 0 <= first < last:
            length_s, start_s = (last - first) / _NMFP_RATE_HZ, first / _NMFP_RATE_HZ
            return Passage(AudioFile(query.stem, query), query.stem, 0, length_s, start_s)
    raise AfbError(f"{path} is missing, or is not the query's first and last sample. Unpack the download again.")


def _measure(experiment: Experiment, clips: list[Passage]) -> Tables:
    """Return the hit rates, also of other systems that earlier runs into the folder asked the same clips."""
    by_file = grouped((clip.file, clip) for clip in clips)
    experiment.settings["skipped"] = skipped = {}  # by system, so that a row that is kept still tells of its failures
    by_system = _earlier_answers(experiment)
    for system in experiment.systems:
        skipped_before = len(experiment.job.skipped)
        experiment.answers_by_system[system.name] = _ask(experiment, system, by_file)
        skipped[system.name] = experiment.job.skipped[skipped_before:]
    answers = pd.concat(by_system | experiment.answers_by_system, names=["system"]).reset_index("system")
    answers = answers.reset_index(drop=True)
    starts_s = answers[["start_s", "true_start_s"]]
    if experiment.settings["rounds_to_hops"]:
        starts_s = _NMFP_HOP_S * (starts_s / _NMFP_HOP_S).round()
    best_candidates = answers.assign(answer=answers.top_1)
    graded = answers.assign(
        excerpt=answers["query"],
        is_known=answers.track != "",
        is_duplicate=names_a_duplicate(best_candidates, experiment.references, experiment.job, least_share=0.2),
        start_error_s=starts_s.start_s - starts_s.true_start_s,
    )
    rates = hit_rates(graded, ["system", "length_s"])
    if answers.true_start_s.isna().all():
        rates[rates.filter(regex="^(near|exact)").columns] = math.nan
    return {"own_hit_rates": rates, "differences": differences(graded)}


def _earlier_answers(experiment: Experiment) -> Tables:
    earlier = {} if experiment.job.fresh else stored_record(experiment.folder)
    names = {system.name for system in experiment.systems}
    others = {name: facts for name, facts in earlier.get("systems", {}).items() if name not in names}
    if others and earlier.get("own_queries") != experiment.settings["own_queries"]:
        notices.warning(f"the clips or references have changed, so the rows of {', '.join(others)} are dropped.")
        return {}
    files = {name: answer_file(experiment.folder, name) for name in others}
    if changed := [path for path in files.values() if not is_as_written(path)]:
        raise AfbError(f"{changed[0]} is missing or has been changed. Run that system again, or drop it with --fresh.")
    if others:
        notices.info(f"the rows of {', '.join(others)} are kept from earlier runs (--fresh drops them).")
    experiment.kept_systems = others
    for name in others:
        experiment.settings["skipped"][name] = earlier.get("skipped", {}).get(name, [])
        experiment.job.replay((), experiment.settings["skipped"][name])
    texts = dict.fromkeys(("query", "track", "top_1", "answer"), from_spreadsheet_text)
    options: Any = {"converters": texts, "encoding_errors": "surrogateescape"}
    empty = {"start_s": [""], "true_start_s": [""]}  # elsewhere, even NA may be a name
    return {name: pd.read_csv(path, keep_default_na=False, na_values=empty, **options) for name, path in files.items()}


def _ask(experiment: Experiment, system: SystemUnderTest, clips: Mapping[AudioFile, list[Passage]]) -> pd.DataFrame:
    """Return a row for each clip of the queries that can be read."""
    job, queries, rows = experiment.job, list(clips), []
    indexing = experiment.index(system, experiment.known)
    # With the name, as two systems may share an index and a description, and differ only in undeclared files.
    identity = [system.name, system.describe(), system.file_hashes()]
    cache = CacheDir.named(indexing.folder, "own", identity, job, system.declares_inputs)
    for first in range(0, len(queries), _BATCH_QUERIES):
        batch = {query: clips[query] for query in queries[first : first + _BATCH_QUERIES]}
        stored = cache.folder / f"{digest([(query.stamp(), batch[query]) for query in batch])}.json"
        if stored.exists():
            say_reused(f"{system.name}'s answers", job)
            rows += json.loads(stored.read_bytes())
            continue
        notices.progress(f"{system.name}: queries {first + 1:,} to {first + len(batch):,} of {len(queries):,}")
        spans_s = {query: [(clip.begin_s, clip.length_s) for clip in batch[query]] for query in batch}
        skipped_before = len(job.skipped)
        with naming_failures(system):
            # Graded as they come, since a clip's ranking may have a row for every track.
            answered = [
                list(starmap(_row, zip(batch[query], matches, strict=True)))
                for query, matches in system.match_clips(indexing, experiment.references, spans_s, job)
            ]
        graded = sorted(chain(*answered))
        # A batch with an unreadable query or a failed search is not stored, so the next run tries and reports it again.
        if len(answered) == len(batch) and len(job.skipped) == skipped_before:
            write_json(stored, graded)
        rows += graded
    job.check_any_read(rows, "queries")
    return pd.DataFrame(rows, columns=_COLUMNS)


def _row(clip: Passage, matches: ClipMatches) -> list[Any]:
    best, accepted = (grade(rows, clip.track, clip.true_start_s, clip.tempo) for rows in matches)
    truth = [clip.file.id, clip.begin_s, clip.length_s, clip.track, clip.true_start_s]
    return [*truth, best.answer, clip.true_start_s + best.start_error_s, best.has_fractions, accepted.answer]


def _page(record: Record, tables: Tables) -> Page:
    notes = [f"Each query is cut at {', '.join(f'{begin_s:g}' for begin_s in BEGINS_S)} s, as far as it lasts."]
    if record["rounds_to_hops"]:
        notes.append("By NMFP's rule, the true start and the system's are both rounded to half seconds first.")
    sections = rate_sections("Hit rates", notes, tables["own_hit_rates"], tables["differences"])
    return Page("Clips", "Clips of a set's own queries, with nothing added.", sections)
