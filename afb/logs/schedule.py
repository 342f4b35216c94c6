"""When each recording began. Those that follow each other without a break, as hourly files do, are a *run*."""

from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from itertools import pairwise, product
from typing import Any, NamedTuple

from afb.errors import AfbError, some_of
from afb.evaluation.pairs import grouped
from afb.formats.annotations import Runs
from afb.logs.audio import KnownAudio
from afb.logs.clock import ParseError, instants_s
from afb.logs.moments import Moment, parse_start, start_in_name, without_start, zone_named
from afb.logs.options import CueOptions
from afb.logs.recordings import recordings_meant
from afb.logs.sheets import Sheet

_LONGEST_GAP_S = 10


class Sequel(NamedTuple):
    """The recording that goes on where another ends."""

    id: str
    gap_s: float  # negative if they overlap


class Schedule(NamedTuple):
    """What the annotations tell of the recordings, by which the results are read too."""

    stations: Collection[str] = ()
    starts: Mapping[str, Moment] = {}  # as far as a flag, a column or a list gives them
    sequels: Mapping[str, Sequel] = {}
    runs: Runs = Runs()
    begins_s: Mapping[str, float] = {}  # as in `Annotations`


def find_schedule(
    sheets: Sequence[Sheet], stations: Collection[str], known: KnownAudio, options: CueOptions
) -> Schedule:
    """Return the schedule of the annotations' sheets. A station's recordings have names that differ only in starts."""
    durations_s, zone = known.durations_s, zone_named(options.timezone)
    starts = {name: start for sheet in reversed(sheets) for name, start in starts_in_column(sheet).items()}
    recording_ids = durations_s.keys() or {name for sheet in sheets for name in sheet.recording_ids}
    starts |= {**known.starts, **stated_starts(options.started, recording_ids)}
    begins_s, dated_s = {}, dict[str, float]()
    for name in durations_s:
        with suppress(ParseError):  # such a start is refused if a log needs it
            if start := starts.get(name) or start_in_name(name):
                begins_s[name] = instants_s(start.wall_time(), start.zone or zone)
                dated_s |= {name: begins_s[name][0]} if start.date_text else {}
    sequels, runs = {}, Runs()
    for series in grouped((without_start(name), name) for name in sorted(begins_s, key=begins_s.__getitem__)).values():
        is_of_one_station = len({begins_s[name] for name in series}) == len(series)
        for name, later in pairwise(series) if is_of_one_station else ():
            gap_s = min((b - a - durations_s[name] for a, b in product(begins_s[name], begins_s[later])), key=abs)
            if abs(gap_s) <= _LONGEST_GAP_S:
                sequels[name] = Sequel(later, gap_s)
                first_id, begin_s = runs[name]
                runs[later] = first_id, begin_s + durations_s[name]
    return Schedule(stations, starts, sequels, runs, dated_s)


def stated_starts(started: Any, recording_ids: Collection[str]) -> dict[str, Moment]:
    """Return the starts that --started gives, by the recordings' IDs. Without a name, it is of the only recording."""
    if isinstance(started, Mapping):
        stated = [(str(name), str(time)) for name, time in started.items()]
    else:
        texts = map(str, started if isinstance(started, list | tuple) else filter(None, [started]))
        stated = [(name, time) for name, _, time in (text.rpartition("=") for text in texts)]
    meanings = recordings_meant({name for name, _ in stated}, recording_ids)
    starts = {}
    for name, time in stated:
        candidates = meanings[name] if name else sorted(recording_ids)
        if len(candidates) != 1 or candidates[0] in starts:
            raise AfbError(
                f"--started {name}{'=' if name else ''}{time} is not of just one recording, and there are "
                f"{some_of(map(repr, sorted(recording_ids)))}. Give --started NAME=TIME once for each, or name each "
                "file after its start, as in 2026-05-01_06-00-00.flac."
            )
        starts[candidates[0]] = parse_start(time, "--started")
    return starts


def starts_in_column(sheet: Sheet) -> dict[str, Moment]:
    """Return the recordings' starts that a sheet's own column gives."""
    starts: dict[str, Moment] = {}
    for row, text in enumerate(sheet.texts("started") if sheet.has("started") else ()):
        start = parse_start(text, f"{sheet.table.place(row)}: the recording's start") if text else None
        if start and starts.setdefault(recording_id := sheet.recording_ids[row], start) != start:
            sheet.table.refuse(row, sheet.columns["started"], f"{recording_id!r} has another start above. Keep one.")
    return starts
