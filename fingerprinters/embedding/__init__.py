"""Matching by embeddings: all that a system needs beyond a vector for each window of audio.

`embedder` is the class to derive from, and `swatch` is one such system. `vectors` holds a query's and an index's
vectors. `searching` finds each window's `neighbours`, from which `fitting` proposes alignments and scores them.
`segments` keeps the best, if they pass the levels of chance that `calibration` measures.

Inside, times are the seconds at which windows begin, and tempo is reference seconds a query second.
"""
