"""The files that a plug-in or a program may read, as far as its code and its settings show."""

import os
import re
import sys
import sysconfig
from collections.abc import Iterable, Iterator
from pathlib import Path

from afb.runtime.files import is_below

OUR_FOLDERS = tuple(Path(__file__).parents[3] / package for package in ("afb", "fingerprinters"))
_LIBRARIES = (*OUR_FOLDERS, *(Path(sysconfig.get_path(name)) for name in ("stdlib", "purelib", "platlib")))
_IDENTIFIER = re.compile(rb"[A-Za-z_]\w*")


def named_paths(texts: Iterable[object], home: Path) -> list[Path]:
    """Return the files and folders that these settings name.

    A folder that holds `home` or the current one is a place to work in, and not an input.
    """
    paths = [Path(text) for text in texts if isinstance(text, str) and os.path.exists(text)]  # noqa: PTH110 (never raises)
    return [path for path in paths if not any(is_below(place.resolve(), [path.resolve()]) for place in (home, Path()))]


def imported_modules() -> list[Path]:
    """Return the modules that this process has imported, less those of libraries."""
    names = (getattr(module, "__dict__", {}).get("__file__") for module in list(sys.modules.values()))
    return [Path(name) for name in names if isinstance(name, str) and not is_below(Path(name), _LIBRARIES)]


def with_mentioned_modules(modules: Iterable[Path], folders: Iterable[Path], code: bytes = b"") -> list[Path]:
    """Return the modules, and those in the folders that they or the `code` mention, and so on.

    An import inside a method has not run yet, and its name may be only text. So every word counts, at the cost of
    some work being redone.
    """
    by_name: dict[bytes, list[Path]] = {}
    for folder in (folder for folder in set(folders) if folder.is_dir() and not is_below(folder, _LIBRARIES)):
        for path in folder.iterdir():
            by_name.setdefault(os.fsencode(path.name.removesuffix(".py")), []).append(path)

    def mentioned(text: bytes) -> Iterator[Path]:
        for path in (path for name in set(_IDENTIFIER.findall(text)) for path in by_name.pop(name, ())):
            if not is_below(path, _LIBRARIES) and not (path / "pyvenv.cfg").exists():
                yield from path.rglob("*.py") if path.is_dir() else [path] if path.suffix == ".py" else []

    found, waiting = set(), [*modules, *mentioned(code)]
    while waiting:
        if (module := waiting.pop()) not in found:
            found.add(module)
            waiting += mentioned(module.read_bytes()) if module.suffix == ".py" and module.is_file() else ()
    return sorted(found)
