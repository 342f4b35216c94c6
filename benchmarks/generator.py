"""Our `hard` against Pex's, for docs/results.md."""

import numpy as np
from common import (
    generated,
    index_of,
    kept_rows,
    markdown,
    matched,
    needs,
)

import afb


def generator(options):
    """Measure whether afb's `hard` is as hard as Pex's: recall by tag, and the gap in standard errors."""
    needs(options, "pex_set")
    tags = ["speed:exact", "noise:none", "noise:sample", "noise:white", "noise:pink", "noise:brown", "noise:0dB"]
    tags += ["echo", "reverb", "high-pass", "low-pass", "pitch:medium", "tempo:medium", "speed:medium"]
    tags += ["merge_next:fade", "merge_next:overlap", "merge_next:concat"]

    def measure():
        groups = []
        for folder in (options.pex_set, generated(options, "hard-500", num_queries=500, seed=2027)):
            found = matched(options, folder, index_of(options, "shazam"))
            pairs = afb.evaluate(folder / "annotations.csv", found).pairs.loc["length"].explode("tags")
            groups.append(pairs.groupby("tags").recall.agg(["mean", "std", "count"]).reindex(tags))
        theirs, ours = groups
        error = ours["std"] * np.sqrt(1 / theirs["count"] + 1 / ours["count"])
        gaps = ((ours["mean"] - theirs["mean"]) / error).fillna(0)
        return {"tag": [f"`{tag}`" for tag in tags], "Pex's": theirs["mean"], "ours": ours["mean"], "gap": gaps}

    return {"generator": markdown(kept_rows(options, "generator-shazam", measure))}


SECTIONS = (generator,)
