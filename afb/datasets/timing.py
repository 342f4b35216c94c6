"""Choose how a sheet's times are read, by trying each reading against what is known. docs/recordings.md has the rules.

A reading that contradicts the recordings is a *misfit*, and is out. One that gives unlikely plays has *doubts*.
Of those that fit, the usual one with the fewest doubts is taken. Anything less clear is refused. No system's matches
are used.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from statistics import median_low
from typing import NamedTuple

from afb.datasets.clocks import Misfit, Timeline, Undecided, zone_named
from afb.datasets.plays import CueOptions, KnownAudio
from afb.datasets.readings import (
    CLOCK_FORMATS,
    SLACK_S,
    TIME_FORMATS,
    Placement,
    Reading,
    Standing,
    Stretch,
    moments_of,
    placed_by_elapsed_time,
    placed_by_time_of_day,
    readings_of,
    times_s,
)
from afb.errors import AfbError, counted, notices, some_of
from afb.formats.sheets import Sheet
from afb.formats.starts import start_in_name
from afb.formats.times import DAY_S, Moment, clock_text, moment_of

STARTS_COLLAR_S = 5.0  # a start in a tracklist is good to some seconds, and the tracks of a mix overlap
_MINUTES_COLLAR_S = 60.0  # for times that have no seconds
USUAL_TRACK_S = 240
_SHORTEST_PLAY_S = 0.05
_LIKELY_PLAY_S = (5, 1200)
_MOST_MISFITS_SHARE = 0.25
_OVERLONG_RATIO, _OVERLONG_SLACK_S = 1.5, 5  # by which a play may outlast its track
_SLOWED_RATIO = 1.1  # a gap in a log that is longer than this much of its track is not the track
_SAMPLED_TRACKS = 20
_ON_AIR_BEFORE_S = 600
_NO_START = "no recording's start is known"


class Timed(NamedTuple):
    """`stretches` is None for a sheet whose times are only the tracks' lengths."""

    stretches: list[Stretch] | None
    collar_s: float = 0


@dataclass
class _Trial:
    reading: Reading
    placement: Placement | None = None
    misfit: str = ""
    doubts: set[str] = field(default_factory=set)
    lack: str = ""  # what must be known before its plays can be placed


@dataclass
class SheetTimer:
    """Puts one sheet's rows on their recordings' clocks."""

    sheet: Sheet
    recording_ids: Sequence[str]  # of each row, as far as its name tells
    names_recordings: bool  # whether those names are of recordings, and not only of the file or a programme
    track_ids: Sequence[str | None]  # of each row, where it names a reference beyond doubt
    other_recording_ids: Sequence[str]  # the recordings that there are, if their audio is not at hand
    known: KnownAudio
    options: CueOptions
    is_results: bool

    def timed(self) -> Timed:
        readings = self._requested(
            readings_of(self.sheet, bool(self._starts), self.options.timecode_start, self.is_results)
        )
        trial = self._choose([self._try(reading) for reading in readings])
        reading = trial.reading
        if trial.placement is None:
            notices.info(f"{self._source}: its times are the tracks' lengths, so it says only which tracks play.")
            return Timed(None)
        stretches, has_only_starts, _ = trial.placement
        if reading.format in CLOCK_FORMATS:
            stretches = self._heard(stretches, has_only_starts)
            self._tell_times_of_day(reading, stretches)
        else:
            if reading.names not in (["seconds"], ["mm:ss:ff"]) and not self._wanted:
                notices.info(f"{self._source}: its times fit as {reading.description}, and are read so.")
            self._warn_of_slips(stretches, has_only_starts)
        has_no_seconds = reading.format == "hh:mm" or (reading.format in CLOCK_FORMATS and not self._has_seconds)
        return Timed(stretches, _MINUTES_COLLAR_S if has_no_seconds else STARTS_COLLAR_S if has_only_starts else 0)

    @property
    def _source(self) -> str:
        return self.sheet.table.source

    @property
    def _flag(self) -> str:
        return "--result-times" if self.is_results else "--times"

    @property
    def _wanted(self) -> set[str]:
        text = self.options.result_times if self.is_results else self.options.times
        return {name.strip() for name in text.split(",")} if text else set()

    @cached_property
    def _starts(self) -> dict[str, Moment]:
        """The starts of the recordings that this sheet may be about: from a flag, a column, or else their names."""
        if self.names_recordings:
            names = set(self.recording_ids)
            names &= self.known.durations_s.keys() or names
        else:
            names = set(self.known.durations_s or self.known.starts or self.other_recording_ids or self.recording_ids)
        timecode_start = _as_time_of_day(self.options.timecode_start, self.sheet)
        starts = {name: self.known.starts.get(name) or timecode_start or start_in_name(name) for name in names}
        return {name: start for name, start in starts.items() if start}

    @cached_property
    def _timeline(self) -> Timeline:
        wanted = self.recording_ids if self.names_recordings else self.known.durations_s
        if lacking := sorted((set(wanted) & self.known.durations_s.keys()) - self._starts.keys()):
            raise Undecided(
                f"the start of {some_of(map(repr, lacking))} is not known; give it with --started NAME=TIME"
            )
        timeline = Timeline(self._starts, self.known.durations_s, zone_named(self.options.timezone))
        if not self.names_recordings:
            timeline.check_in_turn()
        return timeline

    @cached_property
    def _track_lengths_s(self) -> Mapping[str, float]:
        """Of some of the sheet's tracks, and of its last, which shows a reading that squeezes the others together."""
        cited = list(dict.fromkeys(filter(None, self.track_ids)))
        return self.known.measure([*cited[:: 1 + len(cited) // _SAMPLED_TRACKS], self.track_ids[-1]])

    def _requested(self, readings: list[Reading]) -> list[Reading]:
        if not (wanted := self._wanted):
            return readings
        if unknown := wanted - TIME_FORMATS.keys():
            raise AfbError(f"{self._flag} has no {min(unknown)!r}. Choose from {', '.join(TIME_FORMATS)}.")

        def names_of(reading: Reading) -> set[str]:
            return {*reading.names, *(["time-of-day"] if reading.format in CLOCK_FORMATS else [])}

        chosen = [
            reading._replace(standing=Standing.USUAL) if reading.names[-1] in wanted else reading
            for reading in readings
            if wanted <= names_of(reading)
        ]
        if not chosen:
            possible = ", ".join(dict.fromkeys(name for reading in readings for name in reading.names))
            raise AfbError(f"{self._source}: its cells cannot be read as {self._flag} says. They may be {possible}.")
        return chosen

    def _try(self, reading: Reading) -> _Trial:
        trial = _Trial(reading)
        try:
            if reading.format == "lengths":
                trial.doubts = self._doubts_of_lengths()
                return trial
            if reading.format not in CLOCK_FORMATS:
                trial.placement = placed_by_elapsed_time(self.sheet, reading, self.recording_ids)
                self._check_elapsed(trial.placement)
            elif self._starts:
                named = self.recording_ids if self.names_recordings else None
                trial.placement = placed_by_time_of_day(self.sheet, reading, self._timeline, named)
                self._check_on_air(trial.placement.stretches)
            else:
                raise Undecided(_NO_START)
        except Undecided as lack:
            if reading.standing == Standing.USUAL:  # it may still be the likeliest
                trial.placement, trial.lack = self._placed_from_its_first_row(reading), str(lack)
            else:
                trial.misfit = str(lack)
        except Misfit as misfit:
            trial.misfit = str(misfit).rstrip(".")
        return trial

    def _placed_from_its_first_row(self, reading: Reading) -> Placement:
        try:
            first = next(filter(None, moments_of(self.sheet, "start")))
            timeline = Timeline({"": first._replace(date_text="")}, {}, None)
            return placed_by_time_of_day(self.sheet, reading, timeline, None)
        except Misfit:  # such as a log of several days
            return Placement([], has_only_starts=True, lengths_s=[])

    def _duration_s(self, stretch: Stretch) -> float:
        return self.known.durations_s.get(stretch.recording_id, math.inf)

    def _check_elapsed(self, placement: Placement) -> None:
        stretches, place = placement.stretches, self.sheet.table.place
        is_of_no_recording = self.known.durations_s and self.known.durations_s.keys().isdisjoint(self.recording_ids)
        if is_of_no_recording and self._starts and ":" in self.sheet.cells("start")[0]:
            raise Misfit(f"it does not say which recording it is of, as none is called {self.recording_ids[0]!r}")
        for stretch in stretches:
            if stretch.end_s < -SLACK_S:
                raise Misfit(f"{place(stretch.row)} is before its recording begins")
        late = [stretch for stretch in stretches if stretch.begin_s >= self._duration_s(stretch)]
        if len(late) > _MOST_MISFITS_SHARE * len(stretches):
            raise Misfit(
                f"{len(late):,} of the {len(stretches):,} cues begin after their recording's end, such as "
                f"{place(late[0].row)}, at {clock_text(late[0].begin_s)} of {clock_text(self._duration_s(late[0]))}"
            )
        for earlier, later in pairwise(stretches):
            goes_back = earlier.recording_id == later.recording_id and later.begin_s < earlier.begin_s - DAY_S / 2
            if goes_back and math.isinf(self._duration_s(later)):
                raise Misfit(f"{place(later.row)} goes back by over half a day")
        lengths_s = [one.end_s - one.begin_s for one in stretches if one.begin_s < one.end_s < math.inf]
        if lengths_s and median_low(lengths_s) < _SHORTEST_PLAY_S and max(one.begin_s for one in stretches) < SLACK_S:
            raise Misfit(f"its cues last under {_SHORTEST_PLAY_S:g} s")

    def _check_on_air(self, stretches: Sequence[Stretch]) -> None:
        """Reject a reading that puts a row outside its own recording.

        A log may cover more than was recorded. But a row that names its recording lies in it.
        """
        stretches = [one for one in stretches if one.recording_id in self._starts]
        on_air = sum(-_ON_AIR_BEFORE_S <= one.begin_s < self._duration_s(one) for one in stretches)
        if not on_air:
            raise Misfit("none of its plays is within a recording")
        if self.names_recordings and on_air < (1 - _MOST_MISFITS_SHARE) * len(stretches) and len(self._starts) > 1:
            raise Misfit(f"only {on_air:,} of its {len(stretches):,} plays are within the recordings that they name")

    def _doubts_of_lengths(self) -> set[str]:
        lengths_s = [length_s or 0 for length_s in times_s(self.sheet, "start", "seconds")]
        if not all(lengths_s) or median_low(lengths_s) > 3 * max(_LIKELY_PLAY_S):
            raise Misfit("no track has such a length")
        if self._are_the_tracks_lengths is False:
            raise Misfit("the tracks have other lengths")
        ascends = all(earlier < later for earlier, later in pairwise(lengths_s))
        return {"ascending"} if ascends and not self._are_the_tracks_lengths else set()

    @cached_property
    def _are_the_tracks_lengths(self) -> bool | None:
        """None if no track's length is known."""
        written = zip(self.track_ids, times_s(self.sheet, "start", "seconds"), strict=True)
        errors_s = [
            abs((length_s or 0) - self._track_lengths_s[track_id])
            for track_id, length_s in written
            if track_id and track_id in self._track_lengths_s
        ]
        return (
            sum(error_s > SLACK_S for error_s in errors_s) <= _MOST_MISFITS_SHARE * len(errors_s) if errors_s else None
        )

    def _doubts(self, trial: _Trial) -> set[str]:
        """Return what is unlikely about the plays that a reading gives."""
        if trial.placement is None:
            return trial.doubts
        stretches, has_only_starts, all_lengths_s = trial.placement
        is_elapsed = trial.reading.format not in CLOCK_FORMATS
        lengths_s = dict(enumerate(all_lengths_s))
        lengths_s |= {
            one.row: self._duration_s(one) - one.begin_s
            for one in stretches
            if math.isinf(one.end_s) and one.begin_s >= 0
        }
        lengths_s = {row: length_s for row, length_s in lengths_s.items() if 0 < length_s < math.inf}
        recorded_count = len({one.row for one in stretches if one.begin_s < self._duration_s(one)})
        usual_s = median_low(lengths_s.values() or [USUAL_TRACK_S])
        beside_track = [
            (length_s, self._track_lengths_s[track_id])
            for row, length_s in lengths_s.items()
            if (track_id := self.track_ids[row]) and track_id in self._track_lengths_s
        ]
        overlong_s = sum(
            own_s for own_s, track_s in beside_track if own_s > _OVERLONG_RATIO * track_s + _OVERLONG_SLACK_S
        )
        steps = [(one, later) for one, later in pairwise(stretches) if one.recording_id == later.recording_id]
        covering = sum(one.begin_s < later.begin_s < (one.begin_s + one.end_s) / 2 for one, later in steps)
        backward = sum(later.begin_s <= one.begin_s for one, later in steps)
        shortest_s, longest_s = _LIKELY_PLAY_S
        doubts = {
            "short plays": usual_s < shortest_s,
            "long plays": usual_s > longest_s and not beside_track,
            "plays outlast their tracks": overlong_s > _MOST_MISFITS_SHARE * sum(own_s for own_s, _ in beside_track),
            "plays cover the next": not has_only_starts and covering > len(steps) / 2,
            "starts out of order": is_elapsed and has_only_starts and backward > _MOST_MISFITS_SHARE * len(steps),
            "past the end": is_elapsed and any(self._passes_the_end(one) for one in stretches),
            "all at the very beginning": is_elapsed and all(map(self._is_at_the_beginning, stretches)),
            "partly not recorded": not is_elapsed and not self._has_seconds and recorded_count < len(all_lengths_s),
        }
        return {doubt for doubt, holds in doubts.items() if holds}

    @cached_property
    def _has_seconds(self) -> bool:
        """Whether the starts have seconds, if they are times of day."""
        return any(moment and moment.has_seconds for moment in moments_of(self.sheet, "start"))

    def _is_at_the_beginning(self, stretch: Stretch) -> bool:
        """Minutes that are taken for seconds all lie in the first sixtieth of the recording."""
        return 60 * stretch.end_s <= self._duration_s(stretch) + 60 * SLACK_S < math.inf

    def _passes_the_end(self, stretch: Stretch) -> bool:
        end_s = stretch.begin_s if math.isinf(stretch.end_s) else stretch.end_s
        return end_s > self._duration_s(stretch) + SLACK_S

    def _choose(self, trials: list[_Trial]) -> _Trial:
        fitting = self._distinct([trial for trial in trials if not trial.misfit])
        lengths = [trial for trial in fitting if trial.reading.format == "lengths"]
        if lengths and self._are_the_tracks_lengths:
            return lengths[0]
        usual = [trial for trial in fitting if trial.reading.standing == Standing.USUAL]
        if usual and (not self.known.durations_s or len(self.sheet.time_formats) == 1):
            rivals = [trial for trial in fitting if not trial.reading.stretches_times]
        else:
            rivals = fitting
        if len(rivals) > 1 or not usual:
            for trial in rivals:
                trial.doubts = self._doubts(trial)
        fewest = min((len(trial.doubts) for trial in rivals), default=0)
        best = [trial for trial in rivals if len(trial.doubts) == fewest]
        if usual:
            chosen = [trial for trial in best if trial.reading.standing == Standing.USUAL]
        else:  # an unusual reading needs more than the lack of a rival
            is_checked = self.known.durations_s and not fewest and len(best) == 1
            chosen = [trial for trial in best if trial.reading.standing == Standing.POSSIBLE and is_checked]
        if len(chosen) == 1 and not chosen[0].lack:
            return chosen[0]
        raise self._refusal(trials, best)

    def _distinct(self, trials: list[_Trial]) -> list[_Trial]:
        """Return the first of each group of trials that give the same plays, with the usual ones first."""
        if len(trials) < 2:
            return trials
        distinct: dict[object, _Trial] = {}
        for trial in sorted(trials, key=lambda trial: trial.reading.standing != Standing.USUAL):
            plays = trial.placement and tuple(
                (one.row, one.recording_id, round(one.begin_s, 2), round(one.end_s, 2))
                for one in trial.placement.stretches
                if one.begin_s < self._duration_s(one)
            )
            distinct.setdefault(plays, trial)
        return list(distinct.values())

    def _refusal(self, trials: list[_Trial], best: list[_Trial]) -> AfbError:
        usual = [trial for trial in trials if trial.reading.standing == Standing.USUAL]
        shown = [*usual, *(trial for trial in best if trial.reading.standing != Standing.USUAL)]
        if all(trial.misfit for trial in usual):
            shown += [trial for trial in trials if trial.misfit == _NO_START]
        open_trials = [trial for trial in shown if trial.misfit in ("", _NO_START) and trial.lack in ("", _NO_START)]
        remedies = " or ".join(dict.fromkeys(map(self._remedy, open_trials)))
        is_ambiguous = sum(not trial.misfit for trial in shown) > 1
        verdict = "can be read in several ways" if is_ambiguous else "cannot be placed in the recordings"
        cells = " ".join(filter(None, (self.sheet.cells(role)[0] for role in ("date", "start", "end", "duration"))))
        first_row = f"{self.sheet.table.line_word.capitalize()} {self.sheet.table.lines[0]} has {cells}."
        outcomes = " ".join(f"As {trial.reading.description}, {self._outcome(trial)}." for trial in shown)
        remedy = f"Give {remedies}." if remedies else "Check the file, and the recordings' names and starts."
        return AfbError(f"{self._source}: its times {verdict}. {first_row} {outcomes} {remedy}")

    def _outcome(self, trial: _Trial) -> str:
        if trial.misfit or trial.lack:
            return (trial.misfit or trial.lack).replace(f"{self._source}, ", "")
        if trial.placement is None:
            return "it says only which tracks play"
        first = trial.placement.stretches[0]
        which = "that" if first.row == 0 else f"{self.sheet.table.line_word} {self.sheet.table.lines[first.row]}"
        end = "the end" if math.isinf(first.end_s) else clock_text(first.end_s, 0 if first.end_s > 9 else 2)
        doubts = f" (unlikely: {', '.join(sorted(trial.doubts))})" if trial.doubts else ""
        return f"{which} is {clock_text(first.begin_s)} to {end} of {first.recording_id!r}{doubts}"

    def _remedy(self, trial: _Trial) -> str:
        reading = trial.reading
        if trial.lack or trial.misfit:
            return "each recording's start, as --started 2026-05-01T06:00 or in its file's name"
        if reading.format == "timecode" and not self.is_results:
            return f"--timecode-start {round(reading.offset_s / 3600)}:00:00"
        return f"{self._flag} {','.join(reading.names)}"

    def _heard(self, stretches: list[Stretch], has_only_starts: bool) -> list[Stretch]:
        """Return the parts of a log's plays that were recorded. Talk may follow a track, so it ends with its length."""
        lengths_s = self.known.measure(self.track_ids[one.row] for one in stretches) if has_only_starts else {}
        heard = []
        for one in stretches:
            if one.recording_id not in self._starts:  # which `afb.datasets.names` reports
                heard.append(one)
                continue
            length_s = lengths_s.get(self.track_ids[one.row] or "")
            if length_s and one.end_s - one.begin_s > _SLOWED_RATIO * length_s + STARTS_COLLAR_S:
                one = one._replace(end_s=one.begin_s + length_s)
            elif math.isinf(one.end_s) and one.begin_s < 0:
                one = one._replace(end_s=one.begin_s + (length_s or USUAL_TRACK_S))
            if one.end_s > _SHORTEST_PLAY_S and one.begin_s < self._duration_s(one) - _SHORTEST_PLAY_S:
                heard.append(one)
        return heard

    def _tell_times_of_day(self, reading: Reading, stretches: Sequence[Stretch]) -> None:
        row_count, heard_count = len(self.sheet.table), len({one.row for one in stretches})
        recordings = counted(len({one.recording_id for one in stretches}), "recording")
        notices.info(
            f"{self._source}: its times fit as {reading.description}, which puts {heard_count:,} of its "
            f"{counted(row_count, 'play')} in {recordings}."
        )

    def _warn_of_slips(self, stretches: Sequence[Stretch], has_only_starts: bool) -> None:
        place = self.sheet.table.place
        latest_s: dict[str, float] = {}
        for one in stretches if has_only_starts else ():
            if one.begin_s < latest_s.get(one.recording_id, -math.inf):
                notices.warning(f"{place(one.row)}: this starts before the track above it. Check its time.")
                break
            latest_s[one.recording_id] = one.begin_s
        if not self.is_results and (past := list(filter(self._passes_the_end, stretches))):
            notices.warning(
                f"{place(past[0].row)}: this cue, at {clock_text(past[0].begin_s)}, passes the end of its recording, "
                f"which lasts {clock_text(self._duration_s(past[0]))} ({counted(len(past), 'such cue')}). Only what "
                "was recorded is scored."
            )


def _as_time_of_day(timecode_start: str | None, sheet: Sheet) -> Moment | None:
    try:
        return moment_of(timecode_start, sheet.table.frame_rate) if timecode_start else None
    except ValueError:
        return None
