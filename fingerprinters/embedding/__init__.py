"""All that a system needs beyond its vectors: storage, nearest neighbours, lines through them, and a threshold.

`store` holds an index's vectors. `neighbours` and `approximate` find each window's nearest. `voting` proposes lines
through those, `following` fits and scores each, and `segments` keeps the best. `calibration` measures chance.
Inside, times are the seconds at which windows begin, and tempo is reference seconds a query second.
"""
