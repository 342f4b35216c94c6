"""Mean average precision of a system's ranking, clean and noisy, and accuracy against speed over its parameters."""

import pandas as pd

from afb.audio.noise import Ambience
from afb.audio.transmission import Acoustic
from afb.workflows.protocols.clips import Condition
from afb.workflows.protocols.runner import Tables, Trial, by_condition

CONDITIONS = [
    Condition("clean", 10),
    Condition("noisy", 10, (Acoustic(0, distance_m=1.0), Ambience("people", 0, snr_db=0))),
]


def run(trial: Trial) -> Tables:
    # Unknown music has no right answer to rank.
    clips = trial.render([source for source in trial.sources(1000) if source.is_known], CONDITIONS)
    answers = pd.concat([trial.ask(system, clips, ranked=True) for system in trial.systems], ignore_index=True)
    return {"ranking": by_condition(answers, ranking_figures), "answers": answers}


def ranking_figures(answers: pd.DataFrame) -> dict[str, object]:
    """With one relevant track, a query's average precision is one over its rank."""
    ranks = answers["rank"]
    return {
        "queries": len(answers),
        "map": (1 / ranks).mean(),
        "top_1": (ranks <= 1).mean(),
        "top_3": (ranks <= 3).mean(),
        "query_ms": 1000 * (answers.extraction_s.fillna(0) + answers.search_s).mean(),
    }
