"""CUE sheets: a `FILE`, and for each `TRACK` its `TITLE`, `PERFORMER` and `INDEX 01`."""

import re
from dataclasses import dataclass, field

from afb.errors import AfbError
from afb.formats.cues.cue import Cue, table_of_cues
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
    """A track lasts until the next `INDEX 01`. The sheet's own `PERFORMER` is often the DJ, so no track takes it."""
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
                tracks[-1].begin_s = 60 * int(index[2]) + int(index[3]) + int(index[4]) / FRAME_RATE
        elif tracks:
            tracks[-1].texts[command] = _unquoted(value)
    return table_of_cues([_cue_of(track, source) for track in tracks], source)


def _split(line: str) -> tuple[str, str]:
    command, value = [*line.split(None, 1), "", ""][:2]
    return command.upper(), value.strip()


def _unquoted(value: str) -> str:
    return value[1:-1].strip() if len(value) > 1 and value[0] == value[-1] == '"' else value


def _cue_of(track: _Track, source: str) -> Cue:
    if track.begin_s is None:
        raise AfbError(f"{source}, line {track.line}: this TRACK has no INDEX 01. Add its start.")
    title, artist, isrc, track_id = (track.texts.get(key, "") for key in ("TITLE", "PERFORMER", "ISRC", "REM TRACK_ID"))
    return Cue(track.line, track.file, track.begin_s, None, title or ("" if isrc else "ID"), artist, isrc, track_id)
