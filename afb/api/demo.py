"""`afb demo`: run the whole pipeline on built-in, seeded, synthetic music."""

import operator
import shutil
from pathlib import Path

import numpy as np

from afb.api.bench import BenchRun, bench
from afb.corpus.synthetic import DEMO_TRACKS, RATE_HZ, compose, write_demo_music
from afb.errors import notices
from afb.generation.building import Output
from afb.generation.difficulty import load_difficulty
from afb.generation.sets import SetSpec, generate_set
from afb.runtime.cache import CacheDir, say_reused
from afb.runtime.files import PathLike, check_unchanged
from afb.runtime.results_folders import mark_unfinished
from afb.runtime.staging import digest, owned_folder, tree_stamps
from afb.runtime.workers import Job
from afb.runtime.written import note_written
from fingerprinters import Index
from fingerprinters.triad import Triad

_CHUNKS = 40
_DATA_SET = ("references", "queries", "annotations.csv")
_SYSTEMS = ("triad", "shazam")


def demo(output_dir: PathLike, *, overwrite: bool = False, fresh: bool = False, threads: int | None = None) -> BenchRun:
    """Make the folder a data set, and bench two systems on it, with the results in `results`.

    Args:
        output_dir: A new or empty folder, or that of an earlier demo.
        overwrite: Replace music, queries, annotations and results that have been changed by hand.
        fresh: Reuse nothing.
        threads: The number of worker processes. By default, one for each core.
    """
    job = Job(threads, fresh=fresh)
    mark_unfinished(Path(output_dir, "results"), "bench")
    with owned_folder(Path(output_dir), "demo") as folder:
        cache = CacheDir.at(folder / ".made", "the demo's data set", job)
        if cache.record() == digest(tree_stamps(folder / name for name in _DATA_SET)):
            say_reused("the music and the queries", job)
        else:
            for path in () if overwrite else _list_files(folder):
                check_unchanged(path)
            for_spare_core = [_compile_triad] if job.cores > 1 and not job.scheduler else []
            list(job.map(operator.call, for_spare_core, "compiling", meanwhile=lambda: _write_data_set(folder, job)))
            cache.finish(digest(tree_stamps(folder / name for name in _DATA_SET)), job)
        return bench(folder, _SYSTEMS, folder / "results", overwrite=overwrite, fresh=job.fresh, threads=job.threads)


def _list_files(folder: Path) -> list[Path]:
    return [path for name in _DATA_SET for path in (folder / name, *(folder / name).rglob("[!.]*"))]


def _write_data_set(folder: Path, job: Job) -> None:
    music, query_dir, annotation_file = (folder / name for name in _DATA_SET)
    for old in (music, query_dir):
        shutil.rmtree(old, ignore_errors=True)
    notices.progress(f"composing {DEMO_TRACKS} pieces of synthetic music")
    write_demo_music(music, job)
    note_written(music.iterdir())
    notices.progress(f"cutting and distorting {_CHUNKS} chunks")
    spec = SetSpec(load_difficulty("hard"), _CHUNKS, seed=1, sample_rate_hz=RATE_HZ)
    generate_set(music, spec, Output(annotation_file, query_dir, dry_run=False, overwrite=True), job)
    note_written(_list_files(folder))


def _compile_triad() -> None:
    """Run each part of `triad` once. After installing, every worker of the bench would otherwise compile all of it."""
    system, first, second = Triad(), *(compose(seed, 6)[:, 0].copy() for seed in range(2))
    index = Index.of({"first": system.fingerprint(first), "second": system.fingerprint(second)})
    faster = np.delete(first, slice(None, None, 10))
    system.search(system.analyse(np.concatenate([faster, second, first])), index)
