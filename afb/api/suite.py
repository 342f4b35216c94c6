"""`afb bench --suite`: run systems on a standard suite, and rank them beside the published ones."""

import html
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from afb.errors import AfbError, notices, notices_recorded
from afb.reporting.tables import write_frame
from afb.runtime.files import PathLike, is_below, optional_path, writing
from afb.runtime.results_folders import SUITE_MARKER, mark_unfinished, replacing_results
from afb.runtime.staging import owned_folder, plain_file_name
from afb.runtime.workers import Job
from afb.suites.building import build_suite, default_suite_dir
from afb.suites.definition import Suite, load_suite
from afb.suites.entries import ENTRIES_DIR, Entry, entries_in, read_entry
from afb.suites.leaderboard import Leaderboard
from afb.suites.scoring import entry_of
from afb.systems.running.choosing import Systems, choose_beside, labelled
from afb.systems.running.measuring import SystemFailed, describe_machine
from afb.systems.running.system import SystemUnderTest


@dataclass(frozen=True)
class SuiteRun:
    """`ranking` has a row for each system, published or run here. `entry_files` are the rows that were made here."""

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
    timeout_s: float | None = None,
    fresh: bool = False,
    resume: bool = False,
    threads: int | None = None,
) -> SuiteRun:
    """Run systems on a suite, each at the same rate of false alarms, and rank them beside the published systems.

    The suite's music is fetched and its queries are built on first use.

    Args:
        suite: `open-1`, or a TOML file.
        systems: As for `bench`. A `.json` file is the entry of a system that was run before, here or elsewhere.
        output_dir: A new or empty folder, or that of an earlier run of a suite.
        mirror: A folder with the suite's packages, or the address of a Debian mirror.
        suite_dir: Where the music and queries are kept. By default, in the user's cache folder.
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
        job, chosen = Job(threads, timeout_s, fresh, resume), load_suite(os.fspath(suite))
        live, given = _live_and_given(systems, chosen, folder)
        with owned_folder(folder, SUITE_MARKER):
            mark_unfinished(folder, "bench")
            place = optional_path(suite_dir) or default_suite_dir()
            made, failures = _run_all(live, chosen, place, os.fspath(mirror) if mirror else None, folder, job)
            if failures and not made and not given:
                raise AfbError("every system failed, so there is nothing to report. See the causes above.")
            newcomers = {**made, **given}
            published = {
                f"{entry.system} (published)" if entry.system in newcomers else entry.system: entry
                for entry in entries_in(chosen.folder, chosen)
            }
            board = Leaderboard(chosen, newcomers | published, describe_machine(), list(newcomers))
            entry_files = _write_results(board, made, run_notices, folder)
    return SuiteRun(folder / "report.html", board.ranking, board.text, entry_files, failures)


def _live_and_given(systems: Systems, suite: Suite, folder: Path) -> tuple[list[SystemUnderTest], dict[str, Entry]]:
    """Return the systems to run, and by their names the entries that were named instead."""
    to_run, given = [], []
    for label, system in labelled(systems):
        if isinstance(system, str | os.PathLike) and os.fspath(system).lower().endswith(".json"):
            if is_below(Path(system).resolve(), [folder.resolve()]):
                raise AfbError(f"{system} is written anew by each run. Copy it elsewhere, and name the copy.")
            entry = read_entry(Path(system), suite)
            given.append((label or entry.system, entry))
        else:
            to_run.append((label, system))
    return choose_beside(to_run, [name for name, _ in given]), dict(given)


def _run_all(
    systems: Sequence[SystemUnderTest], suite: Suite, suite_dir: Path, mirror: str | None, folder: Path, job: Job
) -> tuple[dict[str, Entry], dict[str, str]]:
    """Return the entry of each system that finished, and the message of each that failed."""
    if not systems:
        return {}, {}
    built = build_suite(suite, suite_dir, mirror, Job(job.threads))
    entries, failures = {}, {}
    for system in systems:
        try:
            entries[system.name] = entry_of(system, suite, built, folder, _new_matches_file(system.name, folder), job)
        except SystemFailed as error:
            notices.warning(f"{system.name} failed: {error}")
            failures[system.name] = str(error)
    return entries, failures


def _new_matches_file(name: str, folder: Path) -> Path:
    return folder / "work" / "new-matches" / f"{plain_file_name(name)}.csv"


def _write_results(
    board: Leaderboard, made: Mapping[str, Entry], run_notices: Sequence[str], folder: Path
) -> dict[str, Path]:
    def result_files() -> list[Path]:
        tables = [folder / name for name in ("report.html", "leaderboard.csv", "tables.md")]
        return [*tables, *(folder / ENTRIES_DIR).glob("*.json"), *(folder / "matches").glob("*.csv")]

    entry_files = {name: folder / ENTRIES_DIR / f"{plain_file_name(name)}.json" for name in made}
    with replacing_results(folder, result_files):
        (folder / "matches").mkdir(exist_ok=True)
        for name, entry in made.items():
            entry.write(entry_files[name])
            matches_file = _new_matches_file(name, folder)
            matches_file.replace(folder / "matches" / matches_file.name)
        write_frame(folder / "leaderboard.csv", board.ranking.reset_index())
        with writing(folder / "tables.md") as file:
            file.write("\n\n".join([board.table.markdown, *board.notes]) + "\n")
        board.write_page(folder, run_notices)
    return entry_files
