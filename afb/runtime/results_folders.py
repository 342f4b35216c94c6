"""The output folder of a bench or a protocol, whose results are always those of its last run.

A run first leaves the file `UNFINISHED` in the folder, and removes it once its own results are in place. Every reader
refuses a folder that has this file. It is not hidden, so that it survives a copy or an upload of the folder.
"""

import itertools
import json
import os
import shutil
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from afb.errors import AfbError, notices, some_of
from afb.runtime.written import is_as_written, note_written, owners

BENCH_FILE = "bench.json"
PROTOCOL_FILE = "results.json"
SUITE_RECORD_FILE = "suite.json"
UNFINISHED_FILE = "UNFINISHED"
KEPT_PREFIX = "kept-"
SUITE_MARKER = "bench --suite"


def _has_format(path: Path, format_name: str) -> bool:
    try:
        return json.loads(path.read_bytes())["format"] == format_name
    except (OSError, ValueError, LookupError, TypeError):
        return False


def mark_unfinished(folder: Path, command: str) -> None:
    """Mark a folder that this command has written to before. Any other folder is not ours to write in."""
    name, format_name = (BENCH_FILE, "afb-bench") if command == "bench" else (PROTOCOL_FILE, "afb-protocol")
    if any(owner.startswith(command) for owner in owners(folder)) or _has_format(folder / name, format_name):
        (folder / UNFINISHED_FILE).write_text(
            f"The last `afb {command}` into this folder did not finish. Any results here are of an earlier run.\n"
        )


@contextmanager
def replacing_results(
    folder: Path, result_files: Callable[[], Iterable[Path]], overwrite: bool = False
) -> Iterator[None]:
    """Set a folder's earlier results and charts aside while new ones are written.

    The block writes the new results, which finishes the run. If it fails, the earlier results come back. If not, they
    are deleted; but without `overwrite`, any that the record does not vouch for are kept in a folder of their own.

    `result_files` lists the results that the folder has at the time of the call.
    """

    def present() -> list[Path]:
        return [path for path in dict.fromkeys([*result_files(), *folder.glob("charts/[!.]*")]) if path.is_file()]

    earlier = present()
    to_keep = [] if overwrite else [path for path in earlier if not is_as_written(path)]
    aside = folder / "work" / "earlier-results"
    kept = next(path for number in itertools.count(1) if not (path := folder / f"{KEPT_PREFIX}{number}").exists())
    places = {path: (kept if path in to_keep else aside) / path.relative_to(folder) for path in earlier}
    for path, place in places.items():
        place.parent.mkdir(parents=True, exist_ok=True)
        path.replace(place)
    try:
        yield
    except BaseException:
        for path in present():
            path.unlink()
        for path, place in places.items():
            place.replace(path)
        shutil.rmtree(kept, ignore_errors=True)
        raise
    note_written(present())
    shutil.rmtree(aside, ignore_errors=True)
    (folder / UNFINISHED_FILE).unlink(missing_ok=True)
    if to_keep:
        names = some_of(path.name for path in to_keep)
        notices.info(f"earlier files that may hold your changes are now in {kept}: {names}.")


def check_finished(*sources: object) -> None:
    """Refuse a folder whose last run did not finish, and the tables in it."""
    for path in (Path(source) for source in sources if isinstance(source, str | os.PathLike)):
        folder = _bench_folder(path)
        if folder and (folder / UNFINISHED_FILE).is_file():
            raise AfbError(
                f"the last bench in {folder} did not finish, so any results there are of an earlier run. Run it "
                f"again; or, to use those results, delete {folder / UNFINISHED_FILE}."
            )


def _bench_folder(path: Path) -> Path | None:
    """Return the folder of the bench that would have written this, if a bench writes any such thing."""
    if path.is_dir():
        return path
    if path.name == "annotations.csv":
        return path.parent
    folder = path.absolute().parent
    return folder.parent if folder.name == "matches" else None


def is_suite_folder(folder: Path) -> bool:
    return ((folder / "entries").is_dir() or (folder / SUITE_RECORD_FILE).is_file()) and not (
        folder / BENCH_FILE
    ).exists()


def check_bench_folder(folder: Path) -> None:
    """Refuse anything but the output of a finished bench, and say what it is instead."""
    if _has_format(folder / PROTOCOL_FILE, "afb-protocol"):
        raise AfbError(
            f"{folder} holds the results of a protocol or a stress test, whose report is {folder / 'report.html'}. "
            "This command takes the output folder of `afb bench`."
        )
    if is_suite_folder(folder):
        raise AfbError(
            f"{folder} holds the results of a suite, which `afb report` takes alone. To compare them with others, give "
            "its files in entries/ to `afb bench --suite` with --system."
        )
    check_finished(folder)
    if not (folder / BENCH_FILE).is_file():
        raise AfbError(f"{folder} has no {BENCH_FILE}. Run `afb bench` first, and name its -o folder.")
