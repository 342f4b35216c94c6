"""`afb demo`: run the whole pipeline on built-in, seeded, synthetic music."""

import shutil
from pathlib import Path

import numpy as np

from afb.api.bench import BenchRun, bench
from afb.api.generate import generate
from afb.corpus.synthetic import DEMO_TRACKS, compose, write_demo_music
from afb.errors import notices
from afb.runtime.cache import say_reused
from afb.runtime.files import PathLike, check_unchanged
from afb.runtime.results_folders import mark_unfinished
from afb.runtime.staging import owned_folder
from afb.runtime.workers import Job
from afb.runtime.written import note_written
from fingerprinters import Index
from fingerprinters.triad import Triad

_CHUNKS = 40
_SYSTEMS = ("triad", "shazam")


def demo(output_dir: PathLike, *, overwrite: bool = False, fresh: bool = False, threads: int | None = None) -> BenchRun:
    """Make the folder a data set, and bench two systems on it, with the results in `results`.

    Args:
        output_dir: A new or empty folder, or that of an earlier demo.
        overwrite: Replace music, annotations and results that have been changed by hand.
        fresh: Reuse nothing.
        threads: The number of worker processes. By default, one for each core.
    """
    job = Job(threads, fresh=fresh)
    mark_unfinished(Path(output_dir, "results"), "bench")
    with owned_folder(Path(output_dir), "demo") as folder:
        music, annotation_file = folder / "references", folder / "annotations.csv"
        if music.exists() and annotation_file.exists() and not job.fresh:
            say_reused("the music and the queries", job)
        else:
            for path in () if overwrite else [annotation_file, *(music.rglob("*") if job.fresh else ())]:
                check_unchanged(path)
            with job.meanwhile(_compile_triad):
                _write_data_set(music, annotation_file, job)
        return bench(folder, _SYSTEMS, folder / "results", overwrite=overwrite, fresh=job.fresh, threads=job.threads)


def _write_data_set(music: Path, annotation_file: Path, job: Job) -> None:
    if job.fresh or not music.exists():
        shutil.rmtree(music, ignore_errors=True)
        notices.progress(f"composing {DEMO_TRACKS} pieces of synthetic music")
        write_demo_music(music, job)
        note_written(music.iterdir())
    notices.progress(f"cutting and distorting {_CHUNKS} chunks")
    generate(
        music,
        num_queries=_CHUNKS,
        seed=1,
        annotation_file=annotation_file,
        query_dir=music.with_name("queries"),
        sample_rate_hz=22050,
        overwrite=True,
        fresh=job.fresh,
        threads=job.threads,
    )
    note_written([annotation_file])


def _compile_triad() -> None:
    """Run each part of `triad` once. After installing, every worker of the bench would otherwise compile all of it."""
    system, samples = Triad(), compose(0, 8)[:, 0].copy()
    index = Index.of({"piece": system.fingerprint(samples)})
    faster = np.delete(samples, slice(None, None, 10))
    for query in (samples, faster):
        system.search(system.analyse(query), index)
