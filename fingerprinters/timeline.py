"""A segment as a straight line from the query's time to the reference's."""

from fingerprinters.interface import Segment


def in_reference(segment: Segment, query_s: float) -> float:
    """The reference's time at this time of the query, which may lie outside the segment."""
    length_s = segment.query_end_s - segment.query_begin_s
    tempo = (segment.reference_end_s - segment.reference_begin_s) / length_s if length_s else 1
    return segment.reference_begin_s + (query_s - segment.query_begin_s) * tempo


def lines_meet(earlier: Segment, later: Segment, within_s: float) -> bool:
    """Where they overlap, or in the pause between them. Two lines through a gliding tempo cross there."""
    times_s = earlier.query_end_s, later.query_begin_s
    slips_s = [in_reference(earlier, time_s) - in_reference(later, time_s) for time_s in times_s]
    return earlier.reference_id == later.reference_id and min(slips_s) < within_s and max(slips_s) > -within_s
