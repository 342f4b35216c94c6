"""Options and endings that several commands share."""

from argparse import ArgumentParser
from collections.abc import Sequence

from afb.errors import AfbError, counted, notices

EXIT_SKIPPED = 3


def add_worker_options(parser: ArgumentParser) -> None:
    parser.add_argument("-T", "--threads", type=int, metavar="N", help="worker processes (default: every core)")
    parser.add_argument("--scheduler", metavar="ADDRESS", help="send the work to this Dask cluster instead")


def add_systems_option(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--system",
        action="append",
        required=True,
        dest="systems",
        metavar="NAME",
        help="triad, shazam, philips, echoprint, audfprint, a plug-in or a TOML file; may be repeated. "
        "Parameters follow after commas: shazam,fan_out=5",
    )


def add_settings_option(parser: ArgumentParser, help: str) -> None:
    parser.add_argument("--set", action="append", default=[], dest="settings", metavar="KEY=VALUE", help=help)


def parse_settings(pairs: Sequence[str]) -> dict[str, str]:
    for pair in pairs:
        if "=" not in pair:
            raise AfbError(f"{pair!r} has no value. Write it as key=value.")
    return {key.strip(): value.strip() for key, _, value in (pair.partition("=") for pair in pairs)}


def exit_status(skipped: Sequence[str]) -> int:
    if skipped:
        notices.warning(f"done, but without the {counted(len(skipped), 'skipped file')} named above.")
    return EXIT_SKIPPED if skipped else 0
