"""Fingerprinters by name: built in, installed as an `afb.fingerprinters` entry point, or `module:Class`."""

import dataclasses
import pkgutil
from collections.abc import Mapping
from importlib.metadata import entry_points
from typing import Any

from fingerprinters.errors import FingerprinterError
from fingerprinters.interface import Fingerprinter

BUILT_IN = {
    "triad": "fingerprinters.triad:Triad",
    "shazam": "fingerprinters.shazam:Shazam",
    "philips": "fingerprinters.philips:Philips",
    "echoprint": "fingerprinters.echoprint:Echoprint",
}
DEFAULT_SYSTEM = "triad"
_TRUTH = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}


def installed() -> dict[str, str]:
    return BUILT_IN | {e.name: e.value for e in entry_points(group="afb.fingerprinters") if e.name not in BUILT_IN}


def create(name: str, parameters: Mapping[str, Any] | None = None) -> Fingerprinter:
    """A fingerprinter with these parameters. Text is converted to each parameter's type."""
    system_class = _class_named(name)
    defaults = parameters_of(system_class())
    values = {}
    for key, value in (parameters or {}).items():
        if key not in defaults:
            known = f"It has {', '.join(defaults)}." if defaults else "It has none."
            raise FingerprinterError(f"{name} has no parameter {key!r}. {known}")
        values[key] = _converted(key, value, defaults[key])
    return system_class(**values)


def parameters_of(system: Any) -> dict[str, Any]:
    return dataclasses.asdict(system) if dataclasses.is_dataclass(system) else {}  # type: ignore[arg-type]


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
    if not (isinstance(found, type) and issubclass(found, Fingerprinter)):
        raise FingerprinterError(f"{target} is not a fingerprinter. Derive it from fingerprinters.Fingerprinter.")
    if missing := [
        *sorted(found.__abstractmethods__),
        *["sample_rate_hz"] * (not hasattr(found, "sample_rate_hz")),
    ]:
        raise FingerprinterError(f"{target} lacks {' and '.join(missing)}. Add what is missing to the class.")
    return found


def _converted(key: str, value: Any, default: Any) -> Any:
    try:
        if isinstance(default, bool):
            return _TRUTH[str(value).lower()]
        return type(default)(str(value)) if isinstance(default, int | float | str) else value
    except (KeyError, ValueError):
        raise FingerprinterError(f"{key} cannot be {value!r}. Give a value like {default!r}.") from None
