"""Make one list of segments from searches of overlapping windows, so that no stretch is cut in two or told twice.

All times count from the beginning of the audio.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import TypeVar

from fingerprinters import Segment
from fingerprinters.interface import in_reference, lines_meet

AnySegment = TypeVar("AnySegment", bound=Segment)

SETTLED_S = 4.0  # a segment has ended once this much audio has followed it
_SAME_LINE_S = 0.4
_EDGE_S = 1.5  # by which two windows may differ on where a segment begins or ends


def _length_s(segment: Segment) -> float:
    return segment.query_end_s - segment.query_begin_s


def _shared_s(one: Segment, other: Segment) -> float:
    return min(one.query_end_s, other.query_end_s) - max(one.query_begin_s, other.query_begin_s)


def in_order(segments: Iterable[AnySegment], all_occurrences: bool) -> list[AnySegment]:
    """By their beginning. Of the occurrences of one stretch, the best comes first."""
    groups: list[list[AnySegment]] = []
    for segment in sorted(segments, key=lambda segment: segment.query_begin_s):
        if all_occurrences and groups and segment.query_begin_s - groups[-1][0].query_begin_s < _EDGE_S:
            groups[-1].append(segment)
        else:
            groups.append([segment])
    return [segment for group in groups for segment in sorted(group, key=lambda segment: -segment.score)]


def _between(segment: Segment, begin_s: float, end_s: float) -> Segment:
    """The same line, cut or extended."""
    return replace(
        segment,
        reference_begin_s=in_reference(segment, begin_s),
        reference_end_s=in_reference(segment, end_s),
        query_begin_s=begin_s,
        query_end_s=end_s,
    )


def _is_on_line(earlier: Segment, later: Segment) -> bool:
    return lines_meet(earlier, later, _SAME_LINE_S)


@dataclass
class _Stretch:
    """What successive windows found there. In a loop or among near copies, they may differ on the place."""

    readings: list[list[Segment]] = field(default_factory=list)  # each along one line
    latest: Segment = field(init=False)

    def add(self, segment: Segment) -> "_Stretch":
        if reading := next((pieces for pieces in self.readings if _is_on_line(pieces[-1], segment)), None):
            reading.append(segment)
        else:
            self.readings.append([segment])
        self.latest = segment
        return self

    @property
    def begin_s(self) -> float:
        return self.readings[0][0].query_begin_s

    def segments(self, durations_s: Mapping[str, float]) -> list[Segment]:
        """The best supported reading that fits within its track. If none does, the track really jumps."""
        merged = [_merged(pieces) for pieces in self.readings]
        for _, reading in sorted(
            zip(self.readings, merged, strict=True), key=lambda pair: -sum(s.score for s in pair[0])
        ):
            whole = _between(reading, self.begin_s, self.latest.query_end_s)
            if (
                len(merged) == 1
                or -_EDGE_S
                < whole.reference_begin_s
                <= whole.reference_end_s
                < durations_s[whole.reference_id] + _EDGE_S
            ):
                return [replace(whole, reference_begin_s=max(0, whole.reference_begin_s))]
        begins_s = [self.begin_s]
        for reading in merged:
            begins_s.append(max(begins_s[-1], reading.query_end_s))
        spans = zip(merged, begins_s, begins_s[1:], strict=False)
        return [_between(reading, begin_s, end_s) for reading, begin_s, end_s in spans if end_s > begin_s]


def _merged(pieces: list[Segment]) -> Segment:
    return replace(
        max(pieces, key=lambda piece: piece.score),
        reference_begin_s=pieces[0].reference_begin_s,
        query_begin_s=pieces[0].query_begin_s,
        reference_end_s=pieces[-1].reference_end_s,
        query_end_s=pieces[-1].query_end_s,
    )


class Stitcher:
    def __init__(self, durations_s: Mapping[str, float], all_occurrences: bool) -> None:
        self._durations_s, self._all_occurrences = durations_s, all_occurrences
        self._open: list[_Stretch] = []
        self._told: list[Segment] = []

    @property
    def playing(self) -> list[Segment]:
        return [replace(stretch.latest, query_begin_s=stretch.begin_s) for stretch in self._open]

    def take(self, found: list[Segment], begin_s: float, end_s: float, is_last: bool) -> list[Segment]:
        """One window's segments. Returns those that have now ended."""
        self._told = [segment for segment in self._told if segment.query_end_s > begin_s]
        # This window has heard all of a recent stretch, and more, so it knows better than the one before.
        recent = [stretch for stretch in self._open if stretch.begin_s > begin_s + _EDGE_S or not begin_s]
        waiting = [stretch for stretch in self._open if not any(stretch is other for other in recent)]
        unused, stretches = list(found), []
        for continues in self._tests_of_continuing(begin_s):
            for stretch in list(waiting):
                if heirs := [segment for segment in unused if continues(stretch.latest, segment)]:
                    unused.remove(heir := max(heirs, key=lambda segment: _shared_s(stretch.latest, segment)))
                    waiting.remove(stretch)
                    stretches.append(stretch.add(heir))
        waiting += [s for s in recent if not any(_shared_s(s.latest, new) > _length_s(s.latest) / 2 for new in found)]
        ended = [segment for stretch in waiting for segment in stretch.segments(self._durations_s)]
        self._told += ended
        stretches += [_Stretch().add(new) for segment in unused if (new := self._untold(segment, begin_s))]
        self._open = [s for s in stretches if not is_last and s.latest.query_end_s > end_s - SETTLED_S]
        for stretch in (s for s in stretches if is_last or s.latest.query_end_s <= end_s - SETTLED_S):
            segments = stretch.segments(self._durations_s)
            self._told += segments
            ended += segments
        return in_order(ended, self._all_occurrences)

    def _tests_of_continuing(self, begin_s: float) -> list[Callable[[Segment, Segment], bool]]:
        """From the surest to the loosest: on the same line, elsewhere in the track, and in a near copy."""

        def heard_again(old: Segment, new: Segment) -> float:
            return _shared_s(old, new) / max(1e-9, old.query_end_s - max(begin_s, old.query_begin_s))

        return [
            lambda old, new: _shared_s(old, new) > 0 and _is_on_line(old, new),
            lambda old, new: old.reference_id == new.reference_id and heard_again(old, new) > 0.5,
            lambda old, new: heard_again(old, new) > 0.8 and new.query_begin_s < begin_s + _EDGE_S,
        ][: 1 if self._all_occurrences else 3]

    def _untold(self, segment: Segment, window_begin_s: float) -> Segment | None:
        """What is left of it beside the segments that have been told."""
        for told in self._told:
            if (shared_s := _shared_s(told, segment)) <= 0:
                continue
            if self._all_occurrences:
                is_rival = _is_on_line(told, segment)
            else:
                is_cut_off = segment.query_begin_s < window_begin_s + _EDGE_S
                is_mostly_told = shared_s > _length_s(segment) / 2
                # A track that fades into another place in itself is a new segment from where that begins.
                is_same_track = told.reference_id == segment.reference_id
                is_rival = is_same_track and (is_cut_off or is_mostly_told or _is_on_line(told, segment))
                is_rival |= shared_s > 0.8 * _length_s(segment) or (is_cut_off and is_mostly_told)
            if is_rival:
                before, after = (segment.query_begin_s, told.query_begin_s), (told.query_end_s, segment.query_end_s)
                begin_s, end_s = max(before, after, key=lambda span: span[1] - span[0])
                if end_s - begin_s < min(SETTLED_S, _length_s(segment) / 2):  # only another view of its edge
                    return None
                segment = _between(segment, begin_s, end_s)
        return segment
