"""`afb bench --suite`: run systems on a standard suite, and rank them beside the published ones."""

import html
import json
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from afb.api.recorded_suite import grade_entries, rank_clips
from afb.datasets.benches import checked
from afb.errors import AfbError, notices, notices_recorded, some_of
from afb.formats.matches import write_matches
from afb.reporting.charts import check_chart_folder
from afb.reporting.failures import Audio
from afb.reporting.pages import Outputs
from afb.reporting.tables import TextTable, table_files, write_frame, write_tables
from afb.runtime.files import PathLike, optional_path, read_versioned_json, repeatable_outputs, write_json
from afb.runtime.results_folders import (
    SUITE_MARKER,
    SUITE_RECORD_FILE,
    check_finished,
    mark_unfinished,
    replacing_results,
)
from afb.runtime.staging import owned_folder, plain_file_name
from afb.runtime.workers import Job
from afb.suites.building import BuiltSuite, audio_at_hand, build_suite, default_suite_dir
from afb.suites.definition import BUILT_IN_DIR, find_suite_file, load_suite
from afb.suites.entries import ENTRIES_DIR, AnySuite, Entry, entry_files_in, read_entry, write_entry
from afb.suites.leaderboard import Leaderboard
from afb.suites.page import write_suite_page
from afb.suites.recorded import RecordedSuite, fetch_recorded, is_recorded, load_recorded, open_recorded, read_clips
from afb.suites.recorded_board import RecordedBoard
from afb.suites.scoring import load_truth
from afb.systems.running.choosing import Systems, choose_beside, labelled
from afb.systems.running.measuring import describe_machine
from afb.systems.running.runs import SystemRun, run_system
from afb.systems.running.system import SystemUnderTest

_Board = Leaderboard | RecordedBoard
_FORMAT = "afb-suite-results"
_FORMAT_VERSION = 1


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
        fresh: Reuse none of the systems' earlier work. The suite's own audio is kept.
        resume: Reuse the work of plug-ins and programs too, though no `files_read` vouches for them.
        threads: The number of worker processes. By default, one for each core.

    Example:
        >>> run = afb.bench_suite("open-1", ["my_module:MyModel"], "results")
        >>> run.ranking.score
    """
    folder = Path(output_dir)
    mark_unfinished(folder, "bench")
    with notices_recorded() as run_notices:
        job, chosen = Job(threads, timeout_s, fresh, resume), _load(os.fspath(suite))
        live, given = _live_and_given(systems, chosen)
        with owned_folder(folder, SUITE_MARKER):
            mark_unfinished(folder, "bench")
            place = optional_path(suite_dir) or default_suite_dir()
            entry_files, failures = _run_all(live, chosen, place, os.fspath(mirror) if mirror else None, folder, job)
            if failures and not entry_files and not given:
                raise AfbError("every system failed, so there is nothing to report. See the causes above.")
            source = chosen.name if chosen.folder.parent == BUILT_IN_DIR else os.fspath(Path(suite).absolute())
            record = _Record(source, os.fspath(place.absolute()), given, failures, run_notices)
            board = _rank(chosen, folder, record)
            _write_results(board, record, audio, folder, job)
    return SuiteRun(folder / "report.html", board.ranking, board.text, entry_files, failures)


def report_suite(folder: Path, outputs: Outputs, has_audio: bool, overwrite: bool, job: Job) -> SuiteRun:
    """Write the report of a suite's output folder again, from its entries."""
    check_finished(folder)
    record = _read_record(folder)
    inputs = [*entry_files_in(folder), *record.given.values(), *folder.glob("matches/*"), folder / SUITE_RECORD_FILE]
    with repeatable_outputs([outputs.page, *outputs.table_files], inputs, overwrite):
        if outputs.chart_dir and not overwrite:
            check_chart_folder(outputs.chart_dir)
        board = _rank(_load(record.suite), folder, record)
        _write_page(board, record, has_audio, outputs, job)
        write_tables(_tables_with_notes(board), *outputs.table_files)
    return SuiteRun(outputs.page, board.ranking, board.text, {}, record.failures)


def _load(name: str) -> AnySuite:
    path = find_suite_file(name)
    return load_recorded(path) if is_recorded(path) else load_suite(name)


def _read_record(folder: Path) -> _Record:
    """Return a folder's record. Up to 0.4.0 there was none, but each entry names its suite."""
    path = folder / SUITE_RECORD_FILE
    try:
        if path.exists():
            stored = read_versioned_json(path, _FORMAT, _FORMAT_VERSION)
            return _Record(*(stored[name] for name in _Record._fields))
        path = entry_files_in(folder)[0]
        return _Record(str(json.loads(path.read_bytes())["suite"]), os.fspath(default_suite_dir()), {}, {}, [])
    except (LookupError, TypeError, ValueError):
        raise AfbError(f"{folder} does not say which suite it is of. Run `afb bench --suite` into it again.") from None


def _rank(suite: AnySuite, folder: Path, record: _Record) -> _Board:
    given = {name: read_entry(Path(path), suite) for name, path in record.given.items()}
    newcomers = _entries_kept_in(folder, suite, set(record.failures)) | given
    if not newcomers:
        raise AfbError(f"{folder} has no entry of {suite.name} as it is now. Run `afb bench --suite` into it again.")
    if isinstance(suite, RecordedSuite):
        return RecordedBoard(suite, newcomers, grade_entries(newcomers, read_clips(suite, Path(record.suite_dir))))
    return Leaderboard(suite, newcomers | _published(suite, newcomers), describe_machine(), list(newcomers))


def _live_and_given(systems: Systems, suite: AnySuite) -> tuple[list[SystemUnderTest], dict[str, str]]:
    """Return the systems to run, and by their names the files of the entries that were named instead."""
    to_run, given = [], []
    for label, system in labelled(systems):
        if isinstance(system, str | os.PathLike) and os.fspath(system).lower().endswith(".json"):
            entry = read_entry(Path(system), suite)
            given.append((label or entry.system, os.fspath(Path(system).absolute())))
        else:
            to_run.append((label, system))
    return choose_beside(to_run, [name for name, _ in given]), dict(given)


def _run_all(
    systems: Sequence[SystemUnderTest], suite: AnySuite, suite_dir: Path, mirror: str | None, folder: Path, job: Job
) -> tuple[dict[str, Path], dict[str, str]]:
    """Return the entry's file of each system that finished, and the message of each that failed."""
    if isinstance(suite, RecordedSuite):
        fetch_recorded(suite, suite_dir, mirror, with_audio=bool(systems))
    if not systems:
        return {}, {}
    if isinstance(suite, RecordedSuite):
        built, truth = open_recorded(suite, suite_dir, Job(job.threads)), None
    else:
        built, truth = build_suite(suite, suite_dir, mirror, Job(job.threads)), load_truth(suite)
    entry_files, failures = {}, {}
    for system in systems:
        if truth is None:
            run = _with_suite_ids(rank_clips(system.with_low_threshold(), built, folder, job), built)
        else:
            run = run_system(system.with_low_threshold(), built.references, built.queries, folder, job)
            run = checked(_with_suite_ids(run, built), truth)
        if run.matches and run.skipped:
            run = run.failed(f"left out {some_of(run.skipped, 1)}")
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


def _with_suite_ids(run: SystemRun, built: BuiltSuite) -> SystemRun:
    """Return the run with the queries' own IDs, in place of their names in the pool."""
    if not run.matches:
        return run
    rows = (row._replace(query_id=built.query_ids[row.query_id]) for row in run.matches.rows)
    return replace(run, matches=run.matches._replace(rows=sorted(rows, key=lambda row: row.query_id)))


def _entries_kept_in(folder: Path, suite: AnySuite, failed_names: set[str]) -> dict[str, Entry]:
    """Return the rows of this run and of earlier ones. That of a system which has just failed is out of date."""
    entries = {}
    for path in entry_files_in(folder):
        try:
            entry = read_entry(path, suite)
        except AfbError as error:
            notices.warning(f"leaving out a file: {error}")
            continue
        if entry.system not in failed_names:
            entries[entry.system if path.stem == plain_file_name(entry.system) else path.stem] = entry
    return entries


def _published(suite: AnySuite, newcomers: Mapping[str, Entry]) -> dict[str, Entry]:
    entries = (read_entry(path, suite) for path in entry_files_in(suite.folder))
    return {entry.system + " (published)" * (entry.system in newcomers): entry for entry in entries}


def _tables_with_notes(board: _Board) -> list[TextTable]:
    return [*board.tables, TextTable("Notes", ["what the figures and marks mean"], [[note] for note in board.notes])]


def _write_page(board: _Board, record: _Record, has_audio: bool, outputs: Outputs, job: Job) -> None:
    if isinstance(board, RecordedBoard):
        board.write_page(record.failures, record.notices, outputs)
    else:
        audio = Audio(*audio_at_hand(board.suite, Path(record.suite_dir)), has_audio)
        write_suite_page(board, audio, record.failures, record.notices, outputs, job)


def _write_results(board: _Board, record: _Record, has_audio: bool, folder: Path, job: Job) -> None:
    names = ("report.html", "leaderboard.csv", SUITE_RECORD_FILE)
    with replacing_results(folder, lambda: [*(folder / name for name in names), *table_files(folder)]):
        write_json(
            folder / SUITE_RECORD_FILE, {"format": _FORMAT, "format_version": _FORMAT_VERSION, **record._asdict()}
        )
        write_frame(folder / "leaderboard.csv", board.ranking.reset_index())
        write_tables(_tables_with_notes(board), *table_files(folder))
        _write_page(board, record, has_audio, Outputs(folder / "report.html", chart_dir=folder / "charts"), job)
