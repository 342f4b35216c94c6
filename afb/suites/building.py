"""Build a suite on this machine: fetch its music and render its queries, once for every system that follows."""

import json
import os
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
from afb.formats.annotations import Annotations, read_annotations
from afb.generation.building import Output
from afb.generation.manifest import read_manifest
from afb.generation.sets import rebuild_set
from afb.runtime import ffmpeg as runner
from afb.runtime.files import write_json
from afb.runtime.staging import digest, owned_folder, tree_stamps
from afb.runtime.workers import Job
from afb.suites.definition import Suite
from afb.suites.fetching import fetch


class Query(NamedTuple):
    file: AudioFile
    duration_s: float


class QuerySet(NamedTuple):
    """The queries of one manifest."""

    queries: Sequence[Query]
    truth: Annotations


class BuiltSuite(NamedTuple):
    references: Sequence[AudioFile]
    references_s: float
    sets: Mapping[str, QuerySet]  # by the names of `Suite.manifests`
    renderer: str  # the tools that made the audio


def default_suite_dir() -> Path:
    variable = "LOCALAPPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME"
    return Path(os.environ.get(variable) or Path.home() / ".cache") / "afb" / "suites"


def build_suite(suite: Suite, suite_dir: Path, mirror: str | None, job: Job) -> BuiltSuite:
    with owned_folder(suite_dir.absolute() / suite.name, "bench --suite") as folder:
        paths = fetch(suite, folder, mirror)
        stretchers = {stretcher_like(read_manifest(path)[0].stretcher) for path in suite.manifests.values()}
        renderer = f"FFmpeg {runner.version()}, stretched by {' and '.join(sorted(stretchers))}"
        # afb's own version is no part of this name, since a plan gives the same audio in every release.
        home = folder / f"queries-{digest([suite.digest, renderer])[:8]}"
        sets = {name: _built_set(name, plans, paths, home / name, job) for name, plans in suite.manifests.items()}
        references = [AudioFile(track.id, paths[track.id]) for track in suite.tracks if track.role == "reference"]
        if not (home / "references.json").exists():
            tracks = measure_tracks(references, job, skip_unreadable=False)
            write_json(home / "references.json", {"duration_s": sum(track.duration_s for track in tracks)})
        return BuiltSuite(references, json.loads((home / "references.json").read_bytes())["duration_s"], sets, renderer)


def _built_set(name: str, manifest: Path, paths: Mapping[str, Path], folder: Path, job: Job) -> QuerySet:
    recipe, plans = read_manifest(manifest)
    # Some programs name a query by its file alone, so no two sets may share a name.
    plans = [replace(plan, query_id=f"{name}-{plan.query_id}") for plan in plans]
    output = Output(folder / "annotations.csv", folder / "queries", dry_run=False, overwrite=True)
    stamp_file = folder / "built.json"

    def stamp() -> str:
        return digest(tree_stamps([output.annotation_file, output.query_dir]))

    if not (stamp_file.exists() and json.loads(stamp_file.read_bytes()) == stamp()):
        notices.progress(f"building the queries of {name}")
        tracks: list[Track] = [track._replace(path=paths[track.id]) for track in recipe.tracks if track.id in paths]
        speech = Folders(speech=folder.parents[1] / "speech") if recipe.folders.speech else Folders()
        rebuild_set(replace(recipe, tracks=tracks, folders=speech, unknown_track_ids=()), plans, (), output, job)
        write_json(stamp_file, stamp())
    queries = [
        Query(
            AudioFile(plan.query_id, output.query_dir / (plan.query_id + CODECS[recipe.codec].extension)),
            max(chunk.query_end_sample for chunk in plan.chunks) / recipe.sample_rate_hz,
        )
        for plan in plans
    ]
    return QuerySet(queries, read_annotations(output.annotation_file))
