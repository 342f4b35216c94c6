"""Tables of results as text, Markdown, LaTeX and CSV."""

import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
from tabulate import tabulate

from afb.formats.table_writing import as_spreadsheet_text, write_table
from afb.runtime.files import writing

_LEADING_FIGURE = re.compile(r"-?[0-9][0-9,]*(\.[0-9]+)?")
_LATEX = {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "–": "--", "×": r"$\times$"}
_LATEX |= {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "]": "{]}", "\n": " "}
_LATEX |= {"−": "$-$"} | {character: "\\" + character for character in "&%$#_{}"}

Best = Callable[[Iterable[float]], float]  # max or min


@dataclass(frozen=True)
class TextTable:
    """A table whose cells are text. The first column names the row, and the others are aligned right.

    A paper sets the best figures in bold. `best` finds those of columns, by header, and `best_in_rows` each row's.
    """

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    best: Mapping[str, Best] = field(default_factory=dict)
    best_in_rows: Best | None = None

    def _laid_out(self, style: str, escape: Callable[[str], str] = str, bold: str = "{}") -> str:
        header, *rows = ([escape(cell) for cell in row] for row in (self.header, *self.rows))
        for column, name in enumerate(self.header):
            for row, figure in _best_figures([cells[column] for cells in self.rows], self.best.get(name)):
                rows[row][column] = rows[row][column].replace(figure, bold.format(figure), 1)
        for cells in rows:
            for column, figure in _best_figures(["", *cells[1:]], self.best_in_rows):
                cells[column] = cells[column].replace(figure, bold.format(figure), 1)
        alignment = ["left", *["right"] * (len(header) - 1)] if rows else None
        return tabulate(rows, header, style, disable_numparse=True, colalign=alignment)

    @property
    def text(self) -> str:
        return self._laid_out("simple")

    @property
    def markdown(self) -> str:
        return self._laid_out("pipe", _escape_markdown, "**{}**")

    @property
    def latex(self) -> str:
        """It needs the package `booktabs`. tabulate's own style for that would escape the bold figures' commands."""
        text = self._laid_out("latex_raw", _escape_latex, "\\textbf{{{}}}")
        for rule in (r"\toprule", r"\midrule", r"\bottomrule"):
            text = text.replace(r"\hline", rule, 1)
        return text


def _best_figures(cells: Sequence[str], best: Best | None) -> list[tuple[int, str]]:
    """Return the position and the text of the best figures that these cells begin with, unless all are equal."""
    figures = {place: found[0] for place, cell in enumerate(cells) if best and (found := _LEADING_FIGURE.match(cell))}
    values = {figure: float(figure.replace(",", "")) for figure in figures.values()}
    best_value = best(values.values()) if best and len(set(values.values())) > 1 else None
    return [(place, figure) for place, figure in figures.items() if values[figure] == best_value]


def table_files(folder: Path) -> tuple[Path, Path, Path]:
    """Return where a folder of results has its tables, in the order that `write_tables` takes."""
    return folder / "tables.csv", folder / "tables.md", folder / "tables.tex"


def write_tables(
    tables: Iterable[TextTable], csv_file: Path | None, markdown_file: Path | None, latex_file: Path | None
) -> None:
    """Write the tables that have rows, one below the other, in each format that is given a file."""
    filled = [table for table in tables if table.rows]
    if csv_file:
        lines = [line for table in filled for line in ([table.title], table.header, *table.rows, [])]
        first, *rest = ([as_spreadsheet_text(cell) for cell in line] for line in lines or [[]])
        write_table(csv_file, first, rest)
    for path, parts in (
        (markdown_file, (f"## {_escape_markdown(table.title)}\n\n{table.markdown}\n" for table in filled)),
        (latex_file, (f"% {' '.join(table.title.split())}\n{table.latex}\n" for table in filled)),
    ):
        if path:
            with writing(path) as file:
                file.write("\n".join(parts))


def _escape_markdown(cell: str) -> str:
    return re.sub(r"[\\`*_\[\]<>|&~$]", r"\\\g<0>", " ".join(cell.split()))


def _escape_latex(cell: str) -> str:
    return "".join(_LATEX.get(character, character) for character in cell)


def number(value: float | None, decimals: int = 1) -> str:
    """Return a number as a cell's text, or a dash if it is missing."""
    return "–" if value is None or math.isnan(value) else f"{value:,.{decimals}f}"


def p_text(p_value: float) -> str:
    return "< 0.001" if p_value < 0.001 else number(p_value, 3)


class Estimate(NamedTuple):
    """The text of a figure, and of its interval's ends if it has any."""

    text: str
    ends: str = ""

    def __str__(self) -> str:
        return f"{self.text} ({self.ends})" if self.ends else self.text


def estimate(row: Any, column: str, decimals: int = 1, end_decimals: int = 1) -> Estimate:
    """Return a row's figure. The ends of its interval are in the columns of its name with `_low` and `_high`."""
    low, high = row.get(f"{column}_low", math.nan), row.get(f"{column}_high", math.nan)
    ends = "" if math.isnan(low) else f"{low:.{end_decimals}f}–{high:.{end_decimals}f}"
    return Estimate(number(row[column], decimals), ends)


def write_frame(path: Path, frame: pd.DataFrame) -> None:
    def text(cell: Any) -> object:
        return as_spreadsheet_text(cell) if isinstance(cell, str) else None if pd.isna(cell) else cell

    write_table(path, list(frame.columns), (map(text, row) for row in frame.itertuples(index=False)))
