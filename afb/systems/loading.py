"""What a fingerprinter says of itself.

A plug-in is only ever imported in fresh workers. A long-lived caller, such as a notebook, would otherwise describe
the code that it once imported, while the workers ran what is on the disk now.
"""

import hashlib
import inspect
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from afb.errors import AfbError
from afb.staging import code_digest, file_digest
from afb.systems.blueprints import Blueprint
from afb.systems.inputs import Event, Inputs, Ledger, declared, take_events
from afb.workers import Job
from afb.workers.local import call_in_worker
from fingerprinters import Embedder, Fingerprinter
from fingerprinters.parameters import defaults_of, fields_of, parameters_of


@dataclass(frozen=True)
class System:
    """A blueprint, and what the fingerprinter said of itself when it was made."""

    blueprint: Blueprint
    version: int
    parameters: dict[str, Any]
    defaults: dict[str, Any]
    search_parameters: tuple[str, ...]
    source_file: Path | None  # of a plug-in's class, unless it came as an object
    source_digest: str
    inputs: Inputs
    is_vouched_for: bool  # its author has named all that it reads unseen
    is_embedder: bool
    display_name: str | None
    lists_occurrences: bool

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
        source_file = None if blueprint.pickled else Path(inspect.getfile(type(made)))
        source_digest = file_digest(source_file) if source_file else hashlib.sha256(blueprint.pickled).hexdigest()[:20]
        named = [Path(value) for value in parameters.values() if isinstance(value, str) and _names_a_file(value)]
        vouched = [(source_file.parent if source_file else Path()) / name for name in made.files_read or ()]
        events = [*take_events(), *declared([*filter(None, [source_file]), *named, *vouched])]
    facts = made.version, parameters, defaults_of(made), tuple(made.search_parameters), source_file, source_digest
    traits = made.files_read is not None, isinstance(made, Embedder), blueprint.display_name or made.display_name
    lists_occurrences = blueprint.is_built_in or type(made).occurrences is not Fingerprinter.occurrences
    return System(blueprint, *facts, Inputs(), *traits, lists_occurrences), events


def _names_a_file(text: str) -> bool:
    try:
        return Path(text).is_file()
    except (OSError, ValueError):
        return False
