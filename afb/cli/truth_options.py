"""The options of every command that scores against annotations."""

from argparse import ArgumentParser, Namespace
from dataclasses import fields

from afb.datasets.resolving import X_TAGS, CueOptions


def add_truth_options(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("for your own recordings").add_argument
    add("--collar", type=float, dest="collar_s", metavar="S", help="do not score this much on either side of each edge")
    add("--false-alarms-an-hour", type=float, metavar="X", help="find each system's threshold for this budget")
    add("--frame-rate", type=float, metavar="FPS", help="of timecode, such as 25 or 29.97")
    add("--timecode-start", metavar="TIME", help="what the annotations show when a recording begins, such as 10:00:00")
    add("--tag", action="append", dest="tag_columns", metavar="COLUMN", help="also score by this; may be repeated")
    add("--names", dest="names_file", metavar="F", help="settles doubtful titles (default: NAME.names.csv)")
    add(
        "--x-tag", choices=X_TAGS, help=f"for BAF's annotations: the least agreement that counts (default: {X_TAGS[0]})"
    )


def gather_cue_options(options: Namespace) -> Namespace:
    """Those that say how to read the annotations become the one option `cue_options`."""
    values = {field.name: vars(options).pop(field.name) for field in fields(CueOptions)}
    options.cue_options = CueOptions(**{name: value for name, value in values.items() if value is not None})
    return options
