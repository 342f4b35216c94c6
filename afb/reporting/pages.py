"""HTML pages from templates. Everything that is filled in is escaped."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from jinja2 import Environment, PackageLoader, StrictUndefined

from afb.formats.times import clock_text
from afb.reporting.charts import Chart, Gallery, symbol
from afb.reporting.tables import TextTable
from afb.runtime.files import writing
from afb.version import __version__

TEMPLATES = Environment(
    loader=PackageLoader("afb.reporting"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
TEMPLATES.globals |= {"symbol": symbol, "clock": clock_text, "version": __version__}


@dataclass(frozen=True)
class Section:
    title: str
    notes: Sequence[str] = ()
    tables: Sequence[TextTable] = ()
    charts: Sequence[Chart] = ()
    points: Sequence[str] = ()
    terms: Mapping[str, str] = field(default_factory=dict)
    is_folded: bool = False


def write_page(path: Path, template: str, **content: object) -> None:
    with writing(path) as file:
        file.write(TEMPLATES.get_template(template).render(content))


def write_sections(
    folder: Path, title: str, lead: str, machine: Mapping[str, object], sections: Sequence[Section]
) -> None:
    """Write a folder's `report.html` and its charts."""
    gallery = Gallery(folder / "charts")
    pictured = [(section, gallery.pictures(section.charts)) for section in sections]
    write_page(folder / "report.html", "sections.html", title=title, lead=lead, machine=machine, sections=pictured)
