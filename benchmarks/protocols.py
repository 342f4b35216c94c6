"""The papers' protocols and the stress test, for docs/protocol-results.md and docs/results.md."""

from functools import partial

import pandas as pd
from common import SYSTEMS, decoded_music, kept, markdown, needs, slashed

import afb
from afb.protocols.stress import FACTORS, breaking_table


def tables_by_system(options, name, systems, run):
    """Return a protocol's tables. Systems run one at a time in one folder, so all get the same clips."""

    def measure(system):
        tables = run(systems=[system], output_dir=options.work / name).tables
        return {key: table for key, table in tables.items() if key != "answers"}

    runs = [kept(options, f"{name}-{system}", partial(measure, system)) for system in systems]
    return {key: pd.concat([tables[key] for tables in runs], ignore_index=True) for key in runs[0]}


def of_protocol(options, name, systems, tracks=None, **settings):
    return tables_by_system(
        options, name, systems, partial(afb.protocol, name, tracks or decoded_music(options), **settings)
    )


def haitsma(options):
    tables = of_protocol(options, "haitsma", ["philips"])
    found, bits = (tables[name].set_index("condition") for name in ("identification", "bit_errors"))

    def hits(prefix):
        return bits[[f"{prefix}exact_hits", f"{prefix}toggled_hits"]].apply(slashed, axis=1)

    columns = {
        "sensitivity: ours": found.sensitivity,
        "sensitivity: replication": found.replication_sensitivity,
        "BER ± SD: ours": bits.ber.map("{:.3f}".format) + bits.ber_sd.map(" ± {:.3f}".format),
        "BER: original": bits.original_ber.map("{:.3f}".format),
        "BER: replication": bits.replication_ber.map("{:.3f}".format),
        "exact / toggled hits: ours": hits(""),
        "hits: original": hits("original_"),
    }
    table = pd.DataFrame(columns).loc[found.index].rename_axis("degradation").reset_index()
    names = {"figure": "figure", "paper": "against the", "r": "r", "p_value": "p", "papers_r": "r between the papers"}
    correlations = tables["excerpt_correlation"][list(names)].rename(columns=names)
    correlations["p"] = correlations.p.map("{:.0e}".format)
    return {"haitsma": markdown(table), "haitsma correlations": markdown(correlations, 2)}


def clips(options):
    needs(options, "songs", "noise_dir", "room_dir", "microphone_dir")
    folders = {name: getattr(options, name) for name in ("noise_dir", "room_dir", "microphone_dir")}
    tracks = [decoded_music(options), options.songs]
    rates = of_protocol(options, "clips", options.built_in, tracks, **folders)["hit_rates"].query("snr_db == 'all'")
    names = {"track": "top-1: track", "exact": "exact", "found": "found", "unknown_answered": "unknown answered"}
    table = rates.groupby("system", sort=False)[list(names)].agg(slashed).rename(columns=names)
    return {"clips": markdown(table.reset_index())}


def stress(options):
    tables = tables_by_system(options, "stress", SYSTEMS, partial(afb.stress, decoded_music(options)))
    labels = {name: factor.label for name, factor in FACTORS.items()}
    table = breaking_table(tables, labels)
    return {"breaking points": markdown(pd.DataFrame(table.rows, columns=table.header)).replace("*", "\\*")}


SECTIONS = (stress, clips, haitsma)
