"""HTML pages from templates. Everything that is filled in is escaped."""

from pathlib import Path

from jinja2 import Environment, PackageLoader, StrictUndefined

from afb.formats.times import clock_text
from afb.reporting.charts import symbol
from afb.runtime.files import writing
from afb.version import __version__


def write_page(path: Path, template: str, **content: object) -> None:
    loader = PackageLoader("afb.reporting")
    environment = Environment(
        loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.globals |= {"symbol": symbol, "clock": clock_text, "version": __version__}
    with writing(path) as file:
        file.write(environment.get_template(template).render(content))
