"""How `afb identify` prints its answers. The CSV, the labels, the CUE sheet and the tracklist are also annotations."""

import csv
import json
import math
import sys
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime

from afb.api.identify import Identified
from afb.corpus.credits import Credits
from afb.errors import notices
from afb.formats.cue_writing import Cue, cue_sheet_lines, label_line
from afb.formats.matches import precise_times
from afb.formats.spans import RANGE_COLUMNS, Times
from afb.formats.table_writing import as_spreadsheet_text
from afb.formats.times import clock_text
from afb.logs.moments import Moment

PLAY_FORMATS = ("cue", "labels", "tracklist")  # they list plays, and count from the recording's start
FORMATS = ("text", "json", *PLAY_FORMATS, "csv")
_LEAST_UNKNOWN_S = 20.0  # that a tracklist lists; a shorter gap is more likely a transition than a track
_MOST_PAUSE_S = 5.0  # within one play, such as a repeat of a loop that was missed
_NAMES = ("artist", "title", "isrc")
_CSV_COLUMNS = (
    "reference_id",
    "query_id",
    *RANGE_COLUMNS,
    *_NAMES,
    "score",
    "tempo",
    "pitch",
    "heard_from",
    "heard_until",
)


@dataclass
class Printer:
    """Prints each answer as it comes, except in the formats that join answers into plays."""

    format: str
    starts: Mapping[str, Moment]  # by query ID; these queries show times of day in place of their own times
    pipe_count: int
    _answered: set[str] = field(default_factory=set)
    _cues: defaultdict[str, list[Cue]] = field(default_factory=lambda: defaultdict(list))

    def show(self, query_id: str, found: Identified) -> None:
        if self.format in PLAY_FORMATS:
            names = found.title, found.artist, found.isrc, found.reference_id
            self._cues[query_id].append(Cue(found.query_begin_s, found.query_end_s, *names))
            if self.format == "labels" and self.pipe_count:
                self._print_labels(query_id, ended_before_s=found.query_end_s - _MOST_PAUSE_S)
        elif self.format == "csv":
            record = self._record(query_id, found)
            self._print_row(record | {name: as_spreadsheet_text(getattr(found, name)) for name in _NAMES})
        else:
            print(json.dumps(self._record(query_id, found)) if self.format == "json" else self._text(query_id, found))
        self._answered.add(query_id)
        sys.stdout.flush()

    def announce(self, query_id: str, found: Identified) -> None:
        """Say on stderr that a track has begun to play in a live stream."""
        has_start = query_id in self.starts
        since = self._time_of_day(query_id, found.heard_from) if has_start else clock_text(found.query_begin_s, 2)
        stream = f"{_printable(query_id)}: " if self.pipe_count > 1 else ""
        notices.info(f"{stream}playing since {since}: {_name(found)}")

    def finish(self, file_names: Mapping[str, str], length_s: float | None = None) -> None:
        """Print what was held back, and name the queries without a match.

        `file_names` are by query ID. `length_s` is of a tracklist's one recording, if it is known.
        """
        number = 1
        for query_id, file_name in file_names.items():
            if self.format == "cue":
                cues = _plays(self._cues[query_id])
                print(*cue_sheet_lines(file_name, cues, number), sep="\n")
                number += max(1, len(cues))
            elif self.format == "labels":
                self._print_labels(query_id, ended_before_s=math.inf)
            elif self.format == "tracklist":
                print(*_tracklist_lines(_plays(self._cues[query_id]), length_s), sep="\n")
            if query_id not in self._answered:
                say = print if self.format == "text" else notices.info
                say(f"{_printable(query_id)}: no match")
                if self.format == "csv":
                    self._print_row({"query_id": query_id})
                    self._answered.add(query_id)

    def _print_labels(self, query_id: str, ended_before_s: float) -> None:
        """Print the plays that ended before this time. Later ones are kept, as they may go on."""
        plays = _plays(self._cues.pop(query_id, []))
        for play in plays:
            if play.end_s < ended_before_s:
                print(label_line(play))
            else:
                self._cues[query_id].append(play)

    def _print_row(self, record: Mapping[str, object]) -> None:
        writer = csv.DictWriter(sys.stdout, _CSV_COLUMNS, extrasaction="ignore", lineterminator="\n")
        if not self._answered:
            writer.writeheader()
        writer.writerow(record)

    def _record(self, query_id: str, found: Identified) -> dict[str, object]:
        record: dict[str, object] = {"reference_id": found.reference_id, "query_id": query_id}
        record |= dict(zip(RANGE_COLUMNS, precise_times(Times(*found.times_s)), strict=True))
        record |= {"score": found.score}
        record |= {name: value if math.isfinite(value) else None for name, value in found.extras.items()}
        record |= {name: getattr(found, name) for name in _NAMES if getattr(found, name)}
        for name, time in (("heard_from", found.heard_from), ("heard_until", found.heard_until)):
            if time:
                record[name] = (time if self._has_date(query_id) else time.timetz()).isoformat(timespec="milliseconds")
        return record

    def _text(self, query_id: str, found: Identified) -> str:
        details = [f"{clock_text(found.reference_begin_s, 2)}-{clock_text(found.reference_end_s, 2)}"]
        if "tempo" in found.extras:
            details.append(f"tempo {found.extras['tempo']:g}%")
        if "pitch" in found.extras:
            details.append(f"pitch {found.extras['pitch'] + 0:+g} cents")
        details.append(f"score {found.score:g}")
        when = f"{clock_text(found.query_begin_s, 2)}-{clock_text(found.query_end_s, 2)}"
        if found.heard_from:
            of_day = f"{self._time_of_day(query_id, found.heard_from)}-{found.heard_until:%H:%M:%S}"
            if query_id in self.starts:
                when = of_day
            else:
                details.append(f"heard {of_day}")
        return f"{_printable(query_id)} {when}: {_name(found)} at {', '.join(details)}"

    def _time_of_day(self, query_id: str, time: datetime | None) -> str:
        return f"{time:%Y-%m-%d %H:%M:%S}" if self._has_date(query_id) else f"{time:%H:%M:%S}"

    def _has_date(self, query_id: str) -> bool:
        """Tell whether the answers can be dated.

        A pipe without a start has the date on which its audio arrives.
        """
        return query_id not in self.starts or bool(self.starts[query_id].date_text)


def _tracklist_lines(plays: Sequence[Cue], length_s: float | None) -> Iterator[str]:
    """Yield a line for each play, and `ID - ID` where a long stretch without one begins."""
    known_until_s = 0.0
    for play in plays:
        if play.begin_s - known_until_s >= _LEAST_UNKNOWN_S:
            yield f"{clock_text(known_until_s)} ID - ID"
        credits = Credits(play.title, play.artist)
        name = credits.name if play.title and not credits.is_unknown else play.reference_id
        yield f"{clock_text(play.begin_s)} {_printable(name)}"
        known_until_s = max(known_until_s, play.end_s)
    if not plays or (length_s or 0) - known_until_s >= _LEAST_UNKNOWN_S:
        yield f"{clock_text(known_until_s)} ID - ID"


def _plays(cues: Iterable[Cue]) -> list[Cue]:
    """Return the cues in order, and as one where a track loops or jumps with no other track or long pause between."""
    plays: list[Cue] = []
    latest: dict[str, int] = {}  # each track's place in `plays`
    for cue in sorted(cues, key=lambda cue: cue.begin_s):
        place = latest.get(cue.reference_id)
        if place is not None and _goes_on(plays[place], cue, plays[place + 1 :]):
            plays[place] = plays[place]._replace(end_s=max(plays[place].end_s, cue.end_s))
        else:
            latest[cue.reference_id] = len(plays)
            plays.append(cue)
    return plays


def _goes_on(play: Cue, cue: Cue, others: Iterable[Cue]) -> bool:
    """Return whether the cue continues the play, with no long pause and none of the `others` between them."""
    is_interrupted = any(play.end_s < (other.begin_s + other.end_s) / 2 < cue.begin_s for other in others)
    return cue.begin_s - play.end_s <= _MOST_PAUSE_S and not is_interrupted


def _name(found: Identified) -> str:
    name = " - ".join(filter(None, (found.artist, found.title)))
    return _printable(found.reference_id if name in ("", found.reference_id) else f"{name} ({found.reference_id})")


def _printable(name: str) -> str:
    """Return the name with any characters escaped that would command the terminal."""
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in name)
