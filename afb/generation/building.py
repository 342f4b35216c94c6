"""Render queries on every core, then put them, the manifest and the annotations in place together."""

import json
import re
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from afb.audio.effects.basic import RenderSettings
from afb.audio.io.encoding import CODECS, encode
from afb.corpus.tracks import Track, write_tracks
from afb.errors import AfbError, counted, notices
from afb.formats.set_files import manifest_path, references_path
from afb.formats.table_writing import write_table
from afb.generation.contours import Contour
from afb.generation.difficulty import annotation_columns
from afb.generation.manifest import Recipe, write_manifest
from afb.generation.plan import QueryPlan
from afb.generation.planning import Planner, query_id
from afb.generation.rendering import Excerpts, render
from afb.runtime.cache import say_reused, staged
from afb.runtime.files import check_output, replacing, write_json
from afb.runtime.staging import staging_folder, tree_stamps
from afb.runtime.workers import Job

_QUERY_FILE = re.compile(r"query\d{4,}\.(mp3|m4a|aac|wav|flac|opus)")
_PUBLISHING = "publishing"  # a file in the staging folder, from when the queries begin to be moved into place


class UnplannedQuery(NamedTuple):
    """A query that a worker is to plan before it renders it."""

    number: int
    chunk_count: int

    @property
    def query_id(self) -> str:
        return query_id(self.number)


@dataclass(frozen=True)
class Output:
    """Where a set is written, and whether it may replace one."""

    annotation_file: Path
    query_dir: Path
    dry_run: bool
    overwrite: bool
    tmp_dir: Path | None = None

    def check(self) -> None:
        """Refuse places that cannot be written, or that hold another set unless `overwrite` allows it."""
        check_output(self.annotation_file)
        files = (self.annotation_file, manifest_path(self.annotation_file), references_path(self.annotation_file))
        taken = [path for path in files if path.exists()]
        if not self.dry_run:
            if self.query_dir.is_file():
                raise AfbError(f"{self.query_dir} is a file. Name a folder with --query-dir.")
            check_output(self.query_dir / "query")
            taken += [self.query_dir] if any(self.query_dir.glob("[!.]*")) else []
        is_interrupted = (staging_folder(self.annotation_file) / _PUBLISHING).exists()  # so the files are its own
        if taken and not self.overwrite and not is_interrupted:
            raise AfbError(
                f"{taken[0]} already exists. Choose other names with --annotation-file and --query-dir, "
                "or replace the set with --overwrite."
            )


def build(
    recipe: Recipe, planner: Planner | None, tasks: Sequence[QueryPlan | UnplannedQuery], output: Output, job: Job
) -> None:
    """Write a set's queries, manifest and annotations. Queries that an interrupted run finished are kept."""
    stamps = tree_stamps([*(track.path for track in recipe.tracks), *recipe.folders.given().values()])
    identity = [vars(recipe), tasks, output.dry_run, output.query_dir, stamps, planner and planner.material.recordings]
    if output.tmp_dir:
        output.tmp_dir.mkdir(parents=True, exist_ok=True)
    with (
        staged(staging_folder(output.annotation_file), output.annotation_file, identity, job) as staging,
        tempfile.TemporaryDirectory(prefix="afb-", dir=output.tmp_dir and output.tmp_dir.absolute()) as scratch,
    ):
        output.check()  # again, as another run may have finished, or an interrupted one was of another set
        tracks = {track.id: track for track in recipe.tracks}
        to_do = [task for task in tasks if not (staging / f"{task.query_id}.json").exists()]
        if len(to_do) < len(tasks):
            say_reused(counted(len(tasks) - len(to_do), "query", "queries"), job)
        make = partial(_make_query, recipe, planner, None if output.dry_run else tracks, staging, scratch)
        list(job.map(make, to_do, "planning" if output.dry_run else "rendering", size_of=lambda task: task.chunk_count))
        _publish(recipe, [task.query_id for task in tasks], output, staging)


def _make_query(
    recipe: Recipe,
    planner: Planner | None,
    tracks: dict[str, Track] | None,
    staging: Path,
    tmp_dir: str,
    plan: QueryPlan | UnplannedQuery,
) -> None:
    """Leave one query's plan in the staging folder, and its audio too if it is given the tracks."""
    if Path(tmp_dir).is_dir():  # on another machine it may not be
        tempfile.tempdir = tmp_dir  # the only way to tell pyrubberband
    rate_hz, excerpts = recipe.sample_rate_hz, Excerpts(recipe.sample_rate_hz)
    if isinstance(plan, UnplannedQuery):
        assert planner
        plan = planner.plan(*plan, excerpts.loudness)
    if tracks is not None:
        samples = render(plan, tracks, excerpts, RenderSettings(rate_hz, recipe.stretcher, recipe.folders))
        encode(samples, rate_hz, staging / (plan.query_id + CODECS[recipe.codec].extension), recipe.codec, quick=True)
    used_ids = {chunk.reference_id for chunk in plan.chunks}
    contours = {track.id: contour for track, contour in excerpts.contours.items() if track.id in used_ids}
    write_json(staging / f"{plan.query_id}.json", plan.to_record() | {"contours": contours})  # marks the query as done


def _publish(recipe: Recipe, query_ids: list[str], output: Output, staging: Path) -> None:
    """Move the staged queries into place, and write the files that describe them."""

    def records() -> Iterator[dict[str, Any]]:
        return (json.loads((staging / f"{id}.json").read_bytes()) for id in query_ids)

    # The annotations go first and come back last, so they never describe other audio than what is there.
    (staging / _PUBLISHING).touch()
    old_queries = [path for path in output.query_dir.glob("*") if _QUERY_FILE.fullmatch(path.name)]
    if output.dry_run and output.annotation_file.exists() and old_queries:
        notices.warning(f"the audio in {output.query_dir} is of the set that this dry run replaced. Do not score it.")
    output.annotation_file.unlink(missing_ok=True)
    if not output.dry_run:
        names = {id + CODECS[recipe.codec].extension for id in query_ids}
        output.query_dir.mkdir(parents=True, exist_ok=True)
        for path in old_queries:
            if path.name not in names:
                path.unlink()
        for name in sorted(names):
            if (staging / name).exists():
                _move(staging / name, output.query_dir / name)
    contours = {name: Contour(*fields) for record in records() for name, fields in record["contours"].items()}
    recipe = replace(recipe, contours=recipe.contours or contours)
    recipe = recipe.with_recordings(map(QueryPlan.from_record, records()))
    write_manifest(manifest_path(output.annotation_file), recipe, map(QueryPlan.from_record, records()))
    (references_file := references_path(output.annotation_file)).unlink(missing_ok=True)
    if unknown := set(recipe.unknown_track_ids):
        write_tracks(references_file, [track for track in recipe.tracks if track.id not in unknown], portable=True)
        notices.progress(f"some tracks are unknown music. Index only those in {references_file}.")
    rows = (row for record in records() for row in QueryPlan.from_record(record).annotations(recipe.sample_rate_hz))
    columns = annotation_columns(recipe.difficulty)
    write_table(output.annotation_file, columns, ([row.get(column, "") for column in columns] for row in rows))


def _move(source: Path, target: Path) -> None:
    try:
        source.replace(target)
    except OSError:  # to another file system
        with replacing(target) as temporary:
            shutil.copyfile(source, temporary)
        source.unlink()
