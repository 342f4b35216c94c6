"""Write CSV, and keep users' text as text in a spreadsheet."""

import csv
from collections.abc import Iterable, Sequence
from pathlib import Path

from afb.runtime.files import writing


def write_table(path: Path, header: Sequence[str], rows: Iterable[Iterable[object]]) -> None:
    with writing(path) as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(header)
        writer.writerows(rows)


def from_spreadsheet_text(text: str) -> str:
    return text[1:] if text.startswith("'") and as_spreadsheet_text(text[1:]) == text else text


def as_spreadsheet_text(text: str) -> str:
    """Keep a spreadsheet from running text that starts like a formula."""
    return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) else text
