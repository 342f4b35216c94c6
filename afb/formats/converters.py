"""Other matchers' output, read as matches. Log lines are passed over; a result line that is malformed is refused."""

import ast
import math
import re
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import NamedTuple

from afb.errors import AfbError
from afb.formats.identifiers import Spelling
from afb.formats.matches import Match, Matches, read_matches
from afb.formats.printed_paths import Files, ids_of_printed
from afb.formats.spans import NO_SPAN, Span, rounded_outward
from afb.formats.text import read_text
from afb.limits import MAX_FIELD_CHARACTERS, MAX_TIME_S


class _Result(NamedTuple):
    """What one line says. `reference` is empty for "no match"; `times_s` are in the order of a `Span`."""

    query: str
    reference: str = ""
    times_s: tuple[float, float, float, float] | None = None
    score: float | None = None
    extras: Mapping[str, float] | None = None


_NUMBER = r" *(-?[0-9.]+)"
_AUDFPRINT_RANGE = re.compile(
    rf"Matched{_NUMBER} s starting at{_NUMBER} s in (.+?) to time{_NUMBER} s in (.+) with{_NUMBER} of +\d+ common.*"
)
_AUDFPRINT_WHOLE = re.compile(
    rf"Matched (.+?) ([0-9.]+) sec \d+ raw hashes as (.+) at{_NUMBER} s with{_NUMBER} of +\d+ common.*"
)
_PANAKO_WINDOW = re.compile(r"(.+\.\w+)-([0-9.]+)_[0-9.]+")
_OLAF = re.compile(
    rf" *\d+ *, *\d+ *,(.+?),{_NUMBER} *, *(\d+) *,{_NUMBER} *,{_NUMBER} *,(.*), *-?\d* *,{_NUMBER} *,{_NUMBER} *"
)


def _audfprint_lines(line: str) -> list[str]:
    """audfprint2 logs each result, and on several cores logs a query's results as one Python list."""
    line = re.sub(r"^(DEBUG|INFO):audfprint2?:", "", line)
    if not re.match(r"\[['\"](Matched|NOMATCH) ", line):
        return [line]
    try:
        return list(map(str, ast.literal_eval(line)))
    except (SyntaxError, TypeError, RecursionError):
        raise ValueError from None


def _audfprint(line: str) -> _Result | None:
    if found := _AUDFPRINT_RANGE.fullmatch(line):
        length_s, query_s, reference_s, score = (float(found[n]) for n in (1, 2, 4, 6))
        return _Result(found[3], found[5], (reference_s, reference_s + length_s, query_s, query_s + length_s), score)
    if found := _AUDFPRINT_WHOLE.fullmatch(line):  # it gives an offset, but not which part matched
        return _Result(found[1], found[3], None, float(found[5]))
    if line.startswith("Matched "):
        raise ValueError
    return _Result("") if line.startswith("NOMATCH ") else None


def _panako(line: str) -> _Result | None:
    fields = [field.strip(" %") for field in line.split(";")]
    if len(fields) < 3 or not fields[0].isdigit():
        return _Result("") if fields[0].lower() == "index" else None
    _, _, query, query_begin, query_end, reference, _, begin, end, score, time_factor, frequency_factor, _ = fields
    if reference == "null":
        return _Result(query)
    query_s = [_number(query_begin), _number(query_end)]
    if window := _PANAKO_WINDOW.fullmatch(query):  # `monitor` counts from the start of its window
        query, query_s = window[1], [time_s + float(window[2]) for time_s in query_s]
    extras = {"time_factor": _number(time_factor), "frequency_factor": _number(frequency_factor)}
    return _Result(query, reference, (_number(begin), _number(end), query_s[0], query_s[1]), _number(score), extras)


def _olaf(line: str) -> _Result | None:
    if not re.match(r" *\d+ *, *\d+ *,", line):
        return _Result("") if "match_count" in line else None
    if not (found := _OLAF.fullmatch(line)):
        raise ValueError
    offset_s, count, query_begin, query_end, begin, end = (float(found[n]) for n in (2, 3, 4, 5, 7, 8))
    reference = found[6].strip() if count else ""
    return _Result(found[1].strip(), reference, (begin, end, offset_s + query_begin, offset_s + query_end), count)


def _mirex(line: str) -> _Result | None:
    query, *references = line.split("\t")
    if len(references) > 1:
        raise ValueError
    if references or Spelling.of(query).extension:  # a query alone has no match
        return _Result(query, "".join(references).strip())
    return None


def _number(text: str) -> float:
    return float(text.replace(",", "."))  # Java prints decimals in the user's locale


_LINE_READERS: dict[str, Callable[[str], _Result | None]] = {
    "audfprint": _audfprint,
    "panako": _panako,
    "olaf": _olaf,
    "mirex": _mirex,
}
FORMATS = ("csv", *_LINE_READERS, "baf")


def read_output(path: Path, format: str, queries: Files | None = None, references: Files | None = None) -> Matches:
    """Printed paths become the IDs of these files, or else names."""
    if format not in FORMATS:
        raise AfbError(f"there is no format {format!r}. Choose from {', '.join(FORMATS)}.")
    matches = _read_lines(path, format) if format in _LINE_READERS else read_matches(path)
    query_ids = ids_of_printed({row.query_id for row in matches.rows}, queries, path, "queries")
    reference_ids = ids_of_printed({row.reference_id for row in matches.rows}, references, path, "references")
    return matches._replace(
        rows=[row._replace(query_id=query_ids[row[0]], reference_id=reference_ids[row[1]]) for row in matches.rows]
    )


def _read_lines(path: Path, format: str) -> Matches:
    rows, with_ranges, understood = [], set(), False
    text = read_text(path)
    for number, line in enumerate(text.split("\n"), 1):
        try:
            for part in _audfprint_lines(line) if format == "audfprint" else [line]:
                if len(part) > MAX_FIELD_CHARACTERS:
                    raise ValueError
                result = _LINE_READERS[format](part.rstrip(" "))
                understood |= result is not None
                if result and result.reference:
                    rows.append(_as_match(result))
                    with_ranges.add(result.times_s is not None)
        except ValueError:
            raise AfbError(
                f"{path}, line {number}: {line[:80]!r} is not a valid {format} result. Check the format, "
                "and that the file is complete."
            ) from None
    if not understood and (text.strip() or format == "audfprint"):  # audfprint says so when it finds nothing
        raise AfbError(f"{path} has no line of {format} output. Check the format, and that the matcher ran.")
    if len(with_ranges) > 1:
        raise AfbError(f"{path} mixes results with and without time ranges. Use one kind.")
    return Matches(str(path), rows, True in with_ranges or (not rows and format != "mirex"))


def _as_match(result: _Result) -> Match:
    if not result.query.strip() or not math.isfinite(result.score or 0):
        raise ValueError
    if result.times_s is None:
        return Match(result.query, result.reference, NO_SPAN, result.score)
    reference_begin, reference_end, query_begin, query_end = result.times_s
    if (
        not all(abs(t) <= MAX_TIME_S for t in result.times_s)
        or reference_end < reference_begin
        or query_end < query_begin
    ):
        raise ValueError
    # Rounded first, since 19.2 + 17.8 is a hair over 37 in floating point.
    times_s = [max(0, round(time_s, 6)) for time_s in result.times_s]
    span = Span(*rounded_outward(*times_s[:2]), *rounded_outward(*times_s[2:]))
    return Match(result.query, result.reference, span, result.score, result.extras)


def best_of_each_pair(rows: Iterable[Match]) -> list[Match]:
    best: dict[tuple[str, str], Match] = {}
    for row in rows:
        if (row.score or 0) > (best.setdefault(row[:2], row).score or 0):
            best[row[:2]] = row
    return list(best.values())


def detect_format(path: Path) -> str:
    text = read_text(path)
    signs = {
        "audfprint": r"Matched .* common hashes|NOMATCH ",
        "panako": r"^(?:[^;\n]*;){12}[^;\n]*$",
        "olaf": r"^ *\d+ *, *\d+ *,(?:[^,\n]*,){8}|match_count",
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
