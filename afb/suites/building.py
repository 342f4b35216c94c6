"""Build a suite on this machine: fetch its music and render its queries, once for every system that follows."""

import json
import os
import shutil
import sys
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from afb.audio.effects.basic import Folders
from afb.audio.effects.stretching import stretcher_like
from afb.audio.io.encoding import CODECS
from afb.corpus.tracks import AudioFile, Track, measure_tracks
from afb.errors import notices
from afb.generation.building import Output
from afb.generation.sets import rebuild_set
from afb.runtime import ffmpeg as runner
from afb.runtime.files import write_json
from afb.runtime.staging import digest, owned_folder, sha256_of, tree_stamps
from afb.runtime.workers import Job
from afb.suites.definition import Suite
from afb.suites.fetching import fetch, playable_file


class BuiltSuite(NamedTuple):
    """The queries are one pool, in which nothing but its audio tells a system what task a query is of."""

    references: Sequence[AudioFile]
    references_s: float
    queries: Sequence[Track]
    query_ids: Mapping[str, str]  # the suite's own, by the names in the pool
    renderer: str  # the tools that made the audio


def default_suite_dir() -> Path:
    variable = "LOCALAPPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME"
    return Path(os.environ.get(variable) or Path.home() / ".cache") / "afb" / "suites"


def build_suite(suite: Suite, suite_dir: Path, mirror: str | None, job: Job) -> BuiltSuite:
    with owned_folder(suite_dir.absolute() / suite.name, "bench --suite") as folder:
        paths = fetch(suite, folder, mirror)
        references = [AudioFile(track.id, paths[track.id]) for track in suite.tracks if track.role == "reference"]
        home, renderer = _home(suite, folder)
        pool, record_file = home / "pool", home / "pool.json"
        record = json.loads(record_file.read_bytes()) if record_file.exists() else {}
        if record.get("stamp") != digest(tree_stamps([pool])):
            rendered: dict[str, Path] = {}
            for name in suite.sets:
                rendered |= _rendered_set(suite, name, paths, home / name, job)
            tracks = measure_tracks(references, job, skip_unreadable=False)
            record = {"queries": _pooled(rendered, pool), "references_s": sum(track.duration_s for track in tracks)}
            write_json(record_file, record | {"stamp": digest(tree_stamps([pool]))})
            for name in suite.sets:
                shutil.rmtree(home / name)
    query_ids = {Path(name).stem: query_id for name, query_id in record["queries"].items()}
    queries = [
        Track(path.stem, path, suite.durations_s[query_ids[path.stem]], False) for path in sorted(pool.iterdir())
    ]
    return BuiltSuite(references, record["references_s"], queries, query_ids, renderer)


def _home(suite: Suite, folder: Path) -> tuple[Path, str]:
    """Return the folder of the queries as this machine's tools render them, and those tools' names."""
    stretchers = {stretcher_like(recipe.stretcher) for recipe, _ in suite.sets.values()}
    renderer = f"FFmpeg {runner.version()}, stretched by {' and '.join(sorted(stretchers))}"
    # afb's own version is no part of this name, since a plan gives the same audio in every release.
    return folder / f"queries-{digest([suite.digest, renderer])[:8]}", renderer


def audio_at_hand(suite: Suite, suite_dir: Path) -> tuple[dict[str, AudioFile], dict[str, AudioFile]]:
    """Return the queries and the references by ID, if they were built here. Nothing is fetched or written."""
    folder = suite_dir.absolute() / suite.name
    if not folder.is_dir():
        return {}, {}
    home, _ = _home(suite, folder)
    if not (home / "pool.json").is_file():
        return {}, {}
    pooled = json.loads((home / "pool.json").read_bytes())["queries"]
    queries = {query_id: home / "pool" / name for name, query_id in pooled.items()}
    references = {track.id: playable_file(track, folder) for track in suite.tracks if track.role == "reference"}
    return _existing(queries), _existing(references)


def _existing(paths: Mapping[str, Path]) -> dict[str, AudioFile]:
    return {name: AudioFile(name, path) for name, path in paths.items() if path.is_file()}


def _rendered_set(suite: Suite, name: str, paths: Mapping[str, Path], folder: Path, job: Job) -> dict[str, Path]:
    """Return the files of one set's queries by their IDs. An interrupted build keeps the sets that it has finished."""
    recipe, plans = suite.sets[name]
    output = Output(folder / "annotations.csv", folder / "queries", dry_run=False, overwrite=True)
    files = {plan.query_id: output.query_dir / (plan.query_id + CODECS[recipe.codec].extension) for plan in plans}
    if not all(path.is_file() for path in (output.annotation_file, *files.values())):
        notices.progress(f"building the queries of {name}")
        tracks = [track._replace(path=paths[track.id]) for track in recipe.tracks if track.id in paths]
        speech = Folders(speech=folder.parents[1] / "speech") if recipe.folders.speech else Folders()
        rebuild_set(replace(recipe, tracks=tracks, folders=speech, unknown_track_ids=()), plans, (), output, job)
    return files


def _pooled(files: Mapping[str, Path], pool: Path) -> dict[str, str]:
    """Copy the queries into one folder, and return their IDs by their names there.

    A name is a hash, so sorting the names shuffles them. They are copied in that order, so their dates tell nothing.
    """
    query_ids = {digest([query_id, sha256_of(path)]) + path.suffix: query_id for query_id, path in files.items()}
    shutil.rmtree(pool, ignore_errors=True)
    pool.mkdir()
    for name in sorted(query_ids):
        shutil.copyfile(files[query_ids[name]], pool / name)
    return query_ids
