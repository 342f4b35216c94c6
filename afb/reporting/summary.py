"""Totals and tags on one screen."""

from typing import Any

from tabulate import tabulate

from afb.evaluation.scores import Scores

_FIGURES = {"recall": "R", "precision": "P", "f_score": "F", "f1": "F1"}


def summary_text(scores: Scores) -> str:
    finest = scores.levels[-1].level.name
    totals = [_line(record["level"], record) for record in scores.records("totals")]
    tags = [_line(record["tag"], record) for record in scores.records("tags") if record["level"] == finest]
    headers = ["pairs", *_FIGURES.values(), *(f"pooled {name}" for name in _FIGURES.values())]
    # One table, so that the columns of both parts line up.
    lines = tabulate(totals + tags, ["level", *headers], floatfmt=".2f").splitlines()
    if tags:
        lines.insert(2 + len(totals), f"\nby tag, at the {finest} level")
    lines.append("\nR, P, F and F1 average the pairs; pooled figures sum the counts first. F favours precision.")
    if scores.finest.level.is_pooled:
        lines.append("Plays and seconds of the query are always pooled.")
    lines.append(f"Grade: {scores.grade.description}.")
    return "\n".join(lines) + "\n"


def _line(name: str, record: dict[str, Any]) -> list[object]:
    return [name, record["pairs"], *(record[prefix + key] for prefix in ("", "pooled_") for key in _FIGURES)]
