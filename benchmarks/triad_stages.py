"""How to turn off each stage of triad's search, and the tuning sets on which it should gain."""

from typing import NamedTuple

from fingerprinters.triad.candidates.passes import PASSES


class Stage(NamedTuple):
    sets: tuple[str, ...]
    stand_ins: dict[str, object]  # by their names in `fingerprinters.triad`
    finds_fits: bool = False  # otherwise it only works on the fits that were found


def _unchanged(found, *_):
    return found


def _without_pass(number, *sets):
    return Stage(sets, {"search.PASSES": PASSES[:number] + PASSES[number + 1 :]}, True)


STAGES = {
    "triples": _without_pass(1, "hard"),
    "pairs in pauses": _without_pass(2, "phone", "broadcast"),
    "sure score": Stage(("extreme", "hard"), {"thresholds.SURE_SCORE": float("inf")}, True),
    "partials": Stage(
        ("phone", "broadcast"), {"verification.verifying._followed_by_partials": lambda _, fit: fit}, True
    ),
    "repeats": Stage(("hard", "phone", "excerpts"), {"verification.verifying.best_repeat": _unchanged}, True),
    "glides": Stage(("mix",), {"search.continuations": lambda _: (), "thresholds.GLIDE_CORRELATION": 2}, True),
    "splices": Stage(("edits", "hard"), {"segmentation.splices.split": _unchanged}),
    "best place": Stage(("edits",), {"segmentation.splices.best_place": _unchanged}),
    "apart": Stage(("edits",), {"segmentation.splices._apart": _unchanged}),
    "holes": Stage(("adverts", "broadcast"), {"segmentation.holes.split": lambda fit: [fit]}),
    "edges": Stage(("hard", "mix"), {"segmentation.edges._edges": lambda fit, _: (fit.query_begin, fit.query_end)}),
}
