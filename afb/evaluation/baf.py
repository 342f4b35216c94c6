"""The figures of the BAF broadcast-monitoring set: on the query axis alone, pooled, in exact seconds."""

from collections import defaultdict

from afb.errors import AfbError, notices
from afb.evaluation.levels import f1_score
from afb.evaluation.ranges import Range, overlaps, union
from afb.formats.annotations import ANNOTATIONS
from afb.formats.identifiers import respellings
from afb.formats.matches import MATCHES, scores_of
from afb.formats.spans import read_ranges, split_off_empty_queries, without_lengthless_rows
from afb.formats.table import Table, TableSource, read_table

X_TAGS = ("unanimity", "majority", "single")  # each includes those before it


def evaluate_baf(
    annotations: TableSource, matches: TableSource, *, x_tag: str = "unanimity", min_score: float | None = None
) -> dict[str, float]:
    """Score against annotations that have query times only, as BAF's script does. Ratios are in percent.

    Args:
        annotations: BAF's annotations, as a CSV path or a DataFrame.
        matches: A matcher's results, likewise.
        x_tag: The least agreement of the annotators that counts: `unanimity`, `majority` or `single`.
        min_score: Leave out results that score less.

    Example:
        >>> afb.evaluate_baf("cross_annotations.csv", "results.csv")["seconds_f1"]
    """
    return baf_figures(read_table(annotations, ANNOTATIONS), read_table(matches, MATCHES), x_tag, min_score)


def baf_figures(truth: Table, found: Table, x_tag: str, min_score: float | None) -> dict[str, float]:
    if x_tag not in X_TAGS:
        raise AfbError(f"there is no x_tag {x_tag!r}. Choose from {', '.join(X_TAGS)}.")
    (truth, _), (found, _) = map(split_off_empty_queries, (truth, found))
    found = without_lengthless_rows(found)
    pairs: defaultdict[tuple[str, ...], tuple[list[Range], list[Range]]] = defaultdict(lambda: ([], []))
    truth_ids = [truth.identifiers(column) for column in ("query_id", "reference_id")]
    for row, (tag, span, *ids) in enumerate(
        zip(truth.words("x_tag"), read_ranges(truth, "query"), *truth_ids, strict=True)
    ):
        if (tag or X_TAGS[0]) not in X_TAGS:
            truth.refuse(row, "x_tag", f"{tag!r} is none of {', '.join(X_TAGS)}. Correct it.")
        if X_TAGS.index(tag or X_TAGS[0]) <= X_TAGS.index(x_tag):
            pairs[tuple(ids)][0].append(span)
    found_ids = []
    for column, known in zip(("query_id", "reference_id"), truth_ids, strict=True):
        meant = respellings(found.identifiers(column), known, f"{found.source}, column {column}")
        found_ids.append([meant.get(name, name) for name in found.identifiers(column)])
    if len(found) and set(found_ids[0]).isdisjoint(truth_ids[0]):
        notices.warning(f"{found.source} and {truth.source} share no query. Check that they belong together.")
    for row, (score, span, *ids) in enumerate(
        zip(scores_of(found), read_ranges(found, "query"), *found_ids, strict=True)
    ):
        if min_score is not None and score is None:
            found.refuse(row, "score", "there is no score to compare with --min-score. Add one, or leave it out.")
        if min_score is None or (score or 0) >= min_score:
            pairs[tuple(ids)][1].append(span)
    return _figures(list(pairs.values()))


def _figures(pairs: list[tuple[list[Range], list[Range]]]) -> dict[str, float]:
    def shared_s(left: list[Range], right: list[Range]) -> float:
        return sum(min(left[i][1], right[j][1]) - max(left[i][0], right[j][0]) for i, j in overlaps(left, right))

    def ratio(part: float, whole: float) -> float:
        return part / whole if whole else 0.0

    merged = [(union(truths), union(claims)) for truths, claims in pairs]
    repeated = [(truths, claims) for (truths, _), (_, claims) in zip(merged, pairs, strict=True)]
    # With repeats, each result counts what it finds, and each annotation what is missed of it.
    each_annotation = [(truths, claims) for (truths, _), (_, claims) in zip(pairs, merged, strict=True)]
    figures = {}
    for prefix, counted, wanted in (("seconds", merged, merged), ("seconds_with_repeats", repeated, each_annotation)):
        missed_s = sum(sum(end - begin for begin, end in truths) - shared_s(truths, found) for truths, found in wanted)
        right_s = sum(shared_s(*pair) for pair in counted)
        precision = ratio(right_s, sum(end - begin for _, claims in counted for begin, end in claims))
        recall = ratio(right_s, right_s + missed_s)
        for name, value in (("precision", precision), ("recall", recall), ("f1", f1_score(recall, precision))):
            figures[f"{prefix}_{name}"] = 100 * value
    touching, touched = (sum(len({o[side] for o in overlaps(*pair)}) for pair in pairs) for side in (1, 0))
    return figures | {
        "segment_precision": 100 * ratio(touching, sum(len(claims) for _, claims in pairs)),
        "segment_recall": 100 * ratio(touched, sum(len(truths) for truths, _ in pairs)),
        "segments_per_found_annotation": ratio(touching, touched),
    }
