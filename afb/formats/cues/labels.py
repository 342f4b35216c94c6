"""Audacity's labels: a start, an end and a text, split by tabs, with no header."""

import re

from afb.formats.cues.cue import Cue, on_one_line, table_of_cues
from afb.formats.spans import read_ranges
from afb.formats.table import Table

_TIME = r" *-?[0-9][0-9.,:eE+-]* *"
SIGN = re.compile(rf"^{_TIME}\t{_TIME}(\t|$)", re.MULTILINE)
_WITH_ID = re.compile(r"(.*?) ?\[ID: (.+)\]")  # two tracks may have one title


def read(text: str, source: str, recording: str) -> Table:
    """If every label is a point, each marks a start."""
    numbered = enumerate(text.split("\n"), 1)
    # A line that begins with a backslash gives the frequencies of the label above it.
    lines = {number: line for number, line in numbered if line.strip() and not line.lstrip().startswith("\\")}
    cells = [(line + "\t\t").split("\t", 2) for line in lines.values()]
    columns = {name: [row[place] for row in cells] for place, name in enumerate(("query_begin", "query_end"))}
    ranges = read_ranges(Table(source, dict(columns), list(lines)), "query")
    has_only_points = all(begin_s == end_s for begin_s, end_s in ranges)
    cues = [
        _cue(number, recording, begin_s, None if has_only_points else end_s, row[2].strip())
        for number, (begin_s, end_s), row in zip(lines, ranges, cells, strict=True)
    ]
    return table_of_cues(cues, source)


def _cue(line: int, recording: str, begin_s: float, end_s: float | None, text: str) -> Cue:
    if named := _WITH_ID.fullmatch(text):
        return Cue(line, recording, begin_s, end_s, named[1], reference_id=named[2])
    return Cue(line, recording, begin_s, end_s, text or "ID")


def line_of(cue: Cue) -> str:
    name = " - ".join(filter(None, (cue.artist, cue.title))).replace("[ID: ", "[ID ")
    return f"{cue.begin_s:.6f}\t{cue.end_s:.6f}\t{on_one_line(f'{name} [ID: {cue.reference_id}]').strip()}"
