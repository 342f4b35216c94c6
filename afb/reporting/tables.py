"""DataFrames of results, for the terminal and as CSV."""

from pathlib import Path

import pandas as pd
from tabulate import tabulate

from afb.formats.table_writing import as_spreadsheet_text, write_table


def _cells(frame: pd.DataFrame) -> list[list[object]]:
    return [[None if pd.isna(cell) else cell for cell in row] for row in frame.itertuples(index=False)]


def write_frame(path: Path, frame: pd.DataFrame) -> None:
    rows = ([as_spreadsheet_text(c) if isinstance(c, str) else c for c in row] for row in _cells(frame))
    write_table(path, list(frame.columns), rows)


def frame_text(frame: pd.DataFrame) -> str:
    """Four decimals for ratios, fewer for larger numbers."""
    numbers = frame.select_dtypes("float")
    formats = [".4f" if name in numbers and numbers[name].abs().max() <= 1 else ".1f" for name in frame.columns]
    texts = [place for place, name in enumerate(frame.columns) if name not in frame.select_dtypes("number")]
    return tabulate(
        _cells(frame), list(frame.columns), floatfmt=formats, disable_numparse=texts if len(frame) else True
    )
