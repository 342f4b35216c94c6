"""Score matches files against annotations of any layout."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

from afb.datasets.data_sets import cues_of
from afb.datasets.matches import MatchFilter
from afb.datasets.resolving import AtHand, CueOptions, understand
from afb.datasets.scoring import TruthSpec, check_pex_exact, score_alike, score_as_pex, score_files
from afb.evaluation.baf import baf_figures
from afb.evaluation.scores import Evaluation
from afb.formats.matches import read_matches
from afb.formats.spans import REFERENCE_COLUMNS, Grade
from afb.formats.table import TableSource
from afb.runtime.files import Paths
from afb.runtime.results_folders import check_finished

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
        annotations: What each query holds: a table, a workbook, labels, a CUE sheet, a tracklist, a folder of those,
            or a DataFrame.
        matches: What a matcher found, as a CSV path or a DataFrame.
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
    reading = MatchFilter.of(min_score, equivalents, exact_ids=pex_exact)
    spec = TruthSpec(queries, references, collar_s, cue_options or CueOptions())
    if not pex_exact:
        return Evaluation(score_files(annotations, {"": matches}, spec, reading, level)[1][""])
    check_pex_exact(spec)
    return Evaluation(score_as_pex(annotations, matches, reading, level)[1])


def evaluate_baf(
    annotations: TableSource, matches: TableSource, *, x_tag: str = "unanimity", min_score: float | None = None
) -> dict[str, float]:
    """Score on the query's axis alone, as BAF's script does. Ratios are in percent.

    Args:
        annotations: BAF's annotations, as a CSV path or a DataFrame.
        matches: A matcher's results, likewise.
        x_tag: The least agreement of the annotators that counts: `unanimity`, `majority` or `single`.
        min_score: Leave out results that score less.

    Example:
        >>> afb.evaluate_baf("cross_annotations.csv", "results.csv")["seconds_f1"]
    """
    check_finished(annotations, matches)
    options, found = CueOptions(x_tag=x_tag), read_matches(matches, Grade.QUERY_TIMES)
    cues = cues_of(annotations, (), options).without_columns(REFERENCE_COLUMNS)
    truth = understand(cues, AtHand(matches=[found]), options, None).annotations
    return baf_figures(score_alike(truth, {"": MatchFilter.of(min_score, None).apply(found, truth)}, "seconds")[""])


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
        matches: Each system's matches, as a CSV path or a DataFrame, by the system's name.
        min_score: Leave out matches that score less.
        equivalents: Pairs of tracks with the same audio, such as `dedupe` lists.
        seed: Of the resampling behind the intervals and the tests.
        queries: The recordings. Without their lengths, there are no false alarms an hour.
        references: The indexed tracks, through whose names and tags titles become IDs.
        collar_s: Score on the query's axis, and leave out this much on either side of each annotated edge.
        false_alarms_an_hour: A budget. Each system gets the threshold that keeps to it, and its recall there.
        cue_options: How to read the annotations, where their file does not say.

    Example:
        >>> afb.compare("annotations.csv", {"old": "old.csv", "new": "new.csv"}).differences
    """
    from afb.reporting.comparison import compare_scores

    spec = TruthSpec(queries, references, collar_s, cue_options or CueOptions())
    truth, scored = score_files(annotations, matches, spec, MatchFilter.of(min_score, equivalents))
    return compare_scores(truth.annotations, scored, seed, false_alarms_an_hour)
