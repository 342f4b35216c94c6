"""Count a match of a track's copy as a match of the track itself."""

from collections import defaultdict
from collections.abc import Sequence

from afb.corpus.ids import respellings
from afb.errors import counted, notices
from afb.formats.annotations import Annotation, Annotations
from afb.formats.matches import Match, Matches
from afb.formats.similar_pairs import SimilarPair
from afb.formats.spans import Grade, Span, Times

_ROUNDING_S = 1


def with_copies_merged(matches: Matches, truth: Annotations, pairs: Sequence[SimilarPair]) -> Matches:
    used = {row.reference_id for row in truth.rows} | {row.reference_id for row in matches.rows}
    listed = {name for pair in pairs for name in pair[:2]}
    meant = respellings(listed, used, "the equivalent tracks")
    originals = _originals(
        [
            pair._replace(query_id=meant.get(pair[0], pair[0]), reference_id=meant.get(pair[1], pair[1]))
            for pair in pairs
        ]
    )
    annotated = defaultdict(list)
    for annotation in truth.rows:
        if annotation.reference_id in originals:
            annotated[annotation.query_id, originals[annotation.reference_id][0]].append(annotation)

    def renamed(row: Match) -> Match:
        original, delay_s = originals[row.reference_id]
        wanted: Annotation | None = max(
            annotated[row.query_id, original],
            key=lambda other: (_shared_query_s(row.span, other.span), other.reference_id == row.reference_id),
            default=None,
        )
        target = wanted.reference_id if wanted else original  # a wrong track is one mistake, whichever copy is named
        if matches.grade != Grade.BOTH_AXES:
            return row._replace(reference_id=target)
        shift_s = originals[target][1] - delay_s
        begin, end = (max(0, time_s + round(shift_s)) for time_s in row.span[:2])
        exact_begin_s, exact_end_s = (max(0, time_s + shift_s) for time_s in row.times_s.reference)
        exact_s = Times(exact_begin_s, exact_end_s, *row.times_s.query)
        return row._replace(reference_id=target, span=Span(begin, end, *row.span[2:]), exact_s=exact_s)

    rows = [renamed(row) if row.reference_id in originals else row for row in matches.rows]
    moved = [place for place, row in enumerate(rows) if row.reference_id != matches.rows[place].reference_id]
    if moved:
        notices.info(f"{matches.source}: took {counted(len(moved), 'match', 'matches')} of a copy as the track itself.")
    return matches._replace(rows=_without_echoes(rows, [row.reference_id for row in matches.rows]))


def _originals(pairs: Sequence[SimilarPair]) -> dict[str, tuple[str, float]]:
    """For each track: the first of its group, and how much later than there its sound comes."""
    links = defaultdict(list)
    for pair in pairs:
        links[pair.query_id].append((pair.reference_id, pair.offset_s or 0))
        links[pair.reference_id].append((pair.query_id, -(pair.offset_s or 0)))
    originals: dict[str, tuple[str, float]] = {}
    for first in sorted(links):
        waiting = [(first, 0.0)]
        while waiting:
            name, delay_s = waiting.pop()
            if name not in originals:
                originals[name] = first, delay_s
                waiting += [(other, delay_s + offset_s) for other, offset_s in links[name]]
    return originals


def _shared_query_s(first: Span, second: Span) -> int:
    return min(first.query_end, second.query_end) - max(first.query_begin, second.query_begin)


def _without_echoes(rows: list[Match], named: list[str]) -> list[Match]:
    """A system that lists several copies has found the stretch once, so a row that only repeats another copy's goes.

    `named` has each row's track as the system gave it.
    """
    kept, dropped = defaultdict[object, list[tuple[Span, str]]](list), set()
    longest_first = sorted(range(len(rows)), key=lambda n: (rows[n].span[2] - rows[n].span[3], -(rows[n].score or 0)))
    for place in longest_first:
        span, others = rows[place].span, kept[rows[place][:2]]
        if any(name != named[place] and _repeats(span, other) for other, name in others):
            dropped.add(place)
        else:
            others.append((span, named[place]))
    return [row for place, row in enumerate(rows) if place not in dropped]


def _repeats(span: Span, other: Span) -> bool:
    """Whether it lies within the other on both axes, but for rounding."""
    return all(other[n] - _ROUNDING_S <= span[n] and span[n + 1] <= other[n + 1] + _ROUNDING_S for n in (0, 2))
