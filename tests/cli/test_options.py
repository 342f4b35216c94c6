"""Options that cannot take effect, and the help of all."""

from importlib import import_module

import pytest
from support import refusal

from afb.cli import COMMANDS
from afb.cli.options import Parser


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("bench set --system shazam -o out -d extreme", "already a data set, and --difficulty"),
        ("bench set --system shazam -o out -s 0", "already a data set, and --seed"),
        ("bench set --system shazam -o out --timeout 0", "--timeout is 0"),
        ("bench set --system shazam,fan_out -o out", "has no value"),
        ("bench set --system shazam -o out --mirror m", "--mirror is for a --suite"),
        # With a mirror that is a folder, nothing would be downloaded even if these were not refused.
        ("bench --suite open-1 --mirror set --system shazam -o out --collar 1", "--collar does not apply"),
        ("bench --suite open-1 --mirror set --system shazam -o out --tag genre", "--tag does not apply"),
        ("generate --from-manifest m.json -s 0", "--seed is fixed by the manifest"),
        ("protocol ranking set --system shazam -o set/out", "inside the music"),
        (
            "protocol ranking set/references --system shazam -o out --set hop=128 --sweep hop=64,256",
            "both set and swept",
        ),
        ("index set --set effort=1 --set effort=2", "given twice"),
        ("evaluate -a set/annotations.csv -m answers.csv --x-tag single", "--x-tag is for"),
        ("evaluate -a set/annotations.csv -m answers.csv --min-score nan", "not a number"),
        ("report -a set/annotations.csv answers.csv --seed -1", "--seed is -1"),
        ("convert answers.csv --best-row-only", "without a score"),
        ("pack -a set/annotations.csv -o p --seed 3", "--seed is for"),
        ("pack -a set/annotations.csv -o p.zip --links", "cannot hold links"),
        ("pack -a set/annotations.csv -o p --size small set", "--annotation-file is for"),
    ],
)
def test_an_option_that_would_be_ignored_is_refused(lab, arguments, cause):
    assert cause in refusal(*arguments.split(), cwd=lab)


@pytest.mark.parametrize("command", sorted(COMMANDS.keys() - {"pex"}))
def test_every_option_is_explained(command):
    """A parameter that its function's docstring leaves out would be an option without help."""
    parser = Parser()
    getattr(import_module(f"afb.cli.{COMMANDS[command].module}"), f"add_{command}_arguments")(parser)
    assert "usage:" in parser.format_help()
    unexplained = [action.dest for action in parser._actions if not action.help or action.help.startswith(" ")]
    assert not unexplained
