"""Options and endings that several commands share."""

from argparse import Action, ArgumentParser, Namespace
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

from afb.errors import AfbError, counted, notices
from afb.runtime.files import PathLike, is_dash

EXIT_SKIPPED = 3


class _StoreOnce(Action):
    """argparse keeps the last of a repeated option, in silence."""

    is_given = False

    def __call__(self, _: object, options: Namespace, value: Any, flag: str | None = None) -> None:
        if flag and self.is_given and (earlier := getattr(options, self.dest)) != value:
            notices.warning(f"{flag} is given twice, and only the last counts: {value}, not {earlier}.")
        self.is_given = True
        setattr(options, self.dest, value)


class Parser(ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        self.register("action", None, _StoreOnce)

    def error(self, message: str) -> NoReturn:
        raise AfbError(f"{message}. See `{self.prog} --help`.")


def add_worker_options(parser: ArgumentParser) -> None:
    parser.add_argument("-T", "--threads", type=int, metavar="N", help="worker processes (default: every core)")
    parser.add_argument("--scheduler", metavar="ADDRESS", help="send the work to this Dask cluster instead")


def add_fresh_option(parser: ArgumentParser, help: str = "reuse nothing from earlier runs") -> None:
    parser.add_argument("--fresh", action="store_true", help=help)


def add_overwrite_option(parser: ArgumentParser) -> None:
    parser.add_argument("--overwrite", action="store_true", help="let an output replace a file of another kind")


def add_resume_option(parser: ArgumentParser) -> None:
    help = "also reuse the work of plug-ins and programs: you know that they have not changed"
    parser.add_argument("--resume", action="store_true", help=help)


def add_stream_option(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--audio-stream",
        type=int,
        metavar="N",
        help="of files that have several, counted from 1 (default: the one that a player chooses)",
    )


def add_recording_options(parser: ArgumentParser, *kinds: str) -> None:
    what = {"noise": "recordings of noise", "speech": "recordings of speech"}
    for kind in kinds:
        help = f"{what.get(kind, f'impulse responses of {kind}s')} (default: synthetic ones)"
        parser.add_argument(f"--{kind}-dir", type=Path, metavar="DIR", help=help)


def mention_unused_noise(options: Namespace) -> None:
    """Pex's generator takes `noise/*.wav` unasked, so its users will expect ours to."""
    if not options.noise_dir and Path("noise").is_dir():
        notices.info("not using the folder noise/. To use its recordings, add --noise-dir noise.")


def add_export_option(parser: ArgumentParser) -> None:
    help = "put the references and clips here, to make their vectors elsewhere"
    parser.add_argument("--export-clips", dest="clip_dir", metavar="DIR", help=help)


def add_equivalents_option(parser: ArgumentParser) -> None:
    parser.add_argument("--equivalents", metavar="F", help="pairs of tracks with the same audio, as from `afb dedupe`")


def refuse_unused(options: Namespace, names: Sequence[str], why: str) -> None:
    """These options must default to None or False. An option that is accepted and ignored gives a wrong result."""
    for name in names:
        if (value := getattr(options, name, None)) is not None and value is not False and value != []:
            raise AfbError(f"--{name.replace('_', '-')} {why}. Leave it out.")


def add_systems_option(parser: ArgumentParser, required: bool = True) -> None:
    parser.add_argument(
        "--system",
        action="append",
        required=required,
        default=[],
        dest="systems",
        metavar="NAME",
        help="triad, swatch, shazam, philips, echoprint, audfprint, panako, olaf, a plug-in or a TOML file; may be "
        "repeated. Parameters follow after commas: shazam,fan_out=5,display_name=sparse",
    )


def add_settings_option(parser: ArgumentParser, help: str) -> None:
    parser.add_argument("--set", action="append", default=[], dest="settings", metavar="KEY=VALUE", help=help)


def parse_settings(pairs: Sequence[str]) -> dict[str, str]:
    settings: dict[str, str] = {}
    for key, equals, value in (pair.partition("=") for pair in pairs):
        if not equals:
            raise AfbError(f"{key!r} has no value. Write it as key=value.")
        if settings.setdefault(key.strip(), value.strip()) != value.strip():
            raise AfbError(f"{key.strip()} is given twice, with different values. Give it once.")
    return settings


def say_beside(output: PathLike | None, text: str) -> None:
    """Not in the midst of a table that goes to standard output."""
    (notices.info if is_dash(output) else print)(text)


def summarise(output: PathLike, text: str) -> None:
    say_beside(output, f"{'standard output' if is_dash(output) else output}: {text}")


def add_all_option(parser: ArgumentParser) -> None:
    help = "list every reference and place that holds the audio, not only the best"
    parser.add_argument("--all", action="store_true", dest="all_occurrences", help=help)


def exit_status(skipped: Sequence[str]) -> int:
    if skipped:
        notices.warning(f"done, but without the {counted(len(skipped), 'skipped file')} named above.")
    return EXIT_SKIPPED if skipped else 0
