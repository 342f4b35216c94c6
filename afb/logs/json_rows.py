"""A JSON file as a table, through the JMESPath expression of its layout."""

import json
from typing import Any

from afb.errors import AfbError
from afb.formats.annotations import ANNOTATIONS
from afb.formats.table import Table, table_of_records, too_many_rows
from afb.limits import MAX_TABLE_ROWS
from afb.logs.columns import NESTED_VALUES, column_named, recognised_layout
from afb.logs.layouts import Layout, general_layout, makers_layouts

_INNER_ROWS = "rows"  # a list under this key gives a row for each of its objects, each with the other keys too


def read_json(text: str, source: str, layout: Layout | None) -> tuple[Table, Layout]:
    """Return the file's rows, and the layout that they have: the one given, or else the first that fits."""
    if text.count("{") > MAX_TABLE_ROWS:  # known before any memory goes into parsing
        raise too_many_rows(source)
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise AfbError(f"{source} is not valid JSON ({error}). Export it again, as one document.") from None
    for candidate in [layout] if layout else [*(maker for maker in makers_layouts() if maker.rows), general_layout()]:
        if (rows := _rows(document, candidate)) is None:
            continue
        table = table_of_records(rows, source, ANNOTATIONS)
        signs = [any(table.cells(column_named(table.columns, name) or "")) for name in candidate.recognised_by]
        if not rows or (all(signs) and (layout or recognised_layout(table.columns, [candidate]) is candidate)):
            return table, candidate
    problem = f"the layout {layout.name} finds no rows in it" if layout else "afb does not know its layout"
    head = text[:200].rpartition('"')[0]  # never half of a secret, which could not be known and hidden
    raise AfbError(
        f"{source}: {problem}. It begins with {' '.join(head.split())!r}. If that is a service's error, ask again. "
        "Otherwise describe it in a layout file of your own."
    )


def _rows(document: Any, layout: Layout) -> list[dict[str, object]] | None:
    """Return None if the expression gives anything but a list of objects."""
    import jmespath
    from jmespath.exceptions import JMESPathError, JMESPathTypeError

    try:
        found = jmespath.search(layout.rows or "@", document)
    except JMESPathTypeError:
        return None
    except JMESPathError as error:
        raise AfbError(f"{layout.name}: `rows` is not a JMESPath expression ({error}). Correct it.") from None
    if not _is_list_of_objects(found):
        return None
    rows = []
    for outer in found:
        has_inner = _is_list_of_objects(outer.get(_INNER_ROWS))
        shared = {key: _cell(value) for key, value in outer.items() if not (has_inner and key == _INNER_ROWS)}
        inner_rows = outer[_INNER_ROWS] if has_inner else [{}]
        rows += [shared | {key: _cell(value) for key, value in inner.items()} for inner in inner_rows]
    return rows


def _is_list_of_objects(value: Any) -> bool:
    return isinstance(value, list) and all(isinstance(item, dict) for item in value)


def _cell(value: Any) -> object:
    """A list of texts is several artists, and anything deeper is for `rows` to take apart."""
    if isinstance(value, list) and all(isinstance(item, str) for item in value):
        return "; ".join(value)
    return NESTED_VALUES if isinstance(value, list | dict) else value
