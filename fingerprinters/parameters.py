"""A fingerprinter's parameters are its dataclass fields. Text from a command line or an index takes their types."""

import dataclasses
import enum
import os
import re
import types
import typing
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path, PurePath
from typing import Any

import numpy as np

from fingerprinters.embedding.embedder import option_types
from fingerprinters.fingerprint import FingerprinterError

_TRUTH = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}
_NOTHING = ("none", "null", "")


def fields_of(system: Any) -> dict[str, dataclasses.Field[Any]]:
    """Return the dataclass fields that a class or an object takes as arguments, by name."""
    return {f.name: f for f in dataclasses.fields(system) if f.init} if dataclasses.is_dataclass(system) else {}


def parameters_of(system: Any) -> dict[str, Any]:
    """Return the parameters as JSON can hold them. One that holds a model or an array is left out."""
    return _storable({name: getattr(system, name) for name in fields_of(system) | option_types(system)})


def defaults_of(system: Any) -> dict[str, Any]:
    options = {name: getattr(type(system), name, None) for name in option_types(system)}
    return _storable(options | {name: field.default for name, field in fields_of(system).items()})


def _storable(values: Mapping[str, Any]) -> dict[str, Any]:
    stored = {}
    for name, value in values.items():
        with suppress(TypeError):
            stored[name] = _plain(value)
    return stored


def _plain(value: Any) -> Any:
    if isinstance(value, enum.Enum):
        return value.name
    if isinstance(value, PurePath):  # absolute, so that the index works from any folder
        return str(Path(value).absolute())
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, list | tuple):
        return list(map(_plain, value))
    if isinstance(value, dict) and all(isinstance(key, str) for key in value):
        return {key: _plain(item) for key, item in value.items()}
    if value is None or isinstance(value, bool | int | float | str):
        return value
    raise TypeError


def typed_settings(system_class: type, name: str, settings: Mapping[str, Any]) -> dict[str, Any]:
    """Return the settings converted to their parameters' types. Refuse an unknown name or an unfit value."""
    kinds = option_types(system_class) | {key: _kind_of(system_class, f) for key, f in fields_of(system_class).items()}
    typed = {}
    for key, value in settings.items():
        if key not in kinds:
            known = f"It has {', '.join(kinds)}." if kinds else "It has none: make it a dataclass, with typed fields."
            raise FingerprinterError(f"{name} has no parameter {key!r}. {known}")
        try:
            typed[key] = _converted(value, kinds[key])
        except (KeyError, TypeError, ValueError):
            raise FingerprinterError(f"{key} cannot be {value!r}. Give {_described(kinds[key])}.") from None
    return typed


def _kind_of(system_class: type, field: dataclasses.Field[Any]) -> Any:
    owner = next(base for base in system_class.__mro__ if field.name in getattr(base, "__annotations__", {}))
    # One field at a time, as another's annotation may name something that is imported only for type checkers.
    alone = type("Field", (), {"__annotations__": {"value": field.type}, "__module__": owner.__module__})
    with suppress(NameError, TypeError, AttributeError):
        if (kind := typing.get_type_hints(alone)["value"]) not in (Any, object):
            return kind
    return type(field.default) if isinstance(field.default, bool | int | float | str | PurePath | tuple) else Any


def _converted(value: Any, kind: Any) -> Any:
    origin, members = typing.get_origin(kind) or kind, typing.get_args(kind)
    if origin in (typing.Union, types.UnionType):
        if type(None) in members and (value is None or (isinstance(value, str) and value.lower() in _NOTHING)):
            return None
        for member in sorted(members, key=lambda member: (type(value) is not member or member is str, member is str)):
            with suppress(KeyError, TypeError, ValueError):
                if member is not type(None):
                    return _converted(value, member)
        raise ValueError
    if value is None:  # as in `top_k: int = None`
        return None
    if origin is typing.Literal:
        return {str(member): member for member in members}[str(value)]
    if origin in (list, tuple, Sequence):
        items = re.findall(r"[^\s,;()\[\]]+", value) if isinstance(value, str) else list(value)
        kinds = members if origin is tuple and members and ... not in members else (members[:1] or (Any,)) * len(items)
        return (list if origin is list else tuple)(_converted(*pair) for pair in zip(items, kinds, strict=True))
    if origin is bool:
        return _TRUTH[str(value).lower()]
    if origin in (int, float) and (number := float(value)) != number:
        raise ValueError
    if origin is int:
        return int(str(int(number) if isinstance(value, float) and number.is_integer() else value))
    if isinstance(origin, type) and issubclass(origin, enum.Enum):
        return ({str(m.value): m for m in origin} | dict(origin.__members__))[getattr(value, "name", str(value))]
    if isinstance(origin, type) and issubclass(origin, os.PathLike):
        return Path(value).expanduser()
    if origin in (float, str):
        return origin(value)
    if origin is Any and isinstance(value, str):
        for number_kind in (int, float):
            with suppress(ValueError):
                return number_kind(value)
    elif isinstance(value, str) and origin is not Any:  # a model or an array cannot be given as text
        raise TypeError
    return value


def _described(kind: Any) -> str:
    if typing.get_origin(kind) is typing.Literal:
        return "one of " + ", ".join(map(str, typing.get_args(kind)))
    if isinstance(kind, enum.EnumType):
        return "one of " + ", ".join(kind.__members__)
    words = {int: "a whole number", float: "a number", bool: "true or false"}
    return words.get(kind) or f"a value of the type {kind.__name__ if isinstance(kind, type) else kind}"
