"""Builds a command's options from the signature and the docstring of its function.

A parameter `noise_dir` becomes `--noise-dir`, with the type of its annotation, and with its entry under `Args:` as its
help. One without a default is positional. cyclopts would do the same, but takes longer to import than `afb --help`
takes to run.
"""

import inspect
import re
from argparse import Action, ArgumentParser, Namespace
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import fields
from functools import cached_property
from typing import Any, NoReturn, TypeVar, get_args

import afb
from afb.errors import AfbError, notices
from afb.runtime.files import PathLike

Result = TypeVar("Result")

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
    "columns": "--column ROLE=NAME",
    "difficulty": "-d --difficulty NAME",
    "equivalents": "--equivalents F",
    "index_dir": "--index DIR",
    "list_file": "-o --output F",
    "matches_file": "-o --output F",
    "num_excerpts": "-n --num-excerpts N",
    "num_queries": "-n --num-queries N",
    "output_dir": "-o --output DIR",
    "output_file": "-o --output F",
    "parameters": "--set KEY=VALUE",
    "query_dir": "-q --query-dir DIR",
    "seed": "-s --seed N",
    "started": "--started [NAME=]TIME",
    "sweep": "--sweep KEY=A,B,C",
    "systems": "--system NAME",
    "tag_columns": "--tag COLUMN",
    "threads": "-T --threads N",
    "tracks": "TRACKS",
}
# The last word of any other name may say what the value is: `collar_s` is `--collar S`.
_UNITS = {"s": "S", "points": "POINTS", "percent": "PERCENT", "file": "F"}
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


class CommandLine(ArgumentParser):
    """A command's arguments. They are parsed on first use, so a command first declares all its options."""

    def __init__(self, arguments: Sequence[str], **settings: Any) -> None:
        super().__init__(**settings)
        self.register("action", None, _StoreOnce)
        self.arguments = arguments
        self.declared: dict[str, Action] = {}  # by the parameter's name
        self.defaults: dict[str, Any] = {}
        self.has_called = False

    def error(self, message: str) -> NoReturn:
        raise AfbError(f"{message}. See `{self.prog} --help`.")

    def declare(
        self,
        function: Callable[..., object],
        *,
        leave_out: Collection[str] = (),
        fallbacks: Mapping[str, object] | None = None,
        group_title: str | None = None,
        **spellings: str,
    ) -> None:
        """Add an option for each of the function's parameters that has none yet, and `--scheduler` beside `threads`.

        `fallbacks` are the command's defaults for parameters that the function requires.
        """
        add = (self.add_argument_group(group_title) if group_title else self).add_argument
        parameters, descriptions = inspect.signature(function).parameters, _descriptions(function)
        for name, parameter in parameters.items():
            if name in (*leave_out, *self.declared, "cue_options"):
                continue
            words = (spellings.get(name) or _spelling(parameter)).split()
            flags = [word for word in words if word.startswith("-")]
            default = self.defaults[name] = (fallbacks or {}).get(name, parameter.default)
            settings = _value_settings(parameter, None if words == flags else words[-1])
            settings["help"] = _help(_HELP.get(name) or descriptions[name], name, default)
            if flags:
                self.declared[name] = add(*flags, dest=name, required=default is parameter.empty, **settings)
            else:
                if default is not parameter.empty:
                    settings |= {"nargs": "*", "default": []} if "nargs" in settings else {"nargs": "?"}
                settings.pop("action", None)
                self.declared[name] = add(name, **settings)
            if name == "threads" and "scheduler" not in leave_out:
                add("--scheduler", metavar="ADDRESS", help="Send the work to this Dask cluster.")
        if "cue_options" in parameters:
            self.declare(afb.CueOptions, group_title="how to read annotations and files of results")
            self.defaults["cue_options"] = afb.CueOptions()

    @cached_property
    def _parsed(self) -> dict[str, Any]:
        return vars(self.parse_intermixed_args(self.arguments))

    @cached_property
    def given(self) -> dict[str, Any]:
        """The options that were given, with those that say how to read annotations gathered in `cue_options`."""
        given = {name: value for name, value in self._parsed.items() if value not in (self.get_default(name), [])}
        if "cue_options" in self.defaults:
            names = [field.name for field in fields(afb.CueOptions) if field.name in given]
            if names:
                given["cue_options"] = afb.CueOptions(**{name: given.pop(name) for name in names})
                self.declared["cue_options"] = self.declared[names[0]]  # for a refusal to name
        return given

    @cached_property
    def options(self) -> Namespace:
        """Every option: as it was given, or else its default."""
        return Namespace(**self._parsed | self.defaults | self.given)

    def refuse_given(self, names: Collection[str], why: str) -> None:
        """Refuse any of these options that was given, since to accept and ignore it would give a wrong result."""
        for name in self.given:
            if name in names and name not in ("threads", "scheduler"):  # those change no result
                action = self.declared.get(name) or next(action for action in self._actions if action.dest == name)
                spelling = action.option_strings[-1] if action.option_strings else action.metavar
                raise AfbError(f"{spelling} {why}. Leave it out.")

    def call(self, function: Callable[..., Result], why_not_others: str = "", **changed: object) -> Result:
        """Call a function with the options that it takes, on the cluster if one is named.

        With `why_not_others`, any other option that was given is refused.
        """
        parameters = inspect.signature(function).parameters
        if why_not_others:
            self.refuse_given(self.given.keys() - parameters, why_not_others)
        arguments = {name: value for name, value in vars(self.options).items() if name in parameters}
        with afb.cluster(self.given["scheduler"]) if self.given.get("scheduler") else nullcontext():
            self.has_called = True
            return function(**arguments | changed)


def _spelling(parameter: inspect.Parameter) -> str:
    if parameter.name in _SPELLINGS:
        return _SPELLINGS[parameter.name]
    if parameter.default is parameter.empty:
        return parameter.name.upper()
    flag = f"--{parameter.name.replace('_', '-')}"
    without_unit, _, unit = flag.rpartition("-")
    return f"{without_unit} {_UNITS[unit]}" if unit in _UNITS else flag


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


def _help(description: str, name: str, default: object) -> str:
    if name in _REPEATABLE:
        description += " May be repeated."
    if type(default) in (str, int, float):
        description += f" By default {default}."
    return description.replace("`", "").replace("%", "%%")  # argparse fills in the help with the % operator


class _StoreOnce(Action):
    """Stores a value, with a warning if it replaces another: argparse would keep the last in silence."""

    def __call__(self, _: object, options: Namespace, value: Any, flag: str | None = None) -> None:
        if flag and (earlier := getattr(options, self.dest)) not in (self.default, value):
            notices.warning(f"{flag} is given twice, and only the last counts: {value}, not {earlier}.")
        setattr(options, self.dest, value)


class _StoreKeyValue(Action):
    """Collects a repeated `KEY=VALUE` option in a dict."""

    def __call__(self, _: object, options: Namespace, text: Any, flag: str | None = None) -> None:
        key, equals, value = text.partition("=")
        if not equals:
            raise AfbError(f"{key!r} has no value. Write it as key=value.")
        key, value = key.strip(), value.strip()
        earlier = getattr(options, self.dest) or {}
        if earlier.get(key, value) != value:
            raise AfbError(f"{key} is given twice, with different values. Give it once.")
        setattr(options, self.dest, earlier | {key: value})
