"""The sentences in which a report gives its result, and the notes that benches and suites share."""

import math
import re
from collections.abc import Collection, Mapping
from typing import Any

from afb.errors import counted
from afb.reporting.comparison import Comparison, beaten_by
from afb.reporting.comparison_charts import FEWEST_CHUNKS

CHARTS_NOTE = (
    "The charts show tempo and pitch, where those were changed, and then what separates the systems most. Each uses "
    "only the chunks in which nothing else is shifted. The number of chunks stands under each point. Groups of fewer "
    f"than {FEWEST_CHUNKS} are left out, but those of a shift are joined into one point. The points also differ in "
    "their music and noise, so take a curve as a hint."
)
SPEED_NOTE = (
    "× real time is the queries' length over the processor time of matching, so it is the speed on one core. Time "
    "spent waiting, as for a service or a GPU, is not in it. Where no processor time is known, it is by the clock."
)
_REWRITTEN = re.compile(r"(shazam|philips|echoprint)\b")


def describe_rewrites(versions: Mapping[str, str | None]) -> list[str]:
    """Return a note on the built-in systems that bear another's name, if there are any. `versions` is by system."""
    built_in = [name for name, version in versions.items() if str(version).startswith("afb ")]
    names = sorted({found[1] for name in built_in if (found := _REWRITTEN.match(name))})
    note = (
        f"Our own rewrites from the published papers: {', '.join(names)}. Their figures are not those of the products."
    )
    return [note] if names else []


def state_result(comparison: Comparison, has_music: bool) -> str:
    """Return a comparison's result in a sentence or two, for a reader who knows no statistics."""
    systems = comparison.systems
    rows = dict(zip(systems.index, systems.to_dict("records"), strict=True))
    if not has_music:
        counts = "; ".join(f"{name} has {_false_alarms(row)}" for name, row in rows.items())
        return f"No music is annotated, so every match counts as false: {counts}."
    best, *rivals = (name for name, row in rows.items() if row["grade"] == systems.grade.iloc[0])
    if not rivals:
        return f"{comparison.marked(best)} {_achievement(comparison, rows[best])}."
    second = rivals[0]
    if rows[best]["pooled_f1"] == rows[second]["pooled_f1"]:
        return f"{best} and {second} share the first place. {best} {_achievement(comparison, rows[best])}."
    gap = "is clearly behind" if second in beaten_by(comparison, best) else "is behind, but that could be chance"
    best_did, second_did = (_achievement(comparison, rows[name]) for name in (best, second))
    if second_did == best_did:
        second_did = (
            f"did the same, but its F1 is {rows[second]['pooled_f1']:.2f} against {rows[best]['pooled_f1']:.2f}"
        )
    return f"{comparison.marked(best)} did best: it {best_did}. The next, {second}, {gap}: it {second_did}."


def mention_crashes(names: Collection[str]) -> str:
    """Return the sentence to add to a result that lacks these systems."""
    return f" {', '.join(names)} failed to run." if names else ""


def _false_alarms(row: Mapping[Any, Any]) -> str:
    rate = row["false_alarms_an_hour"]
    return counted(int(row["false_alarms"]), "false alarm") + (f" ({rate:,.1f} an hour)" if rate > 0 else "")


def _achievement(comparison: Comparison, row: Mapping[Any, Any]) -> str:
    if comparison.level == "query_seconds" and not math.isnan(row["plays_found"]):
        plays = counted(int(row["plays_found"] + row["plays_missed"]), "play")
        return f"found {row['plays_found']:,.0f} of {plays}, with {_false_alarms(row)}"
    if not math.isnan(row["top_1"]):
        return (
            f"named the right track for {row['top_1']:.1f}% of the clips, and a wrong one for {row['top_1_wrong']:.1f}%"
        )
    return f"found {row['pooled_recall']:.1f}% of the music, with {_false_alarms(row)}"
