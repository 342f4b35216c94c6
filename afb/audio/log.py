"""What FFmpeg says while it runs: its errors, and the timestamps that our filter prints."""

import re
import threading
from collections import deque
from typing import IO, NamedTuple

# An expression for the `asetpts` filter. It logs each frame's time and length, at the level `panic` (0), which
# nothing else uses. The length is in microseconds, as only six decimals are printed.
STAMPING = "print(T,0);print(1e6*NB_SAMPLES/SR,0);PTS"
# Another, which logs a number at the level `fatal` (8) whenever the filters start, as they do at each change of format.
MARKING_STARTS = "if(eq(N,0),print(0,8));PTS"

_LINE = re.compile(r"(?:\[[^]]* @ [^]]*\] )*(?:\[(panic|fatal|error|warning|info)\] )?(.*)")
# FFmpeg calls these warnings, but each means that audio is missing.
_LOSSES = ("duplicated MOOV", "filesize and duration do not match")
_OUR_OWN_DOING = "non monotonically increasing dts"  # about the raw samples that we ask for, which have no timestamps
_KEPT_LINES = 200


class Stamp(NamedTuple):
    """Of one decoded frame. The time is NaN where the file gives none."""

    time_s: float
    length_s: float


class Log:
    """Read by a thread of its own, so that FFmpeg never waits for us."""

    def __init__(self, level: str = "warning") -> None:
        self.level = level
        self.events: deque[Stamp | str] = deque()  # stamps and errors in the order logged, for a reader to take
        self.first_error = ""
        self.start_count = 0
        self.last_lines: deque[str] = deque(maxlen=_KEPT_LINES if level == "warning" else None)

    def follow(self, pipe: IO[bytes]) -> threading.Thread:
        thread = threading.Thread(target=self._read, args=(pipe,), daemon=True)
        thread.start()
        return thread

    def _read(self, pipe: IO[bytes]) -> None:
        time_s = None
        with pipe:
            for line in pipe:
                found = _LINE.match(line.decode(errors="replace").rstrip())
                assert found
                level, text = found.groups()
                if level == "panic" and re.fullmatch(r"-?([0-9.]+|nan)", text):
                    if time_s is not None:
                        self.events.append(Stamp(time_s, float(text) / 1e6))
                    time_s = float(text) if time_s is None else None
                elif level == "fatal" and text == "0.000000":
                    self.start_count += 1
                elif text and _OUR_OWN_DOING not in text:
                    self.last_lines.append(text)
                    if level in ("panic", "fatal", "error") or (level == "warning" and _is_loss(text)):
                        self.events.append(text.strip(" ."))
                        self.first_error = self.first_error or text.strip(" .")


def _is_loss(text: str) -> bool:
    return any(loss in text for loss in _LOSSES)
