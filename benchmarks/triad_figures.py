"""Measure triad on its tuning sets: what it finds, how often it answers unknown music, and how long it takes.

    python benchmarks/triad_figures.py MUSIC… --speech-dir D --noise-dir D --room-dir D --microphone-dir D [--ablate]

With --ablate, each stage of the search is turned off in turn. That gives the table of docs/triad.md.
"""

import logging
import os
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from functools import cache, partial
from multiprocessing import get_context
from unittest import mock

import numpy as np
import pandas as pd
from common import markdown
from triad_sets import CHUNKS, EXCERPTS_S, TIMES, index_dirs, parser_for, samples_of, sharing_audio, tracks, truth_of
from triad_stages import STAGES

from fingerprinters import Index, create
from fingerprinters.triad.search import Search

SEED = 11
LONG_SETS, CLIP_SETS = (*CHUNKS, "sums"), ("clips", "stretched", *EXCERPTS_S)
TICK_S, PLACED_WITHIN_S = 0.1, 2
TRIAD = create("triad")
opened = cache(Index.open)


def workers():
    """Return a pool with a single-threaded worker for each core."""
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    os.environ.update(MALLOC_MMAP_THRESHOLD_=str(32 * 2**20), MALLOC_TRIM_THRESHOLD_=str(128 * 2**20))
    return ProcessPoolExecutor(mp_context=get_context("spawn"))


def _rows(path, segments):
    return [(path, one.reference_id, *one.times_s, one.score) for one in segments]


def _as_table(rows):
    return pd.DataFrame(rows, columns=["path", "reference_id", *TIMES, "score"])


def _search(task):
    path, index_dir = task
    samples, index = samples_of(path, TRIAD.sample_rate_hz), opened(index_dir)
    started = time.process_time()
    segments = TRIAD.search(TRIAD.analyse(samples), index)
    return _rows(path, segments), time.process_time() - started


def searched(pool, index_by_path):
    """Return the segments found in these queries, and the processor time in seconds."""
    results = list(pool.map(_search, index_by_path.items(), chunksize=1 + len(index_by_path) // 100))
    return _as_table(row for rows, _ in results for row in rows), sum(cpu_s for _, cpu_s in results)


def _search_without_each(index_dir, stages, path):
    """Return one query's rows by the stage that was turned off, and under None those of the whole search."""
    query = TRIAD.analyse(samples_of(path, TRIAD.sample_rate_hz))
    search = Search(query, opened(index_dir), TRIAD.min_score, TRIAD.effort)
    fits = search.fits()
    rows = {None: _rows(path, search.segments(fits))}
    for name in stages:
        with ExitStack() as stack:
            for target, stand_in in STAGES[name].stand_ins.items():
                stack.enter_context(mock.patch(f"fingerprinters.triad.{target}", stand_in))
            rows[name] = _rows(path, search.segments(search.fits() if STAGES[name].finds_fits else fits))
    return rows


def _places_s(row, times_s):
    """Return where in its track a row is at these times of the query, and NaN outside the row."""
    ends = (row.query_begin, row.query_end), (row.reference_begin, row.reference_end)
    return np.interp(times_s, *ends, left=np.nan, right=np.nan)


def seconds_by_query(truth, found):
    """Return each query's seconds that are annotated, found, placed (found at the right place), and reported."""
    found_by_path, rows = dict(list(found.groupby("path"))), {}
    for path, plays in truth.groupby("path"):
        segments = list(found_by_path.get(path, found[:0]).itertuples())
        times_s = np.arange(TICK_S / 2, max([plays.query_end.max(), *(one.query_end for one in segments)]), TICK_S)
        reported = [(one.reference_id, _places_s(one, times_s)) for one in segments]
        ticks = {"annotated": 0, "found": 0, "placed": 0, "reported": sum(np.isfinite(s).sum() for _, s in reported)}
        for play in plays.itertuples():
            true_s = _places_s(play, times_s)
            errors_s = np.array([abs(s - true_s) for track, s in reported if track == play.reference_id], ndmin=2)
            ticks["annotated"] += np.isfinite(true_s).sum()
            ticks["found"] += np.isfinite(errors_s).any(axis=0).sum()
            ticks["placed"] += (errors_s <= PLACED_WITHIN_S).any(axis=0).sum()
        rows[path] = ticks
    return TICK_S * pd.DataFrame.from_dict(rows, orient="index")


def percent(table, part, whole):
    return 100 * table[part].sum() / table[whole].sum()


def long_queries(options, pool):
    """Yield the figures of each set of longer queries, searched among all the tracks."""
    index_dir = index_dirs(options)["all"]
    for name in (name for name in options.sets if name in LONG_SETS):
        truth = truth_of(options, name, options.seed)
        found, cpu_s = searched(pool, dict.fromkeys(truth.path, index_dir))
        seconds = seconds_by_query(truth, found)
        row = {"set": name, "found": percent(seconds, "found", "annotated")}
        row |= {"placed": percent(seconds, "placed", "annotated"), "P": percent(seconds, "found", "reported")}
        if name == "sums":
            quieter = seconds_by_query(truth[truth.condition == "quieter"], found)
            row["the quieter found"] = percent(quieter, "found", "annotated")
        yield row | {"rows a play": len(found) / len(truth), "CPU s": cpu_s}


def halves(options, truth):
    """Return the half of the index that has each query's track, and the half that lacks it, by the query's path."""
    folders, even = index_dirs(options), {path.stem for path in tracks(options)[::2]}
    is_even = dict(zip(truth.path, truth.reference_id.isin(even), strict=True))
    known = {path: folders["even" if own else "odd"] for path, own in is_even.items()}
    return known, {path: folders["odd" if own else "even"] for path, own in is_even.items()}


def best_answers(truth, found):
    return truth.path.map(found.sort_values("score").groupby("path").reference_id.last())


def single_tracks(options, pool):
    """Yield the figures of the clips and excerpts. Each is asked once as known, and once as unknown music."""
    parts = []
    for name in (name for name in options.sets if name in CLIP_SETS):
        truth = truth_of(options, name, options.seed)
        (known, known_s), (unknown, unknown_s) = (searched(pool, half) for half in halves(options, truth))
        parts.append(truth.assign(answer=best_answers(truth, known), false_answer=best_answers(truth, unknown)))
        print(f"{name}: {known_s:.1f} s of CPU as known music, and {unknown_s:.1f} s as unknown")
    clips = pd.concat(parts, ignore_index=True)
    answered = clips.dropna(subset="false_answer")
    pairs = set(zip(answered.reference_id, answered.false_answer, strict=True))
    versions = {track for track, _ in sharing_audio(options, pairs)}
    print(f"{len(versions)} of {clips.reference_id.nunique()} tracks share audio with the track that answers them")
    for condition, own in clips.groupby(clips.condition.str.replace(r"^stress .*", "stress", regex=True)):
        yield {
            "clips": condition,
            "count": len(own),
            "right": 100 * (own.answer == own.reference_id).mean(),
            "wrong": 100 * (own.answer.notna() & (own.answer != own.reference_id)).mean(),
            "unknown answered": 100 * own.false_answer.notna().mean(),
            "less shared audio": 100 * own.false_answer[~own.reference_id.isin(versions)].notna().mean(),
        }


def ablation(options, pool):
    """Yield what each stage gains: the percent of seconds that are placed, less those that are false."""
    stages = options.ablate or list(STAGES)
    for name in dict.fromkeys(name for stage in stages for name in STAGES[stage].sets):
        truth = truth_of(options, "clips" if name == "phone" else name, options.seed)
        if name == "phone":
            truth = truth[truth.condition.isin(["phone 5 s", "phone 10 s"])]
        own = [stage for stage in stages if name in STAGES[stage].sets]
        results = list(pool.map(partial(_search_without_each, index_dirs(options)["all"], own), truth.path.unique()))
        net_percents = {}
        for stage in (None, *own):
            found = _as_table(row for rows in results for row in rows[stage])
            seconds = seconds_by_query(truth, found)
            false_s = seconds.reported - seconds.found
            net_percents[stage] = 100 * (seconds.placed - false_s) / seconds.annotated.sum()
        print(f"{name}: {net_percents[None].sum():.2f} with every stage", flush=True)
        for stage in own:
            gains = net_percents[None] - net_percents[stage]
            yield {"stage": stage, "set": name, "gain": gains.sum(), "error": gains.std() * len(gains) ** 0.5}


def main():
    parser = parser_for(__doc__)
    parser.add_argument("--seed", type=int, default=SEED)
    parser.add_argument("--ablate", nargs="*", choices=STAGES, metavar="STAGE", help="default: every stage")
    every_set = LONG_SETS + CLIP_SETS
    parser.add_argument("--sets", nargs="+", choices=every_set, default=every_set, help="default: every set")
    options = parser.parse_args()
    logging.getLogger("afb").setLevel(logging.ERROR)
    with workers() as pool:
        tables = [
            table
            for table, sets in ((long_queries, LONG_SETS), (single_tracks, CLIP_SETS))
            if {*sets} & {*options.sets}
        ]
        for table in tables if options.ablate is None else [ablation]:
            print(
                markdown(pd.DataFrame(table(options, pool)), **{"rows a play": 2, "gain": 2, "error": 2}),
                end="\n\n",
                flush=True,
            )


if __name__ == "__main__":
    main()
