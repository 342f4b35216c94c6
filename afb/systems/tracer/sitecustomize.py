"""Notes what Python code reads, so that its results are reused only while all of that is unchanged.

afb's workers use it for plug-ins. An outside Python program imports it at start-up, because of its name. That may be
another Python than afb's, so this file imports only the standard library.
"""

from __future__ import annotations

import json
import os
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

TRACE_FILE_VARIABLE = "AFB_TRACE_FILE"
# Their compiled code opens no files of the user's by itself, and what else they look at does not change results.
TRANSPARENT = {
    *("numpy", "scipy", "numba", "llvmlite", "pandas", "sklearn", "threadpoolctl", "soxr", "psutil", "yaml"),
    *("charset_normalizer", "markupsafe", "matplotlib", "kiwisolver", "afb", "fingerprinters"),
}
_STARTS_A_PROGRAM = ("subprocess.Popen", "os.system", "os.exec", "os.spawn")
_DECODERS = ("ffmpeg", "ffprobe")
_stat, _listdir = os.stat, os.listdir


def stamp_of(kind: str, name: str) -> Any:
    """Of a `file` or a `folder`. None if it does not exist."""
    try:
        if kind == "folder":
            return sorted(entry for entry in _listdir(name) if entry != "__pycache__")
        status = _stat(name)
    except (OSError, ValueError):
        return None
    return (
        "folder" if status.st_mode & 0o170000 == 0o040000 else [status.st_size, status.st_mtime_ns, status.st_ctime_ns]
    )


def _package_at_work() -> str:
    """The innermost caller that is not the standard library; or the import system, if that is further in."""
    frame: Any = sys._getframe(1)
    while frame:
        package = str(frame.f_globals.get("__name__")).partition(".")[0]
        if package in ("importlib", "_frozen_importlib", "_frozen_importlib_external", "pkgutil", "tempfile"):
            return "afb"
        if frame.f_globals is not globals() and package not in getattr(sys, "stdlib_module_names", ("os",)):
            return package
        frame = frame.f_back
    return "afb"


class Tracer:
    """Tells `note` of each `file`, `folder` and `variable` read, each file `written`, and anything `unseen`, once."""

    def __init__(self, note: Callable[[str, str, Any], None], forks_are_seen: bool) -> None:
        self.is_on = False
        self._note = note
        self._noted: set[tuple[str, str]] = set()
        self._handlers = {
            "open": self._opened,
            "import": self._imported,
            "sqlite3.connect": lambda path: self._path("file", path),
            "os.listdir": self._listed,
            "os.scandir": self._listed,
            "os.fork": lambda: None if forks_are_seen else self._unseen("it starts other processes"),
            "socket.connect": lambda *_: self._unseen("it uses the network"),
            "ctypes.dlopen": lambda name: self._unseen(f"it loads {name}") if name else None,
        }
        sys.addaudithook(self._hear)
        self._watch_lookups()

    def _watch_lookups(self) -> None:
        """Python announces neither a look for a file that is missing nor a look at the environment."""
        environment: Any = type(os.environ)
        get_variable = environment.__getitem__

        def stat(path: Any, **options: Any) -> os.stat_result:
            try:
                return _stat(path, **options)
            except FileNotFoundError:
                if self.is_on and _package_at_work() not in TRANSPARENT:
                    self._path("file", path)
                raise

        def variable(variables: Any, name: Any) -> Any:
            if self.is_on and _package_at_work() not in TRANSPARENT:
                self._once("variable", os.fsdecode(name))
            return get_variable(variables, name)

        for abilities in (os.supports_dir_fd, os.supports_fd, os.supports_follow_symlinks):
            if _stat in abilities:
                abilities.add(stat)
        os.stat, environment.__getitem__ = stat, variable

    def _hear(self, event: str, arguments: tuple[Any, ...]) -> None:
        if self.is_on and event in self._handlers:
            self._handlers[event](*arguments)  # type: ignore[operator]
        elif self.is_on and event in _STARTS_A_PROGRAM:
            self._started(arguments[1] if event == "subprocess.Popen" else arguments[:1])

    def _once(self, kind: str, name: str) -> None:
        if (kind, name) not in self._noted and ("written", name) not in self._noted:
            self._noted.add((kind, name))
            self._note(kind, name, stamp_of(kind, name) if kind in ("file", "folder") else None)

    def _path(self, kind: str, path: Any) -> None:
        if isinstance(path, (str, bytes, os.PathLike)):
            self._once(kind, os.path.abspath(os.fsdecode(path)))  # noqa: PTH100

    def _unseen(self, reason: str) -> None:
        if _package_at_work() not in TRANSPARENT:
            self._once("unseen", reason)

    def _opened(self, path: Any, _mode: Any, flags: int) -> None:
        if isinstance(path, str) and "__pycache__" in path:
            if path.endswith(".pyc"):  # Python opens only the compiled form of a module
                path = Path(path)
                self._path("file", path.parent.with_name(path.name.partition(".")[0] + ".py"))
        else:
            self._path("written" if flags & (os.O_WRONLY | os.O_TRUNC | os.O_EXCL) else "file", path)

    def _listed(self, path: Any) -> None:
        if _package_at_work() not in TRANSPARENT:
            self._path("folder", "." if path is None else path)

    def _imported(self, name: str, extension_file: str | None, *_: Any) -> None:
        package = name.partition(".")[0]
        if extension_file:
            self._path("file", extension_file)
            is_standard = package in getattr(sys, "stdlib_module_names", ()) or "lib-dynload" in extension_file
            if not is_standard and package not in TRANSPARENT:
                self._once("unseen", f"it uses {package}, whose compiled code may read files")
        elif package == name:  # a local module of this name may appear later
            for folder in {sys.path[0], sys.path[-1]}:
                self._path("file", Path(folder, name + ".py"))

    def _started(self, command: Any) -> None:
        words = [command] if isinstance(command, (str, bytes, os.PathLike)) else list(command)
        program = Path(os.fsdecode(words[0])).name
        if program.startswith(_DECODERS) and " " not in program:
            for before, word in zip(words, words[1:]):  # noqa: B905, RUF007
                if before == "-i":
                    self._path("file", word)
        else:
            self._unseen(f"it runs {program[:40]}")


def _trace_this_program(trace_file: str) -> None:
    descriptor = os.open(trace_file, os.O_WRONLY | os.O_APPEND | os.O_CREAT)

    def note(*event: Any) -> None:
        os.write(descriptor, json.dumps(event).encode() + b"\n")

    note("started", "", None)
    Tracer(note, forks_are_seen=True).is_on = True
    # The program's Python may have a module of this name too, which must still run.
    sys.path[:] = [folder for folder in sys.path if Path(folder) != Path(__file__).parent]
    ours = sys.modules.pop("sitecustomize")
    try:
        import sitecustomize  # type: ignore[import-not-found]  # noqa: F401
    except ImportError:
        sys.modules["sitecustomize"] = ours


if __name__ == "sitecustomize" and TRACE_FILE_VARIABLE in os.environ:
    _trace_this_program(os.environ[TRACE_FILE_VARIABLE])
