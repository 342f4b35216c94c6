"""What every reading of a sheet's times is checked against, also one that the user has named.

A reading that contradicts what is known is a *misfit*, and is out. One that gives unlikely plays has *doubts*. No
system's matches are used.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from statistics import median_low

from afb.formats.times import DAY_S, clock_text
from afb.logs.clock import LEAD_S, Misfit
from afb.logs.forms import SLACK_S
from afb.logs.placing import Placement, Stretch
from afb.logs.sheets import Sheet

SHORTEST_PLAY_S = 0.05
LIKELY_PLAY_S = (5, 1200)
MOST_MISFITS_SHARE = 0.25
_OVERLONG_RATIO, _OVERLONG_SLACK_S = 1.5, 5  # by which a play may outlast its track
_SHORTEST_GAP_SHARE = 1 / 20  # of a track's length; a wrong unit gives 1/60
_LONGEST_CROSSFADE_S, _LONGEST_CROSSFADE_SHARE = 15, 0.25


@dataclass
class Checks:
    sheet: Sheet
    placement: Placement
    durations_s: Mapping[str, float]  # of the recordings
    names: Sequence[object]  # of each row's track, as written
    track_lengths_s: Sequence[float | None]  # of each row's track, where that has been measured

    def duration_s(self, stretch: Stretch) -> float:
        return self.durations_s.get(stretch.recording_id, math.inf)

    def passes_the_end(self, stretch: Stretch) -> bool:
        return (stretch.begin_s if math.isinf(stretch.end_s) else stretch.end_s) > self.duration_s(stretch) + SLACK_S

    @cached_property
    def _lengths_s(self) -> dict[int, float]:
        """Of each row's play, but for a last start."""
        ranges = enumerate(zip(self.placement.begins_s, self.placement.ends_s, strict=True))
        return {row: end_s - begin_s for row, (begin_s, end_s) in ranges if begin_s < end_s < math.inf}

    @cached_property
    def _steps(self) -> list[tuple[Stretch, Stretch]]:
        """Each play with the next in its recording, if that is of another track."""
        return [
            (play, later)
            for play, later in pairwise(self.placement.stretches)
            if play.recording_id == later.recording_id and self.names[play.row] != self.names[later.row]
        ]

    def check_elapsed_times(self) -> None:
        """Raise `Misfit` unless the plays lie in their recordings."""
        stretches, place = self.placement.stretches, self.sheet.table.place
        for stretch in stretches:
            if stretch.end_s < -SLACK_S - max(0, self.sheet.file.delay_s):
                raise Misfit(f"{place(stretch.row)} is before its recording begins")
        late = [stretch for stretch in stretches if stretch.begin_s >= self.duration_s(stretch)]
        if len(late) > MOST_MISFITS_SHARE * len(stretches):
            raise Misfit(
                f"{len(late):,} of the {len(stretches):,} cues begin after their recording's end, such as "
                f"{place(late[0].row)}, at {clock_text(late[0].begin_s)} of {clock_text(self.duration_s(late[0]))}"
            )
        for play, later in self._steps:
            if later.begin_s < play.begin_s - DAY_S / 2 and math.isinf(self.duration_s(later)):
                raise Misfit(f"{place(later.row)} goes back by over half a day")
        is_at_zero = max(stretch.begin_s for stretch in stretches) < SLACK_S
        if is_at_zero and median_low(self._lengths_s.values() or [math.inf]) < SHORTEST_PLAY_S:
            raise Misfit(f"its cues last under {SHORTEST_PLAY_S:g} s")
        shares = [(later.begin_s - play.begin_s) / s for play, later in self._steps if (s := self._track_s(play.row))]
        is_squeezed = all(10 * stretch.begin_s < self.duration_s(stretch) for stretch in stretches)
        if self.placement.has_only_starts and is_squeezed and 0 < median_low(shares or [1]) < _SHORTEST_GAP_SHARE:
            raise Misfit("its starts are far closer together than its tracks are long")

    def check_times_of_day(self, recording_ids: Sequence[str], names_recordings: bool) -> None:
        """A log may cover more than was recorded. But a row that names its recording lies in it."""
        known = set(recording_ids)
        stretches = [stretch for stretch in self.placement.stretches if stretch.recording_id in known]
        on_air = sum(-LEAD_S <= stretch.begin_s < self.duration_s(stretch) for stretch in stretches)
        if not on_air:
            raise Misfit("none of its plays is within a recording")
        if names_recordings and len(known) > 1 and on_air < (1 - MOST_MISFITS_SHARE) * len(stretches):
            raise Misfit(f"only {on_air:,} of its {len(stretches):,} plays are within the recordings that they name")

    def check_lengths(self) -> None:
        """Raise `Misfit` unless the plays last as plays do."""
        sheet, steps = self.sheet, self._steps
        if self.placement.has_only_starts:
            if 2 * sum(play.begin_s == later.begin_s for play, later in steps) > len(steps):
                raise Misfit("most of its plays have one start")
            return
        if sheet.is_plain:
            return
        covering = {play.row for play, later in steps if _covers(play, later)}
        unchecked = covering | {one.row for one in self.placement.stretches if self.passes_the_end(one)}
        overlong = [
            row
            for row, length_s in self._lengths_s.items()
            if length_s > LIKELY_PLAY_S[1]
            and (self._outlasts(row, length_s) if self._track_s(row) else row in unchecked)
        ]
        sample = [row for row in self._lengths_s if self._track_s(row)] or self._lengths_s
        if 2 * len(set(overlong) & set(sample)) > len(sample):
            length = clock_text(self._lengths_s[overlong[0]])
            raise Misfit(f"its plays last far longer than tracks do: {length} in {sheet.table.place(overlong[0])}")
        has_bare_durations = "duration" in sheet.columns and not {"end", "duration"} & {*sheet.named_roles}
        if has_bare_durations and "end" not in sheet.columns and covering and 2 * len(covering) >= len(steps):
            raise Misfit(
                f"its plays run far into each other, so say what {sheet.header('duration')!r} holds: the time on air, "
                "with --column duration=NAME, or the whole track's length, with --column length=NAME"
            )

    def _track_s(self, row: int) -> float:
        return self.track_lengths_s[row] or 0

    def _outlasts(self, row: int, length_s: float) -> bool:
        return length_s > _OVERLONG_RATIO * self._track_s(row) + _OVERLONG_SLACK_S

    def doubts(self, is_elapsed: bool) -> set[str]:
        """Return what is unlikely about the plays."""
        stretches, steps, has_only_starts = self.placement.stretches, self._steps, self.placement.has_only_starts
        last_plays = (one for one in stretches if math.isinf(one.end_s) and 0 <= one.begin_s < self.duration_s(one))
        lengths_s = self._lengths_s | {one.row: self.duration_s(one) - one.begin_s for one in last_plays}
        lengths_s = {row: length_s for row, length_s in lengths_s.items() if length_s < math.inf}
        usual_s = median_low(lengths_s.values() or [LIKELY_PLAY_S[0]])
        measured_s = {row: length_s for row, length_s in lengths_s.items() if self._track_s(row)}
        overlong_s = sum(length_s for row, length_s in measured_s.items() if self._outlasts(row, length_s))
        backward_count = sum(later.begin_s <= play.begin_s for play, later in steps)
        recorded = {stretch.row for stretch in stretches if stretch.begin_s < self.duration_s(stretch)}
        doubts = {
            "short plays": usual_s < LIKELY_PLAY_S[0],
            "long plays": usual_s > LIKELY_PLAY_S[1] and not measured_s,
            "plays outlast their tracks": overlong_s > MOST_MISFITS_SHARE * sum(measured_s.values()),
            "plays cover the next": sum(_covers(*step) for step in steps) > len(steps) / 2,
            "starts out of order": is_elapsed and has_only_starts and backward_count > MOST_MISFITS_SHARE * len(steps),
            "past the end": is_elapsed and any(map(self.passes_the_end, stretches)),
            "all at the very beginning": is_elapsed and all(map(self._is_at_the_beginning, stretches)),
            "partly not recorded": not (is_elapsed or self.placement.has_seconds) and len(recorded) < len(self.names),
        }
        return {doubt for doubt, holds in doubts.items() if holds}

    def _is_at_the_beginning(self, stretch: Stretch) -> bool:
        """If h:mm is misread as m:ss, every time falls in the first 1/60 of the recording."""
        time_s = stretch.begin_s if math.isinf(stretch.end_s) else stretch.end_s
        return 60 * time_s <= self.duration_s(stretch) + 60 * SLACK_S < math.inf


def _covers(play: Stretch, later: Stretch) -> bool:
    """Tell whether a play runs further into the next than a crossfade would."""
    crossfade_s = max(_LONGEST_CROSSFADE_S, _LONGEST_CROSSFADE_SHARE * (play.end_s - play.begin_s))
    return play.begin_s < later.begin_s < play.end_s - crossfade_s
