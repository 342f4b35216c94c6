"""Tracklists, as they are posted with a mix: `12:40 Artist - Title`, or `03. [1:02:10] Artist – Title`."""

import re

from afb.errors import AfbError, counted, notices
from afb.formats.cues.cue import Cue, table_of_cues
from afb.formats.table import Table
from afb.formats.times import clock_s

_TIME = r"[0-9]+(?::[0-9]{2}){1,2}(?:\.[0-9]+)?"
_DASH = r"[-–—|:]"
_NUMBER = r"#?[0-9]{1,3}(?:[.)]\s*|\s+(?:-\s+)?)"
SIGN = re.compile(
    rf"^[ \t]*(?:[-*•]\s+|{_NUMBER})??[\[(]?(?P<begin>{_TIME})(?:\s*[-–—]\s*(?P<end>{_TIME}))?"
    rf"(?:[\])][ \t]*|[ \t]+|(?={_DASH}[ \t]))(?:{_DASH}[ \t]+)?(?P<title>\S.*)$",
    re.MULTILINE,
)


def read(text: str, source: str, recording: str) -> Table:
    numbered = enumerate(text.split("\n"), 1)
    lines = {number: " ".join(line.split()) for number, line in numbered if line.strip()}
    timed = {number: entry for number, line in lines.items() if (entry := SIGN.match(line))}
    untimed = [number for number, line in lines.items() if number not in timed and not line.startswith("# ")]
    first, last = min(timed, default=0), max(timed, default=0)
    for number in untimed:
        # A track without a time would silently lengthen the one before it.
        if first < number < last or re.search(_TIME, lines[number]):
            raise AfbError(
                f"{source}, line {number}: {lines[number][:40]!r} does not begin with a time. Write it as "
                "`12:40 Artist - Title`, or put `# ` before it."
            )
    if untimed:
        notices.info(f"{source}: leaving out {counted(len(untimed), 'line')} without a time, from line {untimed[0]}.")
    cues = []
    for number, entry in timed.items():
        try:
            end_s = clock_s(entry["end"]) if entry["end"] else None
            cues.append(Cue(number, recording, clock_s(entry["begin"]), end_s, entry["title"]))
        except ValueError as error:
            raise AfbError(f"{source}, line {number}: the start of {lines[number][:40]!r} {error}") from None
    return table_of_cues(cues, source)
