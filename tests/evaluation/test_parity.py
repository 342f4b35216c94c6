"""`afb evaluate --pex-exact` gives the figures of Pex's evaluator.

`pex_cases.csv` holds 300 generated pairs, then the REF, TAG and TOTAL rows of them all. Its figures did not come from
Pex's evaluator itself. They were worked out second by second, by a naive implementation of the scoring rules that
shares no code with afb, and that was first shown to equal the real output of Pex's evaluator on other inputs.

An annotation or a match is its reference range and its query range, in seconds, and then any other columns. A level's
cell is R, P and F, and then TP, UP, FP and FN where the level has counts.
"""

import csv
from pathlib import Path

import pytest
from support import ROOT, SIX_COLUMNS, afb, rows_of

CASES = rows_of(Path(__file__).with_name("pex_cases.csv"))
LEVELS = {"track": "Track", "bounding_box": "Bounding Box Segment", "length": "Length Segment"}
FIGURES = ("recall", "precision", "f_score", "tp", "up", "fp", "fn")
PEXS_OWN_OUTPUT = ROOT.parent / "shared" / "parity"


def write_inputs(path, kind):
    """Write the annotations or the matches of all the cases."""
    rows = []
    for case in CASES:
        for text in filter(None, case[kind].split("; ")):
            reference_range, query_range, *others = text.split()
            cells = case["reference_id"], case["query_id"], *reference_range.split("-"), *query_range.split("-")
            row = dict(zip(SIX_COLUMNS.split(","), cells, strict=True))
            rows.append(row | dict(other.split("=") for other in others))
    with path.open("w", newline="") as file:
        writer = csv.DictWriter(file, dict.fromkeys(column for row in rows for column in row))
        writer.writeheader()
        writer.writerows(rows)


@pytest.mark.parametrize("level", LEVELS)
def test_pex_exact_gives_the_stored_figures(level, tmp_path):
    for kind in ("annotations", "matches"):
        write_inputs(tmp_path / f"{kind}.csv", kind)
    afb("evaluate", "--pex-exact", "-o", "results.csv", cwd=tmp_path)
    sections = (section.splitlines() for section in (tmp_path / "results.csv").read_text("utf-8").strip().split("\n\n"))
    lines_under = {title: lines for title, *lines in sections}
    found = [
        (row["query_id"], row["reference_id"], row["tags"], " ".join(row[name] for name in FIGURES).strip())
        for row in csv.DictReader(lines_under[f"{LEVELS[level]} results"])
    ]
    assert found == [
        (case["query_id"], case["reference_id"], case["tags"].replace(" ", ","), case[level]) for case in CASES
    ]


@pytest.mark.skipif(not PEXS_OWN_OUTPUT.is_dir(), reason="the output of Pex's evaluator is not beside this checkout")
def test_pex_exact_equals_pexs_evaluator(tmp_path):
    cases = sorted(PEXS_OWN_OUTPUT.iterdir())
    assert cases
    for case in cases:
        printed = afb("evaluate", "--pex-exact", "-o", tmp_path / "r.csv", cwd=case).stdout
        assert printed == (case / "expected.txt").read_text("utf-8")
        assert (tmp_path / "r.csv").read_text("utf-8") == (case / "expected.csv").read_text("utf-8")
