"""What a degradation does to `philips`'s bits: the replication's Tables 2 and 3, and their correlations with ours."""

import math
import warnings
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from afb.protocols.cutting import Clip
from afb.protocols.experiment import Tables
from afb.protocols.published import HAITSMA, HAITSMA_PAPERS
from afb.runtime.workers import Job
from fingerprinters.baselines.philips import BITS, BLOCK_FRAMES, Philips

NOISE = "Noise addition"
FIGURES = ("ber", "exact_hits", "toggled_hits")
_MAX_SHIFT_FRAMES = 12
_PAPERS_EXCERPTS = 4


class _AlignedBlock(NamedTuple):
    """A degraded clip's sub-fingerprints beside the original's. Each array has a 32-bit word for each frame."""

    clip: Clip
    original_words: np.ndarray
    words: np.ndarray
    toggled_bits: np.ndarray  # the least reliable bits of `words`, which a search would toggle

    @property
    def wrong_bits(self) -> np.ndarray:
        return np.asarray(self.original_words ^ self.words)

    @property
    def bit_error_rate(self) -> float:
        return float(np.bitwise_count(self.wrong_bits).mean() / BITS)


def _aligned_blocks(philips: Philips, clips: Sequence[Clip]) -> Iterator[_AlignedBlock]:
    """Yield each later clip aligned with the first, which is the original, at the shift with the fewest bit errors."""
    original, *others = (philips.analyse(clip.file.mono(philips.sample_rate_hz)) for clip in clips)
    for clip, (words, weakest_bits) in zip(clips[1:], others, strict=True):
        length = min(BLOCK_FRAMES, len(words), len(original.words))
        toggled = np.bitwise_or.reduce(np.uint32(1) << weakest_bits, axis=1)
        shifted = []
        for shift in range(-_MAX_SHIFT_FRAMES, _MAX_SHIFT_FRAMES + 1):
            frames = np.arange(max(0, -shift), min(length, length - shift))
            shifted.append(_AlignedBlock(clip, original.words[frames + shift], words[frames], toggled[frames]))
        yield min(shifted, key=lambda block: block.bit_error_rate)


def _compare(philips: Philips, clips: tuple[Clip, ...]) -> list[dict[str, object]]:
    """Return the `FIGURES` of each clip after the first, which is the original."""
    return [
        {
            "clip": block.clip.file.id,
            "condition": block.clip.condition,
            "ber": block.bit_error_rate,
            "exact_hits": np.sum(block.wrong_bits == 0),
            "toggled_hits": np.sum(block.wrong_bits & ~block.toggled_bits == 0),
        }
        for block in _aligned_blocks(philips, clips)
    ]


def example_blocks(original: Clip, clips: Sequence[Clip]) -> pd.DataFrame:
    """Return the data of Figures 2 and 3: a row for each frame of one excerpt, as MP3 and as GSM."""
    coded = [clip for clip in clips if clip.source == original.source and clip.condition in ("MP3 128 kb/s", "GSM")]
    return pd.concat(
        pd.DataFrame(
            {
                "condition": block.clip.condition,
                "frame": range(len(block.words)),
                "original_word": block.original_words,
                "word": block.words,
                "bit_errors": np.bitwise_count(block.wrong_bits),
            }
        )
        for block in _aligned_blocks(Philips(), [original, *coded])
    )


def bit_tables(
    settings: Mapping[str, Philips], originals: list[Clip], clips: list[Clip], answers: pd.DataFrame, job: Job
) -> Tables:
    """Return the tables of bit errors and of correlations, for each of these systems by name."""
    groups = {clip.source: [clip] for clip in originals}
    for clip in clips:
        groups[clip.source].append(clip)
    batches = [tuple(group) for group in groups.values()]
    parts: dict[str, list[pd.DataFrame]] = {"bit_errors": [], "correlation": [], "excerpt_correlation": []}
    for name, philips in settings.items():
        compared = dict(job.map(partial(_compare, philips), batches, "comparing"))
        rows = [{"excerpt": excerpt, **row} for excerpt, batch in enumerate(batches) for row in compared[batch]]
        excerpts = pd.DataFrame(rows)
        identified = excerpts["clip"].isin(answers["clip"][(answers.system == name) & (answers["rank"] == 1)])
        means = _means(excerpts.assign(distance_bits=(BITS * excerpts.ber).where(identified)))
        frames = means.reset_index(), _correlation_of_means(means), _correlation_of_excerpts(excerpts)
        for frame, part in zip(frames, parts.values(), strict=True):
            frame.insert(0, "system", name)
            part.append(frame)
    return {table: pd.concat(part, ignore_index=True) for table, part in parts.items()}


def _means(excerpts: pd.DataFrame) -> pd.DataFrame:
    """Return each condition's means and standard deviations over the excerpts, with the papers' beside them."""
    groups = excerpts.groupby("condition", sort=False)
    columns: dict[str, pd.Series] = {}
    for figure in FIGURES:
        columns |= {figure: groups[figure].mean(), f"{figure}_sd": groups[figure].std()}
        for paper in HAITSMA_PAPERS:
            theirs = pd.DataFrame({name: row[figure][paper] for name, row in HAITSMA.items()})
            columns |= {f"{paper}_{figure}": theirs.mean(), f"{paper}_{figure}_sd": theirs.std()}
    bits = pd.DataFrame({name: row["distance_bits"] for name, row in HAITSMA.items() if "distance_bits" in row}).T
    columns |= {"distance_bits": groups.distance_bits.mean(), "distance_bits_sd": groups.distance_bits.std()}
    columns |= {"replication_distance_bits": bits["mean"], "replication_distance_bits_sd": bits["sd"]}
    return pd.DataFrame(columns).reindex(columns["ber"].index)


def pearson(first: Sequence[float], second: Sequence[float]) -> tuple[float, float]:
    """Return Pearson's r and its two-sided p-value."""
    from scipy.special import betainc

    with warnings.catch_warnings(action="ignore"):  # a constant has no correlation
        r = float(np.corrcoef(first, second)[0, 1])
    return r, float(betainc((len(first) - 2) / 2, 0.5, max(0, 1 - r * r))) if math.isfinite(r) else math.nan


def _correlation_of_means(means: pd.DataFrame) -> pd.DataFrame:
    """Return the correlation of our mean bit error rates with each paper's, over the degradations."""
    rows = []
    for paper in (f"{paper}_ber" for paper in HAITSMA_PAPERS):
        both = means[["ber", paper]].dropna()
        quiet = both.drop(NOISE)  # the replication leaves noise out of its own correlation
        r, p = pearson(both.ber.tolist(), both[paper].tolist())
        quiet_r, quiet_p = pearson(quiet.ber.tolist(), quiet[paper].tolist())
        rows.append({"paper": paper, "r": r, "r_without_noise": quiet_r, "p_value": p, "p_without_noise": quiet_p})
    return pd.DataFrame(rows)


def published_values(figure: str, paper: str, excerpts: int = _PAPERS_EXCERPTS) -> list[float]:
    """Return a paper's values of one figure, by degradation and then by excerpt."""
    return [value for name in _correlated(figure) for value in HAITSMA[name][figure][paper][:excerpts]]


def _correlated(figure: str) -> list[str]:
    """Return the degradations over which the replication correlates this figure."""
    return [name for name in HAITSMA if (name, figure) != (NOISE, "ber")]


def _correlation_of_excerpts(excerpts: pd.DataFrame) -> pd.DataFrame:
    """Return the correlation of each figure with each paper's, pairing groups of four excerpts with their four."""
    rows = []
    for figure in FIGURES:
        ours = excerpts.pivot_table(figure, "condition", "excerpt").loc[_correlated(figure)].to_numpy()
        size = min(_PAPERS_EXCERPTS, ours.shape[1])
        groups = [ours[:, first : first + size].ravel().tolist() for first in range(0, ours.shape[1] - size + 1, size)]
        papers_r, _ = pearson(*(published_values(figure, paper) for paper in HAITSMA_PAPERS))
        for paper in HAITSMA_PAPERS:
            tests = [pearson(group, published_values(figure, paper, size)) for group in groups]
            all_rs = [r for r, _ in tests]
            r, p_value = tests[0]
            rows.append((figure, paper, r, len(groups[0]) - 2, p_value, min(all_rs), max(all_rs), papers_r))
    columns = ["figure", "paper", "r", "degrees_of_freedom", "p_value", "lowest_r", "highest_r", "papers_r"]
    return pd.DataFrame(rows, columns=columns)
