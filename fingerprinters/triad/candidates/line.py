"""A hypothesis: that the query plays a track at some tempo and pitch."""

from typing import NamedTuple


class Line(NamedTuple):
    """The query's frame `query_frame` is the track's `reference_frame`. Tempo is in reference frames a query frame."""

    track: int
    query_frame: float
    reference_frame: float
    tempo: float
    pitch_bins: float

    def in_query(self, reference_frame: float) -> float:
        return self.query_frame + (reference_frame - self.reference_frame) / self.tempo

    def in_reference(self, query_frame: float) -> float:
        return self.reference_frame + (query_frame - self.query_frame) * self.tempo

    def at(self, query_frame: float) -> "Line":
        """Return the same line, described from another of its points."""
        return self._replace(query_frame=query_frame, reference_frame=self.in_reference(query_frame))

    @property
    def is_unshifted(self) -> bool:
        return self.tempo == 1 and self.pitch_bins == 0

    @property
    def keeps_pitch(self) -> bool:
        return abs(self.pitch_bins) < 0.5

    @property
    def is_nearly_unshifted(self) -> bool:
        return abs(self.tempo - 1) < 0.04 and self.keeps_pitch

    def has_shift_of(self, other: "Line") -> bool:
        """Return whether both are of one track at much the same tempo and pitch, at any place in it."""
        same_pitch = abs(self.pitch_bins - other.pitch_bins) < 1.5
        return self.track == other.track and same_pitch and abs(self.tempo / other.tempo - 1) < 0.08
