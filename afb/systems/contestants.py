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
from fingerprinters.registry import installed


def contestants(
    systems: str | Sequence[str],
    parameters: Mapping[str, Any] | None = None,
    sweep: Mapping[str, Sequence[Any]] | None = None,
) -> list[Contestant]:
    """Each is a fingerprinter's name, perhaps with `,key=value` after it, a TOML file or a ready-made description."""
    chosen: list[Contestant] = []
    for text in map(str, [systems] if isinstance(systems, str | os.PathLike) else systems):
        blueprint = (
            Blueprint(text, parameters or {}) if text.lower().endswith(".toml") else Blueprint.of(text, parameters)
        )
        if fixed := sorted(set(sweep or ()) & set(blueprint.settings)):
            raise AfbError(f"{fixed[0]} is both set and swept. Leave one out.")
        for values in itertools.product(*(sweep or {}).values()):
            swept = dict(zip(sweep or {}, values, strict=True))
            name = ",".join([text, *(f"{key}={value}" for key, value in swept.items())])
            chosen.append(_contestant(replace(blueprint, settings={**blueprint.settings, **swept}), name))
    names = [system.name for system in chosen]
    if not names or len(set(names)) < len(names):
        raise AfbError("name each system once with --system, and give each description its own name.")
    return chosen


def _contestant(blueprint: Blueprint, name: str) -> Contestant:
    is_own_file = blueprint.name.lower().endswith(".toml")
    description = Path(blueprint.name) if is_own_file else READY_MADE / f"{Path(blueprint.name).name}.toml"
    if not is_own_file and (not description.is_file() or blueprint.name in installed()):
        return InProcess(blueprint, name)
    program, settings = Program.read(description), dict(blueprint.settings)
    try:
        min_score = float(settings.pop("min_score")) if "min_score" in settings else program.min_score
    except ValueError:
        raise AfbError(f"min_score cannot be {blueprint.settings['min_score']!r}. Give a number.") from None
    if settings:
        raise AfbError(f"{blueprint.name} is an outside program, so only min_score can be set. Edit its commands.")
    return Outside(replace(program, name=program.name + name.removeprefix(blueprint.name), min_score=min_score))
