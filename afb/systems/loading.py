"""Fingerprinters and their errors, as afb meets them."""

import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from afb.errors import AfbError
from fingerprinters import Fingerprinter, FingerprinterError, create
from fingerprinters.index.catalogue import Catalogue
from fingerprinters.registry import parameters_of


@contextmanager
def as_refusals() -> Iterator[None]:
    try:
        yield
    except FingerprinterError as error:
        raise AfbError(str(error)) from None


@as_refusals()
def load_system(name: str, parameters: Mapping[str, Any] | None = None) -> Fingerprinter:
    if ":" in name and str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))  # a plug-in may be a file in the current folder
    return create(name, parameters)


def system_of_index(folder: Path, catalogue: Catalogue, settings: Mapping[str, Any] | None) -> Fingerprinter:
    """The index's own system, with any changes that leave its fingerprints valid."""
    system = load_system(catalogue.system, {**catalogue.parameters, **(settings or {})})
    if system.version != catalogue.system_version:
        raise AfbError(
            f"{folder} holds version {catalogue.system_version} of {catalogue.system}'s fingerprints, and this is "
            f"version {system.version}. Use the matching release, or build the index again in a new folder."
        )
    built_with = parameters_of(load_system(catalogue.system, catalogue.parameters))
    for key, value in parameters_of(system).items():
        if value != built_with[key] and key not in system.search_parameters:
            raise AfbError(
                f"{folder} was built with {key}={built_with[key]}, not {value}. Leave that setting out, "
                "or build another index with it."
            )
    return system
