"""From the ways in which users name a fingerprinter, to what a worker needs to make it."""

import copy
import os
import pickle
import re
import sys
import traceback
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, is_dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from afb.errors import AfbError
from afb.runtime.files import PathLike, is_below
from afb.systems.loading import embeddings
from afb.systems.loading.sources import OUR_FOLDERS
from fingerprinters import Fingerprinter, FingerprinterError, create
from fingerprinters.parameters import parameters_of
from fingerprinters.registry import BUILT_IN, changed

Named = PathLike | Fingerprinter | type[Fingerprinter]

OBJECT_SUFFIX = " object"  # ends the name of a system that no import can make


@contextmanager
def as_refusals() -> Iterator[None]:
    """Raise a `FingerprinterError` from the block as an `AfbError`."""
    try:
        yield
    except FingerprinterError as error:
        raise AfbError(str(error)) from None


@dataclass(frozen=True)
class SystemSpec:
    """All that a worker needs to make a fingerprinter."""

    name: str
    settings: Mapping[str, Any] = field(default_factory=dict)
    display_name: str | None = None
    pickled: bytes = field(default=b"", repr=False)  # goes to the workers, and never into a file

    @staticmethod
    def of(system: Named, settings: Mapping[str, Any] | None = None) -> "SystemSpec":
        """Return the spec of an object, a TOML file, or a name with any parameters, such as `mine:Mine,bands=1,2,3`."""
        if not isinstance(system, str | os.PathLike):
            return _of_object(system).with_settings(settings or {})
        written = SystemSpec.written(os.fspath(system))
        named = SystemSpec(written.name)
        if named.is_description and (described := embeddings.described_in(Path(named.name))):
            display_name, stored_settings = described
            named = SystemSpec(embeddings.NAME, stored_settings, display_name)
        return named.with_settings({**(settings or {}), **written.settings})

    @staticmethod
    def written(text: str) -> "SystemSpec":
        """Return the name and the settings as this text has them, without reading any file."""
        if SystemSpec(text).is_description:
            return SystemSpec(text)
        name, *pairs = re.split(r",(?=\s*\w+\s*=)", text)
        if "," in name and not SystemSpec(name).is_description:
            remedy = "Write it as key=value, or give each system its own --system."
            raise AfbError(f"{name.partition(',')[2]!r} in {text!r} has no value. {remedy}")
        return SystemSpec(
            name, {key.strip(): value.strip() for key, _, value in (pair.partition("=") for pair in pairs)}
        )

    def with_settings(self, settings: Mapping[str, Any]) -> "SystemSpec":
        merged = {**self.settings, **settings}
        return replace(self, display_name=merged.pop("display_name", self.display_name), settings=merged)

    @property
    def is_built_in(self) -> bool:
        return self.name in BUILT_IN

    @property
    def is_description(self) -> bool:
        return self.name.lower().endswith(".toml")

    def build(self) -> Fingerprinter:
        if (":" in self.name or self.pickled) and str(Path.cwd()) not in sys.path:
            sys.path.append(str(Path.cwd()))  # a plug-in may be a file in the current folder
        with self.at_work("starting"):
            if self.pickled:
                return changed(pickle.loads(self.pickled), self.name, self.settings)
            return create(embeddings.TARGET if self.name == embeddings.NAME else self.name, self.settings)

    @contextmanager
    def at_work(self, task: str) -> Iterator[None]:
        """Turn an exception from a plug-in's code in this block into a refusal that names the task and the line."""
        try:
            with as_refusals():
                yield
        except (AfbError, MemoryError):
            raise
        except (Exception, SystemExit) as error:
            if self.is_built_in:
                raise
            raise AfbError(f"{self.name} failed while {task}: {_described(error)}. Correct the plug-in.") from None


def _described(error: BaseException) -> str:
    """Return the error with the last line of the plug-in's own file that led to it."""
    frames = traceback.extract_tb(error.__traceback__)
    theirs = [frame for frame in frames if not is_below(Path(frame.filename), [*OUR_FOLDERS, Path(os.__file__).parent])]
    in_plug_in = [frame for frame in theirs if frame.filename == theirs[0].filename] or frames
    return f"{type(error).__name__}: {error} ({in_plug_in[-1].filename}, line {in_plug_in[-1].lineno})"


def _of_object(system: Any) -> SystemSpec:
    """Return a spec by name and parameters if possible, so that other programs can open its index. Else pickle it."""
    if isinstance(system, type) and issubclass(system, Fingerprinter):
        try:
            system = system()
        except TypeError as error:
            raise AfbError(
                f"cannot make a {system.__name__}: {error}. Complete the class, or pass an object."
            ) from None
    if not isinstance(system, Fingerprinter):
        raise AfbError(f"{system!r} is not a system. Give a name, a TOML file or a fingerprinters.Fingerprinter.")
    kind = type(system)
    without_caches = copy.copy(system)
    state = getattr(without_caches, "__dict__", {})
    for key in [key for key in state if isinstance(getattr(kind, key, None), cached_property)]:
        del state[key]  # such as a model, which each worker loads for itself
    target = f"{kind.__module__}:{kind.__qualname__}"
    parameters = parameters_of(system)
    name = next((name for name, home in BUILT_IN.items() if home == target), target)
    display_name = system.display_name or (name if name in BUILT_IN else kind.__name__)
    module = sys.modules.get(kind.__module__)
    is_importable = kind.__module__ != "__main__" and getattr(module, kind.__qualname__, None) is kind
    if is_importable and getattr(module, "__file__", None) and state.keys() <= parameters.keys() and is_dataclass(kind):
        return SystemSpec(name, parameters, display_name)
    import cloudpickle

    try:
        return SystemSpec(kind.__name__ + OBJECT_SUFFIX, {}, display_name, cloudpickle.dumps(without_caches))
    except Exception as error:  # a class decides for itself how it refuses
        raise AfbError(
            f"{kind.__name__} cannot be sent to the workers ({error}). Make that inside the class, in a method marked "
            "@functools.cached_property, so that each worker makes its own."
        ) from None
