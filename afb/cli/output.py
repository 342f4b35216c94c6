"""What several commands print, and the exit statuses."""

import re
import shlex
import sys
from collections.abc import Sequence
from pathlib import Path

from afb.errors import counted, notices
from afb.runtime.files import PathLike, is_dash

EXIT_REGRESSED = 1
EXIT_REFUSED = 2
EXIT_SKIPPED = 3
EXIT_INTERRUPTED = 130


def exit_status(skipped: Sequence[str]) -> int:
    """Return the status of a command that has finished, with a warning if it skipped any files."""
    if not skipped:
        return 0
    notices.warning(f"done, but without the {counted(len(skipped), 'skipped file')} named above.")
    return EXIT_SKIPPED


def print_beside(output: PathLike | None, text: str) -> None:
    """Print a line, but on stderr if `output` is standard output, where it would break a table."""
    if is_dash(output):
        notices.info(text)
    else:
        print(text)


def summarise(output: PathLike, text: str) -> None:
    """Print the name of a file that was written, and what it holds."""
    print_beside(output, f"{'standard output' if is_dash(output) else output}: {text}")


def as_typed(path: PathLike) -> str:
    """Return a path as one argument of a command that the user can paste into this system's shell."""
    if sys.platform != "win32":
        return shlex.quote(str(path))
    # cmd knows only double quotes, and no file's name can hold one.
    return str(path) if re.fullmatch(r"[\w\\:.-]+", str(path)) else f'"{path}"'


def mention_unused_noise(noise_dir: PathLike | None) -> None:
    """Say that `noise/` is not used. Pex's generator takes `noise/*.wav` unasked, so its users expect ours to."""
    if not noise_dir and Path("noise").is_dir():
        notices.info("not using the folder noise/. To use its recordings, add --noise-dir noise.")
