"""The Echoprint paper's probability of error."""

from operator import attrgetter
from typing import Any

from afb.protocols.pages.dots import dots_by_condition
from afb.protocols.pages.page import Page, Record, Section, Tables, by_system, table_of
from afb.reporting.tables import number


def page(record: Record, tables: Tables) -> Page:
    errors = tables["errors"]
    columns: dict[str, Any] = {
        "condition": lambda row: row.condition,
        **{name.upper(): attrgetter(name) for name in ("tp", "fp", "fn", "fa", "tn")},
        "false rejects": lambda row: number(row.false_reject_rate, 4),
        "false accepts": lambda row: number(row.false_accept_rate, 4),
        "P(E)": lambda row: number(row.p_error, 4),
        "the paper's": lambda row: number(row.paper_p_error, 4),
    }
    notes = [
        "P(E) weighs the false reject rate and the false accept rate by the numbers of known and unknown tracks. The "
        "paper had 100,000 and 2,000. It names tests of volume, downsampling and other decoders, without their "
        "settings or results, so those settings are ours. The other decoder is libsndfile's, which is mpg123.",
    ]
    if any(facts.get("system") == "echoprint" for facts in record["systems"].values()):
        notes.append(
            "afb's echoprint splits the same eight bands as the paper, but with its own complex band-pass filters, and "
            "not with MPEG's filter bank. Its hashes are not those of the Echoprint service."
        )
    section = Section(
        "Probability of error",
        notes,
        [table_of(name, rows, columns) for name, rows in by_system(errors).items()],
        [dots_by_condition("Probability of error by condition", errors, "p_error", "P(E)")],
    )
    lead = f"How {', '.join(record['systems'])} identify excerpts from each track's middle, after Ellis et al. (2011)."
    return Page("The Echoprint paper's test", lead, [section])
