"""Choose how a sheet's times are read: each reading that its form allows is checked, and exactly one must pass."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

from afb.errors import AfbError, counted, notices, some_of
from afb.formats.times import clock_text
from afb.logs.audio import KnownAudio
from afb.logs.checks import check_as_track_lengths, check_placement, passes_the_end
from afb.logs.clock import LacksFacts, NotRecorded, ParseError, Timeline
from afb.logs.cues import Cue, Placement, place_elapsed, place_times_of_day
from afb.logs.forms import CLOCK_FORMS, FORMS, Likelihood, Reading, possible_readings
from afb.logs.moments import Moment, zone_named
from afb.logs.options import CueOptions
from afb.logs.sheets import Sheet

_SAMPLED_TRACKS = 20
_NO_START = "no recording's start is known"


class _Trial(NamedTuple):
    reading: Reading
    placement: Placement | None = None  # None after an error, or if the times are the tracks' lengths
    doubts: frozenset[str] | set[str] = frozenset()
    error: ParseError | None = None


def place_cues(
    sheet: Sheet, starts: Mapping[str, Moment], track_ids: Sequence[str | None], known: KnownAudio, options: CueOptions
) -> Placement | None:
    """Return where the rows lie, or None if they have no times after all.

    `starts` are those of the recordings that the sheet may be about. `track_ids` has each row's reference, if it names
    one beyond doubt.
    """
    # The last row's track shows a reading that squeezes the others together.
    cited = [] if sheet.is_plain else list(dict.fromkeys(filter(None, track_ids)))
    lengths_s = known.measure([*cited[:: 1 + len(cited) // _SAMPLED_TRACKS], track_ids[-1]]) if cited else {}
    tracks_s = [lengths_s.get(track_id or "", 0) for track_id in track_ids]
    reader = _Reader(sheet, starts, known.durations_s, tracks_s, options)
    readings = possible_readings(sheet, bool(starts), options.timecode_start)
    trials = [reader.tried(reading) for reading in readings if reading.likelihood != Likelihood.EXCLUDED]
    chosen, best = _choose(trials, bool(known.durations_s), any(tracks_s))
    if not chosen:
        trials += [reader.tried(reading) for reading in readings if reading.likelihood == Likelihood.EXCLUDED]
        raise _refusal(sheet, trials, best or _least_doubted(_distinct(trials)))
    _explain(sheet, chosen)
    return chosen.placement


@dataclass(frozen=True)
class _Reader:
    sheet: Sheet
    starts: Mapping[str, Moment]
    durations_s: Mapping[str, float]  # of the recordings
    tracks_s: Sequence[float]  # the length of each row's track, or 0 where that is not known
    options: CueOptions

    def tried(self, reading: Reading) -> _Trial:
        try:
            if reading.form == "lengths":
                return _Trial(reading, None, check_as_track_lengths(self.sheet, self.tracks_s))
            if reading.form in CLOCK_FORMS:
                placement = place_times_of_day(self.sheet, reading, self._timeline)
            else:
                placement = self._elapsed(reading)
            return _Trial(reading, placement, check_placement(self.sheet, placement, self.tracks_s))
        except ParseError as error:
            return _Trial(reading, error=error)

    def _elapsed(self, reading: Reading) -> Placement:
        recording_ids, may_be_of_day = self.sheet.recording_ids, self.starts and ":" in self.sheet.cells("start")[0]
        if may_be_of_day and self.durations_s and self.durations_s.keys().isdisjoint(recording_ids):
            raise ParseError(f"it does not say which recording it is of, as none is called {recording_ids[0]!r}")
        return place_elapsed(self.sheet, reading, self.durations_s)

    @cached_property
    def _timeline(self) -> Timeline:
        sheet = self.sheet
        if not self.starts:
            raise LacksFacts(_NO_START)
        wanted = sheet.recording_ids if sheet.names_recordings else sheet.possible_recordings & self.durations_s.keys()
        if lacking := sorted(set(wanted) - self.starts.keys()):
            raise LacksFacts(f"the start of {some_of(map(repr, lacking))} is not known; give --started NAME=TIME")
        return Timeline(self.starts, self.durations_s, zone_named(self.options.timezone), sheet.names_recordings)


def _choose(trials: list[_Trial], knows_recordings: bool, knows_tracks: bool) -> tuple[_Trial | None, list[_Trial]]:
    """Return the one trial to take, if there is one, and those that fit best."""
    rivals = _distinct(trials)
    if knows_tracks and (lengths := [trial for trial in rivals if trial.reading.form == "lengths"]):
        return lengths[0], lengths
    has_usual = any(trial.reading.is_usual for trial in rivals)
    if has_usual and not knows_recordings:  # only the recordings' lengths can speak against a larger unit
        rivals = [trial for trial in rivals if trial.reading.is_usual or FORMS[trial.reading.form].unit_s <= 1]
    best = _least_doubted(rivals)
    has_untried_rival = any(trial.reading.is_usual and isinstance(trial.error, LacksFacts) for trial in trials)
    if has_usual:
        chosen = [trial for trial in best if trial.reading.is_usual and not (has_untried_rival and trial.doubts)]
    else:  # an unusual reading needs more than the lack of a rival
        is_checked = knows_recordings and len(best) == 1 and not (best[0].doubts or has_untried_rival)
        chosen = [trial for trial in best if trial.reading.likelihood == Likelihood.POSSIBLE and is_checked]
    return chosen[0] if len(chosen) == 1 else None, best


def _least_doubted(trials: list[_Trial]) -> list[_Trial]:
    fewest = min((len(trial.doubts) for trial in trials), default=0)
    return [trial for trial in trials if len(trial.doubts) == fewest]


def _distinct(trials: list[_Trial]) -> list[_Trial]:
    """Return the trials that passed. Of those that give the same plays, only the likeliest is kept."""
    distinct: dict[object, _Trial] = {}
    passed = sorted((trial for trial in trials if not trial.error), key=lambda trial: trial.reading.likelihood)
    for trial in passed:
        cues = trial.placement.cues if trial.placement and len(passed) > 1 else []
        plays = tuple((cue.row, *_in_recording(cue)) for cue in cues if cue.begin_s < cue.recording.end_s)
        distinct.setdefault(plays, trial)
    return list(distinct.values())


def _in_recording(cue: Cue) -> tuple[str, float, float]:
    return cue.recording.id, round(cue.begin_s - cue.recording.begin_s, 2), round(cue.end_s - cue.recording.begin_s, 2)


def _refusal(sheet: Sheet, trials: list[_Trial], best: list[_Trial]) -> AfbError:
    """Show what each likely reading gives. A flag is offered only for one that has passed the checks."""
    table = sheet.table
    shown = [trial for trial in trials if trial.reading.is_usual or trial in best]
    if all(trial.error for trial in trials if trial.reading.is_usual):
        shown += [trial for trial in trials if str(trial.error) == _NO_START and trial not in shown]
    remedies = [trial.reading.flag(sheet.file) for trial in shown if not trial.error]
    verdict = "can be read in several ways" if len(remedies) > 1 else "cannot be placed in the recordings"
    if any(str(trial.error) == _NO_START for trial in shown):
        remedies.append("each recording's start, as --started 2026-05-01T06:00 or in its name with --queries")
    cells = " ".join(filter(None, (sheet.cells(role)[0] for role in ("date", "start", "end", "duration"))))
    first_row = f"{table.line_word.capitalize()} {table.lines[0]} has {cells}."
    outcomes = " ".join(f"As {trial.reading.description}, {_outcome(sheet, trial)}." for trial in shown)
    remedy = (
        "Check the file's columns and zone, any date in its name, and the recordings' names and starts. A layout of "
        "your own can give any other form of times."
    )
    if remedies:
        remedy = f"If that is what the file means, give {' or '.join(remedies)}."
    kind = NotRecorded if any(isinstance(trial.error, NotRecorded) for trial in shown) and not best else AfbError
    return kind(f"{table.source}: its times {verdict}. {first_row} {outcomes} {remedy}")


def _outcome(sheet: Sheet, trial: _Trial) -> str:
    if trial.error:
        return str(trial.error).rstrip(".").replace(f"{sheet.table.source}, ", "")
    if not trial.placement:
        return "it says only which tracks play"
    cue = trial.placement.cues[0]
    recording_id, begin_s, end_s = _in_recording(cue)
    which = f"{sheet.table.line_word} {sheet.table.lines[cue.row]}" if cue.row else "that"
    end = "the end" if math.isinf(end_s) else clock_text(end_s, 0 if end_s > 9 else 2)
    doubts = f" (unlikely: {', '.join(sorted(trial.doubts))})" if trial.doubts else ""
    return f"{which} is {clock_text(begin_s)} to {end} of {recording_id!r}{doubts}"


def _explain(sheet: Sheet, chosen: _Trial) -> None:
    """Say how the sheet was read, unless that is plain, and warn of single rows that look like slips."""
    table, reading, placement = sheet.table, chosen.reading, chosen.placement
    if not placement:
        notices.info(f"{table.source}: its times are the tracks' lengths, so it says only which tracks play.")
        return
    if placement.timeline:
        recording_count = len({cue.recording for cue in placement.cues})
        notices.info(
            f"{table.source}: read as {reading.description}, {len(placement.cues):,} of its "
            f"{counted(len(table), 'row')} lie in {counted(recording_count, 'recording')}."
        )
        return
    if reading.names not in (["seconds"], ["mm:ss:ff"]) and not sheet.stated_forms:
        notices.info(f"{table.source}: its times fit as {reading.description}, and are read so.")
    backward = [b for a, b in pairwise(placement.cues) if b.begin_s < a.begin_s and a.recording is b.recording]
    if backward and placement.has_only_starts:
        notices.warning(f"{table.place(backward[0].row)}: this starts before the track above it. Check its time.")
    if not sheet.file.is_results and (past := list(filter(passes_the_end, placement.cues))):
        notices.warning(
            f"{table.place(past[0].row)}: this cue, at {clock_text(past[0].begin_s)}, passes the end of its recording, "
            f"which lasts {clock_text(past[0].recording.end_s)} ({counted(len(past), 'such cue')}). Only what was "
            "recorded is scored."
        )
