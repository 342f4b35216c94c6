"""An XML file, such as Quaero's, as a table. Each element with a `startDate` is a row."""

from afb.errors import AfbError
from afb.formats.annotations import ANNOTATIONS
from afb.formats.table import Table, table_of_records, too_many_rows
from afb.limits import MAX_TABLE_ROWS

_START = "startDate"
_HEADERS = {"id": "Track ID"}  # in other tables, a bare ID is the row's own


def has_xml_rows(text: str) -> bool:
    return text.lstrip().startswith("<") and _START in text


def read_xml(text: str, source: str) -> Table:
    from xml.etree import ElementTree  # which no other kind of file need wait for

    if "<!ENTITY" in text:
        raise AfbError(f"{source} declares XML entities, which afb does not expand. Export it without them.")
    if text.count(_START) > 2 * MAX_TABLE_ROWS:  # known before any memory goes into parsing
        raise too_many_rows(source)
    try:
        elements = ElementTree.fromstring(text.lstrip()).iter()
    except ElementTree.ParseError as error:
        raise AfbError(f"{source} is not valid XML ({error}). Export it again.") from None
    fields = (parent.attrib | {child.tag: child.text or "" for child in parent} for parent in elements)
    plays = (play for play in fields if _START in play)
    rows = [{_HEADERS.get(tag, tag): " ".join(cell.split()) for tag, cell in play.items()} for play in plays]
    return table_of_records(rows, source, ANNOTATIONS)
