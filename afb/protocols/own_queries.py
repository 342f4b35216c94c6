"""`protocol clips --own-queries`: cut a set's own queries into clips, add nothing, and count each system's hits."""

import json
import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from afb.corpus.tracks import AudioFile
from afb.datasets.library import check_apart
from afb.errors import AfbError, counted, notices, notices_recorded
from afb.evaluation.statistics import share_with_interval
from afb.protocols import clips
from afb.protocols.experiment import Options, Tables, best_answer
from afb.protocols.exporting import export_for_embedding
from afb.protocols.own_sets import BEGINS_S, OwnClip, OwnSet, open_own_set
from afb.protocols.page import table_of
from afb.protocols.running import FORMAT, FORMAT_VERSION, result_files
from afb.reporting.charts import Lines
from afb.reporting.pages import Section, write_sections
from afb.reporting.tables import TextTable, write_frame
from afb.runtime.cache import CacheDir, say_reused
from afb.runtime.files import Paths, read_versioned_json, write_json
from afb.runtime.results_folders import PROTOCOL_FILE, mark_unfinished, replacing_results
from afb.runtime.staging import digest, owned_folder, plain_file_name
from afb.runtime.workers import Job
from afb.systems.running.choosing import Systems, choose_systems
from afb.systems.running.measuring import SystemFailed, describe_machine
from afb.systems.running.system import ClipMatches, SystemUnderTest

TABLE = "own_hit_rates"
NMFP_HOP_S = 0.5
_BATCH_QUERIES = 500  # an interrupted run loses at most this many, and an outside program gets only their clips' files
_LABELS = {kind: kind for kind in ("track", "near", "exact", "found", "wrong")}


class Outcome(NamedTuple):
    """One clip's row in a system's answers. `top_1` has no threshold, and `answer` has the system's own."""

    query: str
    begin_s: float
    length_s: int
    track: str
    true_start_s: float
    top_1: str
    start_s: float
    has_fractions: bool
    answer: str


def run_own_queries(
    data_set: Path, references: Paths, systems: Systems, output_dir: Path, options: Options, job: Job
) -> Tables:
    """Write the results, and return their table. It keeps other systems' rows from earlier runs on these clips."""
    check_apart(references, output_dir, options.clip_dir)
    only_exports = options.clip_dir and not (systems or options.parameters or options.sweep)
    with notices_recorded() as recorded:
        chosen = [] if only_exports else choose_systems(systems, options.parameters, options.sweep)
        with owned_folder(output_dir, "protocol clips") as folder:
            mark_unfinished(folder, "protocol")
            own_set = open_own_set(data_set, references, options.audio_stream, job)
            queries = [query for query in own_set.plays if own_set.clips_of(query)]
            if not queries:
                raise AfbError(
                    f"no track plays alone for a second in {data_set}, so it gives no clips. Name another set."
                )
            if options.clip_dir:
                export_for_embedding(own_set.references, queries, options.clip_dir, options.clip_rate_hz, job)
            if only_exports:
                return {}
            answers = {system.name: _answers(system, own_set, queries, folder, job) for system in chosen}
            rows = [row for name, own in answers.items() for row in _hit_rates(name, own, own_set.rounds_to_hops)]
            stamps = [[file.stamp() for file in own_set.references], [(q.stamp(), own_set.plays[q]) for q in queries]]
            record = {
                "format": FORMAT,
                "format_version": FORMAT_VERSION,
                "protocol": "clips",
                "own_queries": digest(stamps),
                "rounds_to_hops": own_set.rounds_to_hops,
                "reference_count": len(own_set.references),
                "machine": describe_machine(),
                "systems": {system.name: system.describe() for system in chosen},
                "notices": recorded,
                "tables": {TABLE: json.loads(pd.DataFrame(rows).to_json(orient="records"))},
            }
            return _publish(record if job.fresh else _with_earlier_systems(record, folder), answers, folder)


def _answers(
    system: SystemUnderTest, own_set: OwnSet, queries: Sequence[AudioFile], folder: Path, job: Job
) -> pd.DataFrame:
    """Return an `Outcome` for each clip."""
    batches = []
    try:
        indexing = system.index(own_set.references, folder, job)
        cache = CacheDir.named(indexing.folder, "own", system.describe(), job, system.declares_inputs)
        for first in range(0, len(queries), _BATCH_QUERIES):
            batch = {query: own_set.clips_of(query) for query in queries[first : first + _BATCH_QUERIES]}
            stored = cache.folder / f"{digest([(query.stamp(), own) for query, own in batch.items()])}.json"
            if stored.exists():
                say_reused(f"{system.name}'s answers", job)
            else:
                notices.progress(f"{system.name}: queries {first + 1:,} to {first + len(batch):,} of {len(queries):,}")
                spans_s = {query: [(clip.begin_s, clip.length_s) for clip in own] for query, own in batch.items()}
                answered = system.match_clips(indexing, own_set.references, spans_s, job)
                outcomes = [
                    _outcome(query, *pair) for query, own in answered for pair in zip(batch[query], own, strict=True)
                ]
                write_json(stored, sorted(outcomes))
            batches.append(pd.DataFrame(json.loads(stored.read_bytes()), columns=list(Outcome._fields)))
    except SystemFailed as error:
        raise AfbError(f"{system.name} {error}") from None
    return pd.concat(batches, ignore_index=True)


def _outcome(query: AudioFile, clip: OwnClip, matches: ClipMatches) -> Outcome:
    top_1, start_error_s = best_answer(matches.ranked, clip.track, clip.reference_s, clip.tempo)
    answer, _ = best_answer(matches.accepted, clip.track, clip.reference_s, clip.tempo)
    has_fractions = any(not match.times_s.are_whole for match in matches.ranked)
    start_s = clip.reference_s + start_error_s
    return Outcome(
        query.id, clip.begin_s, clip.length_s, clip.track, clip.reference_s, top_1, start_s, has_fractions, answer
    )


def _hit_rates(system: str, answers: pd.DataFrame, rounds_to_hops: bool) -> Iterator[dict[str, object]]:
    """Yield a row for each length, with rates in percent and their intervals."""
    can_place = answers.true_start_s.notna().any() and (answers.has_fractions.any() or (answers.top_1 == "").all())
    for length_s, group in answers.groupby("length_s"):
        known, unknown = group[group.track != ""], group[group.track == ""]
        errors_s = known.start_s - known.true_start_s
        if rounds_to_hops:
            errors_s = NMFP_HOP_S * ((known.start_s / NMFP_HOP_S).round() - (known.true_start_s / NMFP_HOP_S).round())
        hits = {
            "track": known.top_1 == known.track,
            **{kind: errors_s.abs() <= limit_s + 1e-6 for kind, limit_s in clips.TOLERANCES_S.items()},
            "found": known.answer == known.track,
            "wrong": (known.answer != "") & (known.answer != known.track),
            "unknown_answered": unknown.answer != "",
        }
        row: dict[str, object] = {
            "system": system,
            "length_s": length_s,
            "clips": len(known),
            "unknown_clips": len(unknown),
        }
        for kind, is_hit in hits.items():
            # A query's clips share its noise, so they count as one sample.
            ends = share_with_interval(is_hit.mean(), group["query"][is_hit.index].nunique())
            ends = ends if can_place or kind not in clips.TOLERANCES_S else (math.nan,) * 3
            row |= dict(zip((kind, f"{kind}_low", f"{kind}_high"), ends, strict=True))
        yield row


def _with_earlier_systems(record: dict[str, Any], folder: Path) -> dict[str, Any]:
    earlier: dict[str, Any] = {}
    with suppress(AfbError):
        earlier = read_versioned_json(folder / PROTOCOL_FILE, FORMAT, FORMAT_VERSION)
    kept = {name: facts for name, facts in earlier.get("systems", {}).items() if name not in record["systems"]}
    if kept and earlier.get("own_queries") != record["own_queries"]:
        notices.warning(f"the clips or references have changed, so the rows of {', '.join(kept)} are dropped.")
    elif kept:
        notices.info(f"the rows of {', '.join(kept)} are kept from earlier runs (--fresh drops them).")
        rows = [row for row in earlier["tables"][TABLE] if row["system"] in kept]
        return record | {"systems": kept | record["systems"], "tables": {TABLE: rows + record["tables"][TABLE]}}
    return record


def _publish(record: dict[str, Any], answers: dict[str, pd.DataFrame], folder: Path) -> Tables:
    rates = pd.DataFrame(record["tables"][TABLE]).set_index(["system", "length_s", "clips", "unknown_clips"])
    rates = rates.astype(float).reset_index()
    answer_files = {name: folder / "answers" / f"{plain_file_name(name)}.csv" for name in record["systems"]}
    kept = {path for name, path in answer_files.items() if name not in answers}
    with replacing_results(folder, lambda: [*result_files(folder), *set(folder.glob("answers/*.csv")) - kept]):
        write_json(folder / PROTOCOL_FILE, record)
        write_frame(folder / f"{TABLE}.csv", rates)
        for name, own in answers.items():
            write_frame(answer_files[name], own)
        _write_page(record, rates, folder)
    return {TABLE: rates}


def summary_table(rates: pd.DataFrame) -> TextTable:
    labels = _LABELS | ({"unknown_answered": "unknown clips answered"} if rates.unknown_clips.any() else {})
    columns: dict[str, Any] = {
        "system": lambda row: row.system,
        "length": lambda row: f"{row.length_s} s",
        "clips": lambda row: f"{row.clips:,}",
    }
    columns |= {label: partial(clips.rate_cell, kind) for kind, label in labels.items()}
    return table_of("Hit rates on the set's own queries, in percent, with 95% intervals", rates, columns)


def _write_page(record: dict[str, Any], rates: pd.DataFrame, folder: Path) -> None:
    rule = "also its start within 0.5 s; or within 0.25 s."
    if record["rounds_to_hops"]:
        rule = "also the true half second or a neighbour; or that very half second. This is NMFP's rule."
    notes = [
        f"Each query is cut at {', '.join(f'{begin_s:g}' for begin_s in BEGINS_S)} s, as far as it lasts.",
        f"Track, near and exact are top-1 hit rates, with no threshold: the best answer has the right track; {rule} "
        "They show – where the set or the system has no exact times.",
        "Found and wrong are the best answers at the system's own threshold.",
    ]
    names, ticks = list(record["systems"]), {float(length_s): str(length_s) for length_s in clips.LENGTHS_S}
    charts = []
    for kind, title in (("track", "Top-1, track"), ("exact", "Top-1, exact"), ("found", "Found, at its threshold")):
        data = rates[["system", "length_s", kind]].assign(low=rates[f"{kind}_low"], high=rates[f"{kind}_high"])
        if data[kind].notna().any():
            lines = Lines(data, names, "length_s", kind, "clip length, s", "% of clips", ticks, {"xscale": "log"})
            charts.append(lines.chart(title))
    set_ups = {name: json.dumps(facts) for name, facts in record["systems"].items()}
    sections = [
        Section("Hit rates", notes, [summary_table(rates)], charts),
        *([Section("Notices", points=record["notices"])] if record["notices"] else []),
        Section("Set-up of the systems", terms=set_ups, is_folded=True),
    ]
    lead = f"Clips of a set's own queries, with nothing added. {counted(record['reference_count'], 'reference')}."
    write_sections(folder, "Clips", lead, record["machine"], sections)
