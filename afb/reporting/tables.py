"""Tables of results as text, Markdown, LaTeX and CSV."""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
from tabulate import tabulate

from afb.formats.table_writing import as_spreadsheet_text, write_table

_LATEX = {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "–": "--", "×": r"$\times$"}
_LATEX |= {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "]": "{]}", "\n": " "}
_LATEX |= {character: "\\" + character for character in "&%$#_{}"}


@dataclass(frozen=True)
class TextTable:
    """A table whose cells are text. The first column names the row, and the others are aligned right."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]

    def _laid_out(self, style: str, escape: Callable[[str], str] = str) -> str:
        header, *rows = ([escape(cell) for cell in row] for row in (self.header, *self.rows))
        alignment = ["left", *["right"] * (len(header) - 1)] if rows else None
        return tabulate(rows, header, style, disable_numparse=True, colalign=alignment)

    @property
    def text(self) -> str:
        return self._laid_out("simple")

    @property
    def markdown(self) -> str:
        return self._laid_out("pipe", _escape_markdown)

    @property
    def latex(self) -> str:
        return self._laid_out("latex_raw", _escape_latex)


def _escape_markdown(cell: str) -> str:
    return re.sub(r"[\\`*_\[\]<>|&~$]", r"\\\g<0>", " ".join(cell.split()))


def _escape_latex(cell: str) -> str:
    return "".join(_LATEX.get(character, character) for character in cell)


def number(value: float | None, decimals: int = 1) -> str:
    """Return a number as a cell's text, or a dash if it is missing."""
    return "–" if value is None or math.isnan(value) else f"{value:,.{decimals}f}"


def _cells(frame: pd.DataFrame) -> list[list[object]]:
    return [[None if pd.isna(cell) else cell for cell in row] for row in frame.itertuples(index=False)]


def write_frame(path: Path, frame: pd.DataFrame) -> None:
    rows = ([as_spreadsheet_text(c) if isinstance(c, str) else c for c in row] for row in _cells(frame))
    write_table(path, list(frame.columns), rows)


def frame_text(frame: pd.DataFrame) -> str:
    """Return a frame as text, with four decimals for ratios and one for larger numbers."""
    numbers = frame.select_dtypes("float")
    formats = [".4f" if name in numbers and numbers[name].abs().max() <= 1 else ".1f" for name in frame.columns]
    texts = [place for place, name in enumerate(frame.columns) if name not in frame.select_dtypes("number")]
    return tabulate(
        _cells(frame), list(frame.columns), floatfmt=formats, disable_numparse=texts if len(frame) else True
    )
