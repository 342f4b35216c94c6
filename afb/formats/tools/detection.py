"""The formats of other matchers' output, and how to tell them from their content."""

import re
from contextlib import suppress
from pathlib import Path

from afb.errors import AfbError
from afb.formats.tools import audfprint, mirex, olaf, panako
from afb.formats.tools.result import Malformed

READERS = {"audfprint": audfprint.read, "panako": panako.read, "olaf": olaf.read, "mirex": mirex.read}
FORMATS = ("csv", *READERS, "baf")


def format_with_results(text: str) -> str | None:
    """Return the tool whose reader finds a match in the text, if there is one."""
    for format in ("audfprint", "panako", "olaf"):
        with suppress(Malformed):
            if any(result.reference for result in READERS[format](text)):
                return format
    return None


def detect_format(text: str, path: Path) -> str:
    """Return the one of `FORMATS` that the text looks like. `path` is only for the refusal."""
    signs = {
        "audfprint": r"Matched .* common hashes|NOMATCH ",
        "panako": r"(?i)^ *(index|\d+) *; *(total|\d+) *;(?:[^;\n]*;){10}",
        "olaf": r'^ *\d+ *, *\d+ *,[^,\n]*[^-0-9., \n](?:[^,\n]*,){8}|query_offset, *match_count|"query_path" *:',
        "csv": r"(?i)\A.*query.*ref|\A.*ref.*query",
        "mirex": r"^[^\t\n]+\t[^\t\n]*$",
    }
    start = "\n".join(line[:500] for line in text.split("\n") if line.strip())
    if "\t" in start[:500] and re.match(r"[^\t]*\.\w+\t", start):  # paths may hold the words of a header
        return "mirex"
    for format, sign in signs.items():
        if re.search(sign, start, re.MULTILINE):
            return format
    raise AfbError(f"cannot tell what format {path} is in. Name it with --from: {', '.join(FORMATS)}.")
