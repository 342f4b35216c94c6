"""The page that compares systems on one data set."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from afb.corpus.credits import credits_of
from afb.corpus.tracks import AudioFile
from afb.evaluation.scores import Scores
from afb.formats.annotations import Annotations
from afb.reporting.charts import Gallery
from afb.reporting.comparison import (
    Comparison,
    beaten_by,
    budget_table,
    costs_table,
    details_table,
    differences_table,
    estimate,
    false_alarms_table,
    headline_columns,
    interval,
    pex_table,
    ranking_table,
    recalls_by_tag,
    tags_table,
)
from afb.reporting.comparison_charts import FEWEST_CHUNKS, recall_charts, trade_off_charts
from afb.reporting.failures import clip_urls, near_copies, worst_pairs
from afb.reporting.pages import write_page
from afb.runtime.files import writing
from afb.runtime.workers import Job


@dataclass(frozen=True)
class Findings:
    """What the page says about the systems. `scored` is in the order of the ranking."""

    title: str
    truth: Annotations
    scored: Mapping[str, Scores]
    comparison: Comparison
    costs: Mapping[str, Mapping[str, Any]]
    crashes: Mapping[str, str]
    machines: Sequence[Mapping[str, Any]]
    min_score: float | None
    outside_titles: Sequence[str]  # one for each cue of music outside the index
    notices: Sequence[str]


@dataclass(frozen=True)
class Audio:
    """The audio files that were found, by ID."""

    queries: Mapping[str, AudioFile]
    references: Mapping[str, AudioFile]
    may_be_embedded: bool


@dataclass(frozen=True)
class Outputs:
    page: Path
    markdown_file: Path | None = None
    latex_file: Path | None = None
    chart_dir: Path | None = None


def write_comparison(findings: Findings, audio: Audio, outputs: Outputs, job: Job) -> None:
    """Write the page with its charts, and its tables as Markdown and LaTeX if `outputs` names such files."""
    scored = findings.scored
    comparison = findings.comparison
    costs = {name: findings.costs[name] for name in scored if name in findings.costs}
    tables = {
        "ranking": ranking_table(comparison),
        "pex": pex_table(comparison),
        "differences": differences_table(comparison),
        "false_alarms": false_alarms_table(comparison),
        "budget": budget_table(comparison),
        "details": details_table(comparison),
        "costs": costs_table(costs),
        "tags": tags_table(scored),
    }
    failures = {
        name: worst_pairs(scores, len(scored), audio.queries, audio.references) for name, scores in scored.items()
    }
    worst = [failure for some, _ in failures.values() for failure in some]
    spots = (spot for failure in worst for spot in failure.spots.values())
    clips = clip_urls(spots, job) if audio.may_be_embedded else {}
    shown_ids = {track_id for failure in worst for track_id in (failure.reference_id, *failure.track_ids)}
    gallery = Gallery(outputs.chart_dir)
    write_page(
        outputs.page,
        "report.html",
        title=findings.title,
        chunk_count=len(findings.truth.rows),
        query_count=len(findings.truth.query_ids),
        level=comparison.level,
        grade=comparison.grade,
        remarks=comparison.remarks,
        notices=findings.notices,
        outside=Counter(findings.outside_titles),
        min_score=findings.min_score,
        systems=comparison.systems.to_dict("index"),
        headline=headline_columns(comparison),
        estimate=estimate,
        interval=interval,
        marked=comparison.marked,
        beaten={name: beaten_by(comparison, name) for name in scored},
        tables=tables,
        tag_rows=recalls_by_tag(scored),
        recall_charts=gallery.pictures(recall_charts(scored)),
        fewest_chunks=FEWEST_CHUNKS,
        trade_off_charts=gallery.pictures(trade_off_charts(comparison, costs)),
        failures=failures,
        names={name: credits_of(audio.references[name]).name for name in shown_ids & audio.references.keys()},
        near_copies=near_copies(worst, job),
        clips=list(clips.values()),
        clip_numbers={spot: number for number, spot in enumerate(clips)},
        crashes=findings.crashes,
        machines=findings.machines,
    )
    filled = [table for table in tables.values() if table.rows]
    for path, parts in (
        (outputs.markdown_file, (f"## {table.title}\n\n{table.markdown}\n" for table in filled)),
        (outputs.latex_file, (f"% {table.title}\n{table.latex}\n" for table in filled)),
    ):
        if path:
            with writing(path) as file:
                file.write("\n".join(parts))
