"""The output folder of a bench or a protocol, whose results are always those of its last run.

A run first leaves the file `UNFINISHED` in the folder, and removes it once its own results are in place. Every reader
refuses a folder that has this file. It is not hidden, so that it survives a copy or an upload of the folder.
"""

import os
import shutil
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from afb.errors import AfbError
from afb.runtime.files import FileKind

BENCH_FILE = "bench.json"
PROTOCOL_FILE = "results.json"
UNFINISHED_FILE = "UNFINISHED"
SUITE_MARKER = "bench --suite"
_BENCH_RECORD = FileKind("a bench's record", r'\{\s*"format": "afb-bench"')
_PROTOCOL_RECORD = FileKind("a protocol's record", r'\{\s*"format": "afb-protocol"')


def mark_unfinished(folder: Path, command: str) -> None:
    """Mark a folder that this command has written to before. Any other folder is not ours to write in."""
    if command == "bench":
        has_results = _BENCH_RECORD.describes(folder / BENCH_FILE)
    else:
        has_results = _PROTOCOL_RECORD.describes(folder / PROTOCOL_FILE)
    if has_results or any(folder.glob(f".afb-{command}*")):
        (folder / UNFINISHED_FILE).write_text(
            f"The last `afb {command}` into this folder did not finish. Any results here are of an earlier run.\n"
        )


@contextmanager
def replacing_results(folder: Path, result_files: Callable[[], Iterable[Path]]) -> Iterator[None]:
    """Set a folder's earlier results aside while new ones are written.

    The block writes the new results, which finishes the run. If it fails, the earlier results come back.

    `result_files` lists the results that the folder has at the time of the call.
    """
    aside = folder / "work" / "earlier-results"
    aside.mkdir(parents=True, exist_ok=True)
    earlier = {path: aside / str(number) for number, path in enumerate(result_files()) if path.is_file()}
    for path, place in earlier.items():
        path.replace(place)
    try:
        yield
    except BaseException:
        for path in list(result_files()):
            path.unlink(missing_ok=True)
        for path, place in earlier.items():
            place.replace(path)
        raise
    shutil.rmtree(aside)
    (folder / UNFINISHED_FILE).unlink(missing_ok=True)


def check_finished(*sources: object) -> None:
    """Refuse a folder whose last run did not finish, and the tables in it."""
    for path in (Path(source) for source in sources if isinstance(source, str | os.PathLike)):
        folder = _bench_folder_of(path)
        if folder and (folder / UNFINISHED_FILE).is_file():
            raise AfbError(
                f"the last bench in {folder} did not finish, so any results there are of an earlier run. Run it "
                f"again; or, to use those results, delete {folder / UNFINISHED_FILE}."
            )


def _bench_folder_of(path: Path) -> Path | None:
    """Return the folder of the bench that would have written this, if a bench writes any such thing."""
    if path.is_dir():
        return path
    if path.name == "annotations.csv":
        return path.parent
    folder = path.absolute().parent
    return folder.parent if folder.name == "matches" else None


def check_bench_folder(folder: Path) -> None:
    """Refuse anything but the output of a finished bench, and say what it is instead."""
    if _PROTOCOL_RECORD.describes(folder / PROTOCOL_FILE):
        raise AfbError(
            f"{folder} holds the results of a protocol or a stress test, whose report is {folder / 'report.html'}. "
            "This command takes the output folder of `afb bench`."
        )
    if (folder / "entries").is_dir() and not (folder / BENCH_FILE).exists():
        raise AfbError(
            f"{folder} holds the results of a suite. To compare them, give its files in entries/ to "
            "`afb bench --suite` with --system."
        )
    check_finished(folder)
    if not (folder / BENCH_FILE).is_file():
        raise AfbError(f"{folder} has no {BENCH_FILE}. Run `afb bench` first, and name its -o folder.")
