"""Fingerprinters by name: built in, installed as an `afb.fingerprinters` entry point, or `module:Class`."""

import copy
import dataclasses
import pkgutil
from collections.abc import Mapping
from typing import Any

from fingerprinters.embedding.embedder import Embedder, option_types
from fingerprinters.fingerprint import FingerprinterError
from fingerprinters.interface import Fingerprinter
from fingerprinters.parameters import fields_of, typed_settings

BUILT_IN = {
    "triad": "fingerprinters.triad:Triad",
    "swatch": "fingerprinters.embedding.swatch:Swatch",
    "shazam": "fingerprinters.baselines.shazam:Shazam",
    "philips": "fingerprinters.baselines.philips:Philips",
    "echoprint": "fingerprinters.baselines.echoprint:Echoprint",
}
DEFAULT_SYSTEM = "triad"


def installed() -> dict[str, str]:
    from importlib.metadata import entry_points

    return BUILT_IN | {e.name: e.value for e in entry_points(group="afb.fingerprinters") if e.name not in BUILT_IN}


def create(name: str, parameters: Mapping[str, Any] | None = None) -> Fingerprinter:
    """Make a fingerprinter.

    Args:
        name: A built-in system, an installed plug-in, or `module:Class`.
        parameters: Values for its fields. Text is converted to each field's type.

    Example:
        >>> triad = create("triad", {"min_score": 12})
    """
    system_class = _class_named(name)
    settings = typed_settings(system_class, name, parameters or {})
    fields = fields_of(system_class)
    for key, field in fields.items():
        if key not in settings and field.default is field.default_factory is dataclasses.MISSING:
            raise FingerprinterError(f"{name} has no default for {key}. Give it one: --system {name},{key}=VALUE.")
    return _with_options(system_class(**{key: settings.pop(key) for key in fields if key in settings}), settings)


def changed(system: Any, name: str, parameters: Mapping[str, Any]) -> Fingerprinter:
    """Return a copy of a fingerprinter, with these parameters."""
    _check_class(type(system), name)
    settings = typed_settings(type(system), name, parameters)
    arguments = {key: settings.pop(key) for key in fields_of(system) if key in settings}
    result = dataclasses.replace(system, **arguments) if arguments else copy.copy(system)
    # `replace` carries over only the fields, and an embedder's options need not be fields.
    lost_keys = (vars(system).keys() - vars(result).keys()) & option_types(system).keys()
    return _with_options(result, {key: getattr(system, key) for key in lost_keys} | settings)


def _with_options(system: Fingerprinter, options: Mapping[str, Any]) -> Fingerprinter:
    for key, value in options.items():
        if getattr(system, key) != value:
            object.__setattr__(system, key, value)  # it may be frozen
    if isinstance(system, Embedder):
        system.check_options()
    return system


def _class_named(name: str) -> type[Fingerprinter]:
    target = BUILT_IN.get(name) or (name if ":" in name else installed().get(name))
    if target is None:
        raise FingerprinterError(
            f"there is no system {name!r}. Choose from {', '.join(installed())}, or name a plug-in as module:Class."
        )
    try:
        found = pkgutil.resolve_name(target)
    except Exception as error:  # a plug-in can fail in any way
        raise FingerprinterError(
            f"cannot load {target} ({type(error).__name__}: {error}). Install its package, or run from its folder."
        ) from error
    _check_class(found, target)
    return found


def _check_class(found: Any, target: str) -> None:
    if not (isinstance(found, type) and issubclass(found, Fingerprinter)):
        raise FingerprinterError(f"{target} is not a fingerprinter. Derive it from fingerprinters.Fingerprinter.")
    missing = sorted(found.__abstractmethods__)
    if not hasattr(found, "sample_rate_hz"):
        missing.append("sample_rate_hz")
    if missing:
        raise FingerprinterError(f"{target} lacks {' and '.join(missing)}. Add what is missing to the class.")
