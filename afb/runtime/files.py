"""Writing files whole or not at all, and naming them the same way in every locale."""

import io
import json
import os
import shutil
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TextIO

from afb.errors import AfbError
from afb.runtime.written import is_as_written, note_written, was_written

PathLike = str | os.PathLike[str]
Paths = PathLike | Iterable[PathLike]

DASH = Path("-")  # standard input or output
MEDIA_EXTENSIONS = frozenset(
    {
        *(".3gp", ".aac", ".ac3", ".aif", ".aifc", ".aiff", ".amr", ".ape", ".au", ".avi", ".caf", ".dsf"),
        *(".dts", ".eac3", ".flac", ".flv", ".gsm", ".m2ts", ".m4a", ".m4b", ".m4v", ".mka", ".mkv", ".mov"),
        *(".mp2", ".mp3", ".mp4", ".mpc", ".mpeg", ".mpg", ".mxf", ".oga", ".ogg", ".ogv", ".opus", ".spx", ".ts"),
        *(".tta", ".w64", ".wav", ".webm", ".wma", ".wmv", ".wv"),
    }
)


def as_paths(paths: Paths) -> list[Path]:
    return [Path(paths)] if isinstance(paths, str | os.PathLike) else [Path(path) for path in paths]


def optional_path(path: PathLike | None) -> Path | None:
    return None if path is None else Path(path)


def path_to_text(path: PathLike) -> str:
    """Return the name as a UTF-8 system would show it, whatever the locale."""
    return os.fsencode(path).decode("utf-8", "surrogateescape")


def text_to_path(text: str) -> Path:
    return Path(os.fsdecode(text.encode("utf-8", "surrogateescape")))


def relative_text(path: Path, folder: Path) -> str:
    """Return how a file in `folder` refers to `path`, so that the two can move together."""
    try:
        relative = Path(os.path.relpath(path.parent.resolve() / path.name, folder.resolve()))
    except ValueError:  # on another Windows drive
        relative = path.absolute()
    return path_to_text(relative.as_posix())


def check_output(path: Path, inputs: Iterable[object] = (), overwrite: bool = True, may_be_dash: bool = False) -> None:
    """Refuse, before any long work, an output that cannot or must not be written.

    It never replaces one of the `inputs`. It replaces any other file only with `overwrite`.
    """
    if is_dash(path) and may_be_dash:
        return
    if is_dash(path) or DASH in path.parents:
        raise AfbError("this writes more than one table, so it cannot go to standard output (-). Give it a name.")
    if path.is_dir():
        raise AfbError(f"{path} is a folder. Name a file to write.")
    if is_stream(path):
        return
    if is_among(path, inputs):
        raise AfbError(f"{path} is also an input, and would be overwritten. Choose another output name.")
    if path.is_file() and path.suffix.lower() in MEDIA_EXTENSIONS:
        raise AfbError(f"{path} is audio, which no table or page may replace. Choose another output name.")
    if path.is_file() and not overwrite:
        raise AfbError(f"{path} already exists. Choose another name, or replace it with --overwrite.")
    folder = next(parent for parent in path.absolute().parents if parent.exists())
    if not (folder.is_dir() and os.access(folder, os.W_OK)):
        raise AfbError(f"cannot write {path}: {folder} is not a writable folder. Choose another place.")


def check_unchanged(path: Path) -> None:
    """Refuse to replace a file, unless afb wrote it and nobody has changed it since. An empty one holds no work."""
    if is_stream(path) or not path.is_file() or not path.stat().st_size or is_as_written(path):
        return
    cause = (
        "has been changed since afb wrote it" if was_written(path) else "exists, and afb has no record of writing it"
    )
    raise AfbError(f"{path} {cause}. Move it away, choose another output, or replace it with --overwrite.")


def check_none_edited(paths: Iterable[Path], overwrite: bool) -> None:
    """Refuse to replace files in a folder of afb's own that have been changed by hand since it recorded them."""
    for path in () if overwrite else filter(was_written, paths):
        check_unchanged(path)


@contextmanager
def repeatable_outputs(
    outputs: Iterable[PathLike | None], inputs: Iterable[object], overwrite: bool, may_be_dash: bool = False
) -> Iterator[None]:
    """Check the files that the block is to write, and then record them, so that the command can be run again."""
    inputs = list(inputs)
    files: list[Path] = []
    for path in map(Path, filter(None, outputs)):
        check_output(path, inputs, may_be_dash=may_be_dash)
        if is_stream(path):
            continue
        if not overwrite:
            check_unchanged(path)
        if is_among(path, files):
            raise AfbError(f"{path} is named for two outputs, and one would replace the other. Give each its own name.")
        files.append(path)
    before = [_identity(path) for path in files]
    try:
        yield
    finally:  # a block that fails may have written some of them
        note_written(path for path, earlier in zip(files, before, strict=True) if _identity(path) != earlier)


def _identity(path: Path) -> tuple[int, int] | None:
    return (path.stat().st_ino, path.stat().st_mtime_ns) if path.exists() else None


def is_among(path: Path, others: Iterable[object]) -> bool:
    """Return whether any of the others is this file, under whatever name. Those that are not paths are passed over."""
    for other in (Path(other) for other in others if isinstance(other, str | os.PathLike)):
        if other.resolve() == path.resolve() or (other.exists() and path.exists() and other.samefile(path)):
            return True
    return False


def is_below(path: Path, folders: Iterable[Path]) -> bool:
    # As text, since `is_relative_to` takes a second for the thousands of modules that a plug-in may import.
    text = os.path.normcase(path) + os.sep
    return any(text.startswith(os.path.normcase(folder).rstrip(os.sep) + os.sep) for folder in folders)


def link_or_copy(source: Path, link: Path) -> None:
    """Make a symbolic link, or else a hard link or a copy, as Windows and some file systems may not allow one."""
    link.parent.mkdir(parents=True, exist_ok=True)
    for make in (link.symlink_to, link.hardlink_to):
        with suppress(OSError, NotImplementedError):
            make(source.resolve())
            if os.path.lexists(link):  # Wine reports success, and makes nothing
                return
    with replacing(link) as temporary:
        shutil.copy(source, temporary)


def is_dash(path: PathLike | None) -> bool:
    return path is not None and Path(path) == DASH


def is_stream(path: Path) -> bool:
    """Return whether the path is `-`, a pipe or a device, which cannot be read twice or replaced."""
    is_special = path.exists() and not path.is_file() and not path.is_dir()
    return is_dash(path) or is_special or (path.parent in (Path("/dev"), Path("/dev/fd")) and not path.is_dir())


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a temporary name that becomes `path` only if the block succeeds."""
    if is_stream(path):  # /dev/stdout or a pipe must not be renamed over
        yield path
        return
    target = path.resolve()
    target.parent.mkdir(parents=True, exist_ok=True)
    temporary = target.with_name(f".{target.name[:64]}.{os.urandom(4).hex()}.tmp")
    try:
        yield temporary
        temporary.replace(target)
    except OSError as error:
        if error.filename in (None, str(temporary)):
            error.filename = str(path)
        raise
    finally:
        temporary.unlink(missing_ok=True)


@contextmanager
def writing(path: Path) -> Iterator[TextIO]:
    """Yield a UTF-8 text file that replaces `path` if the block succeeds, or standard output for `-`."""
    if is_dash(path):
        if isinstance(sys.stdout, io.TextIOWrapper):  # a table is UTF-8, whatever the terminal's locale
            sys.stdout.reconfigure(encoding="utf-8", errors="surrogateescape")
        yield sys.stdout
        return
    with (
        replacing(path) as temporary,
        temporary.open("w", encoding="utf-8", errors="surrogateescape", newline="") as file,
    ):
        yield file


def write_json(path: Path, value: object) -> None:
    """Write the value as JSON, with NumPy's numbers as floats."""
    with writing(path) as file:
        file.write(json.dumps(value, indent=1, default=float) + "\n")


def read_versioned_json(path: Path, format_name: str, newest_version: int) -> dict[str, Any]:
    """Read one of our own JSON files, refusing other files and newer formats."""
    try:
        value = json.loads(path.read_bytes())
    except FileNotFoundError:
        raise AfbError(f"{path} does not exist. Check the path.") from None
    except (ValueError, RecursionError) as error:
        raise AfbError(f"{path} is damaged or is not JSON ({error}). Restore it from a copy.") from None
    if not isinstance(value, dict) or value.get("format") != format_name:
        raise AfbError(f"{path} is not an {format_name} file. Check the path.")
    version = value.get("format_version")
    if not isinstance(version, int) or version > newest_version:
        raise AfbError(f"{path} has format version {version}, and this afb reads up to {newest_version}. Upgrade afb.")
    return value
