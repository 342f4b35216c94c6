"""Builds a command's options from the signature and the docstring of its function.

A parameter `noise_dir` becomes `--noise-dir`, with the type of its annotation, and with its entry under `Args:` as its
help. An option that is not given is absent, so a command is one call, `function(**options)`, and the function's own
defaults apply. cyclopts would do the same, but takes longer to import than `afb --help` takes to run.
"""

import inspect
import re
from argparse import SUPPRESS, Action, ArgumentParser, Namespace
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import fields
from typing import Any, NoReturn, get_args

import afb
from afb.errors import AfbError, notices
from afb.runtime.files import PathLike

Options = dict[str, Any]  # by the names of the function's parameters

DEMO_DIR = "afb-demo"

# A spelling has an option's flags, and then what the help calls its value. Without flags, the argument is positional.
# `VALUE...` takes several values, as every parameter of type `Paths` does. `KEY=...` gathers a dict.
_SPELLINGS = {
    "all_occurrences": "--all",
    "annotation_file": "-a --annotation-file F",
    "annotations": "-a --annotation-file F",
    "audio": "--no-audio",
    "clip_dir": "--export-clips DIR",
    "clip_rate_hz": "--export-rate HZ",
    "collar_s": "--collar S",
    "columns": "--column ROLE=NAME",
    "difficulty": "-d --difficulty NAME",
    "equivalents": "--equivalents F",
    "index_dir": "--index DIR",
    "list_file": "-o --output F",
    "matches_file": "-o --output F",
    "names_file": "--names F",
    "num_excerpts": "-n --num-excerpts N",
    "num_queries": "-n --num-queries N",
    "output_dir": "-o --output DIR",
    "output_file": "-o --output F",
    "parameters": "--set KEY=VALUE",
    "query_dir": "-q --query-dir DIR",
    "seed": "-s --seed N",
    "started": "--started [NAME=]TIME",
    "systems": "--system NAME",
    "tag_columns": "--tag COLUMN",
    "threads": "-T --threads N",
    "timeout_s": "--timeout S",
    "tracks": "TRACKS",
}
_REPEATABLE = ("columns", "started", "systems", "tag_columns", "vary")
# The help of the parameters that take something else in Python than on the command line.
_HELP = {
    "audio": "Embed no clips of the failures in the report.",
    "columns": "The column that has a role, such as start, end, duration, title or artist. `ignore` leaves one unread.",
    "started": "When a recording began, as 06:00 or 2026-05-01T06:00, if its name does not say.",
    "systems": (
        "triad, swatch, shazam, philips, echoprint, audfprint, audiolocate, chromaprint, olaf, panako, a plug-in or a "
        "TOML file; in a bench, also a file of results. Parameters follow commas: shazam,fan_out=5,display_name=sparse."
    ),
}


class Parser(ArgumentParser):
    """A parser that raises its errors as refusals, and warns of an option that is given twice."""

    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        self.register("action", None, _StoreOnce)
        self.declared: dict[str, Action] = {}  # by the parameter's name

    def error(self, message: str) -> NoReturn:
        raise AfbError(f"{message}. See `{self.prog} --help`.")

    def declare(
        self,
        function: Callable[..., object],
        *,
        leave_out: Collection[str] = (),
        fallbacks: Mapping[str, object] | None = None,
        choices: Mapping[str, Collection[str]] | None = None,
        group_title: str | None = None,
        **spellings: str,
    ) -> None:
        """Add an option for each of the function's parameters that has none yet.

        `fallbacks` are the command's defaults for parameters that the function requires.
        """
        add = (self.add_argument_group(group_title) if group_title else self).add_argument
        parameters, descriptions = inspect.signature(function).parameters, _descriptions(function)
        for name, parameter in parameters.items():
            if name in (*leave_out, *self.declared, "cue_options"):
                continue
            words = (spellings.get(name) or _SPELLINGS.get(name) or f"--{name.replace('_', '-')}").split()
            flags = [word for word in words if word.startswith("-")]
            settings = _value_settings(parameter, None if words == flags else words[-1])
            settings["default"] = (fallbacks or {}).get(name, SUPPRESS)
            settings["help"] = _help(_HELP.get(name) or descriptions[name], parameter, settings["default"])
            if choices and name in choices:
                settings |= {"choices": choices[name], "metavar": None}
            is_required = parameter.default is parameter.empty and settings["default"] is SUPPRESS
            if flags:
                self.declared[name] = add(*flags, dest=name, required=is_required, **settings)
                continue
            if not is_required:
                settings |= {"nargs": "*", "default": []} if "nargs" in settings else {"nargs": "?"}
            settings.pop("action", None)
            self.declared[name] = add(name, **settings)
        if "cue_options" in parameters:
            self.declare(afb.CueOptions, group_title="how to read annotations and files of results")

    def add_scheduler(self) -> None:
        self.add_argument("--scheduler", metavar="ADDRESS", help="Send the work to this Dask cluster.")

    def parse(self, arguments: list[str]) -> Options:
        """Return the options, with those that say how to read annotations gathered in `cue_options`."""
        options = vars(self.parse_intermixed_args(arguments))
        if "layout" in self.declared:
            given = {field.name: options.pop(field.name) for field in fields(afb.CueOptions) if field.name in options}
            if given:
                options["cue_options"] = afb.CueOptions(**given)
        return options

    def refuse_given(self, options: Options, names: Iterable[str], why: str) -> None:
        """Refuse any of these options that was given, since to accept and ignore it would give a wrong result."""
        for name in names:
            if name in options and options[name] != self.get_default(name):
                raise AfbError(f"{self._spelling(name, options[name])} {why}. Leave it out.")

    def _spelling(self, name: str, value: Any) -> str:
        if name == "cue_options":
            name = next((field.name for field in fields(value) if getattr(value, field.name) != field.default), name)
        if action := self.declared.get(name):
            return action.option_strings[-1] if action.option_strings else str(action.metavar)
        return f"--{name.replace('_', '-')}"


def _descriptions(function: Callable[..., object]) -> dict[str, str]:
    """Return the entries under the docstring's `Args:`, each up to any "In Python,". Python's -OO leaves none."""
    section = (inspect.getdoc(function) or "").partition("\nArgs:\n")[2].partition("\n\n")[0]
    entries = re.findall(r"^ {4}(\w+): (.*(?:\n {8}.*)*)", section, re.MULTILINE)
    names = inspect.signature(function).parameters
    texts = {name: " ".join(text.split()).partition(" In Python,")[0] for name, text in entries}
    return dict.fromkeys(names, "") | texts


def _value_settings(parameter: inspect.Parameter, metavar: str | None) -> dict[str, Any]:
    """Return the arguments of `add_argument` that say what kind of value an option takes, and how many."""
    types = get_args(parameter.annotation) or (parameter.annotation,)
    if bool in types:
        return {"action": "store_false" if parameter.default else "store_true"}
    if int in types or float in types:
        return {"type": int, "metavar": metavar or "N"} if int in types else {"type": float, "metavar": metavar or "X"}
    metavar = metavar or parameter.name.rpartition("_")[2].upper()
    if parameter.name in _REPEATABLE:
        return {"action": "append", "metavar": metavar}
    if metavar.startswith("KEY="):
        return {"action": _StoreKeyValue, "metavar": metavar}
    if Iterable[PathLike] in types or metavar.endswith("..."):
        return {"action": "extend", "nargs": "+", "metavar": metavar.removesuffix("...")}
    return {"metavar": metavar}


def _help(description: str, parameter: inspect.Parameter, fallback: object) -> str:
    default = parameter.default if fallback is SUPPRESS else fallback
    if parameter.name in _REPEATABLE:
        description += " May be repeated."
    if type(default) in (str, int, float):
        description += f" By default {default}."
    return description.replace("`", "").replace("%", "%%")  # argparse fills in the help with the % operator


class _StoreOnce(Action):
    """Stores a value, with a warning if it replaces another: argparse would keep the last in silence."""

    is_given = False

    def __call__(self, _: object, options: Namespace, value: Any, flag: str | None = None) -> None:
        if flag and self.is_given and (earlier := getattr(options, self.dest)) != value:
            notices.warning(f"{flag} is given twice, and only the last counts: {value}, not {earlier}.")
        self.is_given = True
        setattr(options, self.dest, value)


class _StoreKeyValue(Action):
    """Collects a repeated `KEY=VALUE` option in a dict."""

    def __call__(self, _: object, options: Namespace, text: Any, flag: str | None = None) -> None:
        key, equals, value = text.partition("=")
        if not equals:
            raise AfbError(f"{key!r} has no value. Write it as key=value.")
        key, value = key.strip(), value.strip()
        earlier = getattr(options, self.dest, {})
        if earlier.get(key, value) != value:
            raise AfbError(f"{key} is given twice, with different values. Give it once.")
        setattr(options, self.dest, earlier | {key: value})
