"""All that a plug-in or a program read while it worked. Its results hold only while none of that changes."""

import json
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

from afb.errors import notices
from afb.files import write_json
from afb.staging import digest
from afb.systems.tracer.sitecustomize import Tracer, stamp_of
from afb.workers import Job

Event = tuple[str, str, Any]  # a tracer's kind, name and stamp

_ALWAYS_CHANGING = ("/proc/", "/sys/", "/dev/")
_COMPILER_CACHES = (".nbi", ".nbc")
_heard: list[Event] = []


@dataclass
class Inputs:
    """Each name with its stamp. Variables are kept as digests, since they may hold secrets."""

    files: dict[str, Any] = field(default_factory=dict)
    folders: dict[str, Any] = field(default_factory=dict)
    variables: dict[str, Any] = field(default_factory=dict)
    unseen: str | None = None  # why this may not be all

    def add(self, events: Iterable[Event]) -> None:
        """The first stamp of each counts, so a file that changes during the work is seen to have changed."""
        for kind, name, stamp in events:
            if kind == "file" and not name.startswith(_ALWAYS_CHANGING) and not name.endswith(_COMPILER_CACHES):
                self.files.setdefault(name, stamp)
            elif kind == "folder" and not name.startswith(_ALWAYS_CHANGING):
                self.folders.setdefault(name, digest(stamp))
            elif kind == "variable":
                self.variables.setdefault(name, digest(os.environ.get(name)))
            elif kind == "written" and name in self.files and self.files[name] is None:
                del self.files[name]  # its own cache or log, which it looked for and then made
            elif kind == "unseen":
                self.unseen = self.unseen or name

    def merge(self, other: "Inputs") -> None:
        self.files, self.folders = other.files | self.files, other.folders | self.folders
        self.variables, self.unseen = other.variables | self.variables, self.unseen or other.unseen

    def forget(self, folder: Path, audio: Iterable[Path]) -> None:
        """What afb itself handed over, and keeps track of."""
        given = {os.path.normpath(form) for path in audio for form in (path.absolute(), path.resolve())}
        ours = tuple(os.path.normpath(form) + os.sep for form in (folder.absolute(), folder.resolve()))
        for stamps in (self.files, self.folders):
            for name in [name for name in stamps if name in given or (name + os.sep).startswith(ours)]:
                del stamps[name]

    def doubt(self) -> str | None:
        """Why results that were made from these inputs cannot be reused now."""
        changed = [
            *(name for name, stamp in self.files.items() if stamp_of("file", name) != stamp),
            *(name for name, stamp in self.folders.items() if digest(stamp_of("folder", name)) != stamp),
            *(f"${name}" for name, stamp in self.variables.items() if digest(os.environ.get(name)) != stamp),
        ]
        if changed:
            return f"{changed[0]} has changed"
        return self.unseen and f"afb cannot see all that it reads ({self.unseen}); files_read can say"


def declared(paths: Iterable[Path]) -> Iterator[Event]:
    """As if these files, and all in these folders, had been seen to be read."""
    for top in paths:
        for path in [top, *top.rglob("*")] if top.is_dir() else [top]:
            if "__pycache__" not in path.parts:
                kind, name = "folder" if path.is_dir() else "file", os.path.normpath(path.absolute())
                yield kind, name, stamp_of(kind, name)


@cache
def _tracer() -> Tracer:
    return Tracer(lambda *event: _heard.append(event), forks_are_seen=False)


@contextmanager
def traced() -> Iterator[None]:
    """Only for a worker: a tracer can never be removed from its process."""
    was_on, _tracer().is_on = _tracer().is_on, True
    try:
        yield
    finally:
        _tracer().is_on = was_on


def take_events() -> list[Event]:
    """What was traced in this process since the last call."""
    events, _heard[:] = _heard[:], []
    return events


class Ledger:
    """The inputs behind a folder of kept results, which is emptied if they are in doubt."""

    def __init__(self, folder: Path, system_name: str, inputs: Inputs, is_vouched_for: bool, job: Job) -> None:
        self._file, self._is_vouched_for = folder / "inputs.ledger", is_vouched_for
        self.inputs = Inputs()
        if self._file.exists():
            self.inputs = Inputs(**json.loads(self._file.read_bytes()))
            if folder not in job.finished and (doubt := self.inputs.doubt()):
                notices.info(f"{system_name}: not reusing earlier work, as {doubt}.")
                for path in folder.glob("*.json"):
                    path.unlink()
                self.inputs = Inputs()
                self._file.unlink()
        job.finished.add(folder)
        self.inputs.merge(inputs)
        self._is_written = False

    def note(self, events: list[Event]) -> None:
        """Before the result that they led to is kept."""
        self.inputs.add(events)
        if self._is_vouched_for:
            self.inputs.unseen = None
        if (events or not self._is_written) and self.inputs != Inputs():
            write_json(self._file, asdict(self.inputs))
            self._is_written = True
