"""Audacity's labels: a start, an end and a text, split by tabs, with no header."""

import re

from afb.formats.cues.cue import Cue, table_of_cues
from afb.formats.spans import read_ranges
from afb.formats.table import Table

_TIME = r" *-?[0-9][0-9.,:eE+-]* *"
SIGN = re.compile(rf"^{_TIME}\t{_TIME}(\t|$)", re.MULTILINE)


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
        Cue(number, recording, begin_s, None if has_only_points else end_s, row[2].strip() or "ID")
        for number, (begin_s, end_s), row in zip(lines, ranges, cells, strict=True)
    ]
    return table_of_cues(cues, source)
