"""From what `--system` says to systems under test."""

import itertools
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from afb.errors import AfbError
from afb.systems.loading.specs import Named, SystemSpec
from afb.systems.running.in_process import InProcess
from afb.systems.running.outside import OutsideProgram
from afb.systems.running.programs import READY_MADE, Program
from afb.systems.running.system import SystemUnderTest
from fingerprinters.registry import installed

Systems = Named | Sequence[Named] | Mapping[str, Named]


def choose_systems(
    systems: Systems, parameters: Mapping[str, Any] | None = None, sweep: Mapping[str, Sequence[Any]] | None = None
) -> list[SystemUnderTest]:
    """Each is a fingerprinter or its name, a TOML file or a ready-made description. A mapping gives display names."""
    listed = [systems] if isinstance(systems, str) or not isinstance(systems, Sequence | Mapping) else systems
    chosen: list[SystemUnderTest] = []
    objects: list[InProcess] = []
    for label, system in listed.items() if isinstance(listed, Mapping) else ((None, one) for one in listed):
        spec = SystemSpec.of(system, parameters).with_settings({"display_name": label} if label else {})
        is_text = isinstance(system, str | Path)
        written = SystemSpec.written(str(system)) if is_text else SystemSpec(spec.name)
        if fixed := sorted(set(sweep or ()) & {*(parameters or ()), *written.settings}):
            raise AfbError(f"{fixed[0]} is both set and swept. Leave one out.")
        for values in itertools.product(*(sweep or {}).values()):
            swept = dict(zip(sweep or {}, values, strict=True))
            chosen.append(contestant := _contestant(spec.with_settings(swept)))
            if not label and "display_name" not in written.settings:
                contestant.name += str(system).removeprefix(written.name) if is_text else ""
                objects += [contestant] if isinstance(contestant, InProcess) and not is_text else []
            contestant.name += "".join(f",{key}={value}" for key, value in swept.items())
    _tell_apart(objects, Counter(system.name for system in chosen))
    names = [system.name for system in chosen]
    if not names:
        raise AfbError("no system is named. Add --system NAME, such as --system triad.")
    if len(set(names)) < len(names):
        raise AfbError("name each system once with --system, and give each its own name, with ,display_name=NAME.")
    return chosen


def _tell_apart(objects: Sequence[InProcess], name_counts: Counter[str]) -> None:
    """Objects of one class are named by the parameters in which they depart from it."""
    for one in (one for one in objects if name_counts[one.name] > 1):
        parameters, defaults = one.system.parameters, one.system.defaults
        one.name += "".join(f",{key}={value}" for key, value in parameters.items() if value != defaults.get(key))


def _contestant(spec: SystemSpec) -> SystemUnderTest:
    description = Path(spec.name) if spec.is_description else READY_MADE / f"{Path(spec.name).name}.toml"
    if not spec.is_description and (not description.is_file() or spec.name in installed()):
        return InProcess(spec)
    program, settings = Program.read(description), dict(spec.settings)
    try:
        min_score = float(settings.pop("min_score")) if "min_score" in settings else program.min_score
    except ValueError:
        raise AfbError(f"min_score cannot be {spec.settings['min_score']!r}. Give a number.") from None
    if settings:
        raise AfbError(f"{spec.name} is an outside program, so only min_score can be set. Edit its commands.")
    return OutsideProgram(replace(program, min_score=min_score), spec.display_name or program.name)
