"""From samples to all the features: a reference's, which are stored, and a query's, which are richer."""

import numpy as np

from fingerprinters.fingerprint import Fingerprint
from fingerprinters.triad.features import pairs, partials, pauses, peaks, spectrum, texture, triples
from fingerprinters.triad.features.query import Query, View


def of_reference(samples: np.ndarray) -> Fingerprint:
    found, marks, rows = [], [], []
    for block in spectrum.blocks(samples):
        found.append(peaks.pick(block, peaks.REFERENCE_PEAKS_A_SECOND))
        marks.append(texture.reference_marks(block))
        rows.append(partials.reference_rows(block))
    arrays = {"texture": np.concatenate(marks), partials.ARRAY: np.concatenate(rows)}
    kinds = triples.postings(np.concatenate(found)), pairs.postings(arrays[partials.ARRAY])
    hashes, frames, details = np.concatenate(kinds).T.copy()
    return Fingerprint(hashes, frames, details.astype(np.uint16), arrays)


def of_query(samples: np.ndarray) -> Query:
    found, plain, in_pauses, cells, levels = [], [], [], [], []
    for block in spectrum.blocks(samples):
        detail, weights = pauses.detail_and_weights(block)
        found.append(peaks.pick(block, peaks.QUERY_PEAKS_A_SECOND))
        plain.append(texture.view(block))
        in_pauses.append(pauses.view(block, detail, weights))
        cells.append(partials.query_cells(block, weights))
        levels.append(spectrum.mean_levels(block))
    views = View.joined(plain), View.joined(in_pauses)
    return Query(np.concatenate(found), *views, np.concatenate(cells), np.concatenate(levels), samples)
