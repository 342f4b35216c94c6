"""The layouts that have no header row: CUE sheets, Audacity's labels and tracklists.

Each reader gives a table whose columns are named after their roles, as `afb.logs.layouts` lists them. Times stay as
they are written, since their meaning is not always in the file.
"""

import re
from typing import NamedTuple

from afb.errors import AfbError, counted, notices
from afb.formats.table import Table
from afb.formats.times import CUE_FRAME_RATE
from afb.limits import MAX_FIELD_CHARACTERS
from afb.logs.moments import AM_OR_PM, NUMERIC_DATE

_SNIFFED_CHARACTERS = 100_000
Row = dict[str, str]  # cells by role

CUE_SHEET_FORMS = ("mm:ss:ff", "hh:mm:ss")  # as the format has it, and as rekordbox writes it
_CUE_SIGN = re.compile(r"^[ \t]*TRACK\s+[0-9]+\s+AUDIO\s*$", re.MULTILINE | re.IGNORECASE)
_CUE_INDEX = re.compile(r"([0-9]+)\s+([0-9]+:[0-9]{1,2}:[0-9]{1,2})")
_CUE_FILE_TYPE = re.compile(r"\s+(WAVE|MP3|AIFF|FLAC|BINARY|MOTOROLA)$", re.IGNORECASE)
_CUE_ROLES = {"TITLE": "title", "PERFORMER": "artist", "ISRC": "isrc", "REM TRACK_ID": "track_id", "REM END": "end"}

_LABEL_TIME = r" *-?[0-9][0-9.,:eE+-]* *"
_LABEL_SIGN = re.compile(rf"^(?! *{NUMERIC_DATE}\t){_LABEL_TIME}\t{_LABEL_TIME}(\t|$)", re.MULTILINE)
_LABEL_WITH_ID = re.compile(r"(.*?) ?\[ID: (.+)\]")  # two tracks may have one title

_TIME = r"[0-9]{1,4}(?::[0-9]{2}){1,2}(?:\.[0-9]+)?"
_DASH = r"[-–—|:]"
_NUMBER = r"#?[0-9]{1,3}(?:[.)] ?| (?:- )?)"
_TIME_FIRST = re.compile(
    rf"(?:[-*•] |{_NUMBER})??[\[(\"]?(?:(?P<date>{NUMERIC_DATE})[T ,;\"]+)?"
    rf"(?P<start>{_TIME})(?: ?[-–—] ?(?P<end>{_TIME}))?(?P<half> ?{AM_OR_PM}(?![A-Za-z]))?"
    rf"(?:[\])] ?| |\"?[,;]|(?={_DASH} ))(?P<dash>{_DASH} )?(?P<title>\S.*)"
)
_TIME_LAST = re.compile(rf"(?<=[ \[(])(?P<start>{_TIME})[\])]?$")
_LIST_MARK = re.compile(r"^(?:[-*•] |#?[0-9]{1,3}[.)] )")


class CueList(NamedTuple):
    """`usual_forms` are those that the layout's programs write, if it has its own."""

    table: Table
    usual_forms: tuple[str, ...] = ()


def read_cue_list(text: str, source: str) -> CueList | None:
    """Return None if the text has none of these layouts."""
    head = text[:_SNIFFED_CHARACTERS]
    if _CUE_SIGN.search(head):
        return _read_cue_sheet(_lines(text, source), source)
    if _LABEL_SIGN.search(head):
        return _read_labels(_lines(text, source), source)
    head_lines = [" ".join(line.split()) for line in head.split("\n")]
    if any(_TIME_FIRST.match(line) or _TIME_LAST.search(line) for line in head_lines):
        return _read_tracklist(_lines(text, source), source)
    return None


def _lines(text: str, source: str) -> dict[int, str]:
    """Return the lines that are not blank, by number."""
    lines = {number: line for number, line in enumerate(text.split("\n"), 1) if line.strip()}
    for number, line in lines.items():
        if len(line) > MAX_FIELD_CHARACTERS:
            raise AfbError(
                f"{source}, line {number} is longer than the limit of {MAX_FIELD_CHARACTERS:,} characters. Shorten it."
            )
    return lines


def _as_table(rows: dict[int, Row], source: str) -> Table:
    roles = dict.fromkeys(role for row in rows.values() for role, cell in row.items() if cell)
    return Table(source, {role: [row.get(role) or "" for row in rows.values()] for role in roles}, list(rows))


def _read_cue_sheet(lines: dict[int, str], source: str) -> CueList:
    """Return the plays of a CUE sheet.

    A track lasts until its `REM END`, or the next `INDEX 01`. The sheet's own `PERFORMER` is often the DJ's.
    """
    tracks: dict[int, Row] = {}
    track: Row = {}  # what comes before the first TRACK is about the whole sheet
    file, is_rekordbox, has_track_files, awaits_index = "", False, False, False
    for number, line in lines.items():
        command, value = _split_command(line)
        if command == "REM RECORDED_BY":
            is_rekordbox = "rekordbox" in value.lower()
        elif command == "TRACK":
            track = tracks[number] = {}
            awaits_index = True
        elif command == "FILE" and awaits_index and file:  # rekordbox names the track's own file here
            track["file"] = _unquoted(_CUE_FILE_TYPE.sub("", value))
            has_track_files = True
        elif command == "FILE":
            file = _unquoted(_CUE_FILE_TYPE.sub("", value))
        elif command == "INDEX":
            index = _CUE_INDEX.fullmatch(value)
            if not index or not tracks or (int(index[1]) == 1 and "start" in track):
                raise AfbError(
                    f"{source}, line {number}: {line.strip()[:40]!r} is not a track's start. Give each TRACK one, as "
                    f"INDEX 01 minutes:seconds:frames, with {CUE_FRAME_RATE} frames a second."
                )
            awaits_index = False
            if int(index[1]) == 1:
                track |= {"recording": file, "start": index[2]}
        elif command in _CUE_ROLES:
            track[_CUE_ROLES[command]] = _unquoted(value)
    for number, track in tracks.items():
        if "start" not in track:
            raise AfbError(f"{source}, line {number}: this TRACK has no INDEX 01. Add its start.")
        file_stem = re.split(r"[/\\]", track.pop("file", ""))[-1].rpartition(".")[0]
        track["title"] = track.get("title") or file_stem or ("" if track.get("isrc") else "ID")
    if any("end" in track for track in tracks.values()):
        tracks = {number: track for number, track in tracks.items() if "end" in track or track["title"] != "ID"}
        for number, track in tracks.items():
            if "end" not in track:
                raise AfbError(f"{source}, line {number}: this TRACK has no REM END, as the others have. Add its end.")
    formats = ("hh:mm:ss",) if is_rekordbox else CUE_SHEET_FORMS if has_track_files else ("mm:ss:ff",)
    return CueList(_as_table(tracks, source), formats)


def _split_command(line: str) -> tuple[str, str]:
    """Return a CUE sheet's command, such as `TITLE` or `REM END`, and the rest of its line."""
    command, value = re.split(r"\s+|$", line.strip(), maxsplit=1)
    if command.upper() == "REM" and value:
        remark, value = _split_command(value) if not value.upper().startswith("REM") else ("", "")
        return f"REM {remark}", value
    return command.upper(), value


def _unquoted(value: str) -> str:
    return value[1:-1].strip() if len(value) > 1 and value[0] == value[-1] == '"' else value


def _read_labels(lines: dict[int, str], source: str) -> CueList:
    rows = {}
    for number, line in lines.items():
        if line.lstrip().startswith("\\"):  # the frequencies of the label above
            continue
        start, end, text = (line + "\t\t").split("\t", 2)
        named = _LABEL_WITH_ID.fullmatch(text.strip())
        title, track_id = named.groups() if named else (text.strip() or "ID", "")
        rows[number] = {"start": start, "end": end, "title": title, "track_id": track_id}
    return CueList(_as_table(rows, source), ("seconds",))


def _read_tracklist(lines: dict[int, str], source: str) -> CueList | None:
    """Read lines such as `12:40 Artist - Title`, `21:07 : Artist - Title` or `Artist - Title (3:20)`."""
    if _has_a_header(list(lines.values())):
        return None
    lines = {number: " ".join(line.split()) for number, line in lines.items() if not line.lstrip().startswith("# ")}
    entries = {number: entry for number, line in lines.items() if (entry := _TIME_FIRST.fullmatch(line))}
    has_halves = all(entry["half"] for entry in entries.values())  # or else it begins a name, as in AM Radio
    rows = {number: _tracklist_row(entry, has_halves) for number, entry in entries.items()}
    if not rows:
        rows = {number: row for number, line in lines.items() if (row := _row_with_time_last(line))}
    first, last = min(rows, default=0), max(rows, default=0)
    left_out, heading_date = [], ""
    for number, line in lines.items():
        if number in rows:
            rows[number]["date"] = rows[number].get("date") or heading_date
            heading_date = ""
        elif line.startswith("VirtualDJ History") and (date := re.search(NUMERIC_DATE, line)):
            heading_date = date[0]
        elif not any(map(str.isalnum, line)):  # a rule under a heading
            continue
        elif first < number < last or re.search(_TIME, line):
            # A track without a time would silently lengthen the one before it.
            raise AfbError(
                f"{source}, line {number}: {line[:40]!r} does not {'begin' if entries else 'end'} with a time. Write "
                "it as the other lines are, or put `# ` before it."
            )
        else:
            left_out.append(number)
    if left_out:
        notices.info(f"{source}: leaving out {counted(len(left_out), 'line')} without a time, from line {left_out[0]}.")
    if not entries:
        return CueList(_as_table(rows, source), ("seconds", "lengths"))
    is_virtualdj = all(entry["dash"] == ": " for entry in entries.values())
    return CueList(_as_table(rows, source), ("time-of-day",) if is_virtualdj else ())


def _has_a_header(lines: list[str]) -> bool:
    """Tell whether it is a table after all. Its header may give a zone or a unit, so it must be understood."""
    first = next((number for number, line in enumerate(lines) if re.search(_TIME, line)), 0)
    for separator in ",;\t" if first else "":
        counts = {line.count(separator) for line in lines[first:]}
        if 0 not in counts and lines[first - 1].count(separator) in counts:
            return True
    return False


def _tracklist_row(entry: re.Match[str], has_halves: bool) -> Row:
    row = {role: entry[role] for role in ("date", "start", "end", "title")}
    if has_halves:
        row["start"] += entry["half"]
    elif entry["half"]:
        row["title"] = entry.string[entry.start("half") :].strip()
    return row


def _row_with_time_last(line: str) -> Row | None:
    if not (entry := _TIME_LAST.search(line)):
        return None
    return {"start": entry["start"], "title": _LIST_MARK.sub("", line[: entry.start()]).rstrip(" [(-–—|@")}
