"""The options that a command declares."""

from importlib import import_module

import pytest

from afb.cli import COMMANDS, pex
from afb.cli.options import CommandLine


def parser_of(command):
    """Take `bench`, or `pex evaluate_matches`. Asking for its help stops a command before it does anything."""
    if command.startswith("pex "):
        run = pex.SCRIPTS[command.removeprefix("pex ")]
    else:
        run = getattr(import_module(f"afb.cli.{COMMANDS[command].module}"), f"run_{command}")
    parser = CommandLine(["--help"])
    with pytest.raises(SystemExit):
        run(parser)
    return parser
