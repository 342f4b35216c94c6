"""Compare a bench with its baseline, for a matcher's own continuous integration."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from afb.errors import AfbError, notices, some_of
from afb.evaluation.changes import Changes, changes_between
from afb.evaluation.evaluate import Reading
from afb.files import PathLike
from afb.formats.bench_results import BENCH_FILE, BenchResult
from afb.workflows.benches import Field

_COSTS = {"index_wall_s": "time", "match_wall_s": "time", "index_kb_a_minute": "size"}
COST_LABELS = {"index_wall_s": "indexing, s", "match_wall_s": "matching, s", "index_kb_a_minute": "index, kB a minute"}


@dataclass(frozen=True)
class CheckRun:
    """`regressions` has a message for each reason to fail. Each table has a `system` column, with its new name.

    `totals`, `tags` and `costs` have the columns `baseline`, `new` and `change`, which for costs is in percent. The
    first two also have its 95% interval, `low` to `high`. `lost` has the chunks that only the baseline found.
    """

    regressions: tuple[str, ...]
    totals: pd.DataFrame
    tags: pd.DataFrame
    lost: pd.DataFrame
    costs: pd.DataFrame


def check(
    baseline: PathLike,
    new: PathLike,
    *,
    tolerance_points: float = 1,
    max_time_rise_percent: float | None = None,
    max_size_rise_percent: float | None = None,
) -> CheckRun:
    """Compare two benches of one data set. Their systems are paired by name, or else the only one of each.

    Args:
        baseline: The folder of the earlier bench. Only its `bench.json`, `matches/` and `equivalents.csv` are needed.
        new: The folder of the bench to judge.
        tolerance_points: How far F1 may fall.
        max_time_rise_percent: How far the time to index, and the time to match, may each rise. By default, any way.
        max_size_rise_percent: How far the index may grow, likewise.

    Example:
        >>> assert not afb.check("baseline", "results", tolerance_points=0.5).regressions
    """
    limits = {"time": max_time_rise_percent, "size": max_size_rise_percent}
    for flag, limit in [("--tolerance", tolerance_points), *((f"--max-{k}-rise", v) for k, v in limits.items())]:
        if limit is not None and not limit >= 0:
            raise AfbError(f"{flag} is {limit:g}. Give 0 or more.")
    for folder in (baseline, new):
        if not Path(folder, BENCH_FILE).is_file():
            raise AfbError(f"{folder} has no {BENCH_FILE}. Name the output folder of a finished `afb bench`.")
    after = Field.of(None, [new])
    before = Field.of(after.annotation_file, [baseline])
    (old_bench,), (new_bench,) = before.benches, after.benches
    old_bench.check_same_audio(new_bench)
    before, after = (replace(one, benches=[old_bench, new_bench]) for one in (before, after))  # the same equivalents
    old_scores, new_scores = before.scored(Reading()), after.scored(Reading())
    regressions, parts = [], []
    for old_name, name in _paired(old_bench, new_bench).items():
        if name in new_bench.failures:
            regressions.append(f"{name} failed: {new_bench.failures[name].splitlines()[0]}")
            continue
        if len(old_scores[old_name].levels) != len(new_scores[name].levels):
            raise AfbError(
                f"only one of {name}'s two runs gives time ranges, so they cannot be compared. Renew the baseline."
            )
        changes = changes_between(old_scores[old_name], new_scores[name])
        costs = _costs(name, old_bench.costs[old_name], new_bench.costs[name], limits["time"] is not None)
        regressions += _regressions(name, changes, costs, tolerance_points, limits)
        parts.append([frame.assign(system=name)[["system", *frame.columns]] for frame in (*changes, costs)])
    machines = [(bench.machine.get("processor"), bench.machine.get("cores")) for bench in (old_bench, new_bench)]
    if machines[0] != machines[1]:
        notices.warning("these benches ran on different machines, so their times cannot be compared.")
    tables = [pd.concat(frames, ignore_index=True) for frames in zip(*parts, strict=True)] or [pd.DataFrame()] * 4
    return CheckRun(tuple(regressions), *tables)


def _paired(before: BenchResult, after: BenchResult) -> dict[str, str]:
    old, new = list(before.matches_files), [*after.matches_files, *after.failures]
    if len(old) + len(before.failures) == len(new) == 1:
        return dict(zip(old, new, strict=True))
    if not (shared := [name for name in old if name in new]):
        raise AfbError(
            f"the baseline has {some_of(old)} and the new bench has {some_of(new)}, so none can be paired. Give them "
            "the same names, with ,display_name=NAME, or bench only one system."
        )
    if alone := [name for name in [*old, *new] if name not in shared]:
        notices.warning(f"not checking {some_of(alone)}, which only one of the benches has results for.")
    return {name: name for name in shared}


def _costs(name: str, before: Mapping[str, Any], after: Mapping[str, Any], limits_time: bool) -> pd.DataFrame:
    if limits_time and (before["resumed"] or after["resumed"]):
        raise AfbError(f"a run of {name} was resumed, so its times are partial. Run that bench again with --fresh.")
    costs = pd.DataFrame([(key, before[key], after[key]) for key in _COSTS], columns=["cost", "baseline", "new"])
    return costs.assign(change=(100 * (costs.new / costs.baseline - 1)).fillna(0))


def _regressions(
    name: str, changes: Changes, costs: pd.DataFrame, tolerance_points: float, limits: Mapping[str, float | None]
) -> Iterator[str]:
    if (fall := -changes.totals.set_index("figure").change["f1"]) > tolerance_points + 1e-9:
        yield f"{name}: F1 fell by {fall:.2f} points, and the tolerance is {tolerance_points:g}."
    for key, rise in zip(costs.cost, costs.change, strict=True):
        if (limit := limits[_COSTS[key]]) is not None and rise > limit + 1e-9:
            yield f"{name}: the {_COSTS[key]} ({COST_LABELS[key]}) rose by {rise:.1f}%, and the limit is {limit:g}%."
