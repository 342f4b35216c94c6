"""What a degradation does to `philips`'s bits: the replication's Tables 2 and 3, and their correlations with ours."""

import math
import warnings
from collections.abc import Iterator, Mapping, Sequence
from functools import partial

import numpy as np
import pandas as pd

from afb.protocols.cutting import Clip
from afb.protocols.experiment import Tables
from afb.protocols.haitsma_published import PAPERS, PUBLISHED
from afb.runtime.workers import Job
from fingerprinters.baselines.philips import BITS, BLOCK_FRAMES, Philips

NOISE = "Noise addition"
FIGURES = ("ber", "exact_hits", "toggled_hits")
_MAX_SHIFT_FRAMES = 12
_PAPERS_EXCERPTS = 4


def _overlaid(philips: Philips, clips: Sequence[Clip]) -> Iterator[tuple[Clip, np.ndarray, np.ndarray, np.ndarray]]:
    """The first clip is the original. Each other is laid over it at the shift with the fewest errors.

    Gives the original's words, the other's, and the bits of those that a search would toggle.
    """
    original, *others = (philips.analyse(clip.file.mono(philips.sample_rate_hz)) for clip in clips)
    for clip, (words, weakest_bits) in zip(clips[1:], others, strict=True):
        length = min(BLOCK_FRAMES, len(words), len(original.words))
        toggled, trials = np.bitwise_or.reduce(np.uint32(1) << weakest_bits, axis=1), []
        for shift in range(-_MAX_SHIFT_FRAMES, _MAX_SHIFT_FRAMES + 1):
            frames = np.arange(max(0, -shift), min(length, length - shift))
            trials.append((original.words[frames + shift], words[frames], toggled[frames]))
        yield clip, *min(trials, key=lambda experiment: np.bitwise_count(experiment[0] ^ experiment[1]).mean())


def _compare(philips: Philips, clips: tuple[Clip, ...]) -> list[tuple[object, ...]]:
    return [
        (
            clip.file.id,
            clip.condition,
            np.bitwise_count(ours ^ theirs).mean() / BITS,
            np.sum(ours == theirs),
            np.sum((ours ^ theirs) & ~toggled == 0),
        )
        for clip, ours, theirs, toggled in _overlaid(philips, clips)
    ]


def example_blocks(original: Clip, clips: Sequence[Clip]) -> pd.DataFrame:
    """For Figures 2 and 3."""
    own = [clip for clip in clips if clip.source == original.source and clip.condition in ("MP3 128 kb/s", "GSM")]
    blocks = pd.concat(
        pd.DataFrame({"condition": clip.condition, "frame": range(len(ours)), "original_word": ours, "word": theirs})
        for clip, ours, theirs, _ in _overlaid(Philips(), [original, *own])
    )
    return blocks.assign(bit_errors=np.bitwise_count(blocks.word.to_numpy() ^ blocks.original_word.to_numpy()))


def bit_tables(
    settings: Mapping[str, Philips], originals: list[Clip], clips: list[Clip], answers: pd.DataFrame, job: Job
) -> Tables:
    groups = {clip.source: [clip] for clip in originals}
    for clip in clips:
        groups[clip.source].append(clip)
    batches = [tuple(group) for group in groups.values()]
    parts: dict[str, list[pd.DataFrame]] = {"bit_errors": [], "correlation": [], "excerpt_correlation": []}
    for name, philips in settings.items():
        compared = dict(job.map(partial(_compare, philips), batches, "comparing"))
        rows = [(excerpt, *row) for excerpt, batch in enumerate(batches) for row in compared[batch]]
        excerpts = pd.DataFrame(rows, columns=["excerpt", "clip", "condition", *FIGURES])
        identified = excerpts["clip"].isin(answers["clip"][(answers.system == name) & (answers["rank"] == 1)])
        means = _means(excerpts.assign(distance_bits=(BITS * excerpts.ber).where(identified)))
        frames = means.reset_index(), _correlation_of_means(means), _correlation_of_excerpts(excerpts)
        for frame, part in zip(frames, parts.values(), strict=True):
            frame.insert(0, "system", name)
            part.append(frame)
    return {table: pd.concat(part, ignore_index=True) for table, part in parts.items()}


def _means(excerpts: pd.DataFrame) -> pd.DataFrame:
    """With standard deviations over the excerpts, and the papers' figures beside each."""
    groups, columns = excerpts.groupby("condition", sort=False), dict[str, pd.Series]()
    for figure in FIGURES:
        columns |= {figure: groups[figure].mean(), f"{figure}_sd": groups[figure].std()}
        for place, paper in enumerate(PAPERS):
            theirs = pd.DataFrame({name: getattr(row, figure)[place] for name, row in PUBLISHED.items()})
            columns |= {f"{paper}_{figure}": theirs.mean(), f"{paper}_{figure}_sd": theirs.std()}
    bits = pd.DataFrame({name: row.distance_bits for name, row in PUBLISHED.items() if row.distance_bits}).T
    columns |= {"distance_bits": groups.distance_bits.mean(), "distance_bits_sd": groups.distance_bits.std()}
    columns |= {"replication_distance_bits": bits[0], "replication_distance_bits_sd": bits[1]}
    return pd.DataFrame(columns).reindex(columns["ber"].index)


def pearson(first: Sequence[float], second: Sequence[float]) -> tuple[float, float]:
    """r, and its two-sided p."""
    from scipy.special import betainc

    with warnings.catch_warnings(action="ignore"):  # a constant has no correlation
        r = float(np.corrcoef(first, second)[0, 1])
    return r, float(betainc((len(first) - 2) / 2, 0.5, max(0, 1 - r * r))) if math.isfinite(r) else math.nan


def _correlation_of_means(means: pd.DataFrame) -> pd.DataFrame:
    rows = []
    for paper in (f"{paper}_ber" for paper in PAPERS):
        both = means[["ber", paper]].dropna()
        quiet = both.drop(NOISE)  # the replication leaves noise out of its own correlation
        (r, p), (quiet_r, quiet_p) = (pearson(part.ber.tolist(), part[paper].tolist()) for part in (both, quiet))
        rows.append({"paper": paper, "r": r, "r_without_noise": quiet_r, "p_value": p, "p_without_noise": quiet_p})
    return pd.DataFrame(rows)


def published_values(figure: str, paper: str, excerpts: int = _PAPERS_EXCERPTS) -> list[float]:
    """By degradation, then by excerpt."""
    return [v for name in _correlated(figure) for v in getattr(PUBLISHED[name], figure)[PAPERS.index(paper)][:excerpts]]


def _correlated(figure: str) -> list[str]:
    return [name for name in PUBLISHED if (name, figure) != (NOISE, "ber")]


def _correlation_of_excerpts(excerpts: pd.DataFrame) -> pd.DataFrame:
    """Each four of our excerpts stand against the papers' four."""
    rows = []
    for figure in FIGURES:
        ours = excerpts.pivot_table(figure, "condition", "excerpt").loc[_correlated(figure)].to_numpy()
        size = min(_PAPERS_EXCERPTS, ours.shape[1])
        groups = [ours[:, first : first + size].ravel().tolist() for first in range(0, ours.shape[1] - size + 1, size)]
        papers_r = pearson(*(published_values(figure, paper) for paper in PAPERS))[0]
        for paper in PAPERS:
            tests = [pearson(group, published_values(figure, paper, size)) for group in groups]
            (r, p_value), all_rs = tests[0], [r for r, _ in tests]
            rows.append((figure, paper, r, len(groups[0]) - 2, p_value, min(all_rs), max(all_rs), papers_r))
    columns = ["figure", "paper", "r", "degrees_of_freedom", "p_value", "lowest_r", "highest_r", "papers_r"]
    return pd.DataFrame(rows, columns=columns)
