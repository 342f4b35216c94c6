"""Real phone recordings, and the `phone` difficulty beside them, for docs/real-and-simulated.md."""

from functools import partial

import pandas as pd
from common import generated, kept_rows, markdown, needs, slashed
from phone_acoustics import measure_set

import afb

SEED, SIMULATED_CLIPS = 2027, 324
PROPERTIES = {
    "snr_db": "SNR from 350 to 5,600 Hz, dB",
    "snr_500_db": "SNR at 500 Hz, dB",
    "snr_4000_db": "SNR at 4 kHz, dB",
    "response_250_db": "response at 250 Hz against 1 kHz, dB",
    "early_to_late_db": "sound within 64 ms against later sound, dB",
    "noise_swing_db": "the noise's swing over time, dB",
}


def _simulated(options):
    tracks = options.real_sets / "phones" / "references"
    return generated(options, "phone", tracks=tracks, difficulty="phone", num_queries=SIMULATED_CLIPS, seed=SEED)


def _answers(options, queries, index_dir):
    afb.match(queries, index_dir, options.work / "real.csv", overwrite=True)
    return pd.read_csv(options.work / "real.csv")[["query_id", "reference_id"]].drop_duplicates()


def _found(options, system, folder, references):
    """Return the percent of the clips whose track is named, and the number that get another track."""
    index_dir = afb.index(references, options.work / f"real-{references.parent.name}-{system}", system=system).index_dir
    truth = pd.read_csv(folder / "annotations.csv")[["query_id", "reference_id"]]
    both = truth.merge(_answers(options, folder / "queries", index_dir), "outer", indicator=True)
    return 100 * (both._merge == "both").sum() / len(truth), both[both._merge == "right_only"].query_id.nunique()


def real_rows(options):
    def measure(system):
        phones, outdoors = (options.real_sets / name for name in ("phones", "outdoors"))
        found, wrong = _found(options, system, phones, phones / "references")
        row = {"system": system, "real phones": found, "wrong answers": wrong}
        row["`-d phone`"] = _found(options, system, _simulated(options), phones / "references")[0]
        return [row | {"real outdoors": _found(options, system, outdoors, outdoors / "references")[0]}]

    return pd.concat(kept_rows(options, f"real-{system}", partial(measure, system)) for system in options.built_in)


def real(options):
    needs(options, "real_sets")
    return {"real": markdown(real_rows(options).sort_values("real phones", ascending=False))}


def acoustics(options):
    needs(options, "real_sets")

    def measure():
        phones = options.real_sets / "phones"
        sets = {"real": phones, "`-d phone`": _simulated(options)}
        tables = {name: measure_set(folder, phones / "references") for name, folder in sets.items()}
        rows = [
            {"measured": label}
            | {name: slashed(table[key].quantile([0.25, 0.5, 0.75])) for name, table in tables.items()}
            for key, label in PROPERTIES.items()
        ]
        slopes = {name: table.cov().passage_db.snr_db / table.passage_db.var() for name, table in tables.items()}
        rows.append(
            {"measured": "dB of SNR for each dB of the passage's level"} | {n: f"{v:.2f}" for n, v in slopes.items()}
        )
        aligned = {name: f"{100 * table.aligned.mean():.0f}" for name, table in tables.items()}
        return [*rows, {"measured": "clips that could be aligned, %"} | aligned]

    return {"acoustics": markdown(kept_rows(options, "acoustics", measure))}


SECTIONS = (real, acoustics)
