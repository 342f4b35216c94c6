"""A suite of clips that others recorded, such as SD-RR. It is a data set, whose clips are graded as a protocol's."""

import math
import shutil
from collections.abc import Mapping
from dataclasses import replace
from functools import cache
from pathlib import Path

import pandas as pd

from afb.corpus.tracks import AudioFile, Track, measure_tracks
from afb.datasets.loading import LoadedSet, SetSource, load_set
from afb.errors import AfbError, some_of
from afb.evaluation.statistics import F1, hit_samples, intervals
from afb.formats.matches import Matches
from afb.protocols.answers import best_matches, by_query, grade, names_a_duplicate, starts_within
from afb.runtime.results_folders import SUITE_MARKER
from afb.runtime.staging import owned_folder, plain_file_name
from afb.runtime.workers import Job
from afb.suites.building import BuiltSuite, pool_name
from afb.suites.definition import MANIFEST_FILE, Download, Suite
from afb.suites.fetching import Member, downloaded, unpack
from afb.suites.scoring import Scored
from afb.systems.running.runs import SystemRun

_SIDES = ("query", "reference")
NOTES = (
    "The rates are in percent of all clips, with no threshold. No answer is a miss, and so is a tie of tracks.",
    "The 95% intervals resample the references. Starts are judged only if they have fractions of a second.",
    "The published figures are quoted, and not measured by afb, so nothing is tested against them.",
)


def _is_in_place(file: Download, suite: Suite) -> bool:
    return Member(suite.home / file.name, file.name, file.sha256).is_intact()


def _load_manifest(suite: Suite) -> LoadedSet:
    if not _is_in_place(suite.downloads[0], suite):
        raise AfbError(
            f"scoring {suite.name} needs its {MANIFEST_FILE}, which is missing or damaged in {suite.home}. Run "
            "`afb bench --suite` again, which fetches it."
        )
    return load_set(SetSource(suite.home / MANIFEST_FILE), {}, Job())


def _members(manifest: LoadedSet, side: str, suite: Suite) -> dict[str, Member]:
    """Return each `query` or `reference` by its ID. A clip's own name gives its track away, so here it has another."""
    columns, members = [manifest.sheets[0].table.cells(f"{side}_{name}") for name in ("id", "path", "sha256")], {}
    for key, name, sha256 in zip(*columns, strict=True):
        reference = Path("reference", plain_file_name(key) + Path(name).suffix)
        path = Path("pool", pool_name(key, sha256, name)) if side == "query" else reference
        members[key] = Member(suite.home / path, name, sha256)
    return members


def fetch_recorded(suite: Suite, mirror: str | None, with_audio: bool = True) -> None:
    """Fetch whatever is missing or damaged."""

    @cache
    def lacking_audio() -> list[Member]:
        manifest = _load_manifest(suite)
        members = (member for side in _SIDES for member in _members(manifest, side, suite).values())
        return [member for member in members if not member.is_intact()]

    def held_by(archive: Download) -> list[Member]:
        return [member for member in lacking_audio() if member.name.startswith(f"{archive.holds}/")]

    with owned_folder(suite.home, SUITE_MARKER):
        lacking = [file for file in suite.downloads if not file.holds and not _is_in_place(file, suite)]
        archives = [file for file in suite.downloads if file.holds and with_audio]
        lacking += archives if suite.downloads[0] in lacking else filter(held_by, archives)
        for file, path in downloaded(lacking, suite, mirror):
            if file.holds:
                unpack(path, held_by(file))
            else:
                shutil.copyfile(path, suite.home / file.name)


def build_recorded(suite: Suite, mirror: str | None, job: Job) -> BuiltSuite:
    fetch_recorded(suite, mirror)
    manifest = _load_manifest(suite)
    queries, references = (_members(manifest, side, suite) for side in _SIDES)
    files = sorted(AudioFile(track_id, member.path) for track_id, member in references.items())
    references_s = sum(track.duration_s for track in measure_tracks(files, job, skip_unreadable=False))
    paths = [(queries[row.query_id].path, row.times_s.query_end_s) for row in manifest.truth.rows]
    pool = sorted(Track(path.stem, path, duration_s, False) for path, duration_s in paths)
    return BuiltSuite(files, references_s, pool, {query.path.stem: key for key, query in queries.items()}, "recorded")


def with_best_answers(run: SystemRun, suite: Suite, built: BuiltSuite, job: Job) -> SystemRun:
    """Return the run with only each clip's best matches. A clip on which it failed is a miss, unless all are."""
    assert run.matches and run.indexing
    if run.indexing.work.skipped:
        return run.failed(f"left out {some_of(run.indexing.work.skipped, 1)}")
    if len(run.failed_ids) == len(built.queries):
        return run.failed("it answered none of the clips. See the causes above.")
    best = run.matches._replace(
        rows=[row for rows in by_query(run.matches.rows).values() for row in best_matches(rows)]
    )
    names_a_duplicate(_grade(suite, {run.name: best}), built.references, job, least_share=0.5)  # of only three clips
    return replace(run, matches=best)


def _grade(suite: Suite, matches: Mapping[str, Matches]) -> pd.DataFrame:
    """Return a row for each system and annotated clip, answered or not."""
    clips, rows = _load_manifest(suite).truth.rows, []
    for system, found in matches.items():
        by_clip = by_query(found.rows)
        for clip in clips:
            answer = grade(by_clip[clip.query_id], clip.reference_id, clip.times_s.reference_begin_s)
            rows.append({"system": system, "track": clip.reference_id, "top_1": answer.answer, **answer._asdict()})
    return pd.DataFrame(rows)


def score_clips(suite: Suite, matches: Mapping[str, Matches]) -> dict[str, Scored]:
    """Return each system's top-1 rate, and that with the right start. Both are resampled by reference."""
    answers = _grade(suite, matches)
    is_placed = starts_within(answers, suite.start_tolerance_s)
    named = hit_samples(answers.assign(is_hit=answers.top_1 == answers.track))
    placed = hit_samples(answers.assign(is_hit=is_placed).dropna(subset="is_hit")) if is_placed.notna().any() else {}
    scored = {}
    for system in matches:
        figures: dict[str, float] = {}
        for rate, sample in (("top_1", named[system]), ("top_1_with_start", placed.get(system))):
            values = (sample.estimate, *intervals(sample.sums)[F1]) if sample else (math.nan,) * 3
            figures |= zip((rate, f"{rate}_low", f"{rate}_high"), values, strict=True)
        scored[system] = Scored(figures, league=1, sample=named[system])
    return scored
