"""Olaf's output, as lines or as JSON, for whole queries or in fragments."""

import json
import re
from collections import defaultdict
from collections.abc import Collection, Iterator
from typing import Any

from afb.formats.spans import Times
from afb.formats.tools.result import NUMBER, Malformed, Result, by_line, short

_ROW = re.compile(
    rf" *\d+ *, *\d+ *,(.+?),{NUMBER} *, *(\d+) *,{NUMBER} *,{NUMBER} *,(.*), *-?\d* *,{NUMBER} *,{NUMBER} *"
)
_FRAGMENT_S = 30
_HEADER = Result("")


def read(text: str) -> list[Result]:
    """Return the results, with times from the start of the whole query.

    Each answer begins with a header. `--fragmented` gives several for a query, and may give each the offset 0.
    """
    is_json = re.search(r'"(query_path|matches|match_count)" *:', text)
    results = list(_json_results(text) if is_json else by_line(text, _line_results))
    answers = defaultdict[str, dict[int, list[Result]]](dict)  # by query, and by the header that they follow
    header_count = 0
    for result in results:
        if result is _HEADER:
            header_count += 1
        else:
            answers[result.query].setdefault(header_count, []).append(result)
    # Threads may also split a query's rows with another's header, but then there is only one header a query.
    has_fragments = header_count > len(answers)
    placed = [row for parts in answers.values() for row in _placed(parts.values(), has_fragments)]
    return [_HEADER, *placed] if results else []


def _placed(answers: Collection[list[Result]], has_fragments: bool) -> Iterator[Result]:
    """Yield the rows of one query's answers, each moved by its fragment's offset."""
    rows = [row for answer in answers for row in answer]
    fit_a_fragment = all(row.times_s.query_end_s <= _FRAGMENT_S + 1 for row in rows if row.times_s)
    is_fragmented = has_fragments and len(answers) > 1 and fit_a_fragment
    has_offsets = any(row.window_begin_s for row in rows)
    for number, answer in enumerate(answers):
        for row in answer:
            if has_offsets or is_fragmented:
                offset_s = row.window_begin_s if has_offsets else _FRAGMENT_S * number
                yield row.later_by(offset_s)._replace(window_s=(offset_s, offset_s + _FRAGMENT_S))
            else:
                yield row._replace(window_s=None)


def _result(query: str, offset_s: float, count: float, reference: str, times_s: Times) -> Result:
    """Return a result whose window is just its offset, until `_placed` settles it. A count of 0 is no match."""
    return Result(query.strip(), reference.strip() if count else "", times_s, count, None, (offset_s, offset_s))


def _line_results(line: str) -> Iterator[Result]:
    if re.match(r" *\d+ *, *\d+ *,", line):
        if not (found := _ROW.fullmatch(short(line))):
            raise ValueError
        query, offset, count, query_begin, query_end, reference, reference_begin, reference_end = found.groups()
        times_s = Times(*map(float, (reference_begin, reference_end, query_begin, query_end)))
        yield _result(query, float(offset), float(count), reference, times_s)
    elif "match_count" in line:
        yield _HEADER
    elif len(re.findall(r", *-?[0-9.]+ *(?=,|$)", line)) >= 5:
        raise ValueError


def _json_results(text: str) -> Iterator[Result]:
    """Yield the results of JSON objects that follow each other or are in a list, perhaps among log lines."""
    decoder = json.JSONDecoder()
    place = 0
    while found := re.compile(r'\{\s*"|"match_count"').search(text, place):
        try:
            answer, place = decoder.raw_decode(text, found.start())
            yield _HEADER
            yield from _answered(answer)
        except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
            line_number = text.count("\n", 0, found.start()) + 1
            raise Malformed(line_number, " ".join(text[found.start() :][:99].split())) from None


def _answered(answer: dict[str, Any]) -> Iterator[Result]:
    query = answer["query_path"]
    offset_s = float(answer.get("query_offset", 0))
    yield _result(query, offset_s, 0, "", Times(0, 0, 0, 0))
    for match in answer["matches"]:
        times_s = (float(match[key]) for key in ("reference_start", "reference_stop", "query_start", "query_stop"))
        yield _result(query, offset_s, float(match["match_count"]), match["path"] or "", Times(*times_s)).checked()
