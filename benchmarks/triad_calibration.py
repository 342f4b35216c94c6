"""Fit the weights of triad's score to right and wrong candidates, and write them into its scoring module.

    python benchmarks/triad_calibration.py MUSIC… --speech-dir D --noise-dir D --room-dir D --microphone-dir D

The search follows only candidates that score well, so run this twice after a large change.
After a change that only some terms see, name them with --terms. The other weights and the scale then stay.
"""

import json
import logging
import re
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.optimize import minimize
from scipy.special import expit
from triad_figures import TRIAD, opened, workers
from triad_sets import index_dirs, parser_for, samples_of, sharing_audio, truth_of

from fingerprinters.triad.features.spectrum import FRAME_S
from fingerprinters.triad.search import Search
from fingerprinters.triad.verification import scoring

SEED = 11
# How often each set is drawn: the more, the fewer of its candidates are near the threshold, where the model learns.
CLIP_DRAWS = {"clips": 2, "clean": 3, "shifted": 1, "faint": 2, "stretched": 2}
LONG_DRAWS = {"hard": 1, "extreme": 7, "broadcast": 1, "mix": 1, "edits": 1, "sums": 1, "excerpts": 1}
# The scale: at most this share of the unknown clips of each kind reaches the default threshold,
ANSWERED_SHARES = {"clean [38] s": 0.0028, "papers": 0.005, r"phone \d": 0.01}
# and a clean clip of 8 s scores this much.
CLEAN_SCORE = 85
# Candidates that are far from any decision would only bend the model.
STRENGTH_BOUNDS_SIGMAS = (6, 60)
RIDGE = 0.3
# With --terms, the log odds of a match rise by this much for each unit of the score's logarithm.
LOGITS_IN_LOG_SCORE = 6
# Users mind these errors most: a false answer to clean audio, and a miss through a phone, under other sound or
# of shifted music.
FALSE_IF_CLEAN_COST, HARD_MISS_COST = 80, 5
STRETCHED_MISS_COST = 15
# The shortest queries are few, and would otherwise be answered more often than the rest.
SHORT_QUERY_S, FALSE_IF_SHORT_COST = 2.5, 10
# A monitor hears far more unknown audio than these sets hold.
LONG_QUERY_S, FALSE_IF_LONG_COST = 15, 24
OTHER_FALSE_COST = 2


def _candidates(task):
    """Return every fit of one query in some indexes, with its measurements and its middle in seconds."""
    path, index_dirs = task
    query, rows = TRIAD.analyse(samples_of(path, TRIAD.sample_rate_hz)), []
    for index_dir in index_dirs:
        index = opened(index_dir)
        for fit in Search(query, index, TRIAD.min_score, TRIAD.effort).fits().fits:
            if fit.score > 0:
                times_s = {"begin_s": fit.query_begin * FRAME_S, "end_s": fit.query_end * FRAME_S}
                names = {"path": path, "index": index_dir, "track": index.track_ids[fit.line.track]}
                rows.append(names | times_s | fit.measurements._asdict())
    return rows


def drawn(options, draws):
    """Return the truth of these sets, each made with as many seeds as it has draws."""
    return pd.concat(truth_of(options, name, options.seed + n) for name, count in draws.items() for n in range(count))


def labelled_candidates(options, pool):
    """Return the strongest candidate of each track for each play, with `is_right`.

    Wrong ones are taken only where the play's own track is not in the index, as selection removes them otherwise.
    """
    folders = index_dirs(options)
    truth = drawn(options, CLIP_DRAWS | LONG_DRAWS)
    tasks = [(path, [folders["even"], folders["odd"]]) for path in truth.path.unique()]
    found = pd.DataFrame([row for rows in pool.map(_candidates, tasks, chunksize=10) for row in rows])
    both = found.reset_index(names="candidate").merge(truth, on="path")
    shared_s = np.minimum(both.end_s, both.query_end) - np.maximum(both.begin_s, both.query_begin)
    both = both.assign(share=shared_s / (both.end_s - both.begin_s))[shared_s > 0]
    both["is_right"] = both.track == both.reference_id
    is_known = [track in opened(index).track_ids for track, index in zip(both.reference_id, both["index"], strict=True)]
    explained_share = (both.share * is_known * (both.condition != "quieter")).groupby(both.candidate).transform("sum")
    is_wrong = ~both.is_right.groupby(both.candidate).transform("any") & (explained_share <= 0.5)
    # A wrong candidate may span several plays. It is counted once, with the one that it covers most.
    both = both[(both.is_right & (both.share > 0.5)) | is_wrong].sort_values("share")
    both = both.drop_duplicates("candidate", keep="last")
    both["sigmas"] = both.texture_sigmas + both.partials_sigmas
    return both.sort_values("sigmas").drop_duplicates(["path", "query_begin", "reference_id", "track"], keep="last")


def tracks_with_versions(options, candidates):
    """Return the tracks that share audio with another. What else answers them is neither right nor wrong."""
    strong = candidates[~candidates.is_right & (candidates.sigmas > 15)]
    pairs = sharing_audio(options, set(zip(strong.reference_id, strong.track, strict=True)))
    return {track for pair in pairs for track in pair}


def terms_of(candidates):
    measurements = candidates[list(scoring.Measurements._fields)].itertuples(index=False)
    return pd.DataFrame(map(scoring.terms, measurements), index=candidates.index, dtype=float)


def logistic_weights(terms, is_right, costs, held_logits=0):
    def loss_and_gradient(weights):
        logits = held_logits + terms @ weights
        loss = costs @ np.logaddexp(0, np.where(is_right, -logits, logits)) + RIDGE * weights @ weights / 2
        return loss, terms.T @ (costs * (expit(logits) - is_right)) + RIDGE * weights

    return minimize(loss_and_gradient, np.zeros(terms.shape[1]), jac=True, method="L-BFGS-B").x


def error_costs(candidates):
    """Return what it costs to misjudge each candidate."""
    is_hard = candidates.condition.str.match("phone|speech|broadcast|quieter|stress (?:reverb|bitrate|length)") | (
        candidates.tempo != 1
    )
    is_clean = candidates.condition.str.startswith("clean")
    is_short, is_long = candidates.query_s < SHORT_QUERY_S, candidates.query_s > LONG_QUERY_S
    costs = [FALSE_IF_LONG_COST, FALSE_IF_CLEAN_COST, FALSE_IF_SHORT_COST]
    if_false = np.select([is_long, is_clean, is_short], costs, OTHER_FALSE_COST)
    is_stretched = list(map(scoring.is_stretched, candidates.tempo, candidates.pitch_bins))
    if_missed = np.select([np.array(is_stretched), is_hard], [STRETCHED_MISS_COST, HARD_MISS_COST], 1)
    return np.where(candidates.is_right, if_missed, if_false)


def fitted_weights(candidates, clips):
    """Return the weights by name, scaled so that the score keeps its threshold and its range."""
    terms = terms_of(candidates)
    near = candidates[candidates.sigmas.between(*STRENGTH_BOUNDS_SIGMAS)]
    costs = error_costs(near)
    weights = pd.Series(logistic_weights(terms_of(near).to_numpy(), near.is_right.to_numpy(), costs), list(terms))
    logits = terms @ weights
    best_wrong = logits[~candidates.is_right].groupby(candidates.path).max()
    threshold = -np.inf
    for kind, share in ANSWERED_SHARES.items():
        own = clips.path[clips.condition.str.match(kind)].map(best_wrong)
        threshold = max(threshold, own.nlargest(round(share * len(own))).iloc[-1])
    clean = logits[candidates.is_right & (candidates.condition == "clean 8 s")].median()
    weights["constant"] -= threshold
    weights *= np.log(CLEAN_SCORE / TRIAD.min_score) / (clean - threshold)
    weights["constant"] += np.log(TRIAD.min_score)
    return weights.round(3).to_dict()


def refitted_weights(candidates, names):
    """Return the present weights, with those of the named terms fitted again."""
    near = candidates[candidates.sigmas.between(*STRENGTH_BOUNDS_SIGMAS)]
    terms, held = terms_of(near), pd.Series(scoring.WEIGHTS).drop(names)
    held_logits = LOGITS_IN_LOG_SCORE * (terms[held.index] @ held - np.log(TRIAD.min_score)).to_numpy()
    weights = logistic_weights(terms[names].to_numpy(), near.is_right.to_numpy(), error_costs(near), held_logits)
    return scoring.WEIGHTS | dict(zip(names, (weights / LOGITS_IN_LOG_SCORE).round(3).tolist(), strict=True))


def main():
    parser = parser_for(__doc__)
    parser.add_argument("--seed", type=int, default=SEED)
    parser.add_argument("--terms", nargs="+", choices=scoring.WEIGHTS, metavar="TERM", help="default: all")
    options = parser.parse_args()
    logging.getLogger("afb").setLevel(logging.ERROR)
    with workers() as pool:
        candidates = labelled_candidates(options, pool)
    left_out, clips = tracks_with_versions(options, candidates), drawn(options, CLIP_DRAWS)
    candidates = candidates[candidates.is_right | ~candidates.reference_id.isin(left_out)]
    candidates.to_csv(options.work / "candidates.csv", index=False)
    print(f"{candidates.is_right.sum()} right and {(~candidates.is_right).sum()} wrong candidates")
    clips = clips[~clips.reference_id.isin(left_out)]
    weights = refitted_weights(candidates, options.terms) if options.terms else fitted_weights(candidates, clips)
    print(text := "WEIGHTS = " + json.dumps(weights, indent=4).replace("\n}", ",\n}"))
    module = Path(scoring.__file__)
    module.write_text(re.sub(r"WEIGHTS = \{.*?\}", text, module.read_text(), count=1, flags=re.DOTALL))


if __name__ == "__main__":
    main()
