"""Score matches files against annotations of any layout."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

from afb.datasets.loading import AudioUse, SetSource
from afb.datasets.matches import MatchFilter
from afb.datasets.results import Results, list_entries, score_one
from afb.evaluation.baf import baf_figures
from afb.evaluation.levels import Evaluation
from afb.formats.table import TableSource
from afb.logs.options import CueOptions
from afb.runtime.files import Paths
from afb.runtime.starting import garbage_collection_paused
from afb.runtime.workers import Job

if TYPE_CHECKING:
    from afb.reporting.comparison import Comparison


def evaluate(
    annotations: TableSource,
    matches: TableSource,
    *,
    level: str = "all",
    pex_exact: bool = False,
    min_score: float | None = None,
    equivalents: "TableSource | None" = None,
    queries: Paths = (),
    references: Paths = (),
    collar_s: float | None = None,
    cue_options: CueOptions | None = None,
) -> Evaluation:
    """Score matches against annotations.

    Args:
        annotations: What each query holds: a table, a workbook, labels, a CUE sheet, a tracklist, or a folder of those.
            In Python, also a DataFrame, or a list of rows, which are dicts or named tuples.
        matches: What a matcher found, in any of those layouts.
        level: `files` scores tracks, `seconds` scores ranges, and `all` both.
        pex_exact: Follow Pex's script where it differs from Pex's document, and take IDs literally.
        min_score: Leave out matches that score less.
        equivalents: Pairs of tracks with the same audio, such as `dedupe` lists. A match of either is then right.
        queries: The recordings, whose lengths say where a tracklist's last track ends.
        references: The indexed tracks, through whose names and tags titles become IDs.
        collar_s: Score on the query's axis, and leave out this much on either side of each annotated edge.
        cue_options: How to read the annotations, where their file does not say.

    Example:
        >>> scores = afb.evaluate("annotations.csv", "matches.csv")
        >>> scores.totals.loc["length", "recall"]
    """
    source = SetSource(annotations, queries, references, collar_s, cue_options or CueOptions(), is_for_pex=True)
    with garbage_collection_paused():
        return Evaluation(score_one(source, matches, MatchFilter.of(min_score, equivalents), level, pex_exact).listing)


def evaluate_baf(
    annotations: TableSource, matches: TableSource, *, x_tag: str = "unanimity", min_score: float | None = None
) -> dict[str, float]:
    """Score on the query's axis alone, as BAF's script does. Ratios are in percent.

    Args:
        annotations: BAF's annotations, as a CSV path, a DataFrame or a list of rows.
        matches: A matcher's results, likewise.
        x_tag: The least agreement of the annotators that counts: `unanimity`, `majority` or `single`.
        min_score: Leave out results that score less.

    Example:
        >>> afb.evaluate_baf("cross_annotations.csv", "results.csv")["seconds_f1"]
    """
    source = SetSource(annotations, options=CueOptions(x_tag=x_tag), is_on_query_axis=True)
    return baf_figures(score_one(source, matches, MatchFilter.of(min_score, None), "seconds").scores)


def compare(
    annotations: TableSource,
    matches: Mapping[str, TableSource],
    *,
    min_score: float | None = None,
    equivalents: "TableSource | None" = None,
    seed: int = 0,
    queries: Paths = (),
    references: Paths = (),
    collar_s: float | None = None,
    false_alarms_an_hour: float | None = None,
    cue_options: CueOptions | None = None,
) -> "Comparison":
    """Rank several systems on one data set, with intervals and paired tests.

    Args:
        annotations: What each query holds, as for `evaluate`.
        matches: Each system's matches, in any of those layouts, by the system's name.
        min_score: Leave out matches that score less.
        equivalents: Pairs of tracks with the same audio, such as `dedupe` lists.
        seed: Of the resampling behind the intervals and the tests.
        queries: The recordings, if not in `queries/` beside the annotations. Their lengths give false alarms an hour.
        references: The indexed tracks, through whose names and tags titles become IDs.
        collar_s: Leave out this much on either side of each annotated edge.
        false_alarms_an_hour: A budget. Each system gets the threshold that keeps to it, and its recall there.
        cue_options: How to read the annotations, where their file does not say.

    Example:
        >>> afb.compare("annotations.csv", {"old": "old.csv", "new": "new.csv"}).differences
    """
    from afb.reporting.comparison import compare_scores

    source = SetSource(annotations, queries, references, collar_s, cue_options or CueOptions(), AudioUse.NEARBY)
    results = Results.load(source, list_entries(matches), Job())
    return compare_scores(
        results.truth, results.scored(MatchFilter.of(min_score, equivalents)), seed, false_alarms_an_hour
    )
