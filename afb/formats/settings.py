"""The TOML files in which users describe a difficulty or a matcher."""

import difflib
import tomllib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from afb.errors import AfbError
from afb.formats.text import read_text

FORMAT_VERSION = 1
_KINDS: dict[object, str] = {str: "quoted text", list: "a [list]", dict: "a [table]", bool: "true or false"}


def read_settings(
    path: Path, kinds: Mapping[str, type | tuple[type, ...]], required: Sequence[str] = ()
) -> dict[str, Any]:
    """Return a TOML file's settings. Each must be a key of `kinds` and of its type, so that no typo is ignored."""
    try:
        settings = tomllib.loads(read_text(path))
    except tomllib.TOMLDecodeError as error:
        raise AfbError(f"{path} is not valid TOML: {error}. Correct that line.") from None
    if settings.pop("format_version", FORMAT_VERSION) != FORMAT_VERSION:
        raise AfbError(f"{path} has another format_version than {FORMAT_VERSION}, which this afb reads. Upgrade afb.")
    for key, value in settings.items():
        if key not in kinds:
            close = difflib.get_close_matches(key, kinds, 1)
            remedy = f"Did you mean {close[0]}?" if close else f"The keys are {', '.join(kinds)}."
            raise AfbError(f"{path}: there is no key {key!r}. {remedy}")
        if not isinstance(value, kinds[key]) or isinstance(value, bool) != (kinds[key] is bool):
            # The value is not shown, as it may be a command with a key in it.
            given, wanted = (_KINDS.get(kind, "a number") for kind in (type(value), kinds[key]))
            raise AfbError(f"{path}: {key} is {given}. Write it as {wanted}.")
    require(path, settings, required)
    return settings


def require(path: Path, settings: Mapping[str, Any], keys: Sequence[str]) -> None:
    """Refuse settings that lack any of these keys."""
    if missing := [key for key in keys if key not in settings]:
        raise AfbError(f"{path} has no {missing[0]}. Add it.")
