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
    """Return a system for each one named and each combination of swept values.

    Each is named by a fingerprinter or its name, a TOML file or a ready-made description. A mapping's keys are
    display names.
    """
    return choose_labelled(labelled(systems), (), parameters, sweep)


def choose_labelled(
    to_run: Sequence[tuple[str | None, Named]],
    other_names: Sequence[str],
    parameters: Mapping[str, Any] | None = None,
    sweep: Mapping[str, Sequence[Any]] | None = None,
) -> list[SystemUnderTest]:
    """Return the systems among those that `labelled` gave. `other_names` are of results that are ranked with them."""
    sweep = sweep or {}
    chosen, unnamed_objects = [], []
    for label, named in to_run:
        spec = SystemSpec.of(named, parameters).with_settings({"display_name": label} if label else {})
        text = str(named) if isinstance(named, str | Path) else ""
        written = SystemSpec.written(text)
        if fixed := sorted(set(sweep) & {*(parameters or ()), *written.settings}):
            raise AfbError(f"{fixed[0]} is both set and swept. Leave one out.")
        for values in itertools.product(*sweep.values()):
            swept = dict(zip(sweep, values, strict=True))
            chosen.append(system := _under_test(spec.with_settings(swept)))
            if not label and "display_name" not in written.settings:
                system.name += text.removeprefix(written.name)
                unnamed_objects += [system] if not text and isinstance(system, InProcess) else []
            system.name += "".join(f",{key}={value}" for key, value in swept.items())
    counts = Counter(system.name for system in chosen)
    # Objects of one class are told apart by the parameters in which each differs from the defaults.
    for twin in (system for system in unnamed_objects if counts[system.name] > 1):
        settings, defaults = twin.system.parameters, twin.system.defaults
        twin.name += "".join(f",{key}={value}" for key, value in settings.items() if value != defaults.get(key))
    if not (names := [*(system.name for system in chosen), *other_names]):
        raise AfbError("no system is named. Add --system NAME, such as --system triad.")
    if len(set(names)) < len(names):
        raise AfbError("name each system once with --system, and give each its own name, with ,display_name=NAME.")
    return chosen


def labelled(systems: Systems) -> list[tuple[str | None, Named]]:
    """Return each system with its display name, if it is given one."""
    if isinstance(systems, Mapping):
        return list(systems.items())
    if isinstance(systems, Sequence) and not isinstance(systems, str):
        return [(None, system) for system in systems]
    return [(None, systems)]


def _under_test(spec: SystemSpec) -> SystemUnderTest:
    description = Path(spec.name) if spec.is_description else READY_MADE / f"{Path(spec.name).name}.toml"
    if not spec.is_description and (not description.is_file() or spec.name in installed()):
        return InProcess(spec)
    program = Program.read(description)
    settings = dict(spec.settings)
    if (text := settings.pop("min_score", None)) is not None:
        try:
            program = replace(program, min_score=float(text), min_score_clips=None)
        except ValueError:
            raise AfbError(f"min_score cannot be {text!r}. Give a number.") from None
    if settings:
        raise AfbError(f"{spec.name} is an outside program, so only min_score can be set. Edit its commands.")
    return OutsideProgram(program, spec.display_name or program.name)
