"""Options that cannot take effect, and the help of all."""

import pytest
from command_lines import parser_of
from support import afb, refusal

from afb.cli import COMMANDS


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
        ("index set --list", "TRACKS does not go with --list"),
        ("evaluate -a set/annotations.csv -m answers.csv --x-tag single", "--x-tag is for"),
        ("evaluate -a set/annotations.csv -m answers.csv --min-score nan", "not a number"),
        ("report -a set/annotations.csv answers.csv --seed -1", "--seed is -1"),
        ("convert answers.csv --best-row-only", "without a score"),
        ("pack -a set/annotations.csv -o p --seed 3", "--seed is for"),
        ("pack -a set/annotations.csv -o p --zip", "--zip is for"),
        ("pack -a set/annotations.csv -r links -o p", "--output does not apply"),
        ("pack -a set/annotations.csv -o p.zip --links", "cannot hold links"),
        ("pack -a set/annotations.csv -o p --size small set", "--annotation-file is for"),
    ],
)
def test_an_option_that_would_be_ignored_is_refused(lab, arguments, cause):
    assert cause in refusal(*arguments.split(), cwd=lab)


@pytest.mark.parametrize(
    "arguments",
    [
        "evaluate -a set/annotations.csv -m answers.csv -l none",
        "check set set --metric none",
        "convert answers.csv --from none",
        "generate -c none",
        "generate set/references --stretcher none",
        "stress set/references --system shazam -o out --noise none",
        "protocol none set/references --system shazam -o out",
        "protocol clips set/references --system shazam -o out --snr-by none",
    ],
)
def test_an_unknown_value_is_refused_with_the_choices(lab, arguments):
    assert "'none'. Choose from" in refusal(*arguments.split(), cwd=lab)
    assert not (lab / "references").exists()


def test_a_flag_that_is_given_twice_gets_a_warning(benched):
    files = ["-a", "set/annotations.csv", "-m", "answers.csv"]
    assert "-m is given twice" in afb("evaluate", "-m", "other.csv", *files, cwd=benched).stderr
    assert "given twice" not in afb("evaluate", *files, *files, cwd=benched).stderr


@pytest.mark.parametrize("command", sorted(COMMANDS.keys() - {"pex"}))
def test_every_option_is_explained(command):
    """A parameter that its function's docstring leaves out would be an option without help."""
    parser = parser_of(command)
    assert "usage:" in parser.format_help()
    unexplained = [action.dest for action in parser._actions if not action.help or action.help.startswith(" ")]
    assert not unexplained
