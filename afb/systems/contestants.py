"""From what `--system` says to systems under test."""

import itertools
import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from afb.errors import AfbError
from afb.systems.contestant import Contestant
from afb.systems.in_process import InProcess
from afb.systems.loading import Blueprint
from afb.systems.outside import Outside
from afb.systems.programs import READY_MADE, Program


def contestants(
    systems: str | Sequence[str],
    parameters: Mapping[str, Any] | None = None,
    sweep: Mapping[str, Sequence[Any]] | None = None,
) -> list[Contestant]:
    """Each is a fingerprinter's name, perhaps with `,key=value` after it, a TOML file or a ready-made description."""
    chosen: list[Contestant] = []
    for text in map(str, [systems] if isinstance(systems, str | os.PathLike) else systems):
        description = Path(text) if text.lower().endswith(".toml") else READY_MADE / f"{Path(text).name}.toml"
        if text.lower().endswith(".toml") or description.is_file():
            if parameters or sweep:
                raise AfbError(f"{text} is an outside program, so --set and --sweep do not apply. Edit its commands.")
            chosen.append(Outside(Program.read(description)))
            continue
        blueprint = Blueprint.of(text, parameters)
        if fixed := sorted(set(sweep or ()) & set(blueprint.settings)):
            raise AfbError(f"{fixed[0]} is both set and swept. Leave one out.")
        for values in itertools.product(*(sweep or {}).values()):
            swept = dict(zip(sweep or {}, values, strict=True))
            name = ",".join([text, *(f"{key}={value}" for key, value in swept.items())])
            chosen.append(InProcess(replace(blueprint, settings={**blueprint.settings, **swept}), name))
    names = [system.name for system in chosen]
    if not names or len(set(names)) < len(names):
        raise AfbError("name each system once with --system, and give each description its own name.")
    return chosen
