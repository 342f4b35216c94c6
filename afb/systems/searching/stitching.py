"""Make one list of segments from searches of overlapping windows, so that no stretch is split or emitted twice.

All times count from the beginning of the audio. An alignment is a straight line from query time to reference time.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import TypeVar

from fingerprinters import Segment
from fingerprinters.interface import in_reference, lines_meet

AnySegment = TypeVar("AnySegment", bound=Segment)

SETTLED_S = 4.0  # a segment has ended once this much audio has followed it
_SAME_ALIGNMENT_S = 0.4
_EDGE_S = 1.5  # by which two windows may differ on where a segment begins or ends


def _length_s(segment: Segment) -> float:
    return segment.query_end_s - segment.query_begin_s


def _shared_s(first: Segment, second: Segment) -> float:
    return min(first.query_end_s, second.query_end_s) - max(first.query_begin_s, second.query_begin_s)


def in_order(segments: Iterable[AnySegment], all_occurrences: bool) -> list[AnySegment]:
    """Return the segments in the order of their beginnings. Of the occurrences of one stretch, the best comes first."""
    groups: list[list[AnySegment]] = []
    for segment in sorted(segments, key=lambda segment: segment.query_begin_s):
        if all_occurrences and groups and segment.query_begin_s - groups[-1][0].query_begin_s < _EDGE_S:
            groups[-1].append(segment)
        else:
            groups.append([segment])
    return [segment for group in groups for segment in sorted(group, key=lambda segment: -segment.score)]


def _between(segment: Segment, begin_s: float, end_s: float) -> Segment:
    """Return the segment cut or extended along its alignment to these times in the query."""
    return replace(
        segment,
        reference_begin_s=in_reference(segment, begin_s),
        reference_end_s=in_reference(segment, end_s),
        query_begin_s=begin_s,
        query_end_s=end_s,
    )


def _is_aligned(earlier: Segment, later: Segment) -> bool:
    return lines_meet(earlier, later, _SAME_ALIGNMENT_S)


@dataclass
class _Stretch:
    """A stretch of the query, with its segments from successive windows.

    In a loop or among near copies, the windows may find different alignments for it.
    """

    alignments: list[list[Segment]] = field(default_factory=list)  # the segments along each
    latest: Segment = field(init=False)

    def add(self, segment: Segment) -> "_Stretch":
        if aligned := next((pieces for pieces in self.alignments if _is_aligned(pieces[-1], segment)), None):
            aligned.append(segment)
        else:
            self.alignments.append([segment])
        self.latest = segment
        return self

    @property
    def begin_s(self) -> float:
        return self.alignments[0][0].query_begin_s

    def segments(self, durations_s: Mapping[str, float]) -> list[Segment]:
        """Return one segment, along the best supported alignment that fits within its track.

        If none fits, playback really jumps, and there is a segment for each alignment.
        """
        for pieces in sorted(self.alignments, key=lambda pieces: -sum(piece.score for piece in pieces)):
            whole = _between(_merged(pieces), self.begin_s, self.latest.query_end_s)
            track_end_s = durations_s[whole.reference_id]
            fits = -_EDGE_S < whole.reference_begin_s <= whole.reference_end_s < track_end_s + _EDGE_S
            if fits or len(self.alignments) == 1:
                return [replace(whole, reference_begin_s=max(0, whole.reference_begin_s))]
        segments = []
        begin_s = self.begin_s
        for merged in map(_merged, self.alignments):
            if merged.query_end_s > begin_s:
                segments.append(_between(merged, begin_s, merged.query_end_s))
                begin_s = merged.query_end_s
        return segments


def _merged(pieces: list[Segment]) -> Segment:
    """Return one segment from the first piece's beginning to the last one's end, with the best one's score."""
    return replace(
        max(pieces, key=lambda piece: piece.score),
        reference_begin_s=pieces[0].reference_begin_s,
        query_begin_s=pieces[0].query_begin_s,
        reference_end_s=pieces[-1].reference_end_s,
        query_end_s=pieces[-1].query_end_s,
    )


class Stitcher:
    """Joins the segments of successive windows. `durations_s` has each reference's duration."""

    def __init__(self, durations_s: Mapping[str, float], all_occurrences: bool) -> None:
        self._durations_s = durations_s
        self._all_occurrences = all_occurrences
        self._open: list[_Stretch] = []
        self._emitted: list[Segment] = []

    @property
    def playing(self) -> list[Segment]:
        """The segments that have not yet ended, as far as they go."""
        return [replace(stretch.latest, query_begin_s=stretch.begin_s) for stretch in self._open]

    def take(self, found: list[Segment], begin_s: float, end_s: float, is_last: bool) -> list[Segment]:
        """Add the segments found in the window from `begin_s` to `end_s`, and return all that have now ended."""
        self._emitted = [segment for segment in self._emitted if segment.query_end_s > begin_s]
        # This window covers all of a recent stretch and more, so its result replaces the earlier window's.
        recent = [stretch for stretch in self._open if stretch.begin_s > begin_s + _EDGE_S or not begin_s]
        waiting = [stretch for stretch in self._open if not any(stretch is other for other in recent)]
        unused = list(found)
        stretches = []
        for continues in self._continuation_tests(begin_s):
            for stretch in list(waiting):
                if candidates := [segment for segment in unused if continues(stretch.latest, segment)]:
                    continuation = max(candidates, key=lambda segment: _shared_s(stretch.latest, segment))
                    unused.remove(continuation)
                    waiting.remove(stretch)
                    stretches.append(stretch.add(continuation))
        waiting += [s for s in recent if not any(_shared_s(s.latest, new) > _length_s(s.latest) / 2 for new in found)]
        ended = [segment for stretch in waiting for segment in stretch.segments(self._durations_s)]
        self._emitted += ended
        stretches += [_Stretch().add(new) for segment in unused if (new := self._not_yet_emitted(segment, begin_s))]
        self._open = [s for s in stretches if not is_last and s.latest.query_end_s > end_s - SETTLED_S]
        for stretch in (s for s in stretches if is_last or s.latest.query_end_s <= end_s - SETTLED_S):
            segments = stretch.segments(self._durations_s)
            self._emitted += segments
            ended += segments
        return in_order(ended, self._all_occurrences)

    def _continuation_tests(self, begin_s: float) -> list[Callable[[Segment, Segment], bool]]:
        """Return tests of whether a new segment continues an old one, from the strictest to the loosest."""

        def share_found_again(old: Segment, new: Segment) -> float:
            return _shared_s(old, new) / max(1e-9, old.query_end_s - max(begin_s, old.query_begin_s))

        def same_alignment(old: Segment, new: Segment) -> bool:
            return _shared_s(old, new) > 0 and _is_aligned(old, new)

        def same_track(old: Segment, new: Segment) -> bool:
            return old.reference_id == new.reference_id and share_found_again(old, new) > 0.5

        def near_copy(old: Segment, new: Segment) -> bool:
            return share_found_again(old, new) > 0.8 and new.query_begin_s < begin_s + _EDGE_S

        return [same_alignment] if self._all_occurrences else [same_alignment, same_track, near_copy]

    def _not_yet_emitted(self, segment: Segment, window_begin_s: float) -> Segment | None:
        """Return the part of the segment that does not repeat an emitted one, or None if too little is left."""
        for emitted in self._emitted:
            if (shared_s := _shared_s(emitted, segment)) <= 0:
                continue
            if self._all_occurrences:
                is_repeat = _is_aligned(emitted, segment)
            else:
                is_cut_off = segment.query_begin_s < window_begin_s + _EDGE_S
                is_mostly_emitted = shared_s > _length_s(segment) / 2
                # A track that fades into another place in itself is a new segment from where that begins.
                is_same_track = emitted.reference_id == segment.reference_id
                is_repeat = is_same_track and (is_cut_off or is_mostly_emitted or _is_aligned(emitted, segment))
                is_repeat |= shared_s > 0.8 * _length_s(segment) or (is_cut_off and is_mostly_emitted)
            if is_repeat:
                if emitted.query_begin_s - segment.query_begin_s >= segment.query_end_s - emitted.query_end_s:
                    begin_s, end_s = segment.query_begin_s, emitted.query_begin_s
                else:
                    begin_s, end_s = emitted.query_end_s, segment.query_end_s
                if end_s - begin_s < min(SETTLED_S, _length_s(segment) / 2):  # the windows only differ on its edge
                    return None
                segment = _between(segment, begin_s, end_s)
        return segment
