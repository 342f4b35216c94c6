"""A table of ready-made text cells, and its Markdown and LaTeX."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

from tabulate import tabulate

_LATEX = {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "–": "--", "×": r"$\times$"}
_LATEX |= {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "]": "{]}", "\n": " "}
_LATEX |= {character: "\\" + character for character in "&%$#_{}"}


@dataclass(frozen=True)
class TextTable:
    """The first column names the row; the others are aligned right."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]

    def _laid_out(self, lines: list[list[str]], style: str) -> str:
        alignment = ["left", *["right"] * (len(self.header) - 1)] if self.rows else None
        return tabulate(lines[1:], lines[0], style, disable_numparse=True, colalign=alignment)

    @property
    def text(self) -> str:
        return self._laid_out([list(row) for row in (self.header, *self.rows)], "simple")

    @property
    def markdown(self) -> str:
        lines = [
            [re.sub(r"[\\`*_\[\]<>|&~$]", r"\\\g<0>", " ".join(cell.split())) for cell in row]
            for row in (self.header, *self.rows)
        ]
        return self._laid_out(lines, "pipe")

    @property
    def latex(self) -> str:
        lines = [["".join(_LATEX.get(c, c) for c in cell) for cell in row] for row in (self.header, *self.rows)]
        return self._laid_out(lines, "latex_raw")


def number(value: float | None, decimals: int = 1) -> str:
    return "–" if value is None or math.isnan(value) else f"{value:,.{decimals}f}"
