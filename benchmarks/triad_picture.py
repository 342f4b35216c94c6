"""Draws docs/triad.png from a piece of the synthetic demo music."""

import numpy as np
import soxr
from matplotlib.figure import Figure

from afb.audio.effects.basic import RenderSettings, Stretch
from afb.audio.effects.noise import Ambience
from afb.corpus.synthetic import RATE_HZ, compose
from fingerprinters.signals import bands
from fingerprinters.triad.features import peaks, spectrum, texture
from fingerprinters.triad.verification.correlating import correlations

TEMPO, CENTS = 1.25, 300


def picture(options):
    music = compose(3)[10 * RATE_HZ : 16 * RATE_HZ]
    changed = Ambience("people", 1, 5).apply(
        Stretch(125, CENTS).apply(music, RenderSettings(RATE_HZ)), RenderSettings(RATE_HZ)
    )
    reference, query = (
        next(spectrum.blocks(soxr.resample(samples.mean(axis=1), RATE_HZ, bands.RATE_HZ)))
        for samples in (music, changed)
    )
    found = peaks.pick(reference, peaks.REFERENCE_PEAKS_A_SECOND), peaks.pick(query, peaks.QUERY_PEAKS_A_SECOND)
    shift_bins = CENTS / 1200 * bands.BINS_IN_OCTAVE

    # Three of the reference's peaks that the query has too.
    gaps = np.abs(found[0][:, None, :2] / [TEMPO, 1] + [0, shift_bins] - found[1][None, :, :2]).max(axis=2)
    shared = [n for n in np.flatnonzero(gaps.min(axis=1) < 1) if found[0][n, 0] > 60 and 80 < found[0][n, 1] < 125]
    triple = [shared[0], *sorted(shared[1:7], key=lambda n: found[0][n, 1])[::5], shared[0]]

    figure = Figure(figsize=(10, 5.6), layout="constrained")
    (left, right), (marks_axes, fit_axes) = figure.subplots(2, 2, height_ratios=(3, 2))
    titles = ("1. Reference: peaks, and one triple", "2. Query: tempo 125%, +300 cents, under speech")
    for axes, block, points, corners, title in zip(
        (left, right), (reference, query), found, (triple, gaps.argmin(axis=1)[triple]), titles, strict=True
    ):
        levels = spectrum.filled_levels(block.bands, block.surroundings, 2.0, 0.4, bands.SILENCE)[block.core].T
        extent = (0, levels.shape[1] * spectrum.FRAME_S, -0.5, bands.BINS - 0.5)
        axes.imshow(levels, "Greys", origin="lower", aspect="auto", extent=extent)
        axes.plot(points[:, 0] * spectrum.FRAME_S, points[:, 1], ".", color="#56b4e9", markersize=5)
        axes.plot(points[corners, 0] * spectrum.FRAME_S, points[corners, 1], "o-", color="#d55e00", linewidth=2)
        axes.set(title=title, xlim=(0, 6), xlabel="s", ylabel="pitch, thirds of a semitone")
    marks, rows = texture.reference_marks(reference), texture.view(query).texture
    cells, extent = texture.cells_of(marks).T, (0, 6, 0, bands.BINS)
    marks_axes.imshow(cells, "RdBu_r", vmin=-150, vmax=150, origin="lower", aspect="auto", extent=extent)
    marks_axes.set(title="3. Reference: highest (red) and lowest cells", xlabel="s")
    for label, pitch_bins, color in (("the triple's line", shift_bins, "#d55e00"), ("a wrong line", -5.0, "#888888")):
        profile = correlations(rows, marks, 0.0, texture.FRAMES_IN_ROW / TEMPO, pitch_bins, 1)
        fit_axes.plot(np.linspace(0, 6, len(profile)), profile, color=color, label=label)
    fit_axes.set(title="4. Correlation with the query", xlabel="s of the reference", xlim=(0, 6), ylim=(-0.2, 0.9))
    fit_axes.legend(ncols=2, frameon=False)
    figure.savefig(options.docs / "triad.png", dpi=90)
    return {}


SECTIONS = (picture,)
