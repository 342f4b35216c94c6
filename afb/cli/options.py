"""The parser that every command uses, and the options that several commands share.

An option's `dest` is the name of a parameter of the command's function, so that a command is one call:
`function(**vars(options))`. Defaults are written only in the function's signature.
"""

import inspect
from argparse import SUPPRESS, Action, ArgumentParser, Namespace
from collections.abc import Callable, Sequence
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn

import afb
from afb.errors import AfbError, notices

if TYPE_CHECKING:
    from argparse import _ActionsContainer as ParserOrGroup

DEMO_DIR = "afb-demo"
SYSTEM_HELP = (
    "triad, swatch, shazam, philips, echoprint, audfprint, panako, olaf, a plug-in or a TOML file; may be repeated. "
    "Parameters follow after commas: shazam,fan_out=5,display_name=sparse"
)


class Parser(ArgumentParser):
    """A parser that raises its errors as refusals, and warns of an option that is given twice."""

    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        self.register("action", None, _StoreOnce)

    def error(self, message: str) -> NoReturn:
        raise AfbError(f"{message}. See `{self.prog} --help`.")

    def take_defaults_from(self, function: Callable[..., object]) -> None:
        """Give each option the default of the function's parameter of the same name, and show it in the help.

        An option declared with `default=SUPPRESS` stays absent unless it is given.
        """
        parameters = inspect.signature(function).parameters
        defaults = {name: one.default for name, one in parameters.items() if one.default is not one.empty}
        for action in self._actions:
            default = defaults.get(action.dest)
            if action.required or default is None or isinstance(default, bool):  # argparse needs no default for these
                continue
            if default == ():
                action.default = []  # argparse can only append to a list
                continue
            action.help = f"{action.help} (default: {default})" if action.help else f"default: {default}"
            if action.default is not SUPPRESS:
                action.default = default


class _StoreOnce(Action):
    """Stores a value, with a warning if it replaces another: argparse would keep the last in silence."""

    is_given = False

    def __call__(self, _: object, options: Namespace, value: Any, flag: str | None = None) -> None:
        if flag and self.is_given and (earlier := getattr(options, self.dest)) != value:
            notices.warning(f"{flag} is given twice, and only the last counts: {value}, not {earlier}.")
        self.is_given = True
        setattr(options, self.dest, value)


class StoreKeyValue(Action):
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


class _Option:
    """The arguments of one call of `add_argument`."""

    def __init__(self, *flags: str, **settings: Any) -> None:
        self.flags = flags
        self.settings = settings


_SHARED_OPTIONS = (
    # What to read.
    _Option("tracks", nargs="+", type=Path, metavar="TRACKS", help="folders, audio files or track lists"),
    _Option("--queries", nargs="+", metavar="QUERIES"),
    _Option("--references", nargs="+", metavar="TRACKS"),
    _Option("--index", type=Path, dest="index_dir", metavar="DIR"),
    _Option("--equivalents", metavar="F", help="pairs of tracks with the same audio, as from `afb dedupe`"),
    _Option(
        "--audio-stream",
        type=int,
        metavar="N",
        help="of files that have several, counted from 1 (default: the one that a player chooses)",
    ),
    # The systems and their answers.
    _Option(
        "--system",
        action="append",
        default=[],
        dest="systems",
        metavar="NAME",
        help=SYSTEM_HELP,
    ),
    _Option(
        "--set",
        action=StoreKeyValue,
        dest="parameters",
        metavar="KEY=VALUE",
        help="change a search parameter, such as min_score",
    ),
    _Option(
        "--all",
        action="store_true",
        dest="all_occurrences",
        help="list every reference and place that holds the audio, not only the best",
    ),
    _Option("--min-score", type=float, metavar="X", help="leave out matches that score less"),
    # How queries are made.
    _Option("-s", "--seed", type=int, metavar="N"),
    _Option("-n", "--num-queries", type=int, metavar="N"),
    _Option("--unknown-share", type=float, metavar="X"),
    _Option("--noise-dir", type=Path, metavar="DIR", help="recordings of noise (default: synthetic ones)"),
    _Option("--speech-dir", type=Path, metavar="DIR", help="recordings of speech (default: synthetic ones)"),
    _Option("--room-dir", type=Path, metavar="DIR", help="impulse responses of rooms (default: synthetic ones)"),
    _Option(
        "--microphone-dir", type=Path, metavar="DIR", help="impulse responses of microphones (default: synthetic ones)"
    ),
    # What to write.
    _Option("-o", "--output", type=Path, required=True, dest="output_dir", metavar="DIR"),
    _Option("--overwrite", action="store_true", help="let an output replace a file of another kind"),
    _Option("--no-audio", action="store_false", dest="audio", help="embed no clips of the failures in the report"),
    _Option(
        "--export-clips",
        dest="clip_dir",
        metavar="DIR",
        help="put the references and clips here, to make their vectors elsewhere",
    ),
    _Option("--export-rate", type=int, dest="clip_rate_hz", metavar="HZ", help="write those as mono WAV at this rate"),
    # How to run.
    _Option("--fresh", action="store_true", help="reuse nothing from earlier runs"),
    _Option(
        "--resume",
        action="store_true",
        help="also reuse the work of plug-ins and programs: you know that they have not changed",
    ),
    _Option("-T", "--threads", type=int, metavar="N", help="worker processes (default: every core)"),
    _Option("--scheduler", metavar="ADDRESS", help="send the work to this Dask cluster instead"),
)


def add_shared(parser: "ParserOrGroup", *flags: str, **changes: Any) -> None:
    """Add the shared options that have these flags. `changes` replace their settings, such as `help`."""
    for flag in flags:
        (option,) = (option for option in _SHARED_OPTIONS if flag in option.flags)
        parser.add_argument(*option.flags, **option.settings | changes)


def add_truth_options(parser: Parser) -> None:
    """Add the options of every command that scores against annotations.

    Those whose `dest` is a field of `CueOptions` reach the command's function through `gather_cue_options`.
    """
    from afb.logs.layouts import ROLES, layout_names
    from afb.logs.options import X_TAGS

    add = parser.add_argument_group("for your own recordings").add_argument
    add("--collar", type=float, dest="collar_s", metavar="S", help="do not score this much on either side of each edge")
    add("--false-alarms-an-hour", type=float, metavar="X", help="find each system's threshold for this budget")
    add(
        "--started",
        action="append",
        metavar="[NAME=]TIME",
        help="when a recording began, as 06:00 or 2026-05-01T06:00, if its name does not say; may be repeated",
    )
    add("--timezone", metavar="ZONE", help="of times of day, such as Europe/Berlin (default: this machine's)")
    add(
        "--column",
        action="append",
        dest="columns",
        metavar="ROLE=NAME",
        help=f"the roles are {', '.join(ROLES[:-2])} and ignore",
    )
    add("--layout", metavar="NAME", help=f"of the annotations: {', '.join(layout_names())}, or a TOML file")
    add("--times", metavar="FORMAT", help="how the annotations' times are written, if afb cannot tell")
    add("--result-times", metavar="FORMAT", help="the same for files of results")
    add("--encoding", metavar="NAME", help="of files and tags that are not Unicode, such as cp1250")
    add("--frame-rate", type=float, metavar="FPS", help="of timecode, such as 25 or 29.97")
    add(
        "--timecode-start",
        metavar="TIME",
        help="what the annotations show when each recording begins, such as 10:00:00",
    )
    add("--tag", action="append", dest="tag_columns", metavar="COLUMN", help="also score by this; may be repeated")
    add("--names", dest="names_file", metavar="F", help="settles doubtful titles (default: NAME.names.csv)")
    add(
        "--x-tag", choices=X_TAGS, help=f"for BAF's annotations: the least agreement that counts (default: {X_TAGS[0]})"
    )


def gather_cue_options(options: Namespace) -> None:
    """Replace the options that say how to read annotations with the one option `cue_options`."""
    values = {field.name: take(options, field.name) for field in fields(afb.CueOptions)}
    options.cue_options = afb.CueOptions(**{name: value for name, value in values.items() if value is not None})


def take(options: Namespace, name: str) -> Any:
    """Remove an option that is not a parameter of the command's function, and return its value."""
    return vars(options).pop(name)


def refuse_unused(options: Namespace, names: Sequence[str], why: str) -> None:
    """Refuse any of these options that was given, since to accept and ignore it would give a wrong result.

    Each must default to None, False or an empty list, or be absent unless it is given.
    """
    for name in names:
        if (value := getattr(options, name, None)) is not None and value is not False and value != []:
            raise AfbError(f"--{name.replace('_', '-')} {why}. Leave it out.")
