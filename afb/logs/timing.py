"""Choose how a sheet's times are read: each reading that its form allows is checked, and exactly one must pass."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from statistics import median_low

from afb.errors import AfbError, counted, notices, some_of
from afb.formats.times import clock_text
from afb.logs.audio import KnownAudio
from afb.logs.checks import LIKELY_PLAY_S, MOST_MISFITS_SHARE, Checks
from afb.logs.clock import Misfit, Timeline, Undecided
from afb.logs.forms import (
    CLOCK_FORMS,
    DURATION_FORMS,
    FORMS,
    SLACK_S,
    Likelihood,
    Reading,
    elapsed_s,
    possible_readings,
)
from afb.logs.moments import Moment, zone_named
from afb.logs.options import CueOptions
from afb.logs.placing import Placement, by_elapsed_time, by_time_of_day
from afb.logs.recordings import RowRecordings
from afb.logs.sheets import Sheet

_SAMPLED_TRACKS = 20
_NO_START = "no recording's start is known"


@dataclass
class _Trial:
    reading: Reading
    checks: Checks | None = None  # None if it is a misfit, or if the times are the tracks' lengths
    misfit: Misfit | None = None
    doubts: set[str] = field(default_factory=set)

    @property
    def is_usual(self) -> bool:
        return self.reading.likelihood == Likelihood.USUAL


@dataclass
class Timer:
    """Puts one sheet's rows on their recordings' clocks."""

    sheet: Sheet
    recordings: RowRecordings
    starts: Mapping[str, Moment]  # of the recordings that the sheet may be about, as far as they are known
    names: Sequence[object]  # of each row's track, as written
    track_ids: Sequence[str | None]  # of each row, where it names a reference beyond doubt
    known: KnownAudio
    options: CueOptions

    def placed(self) -> tuple[Placement, bool] | None:
        """Return the plays, and whether they were given by times of day. None means that they have no times."""
        trial = self._choose([self._try(reading) for reading in self._readings()])
        reading, source = trial.reading, self.sheet.table.source
        if trial.checks is None:
            notices.info(f"{source}: its times are the tracks' lengths, so it says only which tracks play.")
            return None
        placement = trial.checks.placement
        if reading.form in CLOCK_FORMS:
            rows, recordings = ({stretch[field] for stretch in placement.stretches} for field in (0, 1))
            notices.info(
                f"{source}: read as {reading.description}, {len(rows):,} of its "
                f"{counted(len(self.sheet.table), 'row')} lie in {counted(len(recordings), 'recording')}."
            )
        else:
            if reading.names not in (["seconds"], ["mm:ss:ff"]) and not self._wanted:
                notices.info(f"{source}: its times fit as {reading.description}, and are read so.")
            self._warn_of_slips(trial.checks)
        return placement, reading.form in CLOCK_FORMS

    @property
    def _flag(self) -> str:
        return "--result-times" if self.sheet.file.is_results else "--times"

    @cached_property
    def _wanted(self) -> set[str]:
        file = self.sheet.file
        text = file.times or self.sheet.layout.times or (self.options.result_times if file.is_results else None)
        return {name.strip() for name in text.split(",")} if text else set()

    def _readings(self) -> list[Reading]:
        readings = possible_readings(self.sheet, bool(self.starts), self.options.timecode_start)
        if not (wanted := self._wanted):
            return readings
        choices = [*FORMS, *(f"duration-{form}" for form in DURATION_FORMS)]
        if unknown := wanted - set(choices):
            raise AfbError(f"{self._flag} has no {min(unknown)!r}. Choose from {', '.join(choices)}.")

        def as_wanted(reading: Reading) -> Reading:
            is_any_order = reading.form == "time-of-day"
            implied = CLOCK_FORMS if is_any_order else CLOCK_FORMS[:1] if reading.form in CLOCK_FORMS else ()
            if not wanted <= {*reading.names, *implied}:
                return reading._replace(likelihood=Likelihood.EXCLUDED)
            is_named = reading.names[-1] in wanted or (bool(implied) and not reading.duration_form)
            return reading._replace(likelihood=Likelihood.USUAL) if is_named else reading

        readings = list(map(as_wanted, readings))
        if all(reading.likelihood == Likelihood.EXCLUDED for reading in readings):
            possible = ", ".join(dict.fromkeys(name for reading in readings for name in reading.names))
            raise AfbError(f"{self.sheet.table.source}: its times cannot be {min(wanted)}. They may be {possible}.")
        return readings

    @cached_property
    def _timeline(self) -> Timeline:
        if not self.starts:
            raise Undecided(_NO_START)
        durations_s, names_recordings = self.known.durations_s, self.recordings.are_named
        wanted = set(self.recordings.ids) if names_recordings else self.recordings.candidates
        if lacking := sorted((durations_s.keys() & wanted) - self.starts.keys()):
            raise Undecided(f"the start of {some_of(map(repr, lacking))} is not known; give --started NAME=TIME")
        timeline = Timeline(self.starts, durations_s, zone_named(self.options.timezone))
        if not names_recordings:
            timeline.check_in_turn()
        return timeline

    @cached_property
    def _track_lengths_s(self) -> list[float | None]:
        """Of some rows' tracks, and of the last, which shows a reading that squeezes the others together."""
        cited = list(dict.fromkeys(filter(None, self.track_ids)))
        lengths_s = self.known.measure([*cited[:: 1 + len(cited) // _SAMPLED_TRACKS], self.track_ids[-1]])
        return [lengths_s.get(track_id or "") for track_id in self.track_ids]

    def _try(self, reading: Reading) -> _Trial:
        try:
            if reading.form == "lengths":
                return _Trial(reading, doubts=self._doubts_of_lengths())
            return _Trial(reading, self._checked(reading))
        except Misfit as misfit:
            return _Trial(reading, misfit=misfit)

    def _checked(self, reading: Reading) -> Checks:
        sheet, (recording_ids, are_named, _), durations_s = self.sheet, self.recordings, self.known.durations_s
        if reading.form in CLOCK_FORMS:
            named = recording_ids if are_named else None
            placement = by_time_of_day(sheet, reading, self._timeline, named, zone_named(self.options.timezone))
            checks = Checks(sheet, placement, durations_s, self.names, self._track_lengths_s)
            checks.check_times_of_day(list(self.starts), are_named)
        else:
            is_of_no_recording = durations_s and durations_s.keys().isdisjoint(recording_ids)
            if is_of_no_recording and self.starts and ":" in sheet.cells("start")[0]:
                raise Misfit(f"it does not say which recording it is of, as none is called {recording_ids[0]!r}")
            placement = by_elapsed_time(sheet, reading, recording_ids)
            lengths_s = [None] * len(self.names) if sheet.is_plain else self._track_lengths_s
            checks = Checks(sheet, placement, durations_s, self.names, lengths_s)
            checks.check_elapsed_times()
        checks.check_lengths()
        return checks

    def _doubts_of_lengths(self) -> set[str]:
        written_s = [length_s or 0 for length_s in elapsed_s(self.sheet, "start")]
        if not all(written_s) or median_low(written_s) > 3 * max(LIKELY_PLAY_S):
            raise Misfit("no track has such a length")
        pairs_s = zip(written_s, self._track_lengths_s, strict=True)
        errors_s = [abs(length_s - track_s) for length_s, track_s in pairs_s if track_s]
        if sum(error_s > SLACK_S for error_s in errors_s) > MOST_MISFITS_SHARE * len(errors_s):
            raise Misfit("the tracks have other lengths")
        return {"ascending"} if not errors_s and all(one < later for one, later in pairwise(written_s)) else set()

    def _choose(self, trials: list[_Trial]) -> _Trial:
        fitting = self._distinct([trial for trial in trials if not trial.misfit])
        rivals = [trial for trial in fitting if trial.reading.likelihood != Likelihood.EXCLUDED]
        if any(self._track_lengths_s) and (lengths := [one for one in rivals if one.reading.form == "lengths"]):
            return lengths[0]
        has_usual = any(trial.is_usual for trial in rivals)
        if has_usual and not self.known.durations_s:  # only the recordings' lengths can speak against a larger unit
            rivals = [one for one in rivals if one.is_usual or FORMS[one.reading.form].unit_s <= 1]
        has_open_rival = any(trial.is_usual and isinstance(trial.misfit, Undecided) for trial in trials)
        for trial in fitting if len(rivals) > 1 or has_open_rival or not has_usual else ():
            trial.doubts = trial.checks.doubts(trial.reading.form not in CLOCK_FORMS) if trial.checks else trial.doubts
        fewest = min((len(trial.doubts) for trial in rivals), default=0)
        best = [trial for trial in rivals if len(trial.doubts) == fewest]
        if has_usual:
            chosen = [trial for trial in best if trial.is_usual and not (has_open_rival and fewest)]
        else:  # an unusual reading needs more than the lack of a rival
            is_checked = self.known.durations_s and not fewest and len(best) == 1 and not has_open_rival
            chosen = [trial for trial in best if trial.reading.likelihood == Likelihood.POSSIBLE and is_checked]
        if len(chosen) == 1:
            return chosen[0]
        fewest = min((len(trial.doubts) for trial in fitting), default=0)
        raise self._refusal(trials, best or [trial for trial in fitting if len(trial.doubts) == fewest])

    def _distinct(self, trials: list[_Trial]) -> list[_Trial]:
        """Return the likeliest of each group of trials that give the same plays."""
        if len(trials) < 2:
            return trials
        distinct: dict[object, _Trial] = {}
        for trial in sorted(trials, key=lambda trial: trial.reading.likelihood.value):
            plays = trial.checks and tuple(
                (stretch.row, stretch.recording_id, round(stretch.begin_s, 2), round(stretch.end_s, 2))
                for stretch in trial.checks.placement.stretches
                if stretch.begin_s < trial.checks.duration_s(stretch)
            )
            distinct.setdefault(plays, trial)
        return list(distinct.values())

    def _refusal(self, trials: list[_Trial], best: list[_Trial]) -> AfbError:
        """Show what each likely reading gives. A flag is offered only for one that has passed the checks."""
        table = self.sheet.table
        shown = [trial for trial in trials if trial.is_usual or trial in best]
        if all(trial.misfit for trial in trials if trial.is_usual):
            shown += [trial for trial in trials if str(trial.misfit) == _NO_START and trial not in shown]
        remedies = [self._remedy(trial.reading) for trial in shown if not trial.misfit]
        verdict = "can be read in several ways" if len(remedies) > 1 else "cannot be placed in the recordings"
        if any(str(trial.misfit) == _NO_START for trial in shown):
            remedies.append("each recording's start, as --started 2026-05-01T06:00 or in its name with --queries")
        cells = " ".join(filter(None, (self.sheet.cells(role)[0] for role in ("date", "start", "end", "duration"))))
        first_row = f"{table.line_word.capitalize()} {table.lines[0]} has {cells}."
        outcomes = " ".join(f"As {trial.reading.description}, {self._outcome(trial)}." for trial in shown)
        remedy = "Check the file's columns and zone, and the recordings' names and starts."
        if remedies:
            remedy = f"If that is what the file means, give {' or '.join(remedies)}."
        return AfbError(f"{table.source}: its times {verdict}. {first_row} {outcomes} {remedy}")

    def _outcome(self, trial: _Trial) -> str:
        table = self.sheet.table
        if trial.misfit:
            return str(trial.misfit).rstrip(".").replace(f"{table.source}, ", "")
        if trial.checks is None:
            return "it says only which tracks play"
        row, recording_id, begin_s, end_s = trial.checks.placement.stretches[0]
        which = "that" if row == 0 else f"{table.line_word} {table.lines[row]}"
        end = "the end" if math.isinf(end_s) else clock_text(end_s, 0 if end_s > 9 else 2)
        doubts = f" (unlikely: {', '.join(sorted(trial.doubts))})" if trial.doubts else ""
        return f"{which} is {clock_text(begin_s)} to {end} of {recording_id!r}{doubts}"

    def _remedy(self, reading: Reading) -> str:
        if reading.form == "timecode" and not self.sheet.file.is_results:
            return f"--timecode-start {round(reading.origin_s / 3600)}:00:00"
        return f"{self._flag} {','.join(reading.names)}"

    def _warn_of_slips(self, checks: Checks) -> None:
        place, stretches = self.sheet.table.place, checks.placement.stretches
        for earlier, later in pairwise(stretches) if checks.placement.has_only_starts else ():
            if later.begin_s < earlier.begin_s and later.recording_id == earlier.recording_id:
                notices.warning(f"{place(later.row)}: this starts before the track above it. Check its time.")
                break
        if not self.sheet.file.is_results and (past := list(filter(checks.passes_the_end, stretches))):
            notices.warning(
                f"{place(past[0].row)}: this cue, at {clock_text(past[0].begin_s)}, passes the end of its recording, "
                f"which lasts {clock_text(checks.duration_s(past[0]))} ({counted(len(past), 'such cue')}). Only what "
                "was recorded is scored."
            )
