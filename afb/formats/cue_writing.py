"""Write plays as a CUE sheet or as Audacity's labels."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from afb.formats.times import CUE_FRAME_RATE


class Cue(NamedTuple):
    """One track in one recording, to be written."""

    begin_s: float
    end_s: float
    title: str
    artist: str = ""
    isrc: str = ""
    reference_id: str = ""


def cue_sheet_lines(file_name: str, cues: Sequence[Cue], first_number: int) -> Iterator[str]:
    """Yield one recording's part of a CUE sheet. Remarks keep what it has no word for, and players pass over them."""
    yield f"FILE {_quoted(file_name)} {'MP3' if file_name.lower().endswith('.mp3') else 'WAVE'}"
    for number, cue in enumerate(cues or [Cue(0, 0, "ID")], first_number):
        yield f"  TRACK {number:02d} AUDIO"
        for command, text in (("TITLE", cue.title or cue.reference_id), ("PERFORMER", cue.artist)):
            if text:
                yield f"    {command} {_quoted(text)}"
        if re.fullmatch(r"[A-Z0-9]{12}", isrc := cue.isrc.replace("-", "").upper()):
            yield f"    ISRC {isrc}"
        if cue.reference_id:
            yield f'    REM TRACK_ID "{_on_one_line(cue.reference_id)}"'  # players skip it, and afb needs it exact
            yield f"    REM END {_cue_time_text(cue.end_s)}"
        yield f"    INDEX 01 {_cue_time_text(cue.begin_s)}"


def _quoted(text: str) -> str:
    """A CUE sheet cannot escape a quotation mark, so an apostrophe stands in for it."""
    return '"' + _on_one_line(text).replace('"', "'") + '"'


def _cue_time_text(time_s: float) -> str:
    seconds, frames = divmod(round(time_s * CUE_FRAME_RATE), CUE_FRAME_RATE)
    return f"{seconds // 60:02d}:{seconds % 60:02d}:{frames:02d}"


def label_line(cue: Cue) -> str:
    name = " - ".join(filter(None, (cue.artist, cue.title))).replace("[ID: ", "[ID ")
    return f"{cue.begin_s:.6f}\t{cue.end_s:.6f}\t{_on_one_line(f'{name} [ID: {cue.reference_id}]').strip()}"


def _on_one_line(text: str) -> str:
    """Return a name without the characters that would begin another line, or command a terminal."""
    return re.sub("[\x00-\x1f\x7f-\x9f\u2028\u2029]", " ", text)
