"""MIREX's results: a query's path, a tab, and a reference's path."""

from collections.abc import Iterator

from afb.formats.file_names import Spelling
from afb.formats.tools.result import Result, by_line, short


def read(text: str) -> list[Result]:
    return list(by_line(text, _results))


def _results(line: str) -> Iterator[Result]:
    query, *references = short(line).split("\t")
    paths = [word for word in query.replace(",", " ").split() if Spelling.of(word).extension]
    if len(references) > 1 or (not references and len(paths) > 1 and query.endswith(paths[-1])):
        raise ValueError
    if references or Spelling.of(query).extension:  # a query alone has no match
        yield Result(query, "".join(references).strip())
