"""Load a fingerprinter, and record its version, parameters and the digests of its code.

A plug-in is only ever imported in fresh workers. A long-lived caller, such as a notebook, would otherwise describe
the code that it once imported, while the workers ran what is on the disk now.
"""

import hashlib
import inspect
import sys
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from afb.errors import AfbError, notices
from afb.runtime.cache import code_digest
from afb.runtime.staging import digest, file_digest, tree_stamps
from afb.runtime.workers.local import call_in_worker
from afb.systems.loading.sources import imported_modules, named_paths, with_mentioned_modules
from afb.systems.loading.specs import SystemSpec
from fingerprinters import Embedder, Fingerprinter
from fingerprinters.parameters import defaults_of, fields_of, parameters_of


@dataclass(frozen=True)
class System:
    """A spec, with the properties that its fingerprinter had when it was loaded."""

    spec: SystemSpec
    version: int
    sample_rate_hz: int
    parameters: dict[str, Any]
    defaults: dict[str, Any]
    search_parameters: tuple[str, ...]
    low_thresholds: dict[str, float]
    files: tuple[Path, ...]  # its own modules, and the files that its author or its parameters name
    source_digest: str
    files_digest: str
    declares_inputs: bool  # it reads no other files, so its earlier work may be reused
    is_embedder: bool
    display_name: str | None
    tuned_on_afb: bool

    @property
    def name(self) -> str:
        return self.spec.name

    def identity(self, for_index: bool) -> object:
        """Return all that is known to decide its fingerprints, or with `for_index` false, its answers."""
        parameters = {k: v for k, v in self.parameters.items() if not (for_index and k in self.search_parameters)}
        return [self.name, self.version, self.source_digest, self.files_digest, parameters]


def load_system(spec: SystemSpec) -> System:
    return _describe(spec) if spec.is_built_in else call_in_worker(partial(_describe, spec))


def _describe(spec: SystemSpec) -> System:
    fingerprinter = spec.build()
    parameters = parameters_of(fingerprinter)
    if unstorable := sorted(set(spec.settings) & set(fields_of(fingerprinter)) - set(parameters)):
        raise AfbError(f"{spec.name}'s {unstorable[0]} cannot be recorded. Give a number, text, a path or a list.")
    if spec.is_built_in:
        source_digest, files = code_digest("fingerprinters"), []
    elif spec.pickled:
        source_digest = hashlib.sha256(spec.pickled).hexdigest()[:20]
        files = _files_read(fingerprinter, Path(), spec.pickled)
    else:
        source_file = Path(inspect.getfile(type(fingerprinter)))
        source_digest, files = file_digest(source_file), _files_read(fingerprinter, source_file.parent)
    return System(
        spec,
        version=fingerprinter.version,
        sample_rate_hz=fingerprinter.sample_rate_hz,
        parameters=parameters,
        defaults=defaults_of(fingerprinter),
        search_parameters=tuple(fingerprinter.search_parameters),
        low_thresholds=dict(fingerprinter.low_thresholds),
        files=tuple(files),
        source_digest=source_digest,
        files_digest=digest(tree_stamps(files)),
        declares_inputs=spec.is_built_in or fingerprinter.files_read is not None,
        is_embedder=isinstance(fingerprinter, Embedder),
        display_name=spec.display_name or fingerprinter.display_name,
        tuned_on_afb=bool(fingerprinter.tuned_on_afb),
    )


def _files_read(plug_in: Fingerprinter, home: Path, pickled: bytes = b"") -> list[Path]:
    """Return the files that a plug-in declares, those that its parameters name, and its own modules."""
    names = [plug_in.files_read] if isinstance(plug_in.files_read, str) else plug_in.files_read or ()
    declared = [home / name for name in names]
    for path in (path for path in declared if not path.exists()):
        notices.warning(f"{type(plug_in).__name__}'s files_read names {path}, which does not exist. Correct it.")
    values = [
        item
        for value in parameters_of(plug_in).values()
        for item in (value if isinstance(value, list | tuple) else [value])
    ]
    modules = imported_modules()
    folders = [*map(Path, sys.path), *(module.parent for module in modules)]
    return [*declared, *named_paths(values, home), *with_mentioned_modules(modules, folders, pickled)]
