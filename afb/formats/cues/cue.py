"""One track in one recording, as the layouts without a header give it, and the table of such cues."""

import re
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from afb.errors import notices
from afb.formats.table import Table

STARTS_COLLAR_S = 5.0  # a start in a tracklist is good to some seconds, and the tracks of a mix overlap
OPEN_END = "end"
# The recording that a row's file or sheet is named after. A plain annotation file has no such column.
NAMESAKE_COLUMN = "named_after"


class Cue(NamedTuple):
    line: int
    recording: str
    begin_s: float
    end_s: float | None
    title: str
    artist: str = ""
    isrc: str = ""
    reference_id: str = ""


def is_cue_sheet(table: Table) -> bool:
    """As against a plain annotation file, whose IDs are exact."""
    return NAMESAKE_COLUMN in table.columns


def table_of_cues(cues: Sequence[Cue], source: str) -> Table:
    columns = {
        "query_id": [cue.recording for cue in cues],
        "reference_id": [cue.reference_id for cue in cues],
        "query_begin": [seconds_cell(cue.begin_s) for cue in cues],
        "query_end": [seconds_cell(cue.end_s) for cue in cues],
        "title": [cue.title for cue in cues],
        "artist": [cue.artist for cue in cues],
        "isrc": [cue.isrc for cue in cues],
        NAMESAKE_COLUMN: [""] * len(cues),
    }
    table = Table(source, dict(columns), [cue.line for cue in cues])
    return ended_by_next_start(table) if cues and all(cue.end_s is None for cue in cues) else table


def on_one_line(text: str) -> str:
    """A name may hold characters that would begin another line, or command a terminal."""
    return re.sub("[\x00-\x1f\x7f-\x9f\u2028\u2029]", " ", text)


def seconds_cell(time_s: float | None) -> str:
    """Never with exactly three decimals, which could be read as thousands."""
    if time_s is None:
        return ""
    text = f"{time_s:.6f}".rstrip("0").removesuffix(".")
    return text + "0" if text[-4:-3] == "." else text


def ended_by_next_start(table: Table) -> Table:
    """For a source that gives only starts."""
    rows = list(zip(table.cells("query_id"), table.times_s("query_begin"), strict=True))
    starts_s = defaultdict[str, list[float]](list)
    for row, (recording, begin_s) in enumerate(rows):
        if begin_s is not None:
            if starts_s[recording] and begin_s < starts_s[recording][-1]:
                notices.warning(f"{table.place(row)}: this starts before the track above it. Check its time.")
            starts_s[recording].append(begin_s)
    for times_s in starts_s.values():
        times_s.sort()

    def end_cell(recording: str, begin_s: float | None) -> str:
        if begin_s is None:
            return ""
        following = bisect_right(starts_s[recording], begin_s)
        return seconds_cell(starts_s[recording][following]) if following < len(starts_s[recording]) else OPEN_END

    ends = [end_cell(*row) for row in rows]
    return table.with_columns({"query_end": ends, "collar_s": [f"{STARTS_COLLAR_S:g}"] * len(table)})
