"""Fingerprinters and their errors, as afb meets them.

A plug-in is only ever imported in fresh workers. A long-lived caller, such as a notebook, would otherwise describe
the code that it once imported, while the workers ran what is on the disk now.
"""

import hashlib
import inspect
import os
import re
import sys
import traceback
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

from afb.errors import AfbError
from afb.files import is_below
from afb.staging import code_digest
from afb.systems.inputs import Event, Inputs, Ledger, declared, take_events, traced
from afb.workers import Job
from afb.workers.local import call_in_worker
from fingerprinters import Fingerprinter, FingerprinterError, create
from fingerprinters.parameters import defaults_of, fields_of, parameters_of
from fingerprinters.registry import BUILT_IN

OUR_FOLDERS = tuple(Path(__file__).parents[2] / package for package in ("afb", "fingerprinters"))


@contextmanager
def as_refusals() -> Iterator[None]:
    try:
        yield
    except FingerprinterError as error:
        raise AfbError(str(error)) from None


@dataclass(frozen=True)
class Blueprint:
    """What a worker needs to make the fingerprinter."""

    name: str
    settings: Mapping[str, Any] = field(default_factory=dict)

    @staticmethod
    def of(text: str, settings: Mapping[str, Any] | None = None) -> "Blueprint":
        """From a name with any parameters after commas, such as `shazam,fan_out=5` or `mine:Mine,bands=1,2,3`."""
        name, *pairs = re.split(r",(?=\s*\w+\s*=)", text)
        if "," in name:
            raise AfbError(f"{name.partition(',')[2]!r} in {text!r} has no value. Write it as key=value.")
        own = {key.strip(): value.strip() for key, _, value in (pair.partition("=") for pair in pairs)}
        return Blueprint(name, {**(settings or {}), **own})

    @property
    def is_built_in(self) -> bool:
        return self.name in BUILT_IN

    def build(self) -> Fingerprinter:
        if ":" in self.name and str(Path.cwd()) not in sys.path:
            sys.path.append(str(Path.cwd()))  # a plug-in may be a file in the current folder
        with self.at_work("starting"):
            return create(self.name, self.settings)

    @contextmanager
    def at_work(self, task: str) -> Iterator[None]:
        """Around every call of the system's own code."""
        try:
            with as_refusals(), nullcontext() if self.is_built_in else traced():
                yield
        except (AfbError, MemoryError):
            raise
        except (Exception, SystemExit) as error:
            if self.is_built_in:
                raise
            raise AfbError(f"{self.name} failed while {task}: {_described(error)}. Correct the plug-in.") from None


def _described(error: BaseException) -> str:
    frames = traceback.extract_tb(error.__traceback__)
    theirs = [frame for frame in frames if not is_below(Path(frame.filename), [*OUR_FOLDERS, Path(os.__file__).parent])]
    own = [frame for frame in theirs if frame.filename == theirs[0].filename] or frames
    return f"{type(error).__name__}: {error} ({own[-1].filename}, line {own[-1].lineno})"


@dataclass(frozen=True)
class System:
    """A blueprint, and what the fingerprinter said of itself when it was made."""

    blueprint: Blueprint
    version: int
    parameters: dict[str, Any]
    defaults: dict[str, Any]
    search_parameters: tuple[str, ...]
    source_file: Path | None  # of a plug-in's class
    source_digest: str
    inputs: Inputs
    is_vouched_for: bool  # its author has named all that it reads unseen

    @property
    def name(self) -> str:
        return self.blueprint.name

    def identity(self, for_index: bool) -> object:
        """With its inputs, all that decides its fingerprints, or else its answers."""
        parameters = {k: v for k, v in self.parameters.items() if not (for_index and k in self.search_parameters)}
        return [self.name, self.version, self.source_digest, parameters, code_digest("afb/audio", "fingerprinters")]

    def ledger(self, folder: Path, job: Job) -> Ledger:
        return Ledger(folder, self.name, self.inputs, self.is_vouched_for, job)


def load_system(blueprint: Blueprint) -> System:
    if blueprint.is_built_in:
        return _describe(blueprint)[0]
    system, events = call_in_worker(partial(_describe, blueprint))
    system.inputs.add(events)
    if system.is_vouched_for:
        system.inputs.unseen = None
    return system


def _describe(blueprint: Blueprint) -> tuple[System, list[Event]]:
    made = blueprint.build()
    parameters, source_file, source_digest, events = parameters_of(made), None, code_digest("fingerprinters"), []
    if unstorable := sorted(set(blueprint.settings) & set(fields_of(made)) - set(parameters)):
        raise AfbError(f"{blueprint.name}'s {unstorable[0]} cannot be recorded. Give a number, text, a path or a list.")
    if not blueprint.is_built_in:
        source_file = Path(inspect.getfile(type(made)))
        source_digest = file_digest(source_file)
        named = [Path(value) for value in parameters.values() if isinstance(value, str) and _names_a_file(value)]
        vouched = [source_file.parent / name for name in made.files_read or ()]
        events = [*take_events(), *declared([source_file, *named, *vouched])]
    facts = made.version, parameters, defaults_of(made), tuple(made.search_parameters), source_file, source_digest
    return System(blueprint, *facts, Inputs(), made.files_read is not None), events


def _names_a_file(text: str) -> bool:
    try:
        return Path(text).is_file()
    except (OSError, ValueError):
        return False


def file_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:20]
