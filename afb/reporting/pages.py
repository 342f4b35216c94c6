"""HTML pages from templates. Everything that is filled in is escaped."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import NamedTuple

from jinja2 import Environment, PackageLoader, StrictUndefined

from afb.formats.tags import explain_tag
from afb.formats.times import clock_text
from afb.reporting.charts import Chart, Gallery, symbol
from afb.reporting.failures import Failures, clip_urls
from afb.reporting.tables import Estimate, TextTable
from afb.runtime.files import writing
from afb.runtime.workers import Job
from afb.version import __version__

TEMPLATES = Environment(
    loader=PackageLoader("afb.reporting"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
TEMPLATES.globals |= {"symbol": symbol, "clock": clock_text, "explain_tag": explain_tag, "version": __version__}


@dataclass(frozen=True)
class Outputs:
    page: Path
    chart_dir: Path | None = None
    table_files: tuple[Path | None, Path | None, Path | None] = (None, None, None)  # CSV, Markdown and LaTeX


class LeaderboardRow(NamedTuple):
    """A system's row in a ranking."""

    name: str
    label: str  # the name, with any marks
    rank: int | None
    figures: Mapping[str, Estimate]  # by the columns' labels
    meter_percent: tuple[float, float, float]  # the figure that ranks, and its interval's ends; NaN if there is none
    remark: str = ""
    is_yours: bool = False


class Ranking(NamedTuple):
    rows: Sequence[LeaderboardRow]
    ranked_by: str  # a column's label
    table: TextTable  # to export


@dataclass(frozen=True)
class Section:
    """A part of a report. The page leaves out whatever is empty."""

    title: str
    notes: Sequence[str] = ()
    tables: Sequence[TextTable] = ()
    charts: Sequence[Chart] = ()
    points: Sequence[str] = ()
    terms: Mapping[str, str] = field(default_factory=dict)
    is_folded: bool = False
    subtitle: str = ""  # of a folded section, which shows while it is closed
    ranking: Ranking | None = None
    crashes: Mapping[str, str] = field(default_factory=dict)
    remarks: Sequence[str] = ()
    tags: TextTable | None = None  # a tag, its count and each system's recall, in each row
    failures: Failures | None = None
    parts: Sequence["Section"] = ()

    @property
    def is_empty(self) -> bool:
        """Notes alone make a section, unless they are about tables that have no rows."""
        tables = [*self.tables, self.tags] if self.tags else self.tables
        has_text = any(table.rows for table in tables) if tables else self.notes
        return not any([has_text, self.charts, self.points, self.terms, self.ranking, self.failures, self.parts])


def write_page(path: Path, template: str, **content: object) -> None:
    text = TEMPLATES.get_template(template).render(content)
    with writing(path) as file:
        file.write(text)


def write_sections(
    outputs: Outputs,
    title: str,
    lead: str,
    machines: Sequence[Mapping[str, object]],
    sections: Sequence[Section],
    job: Job,
) -> None:
    """Write a report, with its charts and the clips of its failures."""
    sections = [section for section in sections if not section.is_empty]
    parts = [part for section in sections for part in (section, *section.parts)]
    spots = (spot for part in parts if part.failures for spot in part.failures.spots)
    embed = cache(Gallery(outputs.chart_dir).embed)
    clips = clip_urls(spots, job, meanwhile=lambda: [embed(chart) for part in parts for chart in part.charts])
    content = {"title": title, "lead": lead, "machines": machines, "sections": sections, "clips": list(clips.values())}
    numbers = {spot: number for number, spot in enumerate(clips)}
    write_page(outputs.page, "report.html", **content, embed=embed, clip_numbers=numbers)
