"""CUE sheets: a `FILE`, and for each `TRACK` its `TITLE`, `PERFORMER` and `INDEX 01`."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from afb.errors import AfbError
from afb.formats.cues.cue import Cue, on_one_line, table_of_cues
from afb.formats.table import Table

FRAME_RATE = 75
SIGN = re.compile(r"^\s*TRACK\s+[0-9]+\s+AUDIO\s*$", re.MULTILINE | re.IGNORECASE)
_INDEX = re.compile(r"([0-9]+)\s+([0-9]+):([0-5]?[0-9]):([0-6]?[0-9]|7[0-4])")
_FILE_TYPE = re.compile(r"\s+(WAVE|MP3|AIFF|FLAC|BINARY|MOTOROLA)$", re.IGNORECASE)


@dataclass
class _Track:
    line: int
    texts: dict[str, str] = field(default_factory=dict)  # by command
    file: str = ""
    begin_s: float | None = None


def read(text: str, source: str, recording: str) -> Table:
    """A track lasts until its `REM END`, or the next `INDEX 01`. The sheet's own `PERFORMER` is often the DJ's."""
    tracks: list[_Track] = []
    file = recording
    for number, line in enumerate(text.split("\n"), 1):
        command, value = _split(line)
        if command == "REM":
            command, value = _split(value)
            command = f"REM {command}"
        if command == "FILE":
            file = _unquoted(_FILE_TYPE.sub("", value))
        elif command == "TRACK":
            tracks.append(_Track(number))
        elif command == "INDEX":
            index = _INDEX.fullmatch(value)
            if not index or not tracks or (int(index[1]) == 1 and tracks[-1].begin_s is not None):
                raise AfbError(
                    f"{source}, line {number}: {line.strip()[:40]!r} is not a track's start. Give each TRACK one, as "
                    f"INDEX 01 minutes:seconds:frames, with {FRAME_RATE} frames a second."
                )
            if int(index[1]) == 1:
                tracks[-1].file = file
                tracks[-1].begin_s = _time_s(index)
        elif tracks:
            tracks[-1].texts[command] = _unquoted(value)
    cues = [_cue_of(track, source) for track in tracks]
    if any(cue.end_s is not None for cue in cues):
        cues = [cue for cue in cues if cue.end_s is not None or cue.title != "ID"]
        for cue in (cue for cue in cues if cue.end_s is None):
            raise AfbError(f"{source}, line {cue.line}: this TRACK has no REM END, as the others have. Add its end.")
    return table_of_cues(cues, source)


def lines_of(file_name: str, cues: Sequence[Cue], first_number: int) -> Iterator[str]:
    """One recording's part of a sheet. The remarks keep what a sheet has no word for, and players pass over them."""
    yield f'FILE "{on_one_line(file_name)}" {"MP3" if file_name.lower().endswith(".mp3") else "WAVE"}'
    for number, cue in enumerate(cues or [Cue(0, "", 0, None, "ID")], first_number):
        yield f"  TRACK {number:02d} AUDIO"
        for command, text in (("TITLE", cue.title or cue.reference_id), ("PERFORMER", cue.artist)):
            if text:  # a sheet cannot escape a quotation mark
                yield f'    {command} "{on_one_line(text).replace(chr(34), chr(39))}"'
        if re.fullmatch(r"[A-Z0-9]{12}", isrc := cue.isrc.replace("-", "").upper()):
            yield f"    ISRC {isrc}"
        if cue.end_s is not None:
            yield f'    REM TRACK_ID "{on_one_line(cue.reference_id)}"'
            yield f"    REM END {_time_text(cue.end_s)}"
        yield f"    INDEX 01 {_time_text(cue.begin_s)}"


def _time_text(time_s: float) -> str:
    seconds, frames = divmod(round(time_s * FRAME_RATE), FRAME_RATE)
    return f"{seconds // 60:02d}:{seconds % 60:02d}:{frames:02d}"


def _time_s(index: re.Match[str]) -> float:
    return 60 * int(index[2]) + int(index[3]) + int(index[4]) / FRAME_RATE


def _split(line: str) -> tuple[str, str]:
    command, value = [*line.split(None, 1), "", ""][:2]
    return command.upper(), value.strip()


def _unquoted(value: str) -> str:
    return value[1:-1].strip() if len(value) > 1 and value[0] == value[-1] == '"' else value


def _cue_of(track: _Track, source: str) -> Cue:
    if track.begin_s is None:
        raise AfbError(f"{source}, line {track.line}: this TRACK has no INDEX 01. Add its start.")
    title, artist, isrc, track_id = (track.texts.get(key, "") for key in ("TITLE", "PERFORMER", "ISRC", "REM TRACK_ID"))
    end = _INDEX.fullmatch(f"1 {track.texts.get('REM END')}")
    title = title or ("" if isrc else "ID")
    return Cue(track.line, track.file, track.begin_s, _time_s(end) if end else None, title, artist, isrc, track_id)
