"""What very large tables cost, for docs/speed.md."""

import numpy as np
import pandas as pd
from common import kept_rows, markdown, measured


def _large_tables(options, chunks):
    """Write synthetic annotations and matches of the size of Pex's large sets."""
    rng, numbers = np.random.default_rng(1), np.arange(chunks)
    begins, lengths = rng.integers(6, 200, chunks), rng.integers(5, 31, chunks)
    truth = pd.DataFrame({"reference_id": rng.integers(9000, size=chunks), "query_id": numbers // 5})
    truth = truth.assign(reference_begin=begins, reference_end=begins + lengths, query_begin=numbers % 5 * 30)
    truth["query_end"] = truth.query_begin + lengths
    found = pd.concat([truth, truth.sample(frac=0.33, random_state=1)])
    found[["reference_begin", "query_begin"]] += rng.integers(0, 4, (len(found), 2))
    paths = options.work / f"annotations-{chunks}.csv", options.work / f"matches-{chunks}.csv"
    truth.assign(tempo=rng.integers(80, 120, chunks), noise_snr=5 * rng.integers(4, size=chunks)).to_csv(
        paths[0], index=False
    )
    found.to_csv(paths[1], index=False)
    return paths


def tables(options):
    def measure():
        cases = {f"{chunks:,} chunks": _large_tables(options, chunks) for chunks in (20_000, 200_000)}
        for matches in (1000, 10_000):
            paths = cases[f"{matches:,} matches in one pair"] = [
                options.work / f"pair-{side}-{matches}.csv" for side in "am"
            ]
            for path, begins in zip(
                paths, (np.arange(0, 10 * matches, 100), np.arange(0, 10 * matches, 10)), strict=True
            ):
                times = {"reference_begin": begins, "query_begin": begins}
                times |= dict.fromkeys(("reference_end", "query_end"), begins + (90 if path is paths[0] else 14))
                pd.DataFrame({"reference_id": "r", "query_id": "q", **times}).to_csv(path, index=False)
        for name, (annotations, found) in cases.items():
            usage = measured(options, "evaluate", "-a", annotations, "-m", found)
            yield {"evaluating": name, "processor s": usage.cpu_s, "MB": usage.peak_memory_bytes / 1e6}

    return {"tables": markdown(kept_rows(options, "tables", lambda: list(measure())))}


SECTIONS = (tables,)
