"""`afb bench --suite`: run systems on a standard suite, and rank them beside the published ones."""

import html
import json
import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from afb.datasets.benches import checked
from afb.errors import AfbError, notices, notices_recorded, some_of
from afb.formats.matches import write_matches
from afb.reporting.charts import check_chart_folder
from afb.reporting.pages import Outputs
from afb.reporting.tables import TextTable, table_files, write_frame, write_tables
from afb.runtime.files import PathLike, read_versioned_json, repeatable_outputs, write_json
from afb.runtime.results_folders import (
    SUITE_MARKER,
    SUITE_RECORD_FILE,
    check_finished,
    mark_unfinished,
    replacing_results,
)
from afb.runtime.staging import owned_folder, plain_file_name
from afb.runtime.workers import Job
from afb.suites import recorded
from afb.suites.building import BuiltSuite, build_suite
from afb.suites.definition import BUILT_IN_DIR, Suite, load_suite
from afb.suites.entries import ENTRIES_DIR, entry_files_in, read_entry, write_entry
from afb.suites.leaderboard import Leaderboard
from afb.suites.page import write_suite_page
from afb.suites.scoring import load_truth
from afb.systems.running.choosing import Systems, choose_labelled, labelled
from afb.systems.running.measuring import describe_machine
from afb.systems.running.runs import SystemRun, run_system
from afb.systems.running.system import SystemUnderTest, Task

_FORMAT, _FORMAT_VERSION = "afb-suite-results", 1


class _Record(NamedTuple):
    """What a report needs besides a folder's entries."""

    suite: str  # a built-in one's name, or a file
    suite_dir: str
    given: dict[str, str]  # the files of the entries that were named as systems
    failures: dict[str, str]
    notices: list[str]


@dataclass(frozen=True)
class SuiteRun:
    """`ranking` has a row for each system with an entry, published or yours. `entry_files` are those made here."""

    report_file: Path
    ranking: pd.DataFrame
    text: str
    entry_files: dict[str, Path]
    failures: dict[str, str]

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(self.text)}</pre>"


def bench_suite(
    suite: PathLike,
    systems: Systems,
    output_dir: PathLike,
    *,
    mirror: PathLike | None = None,
    suite_dir: PathLike | None = None,
    audio: bool = True,
    timeout_s: float | None = None,
    fresh: bool = False,
    resume: bool = False,
    threads: int | None = None,
) -> SuiteRun:
    """Run systems on a standard suite, by its own rules, and show them beside the published systems.

    The suite's audio is fetched on first use: 784 MB for `open-1`, and 3.41 GB for `sd-rr`.

    Args:
        suite: `open-1`; `sd-rr`, which has real phone recordings; or a TOML file.
        systems: As for `bench`. A `.json` file is the entry of a system that was run before, here or elsewhere.
        output_dir: A new or empty folder, or that of an earlier run of a suite, whose rows are then ranked too.
        mirror: A folder with the files that the suite would download, or the address of a mirror.
        suite_dir: Where the music and queries are kept. By default, in the user's cache folder.
        audio: Whether to embed clips of the failures.
        timeout_s: For each system's indexing, and again for its matching.
        fresh: Reuse nothing but the downloaded audio, whose checksums are checked.
        resume: Reuse the work of plug-ins and programs too, though no `files_read` vouches for them.
        threads: The number of worker processes. By default, one for each core.

    Example:
        >>> run = afb.bench_suite("open-1", ["my_module:MyModel"], "results")
        >>> run.ranking.score
    """
    folder = Path(output_dir)
    mark_unfinished(folder, "bench")
    with notices_recorded() as run_notices:
        job, chosen = Job(threads, timeout_s, fresh, resume), load_suite(suite, suite_dir)
        live, given = _live_and_given(systems, chosen)
        with owned_folder(folder, SUITE_MARKER):
            mark_unfinished(folder, "bench")
            entry_files, failures = _run_all(live, chosen, os.fspath(mirror) if mirror else None, folder, job)
            if failures and not entry_files and not given:
                raise AfbError("every system failed, so there is nothing to report. See the causes above.")
            source = chosen.name if chosen.folder.parent == BUILT_IN_DIR else os.fspath(Path(suite).absolute())
            record = _Record(source, os.fspath(chosen.home.parent), given, failures, run_notices)
            board = _rank(chosen, folder, record)
            outputs = Outputs(folder / "report.html", folder / "charts", table_files(folder))
            record_file, ranking_file = folder / SUITE_RECORD_FILE, folder / "leaderboard.csv"
            with replacing_results(folder, [outputs.page, ranking_file, record_file, *table_files(folder)].copy):
                write_json(record_file, {"format": _FORMAT, "format_version": _FORMAT_VERSION, **record._asdict()})
                write_frame(ranking_file, board.ranking.reset_index())
                return _report(board, record, audio, outputs, entry_files, job)


def report_suite(folder: Path, outputs: Outputs, has_audio: bool, overwrite: bool, job: Job) -> SuiteRun:
    """Write the report of a suite's output folder again, from its entries."""
    check_finished(folder)
    try:
        if (record_file := folder / SUITE_RECORD_FILE).exists():
            stored = read_versioned_json(record_file, _FORMAT, _FORMAT_VERSION)
            record = _Record(*(stored[name] for name in _Record._fields))
        else:  # up to 0.4.0 there was none, but each entry names its suite
            record = _Record(str(json.loads(entry_files_in(folder)[0].read_bytes())["suite"]), "", {}, {}, [])
    except (LookupError, TypeError, ValueError):
        raise AfbError(f"{folder} does not say which suite it is of. Run `afb bench --suite` into it again.") from None
    inputs = [*entry_files_in(folder), *record.given.values(), *folder.glob("matches/*"), record_file]
    with repeatable_outputs([outputs.page, *outputs.table_files], inputs, overwrite):
        if outputs.chart_dir and not overwrite:
            check_chart_folder(outputs.chart_dir)
        board = _rank(load_suite(record.suite, record.suite_dir), folder, record)
        return _report(board, record, has_audio, outputs, {}, job)


def _live_and_given(systems: Systems, suite: Suite) -> tuple[list[SystemUnderTest], dict[str, str]]:
    """Return the systems to run, and by their names the files of the entries that were named instead."""
    to_run, given = [], []
    for label, system in labelled(systems):
        text = os.fspath(system) if isinstance(system, str | os.PathLike) else ""
        path, _, display_name = text.partition(",display_name=")
        if path.lower().endswith(".json"):
            entry = read_entry(Path(path), suite)
            given.append((label or display_name or entry.system, os.fspath(Path(path).absolute())))
        else:
            to_run.append((label, system))
    return choose_labelled(to_run, [name for name, _ in given]), dict(given)


def _run_all(
    systems: Sequence[SystemUnderTest], suite: Suite, mirror: str | None, folder: Path, job: Job
) -> tuple[dict[str, Path], dict[str, str]]:
    """Return the entry's file of each system that finished, and the message of each that failed."""
    if not systems:
        if suite.is_recorded:  # its truth is a download too
            recorded.fetch_recorded(suite, mirror, with_audio=False)
        return {}, {}
    build = recorded.build_recorded if suite.is_recorded else build_suite
    built, entry_files, failures = build(suite, mirror, Job(job.threads, fresh=job.fresh)), {}, {}
    for system in systems:
        run = _run(system.with_low_threshold(), suite, built, folder, job)
        if not run.matches:
            failures[run.name] = str(run.error)
            continue
        name = plain_file_name(run.name)
        matches_file, entry_files[run.name] = folder / "matches" / f"{name}.csv", folder / ENTRIES_DIR / f"{name}.json"
        # Each row is written at once, so that it outlasts a later system's failure. The run goes on.
        with replacing_results(folder, [matches_file, entry_files[run.name]].copy):
            write_matches(matches_file, run.matches.rows, run.matches.grade, precise=True)
            write_entry(entry_files[run.name], run, system, suite, built)
        mark_unfinished(folder, "bench")
    return entry_files, failures


def _run(system: SystemUnderTest, suite: Suite, built: BuiltSuite, folder: Path, job: Job) -> SystemRun:
    """Return a system's run, with the queries' own IDs in place of their names in the pool."""
    task = Task.RANKING if suite.is_recorded else Task.SEGMENTS
    try:
        run = run_system(system, built.references, built.queries, folder, job, task)
    except AfbError as error:  # a plug-in raised while it ranked
        return SystemRun(system.name, system.describe()).failed(str(error))
    if not run.matches:
        return run
    rows = (row._replace(query_id=built.query_ids[row.query_id]) for row in run.matches.rows)
    run = replace(run, matches=run.matches._replace(rows=sorted(rows, key=lambda row: row.query_id)))
    if suite.is_recorded:
        return recorded.with_best_answers(run, suite, built, job)
    return run.failed(f"left out {some_of(run.skipped, 1)}") if run.skipped else checked(run, load_truth(suite))


def _rank(suite: Suite, folder: Path, record: _Record) -> Leaderboard:
    """Rank the rows of this run and of earlier ones, but for those of systems that have just failed."""
    yours = {}
    for path in entry_files_in(folder):
        try:
            if (entry := read_entry(path, suite)).system not in record.failures:
                yours[entry.system if path.stem == plain_file_name(entry.system) else path.stem] = entry
        except AfbError as error:
            notices.warning(f"leaving out a file: {error}")
    for name, file in record.given.items():
        entry = read_entry(Path(file), suite)
        yours[name if yours.get(name, entry) == entry else f"{name} ({Path(file).name})"] = entry
    if not yours:
        raise AfbError(f"{folder} has no entry of {suite.name} as it is now. Run `afb bench --suite` into it again.")
    published = (read_entry(path, suite) for path in entry_files_in(suite.folder))
    entries = yours | {entry.system + " (published)" * (entry.system in yours): entry for entry in published}
    return Leaderboard(suite, entries, describe_machine(), list(yours))


def _report(
    board: Leaderboard, record: _Record, has_audio: bool, outputs: Outputs, entry_files: dict[str, Path], job: Job
) -> SuiteRun:
    notes = TextTable("Notes", ["what the figures and marks mean"], [[note] for note in board.notes])
    write_tables([*board.tables, notes], *outputs.table_files)
    write_suite_page(board, has_audio, record.failures, record.notices, outputs, job)
    return SuiteRun(outputs.page, board.ranking, board.text, entry_files, record.failures)
