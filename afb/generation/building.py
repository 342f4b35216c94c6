"""Render queries on every core, then put them, the manifest and the annotations in place together."""

import json
import re
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from afb.audio.effects.basic import RenderSettings
from afb.audio.io.encoding import CODECS, encode
from afb.corpus.tracks import Track, write_tracks
from afb.errors import AfbError, counted, notices
from afb.formats.set_files import manifest_path, references_path
from afb.formats.table_writing import write_table
from afb.generation.difficulty import annotation_columns
from afb.generation.manifest import Recipe, write_manifest
from afb.generation.plan import QueryPlan
from afb.generation.planning import Planner, query_id
from afb.generation.rendering import Excerpts, render
from afb.runtime.cache import resumable_map, staged
from afb.runtime.files import check_output, replacing, write_json
from afb.runtime.staging import staging_folder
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


QueryTask = QueryPlan | UnplannedQuery


@dataclass(frozen=True)
class Output:
    """Where a set is written, and whether it may replace one."""

    annotation_file: Path
    query_dir: Path
    dry_run: bool
    overwrite: bool
    tmp_dir: Path | None = None

    @property
    def staging(self) -> Path:
        return staging_folder(self.annotation_file)

    def check(self) -> None:
        """Refuse places that cannot be written, or that hold another set."""
        check_output(self.annotation_file)
        if not self.dry_run:
            if self.query_dir.is_file():
                raise AfbError(f"{self.query_dir} is a file. Name a folder with --query-dir.")
            check_output(self.query_dir / "query")
        if not (self.staging / _PUBLISHING).exists():  # else what is there may be an interrupted run's own
            self.check_free()

    def check_free(self) -> None:
        """Refuse to replace an existing set, unless `overwrite` allows it."""
        files = (self.annotation_file, manifest_path(self.annotation_file), references_path(self.annotation_file))
        taken = [path for path in files if path.exists()]
        if (
            not self.dry_run
            and self.query_dir.is_dir()
            and any(not path.name.startswith(".") for path in self.query_dir.iterdir())
        ):
            taken.append(self.query_dir)
        if taken and not self.overwrite:
            raise AfbError(
                f"{taken[0]} already exists. Choose other names with --annotation-file and --query-dir, "
                "or replace the set with --overwrite."
            )


@dataclass(frozen=True)
class _QueryMaker:
    """Plans and renders one query in a worker, and leaves its audio and its plan in the staging folder."""

    recipe: Recipe
    planner: Planner | None
    staging: Path
    tmp_dir: str
    dry_run: bool

    @cached_property
    def _tracks(self) -> dict[str, Track]:
        return {track.id: track for track in self.recipe.tracks}

    def __call__(self, task: QueryTask) -> None:
        if Path(self.tmp_dir).is_dir():  # on another machine it may not be
            tempfile.tempdir = self.tmp_dir  # the only way to tell pyrubberband
        recipe = self.recipe
        excerpts = Excerpts(recipe.sample_rate_hz)
        if isinstance(task, QueryPlan):
            plan = task
        else:
            assert self.planner
            plan = self.planner.plan(task.number, task.chunk_count, excerpts.loudness)
        if not self.dry_run:
            settings = RenderSettings(recipe.sample_rate_hz, recipe.stretcher, recipe.folders)
            audio_file = self.staging / (plan.query_id + CODECS[recipe.codec].extension)
            samples = render(plan, self._tracks, excerpts, settings)
            encode(samples, recipe.sample_rate_hz, audio_file, recipe.codec, quick=True)
        write_json(self.staging / f"{plan.query_id}.json", plan.to_record())  # last: it marks the query as done


def build(
    recipe: Recipe,
    planner: Planner | None,
    tasks: Sequence[QueryTask],
    output: Output,
    job: Job,
) -> None:
    """Write a set's queries, manifest and annotations. Queries that an interrupted run finished are kept."""
    identity = [
        vars(recipe),
        tasks,
        output.dry_run,
        output.query_dir,
        [track.file.stamp() for track in recipe.tracks],
        planner and planner.material.stamps(),
    ]
    with ExitStack() as stack:
        staging = stack.enter_context(staged(output.staging, output.annotation_file, identity, job))
        if not (staging / _PUBLISHING).exists():
            output.check_free()
        if output.tmp_dir:
            output.tmp_dir.mkdir(parents=True, exist_ok=True)
        scratch = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="afb-", dir=output.tmp_dir)))
        maker = _QueryMaker(recipe, planner, staging, str(scratch.absolute()), output.dry_run)
        for _ in resumable_map(
            maker,
            tasks,
            job,
            "planning" if output.dry_run else "rendering",
            is_done=lambda task: (staging / f"{task.query_id}.json").exists(),
            describe_reused=lambda count: counted(count, "query", "queries"),
            size_of=lambda task: task.chunk_count,
        ):
            pass
        _publish(recipe, [task.query_id for task in tasks], output, staging)


def _publish(recipe: Recipe, query_ids: list[str], output: Output, staging: Path) -> None:
    """Move the staged queries into place, and write the files that describe them."""

    def plans() -> Iterator[QueryPlan]:
        return (QueryPlan.from_record(json.loads((staging / f"{id}.json").read_bytes())) for id in query_ids)

    # The annotations go first and come back last, so they never describe other audio than what is there.
    (staging / _PUBLISHING).touch()
    replaces_a_set = output.annotation_file.exists()
    output.annotation_file.unlink(missing_ok=True)
    if output.dry_run and replaces_a_set and any(_QUERY_FILE.fullmatch(p.name) for p in output.query_dir.glob("*")):
        notices.warning(f"the audio in {output.query_dir} is of the set that this dry run replaced. Do not score it.")
    if not output.dry_run:
        names = {id + CODECS[recipe.codec].extension for id in query_ids}
        output.query_dir.mkdir(parents=True, exist_ok=True)
        for old in output.query_dir.iterdir():
            if _QUERY_FILE.fullmatch(old.name) and old.name not in names:
                old.unlink()
        for name in sorted(names):
            if (staging / name).exists():
                _move(staging / name, output.query_dir / name)
    write_manifest(manifest_path(output.annotation_file), recipe, plans())
    references_path(output.annotation_file).unlink(missing_ok=True)
    if unknown := set(recipe.unknown_track_ids):
        known = [track for track in recipe.tracks if track.id not in unknown]
        write_tracks(references_path(output.annotation_file), known, portable=True)
        notices.progress(
            f"some tracks are unknown music. Index only those in {references_path(output.annotation_file)}."
        )
    rows = (row for plan in plans() for row in plan.annotations(recipe.sample_rate_hz))
    columns = annotation_columns(recipe.difficulty)
    write_table(output.annotation_file, columns, ([row.get(column, "") for column in columns] for row in rows))


def _move(source: Path, target: Path) -> None:
    try:
        source.replace(target)
    except OSError:  # to another file system
        with replacing(target) as temporary:
            shutil.copyfile(source, temporary)
        source.unlink()
