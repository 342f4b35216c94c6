"""From placed cues to what was heard in each recording."""

import math
from collections.abc import Iterator, Sequence

from afb.errors import counted, notices
from afb.formats.spans import Times
from afb.logs.audio import KnownAudio
from afb.logs.checks import SHORTEST_PLAY_S
from afb.logs.clock import Recording
from afb.logs.cues import Cue, Placement
from afb.logs.forms import elapsed_s
from afb.logs.schedule import Schedule
from afb.logs.sheets import Sheet

USUAL_TRACK_S = 240
STARTS_COLLAR_S = 5.0  # a start in a tracklist is good to some seconds, and the tracks of a mix overlap
REPEAT_SHARE = 0.5  # of a track's length; a title that is logged again sooner is still the same play
_SLOWED_RATIO = 1.1  # a gap in a log that is longer than this much of its track is not the track


def heard_parts(
    sheet: Sheet, placement: Placement, track_ids: Sequence[str | None], known: KnownAudio, schedule: Schedule
) -> Iterator[tuple[int, str, Times]]:
    """Yield a row, a recording and the times there, for each recording that holds a part of a play."""
    cues, timeline = placement.cues, placement.timeline
    if not sheet.is_plain and (placement.has_only_starts or sheet.has("length")):
        cues = _without_replaced(sheet, cues)
    if placement.has_only_starts:
        cues = _with_repeats_joined(sheet, cues, bool(timeline), track_ids, known)
    if placement.has_only_starts and timeline:
        lengths_s = known.measure(track_ids[cue.row] for cue in cues)
        cues = [_until_its_track_ends(cue, lengths_s.get(track_ids[cue.row] or "")) for cue in cues]
    ranges_in_track = _ranges_in_track(sheet, placement.reading.form) if sheet.has("reference_begin") else None
    sequels = schedule.sequels if timeline and sheet.names_recordings else {}  # into which a play may run on
    for row, first, begin_s, end_s in cues:
        touched = [first]
        if timeline and not sheet.names_recordings:
            touched = timeline.touched("", begin_s, end_s)
        while sequels and (last := touched[-1]).end_s < end_s and (sequel := sequels.get(last.id)):
            next_s = last.end_s + sequel.gap_s
            touched.append(Recording(next_s, next_s + known.durations_s[sequel.id], sequel.id))
        for recording in touched:
            from_s = max(begin_s, recording.begin_s)
            until_s = max(from_s, min(end_s, recording.end_s))
            is_sliver = timeline and begin_s < end_s and until_s - from_s <= SHORTEST_PLAY_S
            if begin_s >= recording.end_s or is_sliver:
                continue
            track_begin_s, track_end_s = ranges_in_track[row] if ranges_in_track else (0, 0)
            if ranges_in_track and begin_s < end_s < math.inf:
                tempo = (track_end_s - track_begin_s) / (end_s - begin_s)
                track_begin_s += tempo * (from_s - begin_s)
                track_end_s -= tempo * (end_s - until_s)
            times_s = track_begin_s, track_end_s, from_s - recording.begin_s, until_s - recording.begin_s
            yield row, recording.id, Times(*(max(0.0, round(time_s, 6)) for time_s in times_s))


def _without_replaced(sheet: Sheet, cues: list[Cue]) -> list[Cue]:
    """Leave out each row that has the same start as the next, and so never played."""
    if replaced := [cue.row for cue in cues if not cue.length_s]:
        notices.warning(
            f"{sheet.table.place(min(replaced))}: the next play has the same start, so this one is left out "
            f"({counted(len(replaced), 'such row')})."
        )
    return [cue for cue in cues if cue.length_s]


def _with_repeats_joined(
    sheet: Sheet, cues: list[Cue], is_time_of_day: bool, track_ids: Sequence[str | None], known: KnownAudio
) -> list[Cue]:
    """Return one play where a log repeats a title every few seconds, for as long as the track lasts."""
    may_cross_recordings = is_time_of_day and not sheet.names_recordings

    def key(cue: Cue, time_s: float) -> object:
        return sheet.names[cue.row], may_cross_recordings or cue.recording.id, time_s

    by_end = {key(cue, cue.end_s): cue for cue in cues}
    repeats = [(earlier, cue) for cue in cues if (earlier := by_end.get(key(cue, cue.begin_s)))]
    lengths_s = known.measure(track_ids[cue.row] for _, cue in repeats)
    plays, first_rows = {cue.row: cue for cue in cues}, dict[int, int]()
    for earlier, cue in sorted(repeats, key=lambda pair: pair[1].begin_s):
        play, track_s = plays[first_rows.get(earlier.row, earlier.row)], lengths_s.get(track_ids[cue.row] or "")
        is_soon = earlier.length_s < REPEAT_SHARE * (track_s or USUAL_TRACK_S / 2)
        if is_soon and (not track_s or play.length_s < _SLOWED_RATIO * track_s):
            first_rows[cue.row] = play.row
            plays[play.row] = play._replace(end_s=plays.pop(cue.row).end_s)
    return list(plays.values())


def _until_its_track_ends(cue: Cue, track_s: float | None) -> Cue:
    """In a station's log, talk may follow a track. The last play may cross into the next recording, but no further."""
    if track_s and cue.length_s > _SLOWED_RATIO * track_s + STARTS_COLLAR_S:
        return cue._replace(end_s=cue.begin_s + track_s)
    if math.isfinite(cue.end_s):
        return cue
    began_in_it = cue.begin_s >= cue.recording.begin_s
    return cue._replace(end_s=max(cue.begin_s + USUAL_TRACK_S, cue.recording.end_s if began_in_it else -math.inf))


def _ranges_in_track(sheet: Sheet, form: str) -> list[tuple[float, float]]:
    ranges_s = []
    written_s = zip(elapsed_s(sheet, "reference_begin", form), elapsed_s(sheet, "reference_end", form), strict=True)
    for row, (begin_s, end_s) in enumerate(written_s):
        if begin_s is None or end_s is None or end_s < begin_s:
            problem = "the range in the track lacks a time, or ends before it begins. Give one in every row or in none."
            sheet.table.refuse(row, sheet.header("reference_end", "reference_begin"), problem)
        ranges_s.append((begin_s, end_s))
    return ranges_s
