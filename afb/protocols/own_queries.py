"""The clips protocol on a set's own queries, which are degraded already: they are only cut, in memory."""

import json
from collections import defaultdict
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from afb.corpus.tracks import AudioFile
from afb.errors import AfbError, counted, notices, some_of
from afb.protocols.clips import (
    TOP_1_NOTE,
    can_place,
    differences,
    differences_table,
    hit_rates,
    rate,
    rate_chart,
    rate_tables,
)
from afb.protocols.experiment import Experiment, Tables, best_answer, naming_failures
from afb.protocols.own_sets import BEGINS_S, OwnClip, open_own_set
from afb.protocols.page import Page, Record
from afb.protocols.running import Protocol, stored_answers, stored_record
from afb.reporting.pages import Section
from afb.reporting.tables import TextTable
from afb.runtime.cache import CacheDir, say_reused
from afb.runtime.files import write_json
from afb.runtime.staging import digest
from afb.systems.running.system import ClipMatches, SystemUnderTest

TABLE = "own_hit_rates"
NMFP_HOP_S = 0.5
_LEAST_DUPLICATE_SHARE = 0.2  # of a track's clips, that must name one other track
_BATCH_QUERIES = 500  # an interrupted run loses at most this many, and an outside program gets only their clips' files
# Of a system's answers. `top_1` has no threshold, and `answer` has the system's own.
_COLUMNS = ["query", "begin_s", "length_s", "track", "true_start_s", "top_1", "start_s", "has_fractions", "answer"]


def own_queries_protocol(data_set: Path) -> Protocol:
    return Protocol("clips", partial(_make_clips, data_set), _measure, _page)


def _make_clips(data_set: Path, experiment: Experiment) -> list[OwnClip]:
    own_set = open_own_set(data_set, experiment.tracks, experiment.options.audio_stream, experiment.job)
    queries = [query for query in own_set.plays if own_set.cut(query)]
    if not queries:
        raise AfbError(f"no track plays alone for a second in {data_set}, so it gives no clips. Name another set.")
    experiment.known = own_set.references
    stamps = [[track.file.stamp() for track in experiment.known], [(q.stamp(), own_set.plays[q]) for q in queries]]
    experiment.settings |= {"own_queries": digest(stamps), "rounds_to_hops": own_set.rounds_to_hops}
    return [clip for query in queries for clip in own_set.cut(query)]


def _measure(experiment: Experiment, clips: list[OwnClip]) -> Tables:
    """Return the table of hit rates, which keeps other systems' rows from earlier runs on the same clips."""
    by_query = defaultdict(list)
    for clip in clips:
        by_query[clip.file].append(clip)
    rows = _keep_earlier_rows(experiment)
    all_answers = {name: stored_answers(experiment.folder, name) for name in experiment.kept_systems}
    for system in experiment.systems:
        answers = _ask(experiment, system, by_query)
        all_answers[system.name] = experiment.answers_by_system[system.name] = answers
        starts_s = answers[["start_s", "true_start_s"]].astype(float)
        if experiment.settings["rounds_to_hops"]:
            starts_s = NMFP_HOP_S * (starts_s / NMFP_HOP_S).round()
        graded = answers.assign(
            excerpt=answers["query"],
            is_known=answers.track != "",
            is_duplicate=_names_a_duplicate(experiment, system.name, answers),
            start_error_s=starts_s.start_s - starts_s.true_start_s,
        )
        has_starts = bool(answers.true_start_s.notna().any()) and can_place(answers)
        for length_s, group in graded.groupby("length_s"):
            known = group[group.is_known]
            is_alike = (known.top_1 == known.track) | known.is_duplicate
            duplicates = rate("track_or_duplicate", is_alike, known.excerpt.nunique())
            rows.append({"system": system.name, "length_s": length_s, **hit_rates(group, has_starts), **duplicates})
    rates = pd.DataFrame(rows).set_index(["system", "length_s", "clips", "unknown_clips"])
    # Kept rows come from JSON, with ten decimals and None for NaN. New rows are made alike.
    clips_of_all = pd.concat(all_answers, names=["system"]).reset_index("system")
    tests = differences(clips_of_all.assign(is_known=clips_of_all.track != "").reset_index(drop=True))
    return {TABLE: rates.astype(float).round(10).reset_index(), "differences": tests}


def _names_a_duplicate(experiment: Experiment, system: str, answers: pd.DataFrame) -> list[bool]:
    """Tell of each clip whether its top-1 is another reference with the same audio, which no system can tell apart."""
    wrong = answers[(answers.track != "") & (answers.top_1 != answers.track)]
    # Chance answers are scattered, and to compare them all would take longer than the test.
    shares = wrong.groupby(["track", "top_1"]).top_1.transform("size") / wrong.track.map(answers.track.value_counts())
    wrong = wrong[shares >= _LEAST_DUPLICATE_SHARE]
    duplicates = experiment.pairs_with_shared_audio(wrong.assign(answer=wrong.top_1))
    are_duplicates = [pair in duplicates for pair in zip(answers.track, answers.top_1, strict=True)]
    if duplicates:
        examples = some_of(f"{answer!r} for {track!r}" for track, answer in sorted(duplicates))
        notices.warning(
            f"{system}: in {counted(sum(are_duplicates), 'clip')}, the top-1 is a reference with the same audio as the "
            f"right one, such as {examples}. That counts as wrong, except under 'the track or a duplicate of it'."
        )
    return are_duplicates


def _keep_earlier_rows(experiment: Experiment) -> list[dict[str, Any]]:
    earlier = {} if experiment.job.fresh else stored_record(experiment.folder)
    names = {system.name for system in experiment.systems}
    others = {name: facts for name, facts in earlier.get("systems", {}).items() if name not in names}
    if not others:
        return []
    if earlier.get("own_queries") != experiment.settings["own_queries"]:
        notices.warning(f"the clips or references have changed, so the rows of {', '.join(others)} are dropped.")
        return []
    notices.info(f"the rows of {', '.join(others)} are kept from earlier runs (--fresh drops them).")
    experiment.kept_systems = others
    return [row for row in earlier["tables"][TABLE] if row["system"] in others]


def _ask(experiment: Experiment, system: SystemUnderTest, clips: Mapping[AudioFile, list[OwnClip]]) -> pd.DataFrame:
    """Return a row for each clip of the queries that can be read."""
    job, queries = experiment.job, list(clips)
    references = [track.file for track in experiment.known]
    indexing = experiment.index(system, experiment.known)
    # With the name, as two systems may share an index and a description, and differ only in undeclared files.
    identity = [system.name, system.describe(), system.file_hashes()]
    cache = CacheDir.named(indexing.folder, "own", identity, job, system.declares_inputs)
    rows = []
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
            answered = dict(system.match_clips(indexing, references, spans_s, job))
        graded = sorted(_grade(*pair) for query in answered for pair in zip(batch[query], answered[query], strict=True))
        # A batch with an unreadable query or a failed search is not stored, so the next run tries and reports it again.
        if len(answered) == len(batch) and len(job.skipped) == skipped_before:
            write_json(stored, graded)
        rows += graded
    if not rows:
        raise AfbError("none of the queries could be read, so there is nothing to match. See the causes above.")
    return pd.DataFrame(rows, columns=_COLUMNS)


def _grade(clip: OwnClip, matches: ClipMatches) -> list[Any]:
    top_1, start_error_s = best_answer(matches.ranked, clip.track, clip.reference_s, clip.tempo)
    answer, _ = best_answer(matches.accepted, clip.track, clip.reference_s, clip.tempo)
    has_fractions = any(not match.times_s.are_whole for match in matches.ranked)
    truth = [clip.file.id, clip.begin_s, clip.length_s, clip.track, clip.reference_s]
    return [*truth, top_1, clip.reference_s + start_error_s, has_fractions, answer]


def summary_tables(tables: Tables) -> list[TextTable]:
    rates = tables[TABLE]
    has_duplicates = (rates.track_or_duplicate > rates.track + 1e-6).any()
    kinds = [
        "track",
        *["track_or_duplicate"] * int(has_duplicates),
        "near",
        "exact",
        "found",
        "wrong",
        "unknown_answered",
    ]
    counts = rates.drop_duplicates("length_s").sort_values("length_s")
    header = ["", *(f"{length_s} s" for length_s in counts.length_s)]
    sizes = TextTable("Clips of the set's own queries", header, [["clips", *(f"{count:,}" for count in counts.clips)]])
    return [*rate_tables(rates, kinds), sizes, differences_table(tables["differences"])]


def _page(record: Record, tables: Tables) -> Page:
    rates = tables[TABLE]
    notes = [
        f"Each query is cut at {', '.join(f'{begin_s:g}' for begin_s in BEGINS_S)} s, as far as it lasts.",
        f"{TOP_1_NOTE} They show – where the set or the system has no exact times.",
        "Found and wrong are the best answers at the system's own threshold.",
    ]
    if record["rounds_to_hops"]:
        notes.append("By NMFP's rule, the true start and the system's are both rounded to half seconds first.")
    titles = {"track": "Top-1, track", "exact": "Top-1, exact", "found": "Found, at its threshold"}
    charts = [rate_chart(title, rates, kind) for kind, title in titles.items() if rates[kind].notna().any()]
    section = Section("Hit rates", notes, summary_tables(tables), charts)
    return Page("Clips", "Clips of a set's own queries, with nothing added.", [section])
