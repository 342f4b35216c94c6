"""Compare a bench with its baseline, for a matcher's own continuous integration."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from afb.datasets.loading import SetSource
from afb.datasets.results import Entry, Results, bench_entries, shared_collar_s, warn_of_other_machines
from afb.errors import AfbError, counted, notices, some_of, warnings_collected
from afb.evaluation.changes import likeliest_cause, newly_lost, tag_changes, total_changes
from afb.evaluation.false_alarms import check_budget, too_short_for
from afb.evaluation.scores import Scores
from afb.formats.bench_results import BenchResult, read_bench_result
from afb.formats.spans import Grade, Times
from afb.runtime.files import PathLike
from afb.runtime.results_folders import check_bench_folder
from afb.runtime.workers import Job

METRICS = {"pooled": ("pooled_f1",), "pex": ("f1",), "both": ("pooled_f1", "f1")}
_FEWEST_TAG_CHUNKS = 5
_F1_LABELS = {"pooled_f1": "pooled F1", "f1": "Pex's F1"}
_COSTS = {"index_wall_s": "time", "match_wall_s": "time", "index_kb_a_minute": "size"}
COST_LABELS = {"index_wall_s": "indexing, s", "match_wall_s": "matching, s", "index_kb_a_minute": "index, kB a minute"}


@dataclass(frozen=True)
class CheckRun:
    """`regressions` has a message for each reason to fail. Each table has a `system` column, with its new name.

    `totals`, `tags` and `costs` have the columns `baseline`, `new` and `change`, which for costs is in percent. The
    first two also have its 95% interval, `low` to `high`. `lost` has the chunks that only the baseline found.
    `false_alarms` has each run's rate an hour. `grade` says which times the scores rest on, and `totals` has it for
    each system. `causes` has a sentence for each system that scores worse, with the likeliest cause. A run that names
    nothing has a precision of NaN.
    """

    regressions: tuple[str, ...]
    totals: pd.DataFrame
    tags: pd.DataFrame
    lost: pd.DataFrame
    costs: pd.DataFrame
    false_alarms: pd.DataFrame
    grade: str
    causes: tuple[str, ...]


def check(
    baseline: PathLike,
    new: PathLike,
    *,
    tolerance_points: float = 1,
    tag_tolerance_points: float = 25,
    max_time_rise_percent: float | None = None,
    max_size_rise_percent: float | None = None,
    max_false_alarms_an_hour: float | None = None,
    metric: str = "both",
) -> CheckRun:
    """Compare two benches of one data set. Their systems are paired by name, or else the only one of each.

    Args:
        baseline: The folder of the earlier bench. Only its `bench.json`, `matches/` and `equivalents.csv` are needed.
        new: The folder of the bench to judge.
        tolerance_points: How far F1 may fall.
        tag_tolerance_points: How far the recall of any tag with five chunks or more may fall.
        max_time_rise_percent: How far the time to index, and the time to match, may each rise. By default, no limit.
        max_size_rise_percent: How far the index may grow, likewise.
        max_false_alarms_an_hour: How many the new run of each system may give, at the threshold that it ran with.
        metric: Which F1 is held to the tolerance: `pooled`, `pex` or `both`.

    Example:
        >>> assert not afb.check("baseline", "results", tolerance_points=0.5).regressions
    """
    limits = {"time": max_time_rise_percent, "size": max_size_rise_percent}
    tolerances = {"--tolerance": tolerance_points, "--tag-tolerance": tag_tolerance_points}
    for flag, limit in [*tolerances.items(), *((f"--max-{kind}-rise", limit) for kind, limit in limits.items())]:
        if limit is not None and not limit >= 0:
            raise AfbError(f"{flag} is {limit:g}. Give 0 or more.")
    if metric not in METRICS:
        raise AfbError(f"there is no metric {metric!r}. Choose from {', '.join(METRICS)}.")
    check_budget(max_false_alarms_an_hour, "--max-false-alarms-an-hour")
    old_bench, results = _load(baseline, new)
    (new_bench,) = results.benches
    old_entries, new_entries = ({e.name: e for e in bench_entries(bench)} for bench in (old_bench, new_bench))
    both = replace(results, entries=[*old_entries.values(), *results.entries])  # so either's equivalents hold for both
    paired = _paired(old_bench, new_bench)
    unpaired = (name for name in old_bench.matches_files if name not in paired)
    regressions = [f"{name} is in the baseline, but not in {new}, so it went unchecked." for name in unpaired]
    regressions += [f"{name} failed: {message.splitlines()[0]}" for name, message in new_bench.failures.items()]
    parts, causes = [], []
    for old_name, name in paired.items():
        if name in new_bench.failures:
            continue
        before, after = _scored_alike(both, old_entries[old_name], new_entries[name])
        totals, tags = total_changes(before, after), tag_changes(before, after)
        costs = _costs(name, old_entries[old_name].costs, new_entries[name].costs, limits)
        rates = pd.DataFrame([[before.false_alarm_count, after.false_alarm_count]], columns=["baseline", "new"])
        # With times in the query only, there is just the pooled F1.
        f1s = totals[totals.figure.isin(METRICS["pooled" if after.grade == Grade.QUERY_TIMES else metric])]
        falls = list(_falls(name, f1s, tags, tolerance_points, tag_tolerance_points))
        if failed_ids := sorted(new_bench.failed_queries[name] - old_bench.failed_queries[old_name]):
            falls.append(f"{name} failed on {counted(len(failed_ids), 'query', 'queries')}: {some_of(failed_ids)}.")
        if falls:
            causes.append(f"{name} got worse. The likeliest cause is {likeliest_cause(before, after, failed_ids)}.")
        regressions += [*falls, *_rises(name, costs, limits)]
        totals = totals.assign(grade=after.grade.description)
        frames = totals, tags, newly_lost(before, after), costs, rates / results.truth.hours
        parts.append([frame.assign(system=name)[["system", *frame.columns]] for frame in frames])
    if max_false_alarms_an_hour is not None:
        regressions += _over_budget(results, max_false_alarms_an_hour)
    warn_of_other_machines([old_bench, new_bench])
    tables = [pd.concat(frames, ignore_index=True) for frames in zip(*parts, strict=True)] or [pd.DataFrame()] * 5
    totals, tags, lost, costs, rates = tables
    grade = "; ".join(dict.fromkeys(totals.get("grade", ())))
    return CheckRun(tuple(regressions), totals, tags, lost, costs, rates, grade, tuple(causes))


def _load(baseline: PathLike, new: PathLike) -> tuple[BenchResult, Results]:
    """Return the baseline, and the new bench with its annotations. Refuse them unless their scores can be compared."""
    for folder in (baseline, new):
        check_bench_folder(Path(folder))
    old_bench, new_bench = read_bench_result(Path(baseline)), read_bench_result(Path(new))
    if not old_bench.matches_files:
        raise AfbError(f"no system finished in {baseline}, so there is nothing to compare with. Renew the baseline.")
    for bench in (old_bench, new_bench):
        if not bench.is_annotated:
            raise AfbError(
                f"{bench.folder} was run without annotations, so it has no scores to compare. Run it again with -a; "
                "`afb review` makes annotations by ear."
            )
    source = SetSource(None, collar_s=shared_collar_s([old_bench, new_bench]))
    results = Results.load(source, bench_entries(new_bench), Job())
    old_bench.check_annotations(results.truth)
    old_bench.check_same_audio(new_bench)
    return old_bench, results


def _scored_alike(results: Results, old: Entry, new: Entry) -> tuple[Scores, Scores]:
    before, after = results.score(old), results.score(new)
    if before.grade != after.grade:
        raise AfbError(
            f"only one of {new.name}'s two runs gives time ranges, so they cannot be compared. Renew the baseline."
        )
    if old.bench and not old.bench.has_exact_matches and all(row.times_s.are_whole for row in before.matches.rows):
        # Rounding costs precision, so beside exact matches such a baseline would hide a fall.
        rounded = [row._replace(times_s=Times(*row.span)) for row in after.matches.rows]
        after = Scores(after.truth, after.matches._replace(rows=rounded))
    return before, after


def _over_budget(results: Results, budget: float) -> Iterator[str]:
    """Yield a message for each system of the new bench that is over budget, even one that the baseline lacks."""
    hours = results.truth.hours
    if remark := too_short_for(budget, hours):
        notices.warning(remark)
    with warnings_collected([]):  # said already
        counts = {name: scores.false_alarm_count for name, scores in results.scored().items()}
    for name, count in counts.items():
        if count > budget * hours + 1e-9:
            rate = f"{count / hours:.3g} false alarms an hour ({count:,} in {hours:.3g} hours)"
            yield f"{name}: {rate}, and the limit is {budget:g}."


def _paired(before: BenchResult, after: BenchResult) -> dict[str, str]:
    old, new = list(before.matches_files), [*after.matches_files, *after.failures]
    if len(old) + len(before.failures) == len(new) == 1:
        return dict(zip(old, new, strict=True))
    if not (shared := [name for name in old if name in new]):
        raise AfbError(
            f"the baseline has {some_of(old)} and the new bench has {some_of(new)}, so none can be paired. Give them "
            "the same names, with ,display_name=NAME, or bench only one system."
        )
    if added := [name for name in new if name not in shared]:
        notices.warning(f"not comparing {some_of(added)}, which the baseline has no results for.")
    return {name: name for name in shared}


def _costs(
    name: str, before: Mapping[str, Any] | None, after: Mapping[str, Any] | None, limits: Mapping[str, float | None]
) -> pd.DataFrame:
    if not before or not after:
        if any(limit is not None for limit in limits.values()):
            notices.warning(f"{name} is a file of results, which has no time or size to check.")
        return pd.DataFrame(columns=["cost", "baseline", "new", "change"], dtype=float)
    if limits["time"] is not None and (before["resumed"] or after["resumed"]):
        raise AfbError(f"a run of {name} was resumed, so its times are partial. Run that bench again with --fresh.")
    costs = pd.DataFrame([(key, before[key], after[key]) for key in _COSTS], columns=["cost", "baseline", "new"])
    return costs.assign(change=(100 * (costs.new / costs.baseline - 1)).fillna(0))


def _falls(name: str, f1s: pd.DataFrame, tags: pd.DataFrame, tolerance: float, tag_tolerance: float) -> Iterator[str]:
    for figure, change in zip(f1s.figure, f1s.change, strict=True):
        if -change > tolerance + 1e-9:
            yield f"{name}: {_F1_LABELS[figure]} fell by {-change:.2f} points, and the tolerance is {tolerance:g}."
    # A gain elsewhere can hide that one kind of audio is no longer found.
    fallen = tags[(tags.chunks >= _FEWEST_TAG_CHUNKS) & (-tags.change > tag_tolerance + 1e-9)].sort_values("change")
    if len(fallen):
        falls = some_of(f"{tag} by {-change:.1f} points" for tag, change in zip(fallen.tag, fallen.change, strict=True))
        yield f"{name}: recall fell for {falls}, and the tolerance for a tag is {tag_tolerance:g}."


def _rises(name: str, costs: pd.DataFrame, limits: Mapping[str, float | None]) -> Iterator[str]:
    for key, rise in zip(costs.cost, costs.change, strict=True):
        if (limit := limits[_COSTS[key]]) is not None and rise > limit + 1e-9:
            yield f"{name}: the {_COSTS[key]} ({COST_LABELS[key]}) rose by {rise:.1f}%, and the limit is {limit:g}%."
