"""Run FFmpeg with a watchdog, and read its log. ffmpeg-python builds the arguments."""

import contextlib
import errno
import math
import os
import re
import shutil
import signal
import subprocess
import threading
import time
from collections import deque
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import IO, Any, NamedTuple
from urllib.parse import quote, unquote_to_bytes

from afb.errors import AfbError, notices
from afb.runtime.workers.local import OWN_PROCESS_GROUP, kill_tree

# An expression for the `asetpts` filter. It logs each frame's time and length, at the level `panic` (0), which
# nothing else uses. The length is in microseconds, as only six decimals are printed.
STAMPING = "print(T,0);print(1e6*NB_SAMPLES/SR,0);PTS"

_LINE = re.compile(r"(?:\[[^]]* @ [^]]*\] )*(?:\[(panic|fatal|error|warning|info)\] )?(.*)")
# FFmpeg calls these warnings, but each means that audio is missing.
_LOSSES = ("duplicated MOOV", "filesize and duration do not match")
_HARMLESS_ERROR = "non monotonically increasing dts"  # about the raw samples that we ask for, which have no timestamps
_MAX_LOG_LINES = 200


class Stamp(NamedTuple):
    """The timestamp and length of one decoded frame. The time is NaN where the file gives none."""

    time_s: float
    length_s: float


class Log:
    """FFmpeg's log. A thread of its own reads it, so that FFmpeg never waits for us."""

    def __init__(self, level: str = "warning") -> None:
        self.level = level
        self.events: deque[Stamp | str] = deque()  # stamps and errors in the order logged, for a reader to take
        self.first_error = ""
        self.last_lines: deque[str] = deque(maxlen=_MAX_LOG_LINES if level == "warning" else None)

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
                elif text and _HARMLESS_ERROR not in text:
                    self.last_lines.append(text)
                    if level in ("panic", "fatal", "error") or (level == "warning" and _is_loss(text)):
                        self.events.append(text.strip(" ."))
                        self.first_error = self.first_error or text.strip(" .")


def _is_loss(text: str) -> bool:
    return any(loss in text for loss in _LOSSES)


_BLOCK_BYTES = 2**20
_PIPE_BYTES = 2**18
_DEFAULT_TIMEOUT_S = 30.0
CRASHED = "crashed"
_ALWAYS = ["-nostdin", "-hide_banner", "-nostats", "-y"]

# For FFmpeg's standard input. An iterator is live: it may pause for any time, and the output is passed on at once.
Feed = Path | bytes | memoryview | Iterator[bytes | memoryview] | None


class FfmpegFailed(AfbError):
    """FFmpeg ended with an error of its own."""

    def __init__(self, cause: str) -> None:
        super().__init__(cause)
        self.cause = cause

    def __str__(self) -> str:
        return f"FFmpeg failed: {self.cause}. Check the options, or set AFB_FFMPEG to a fuller FFmpeg build."


def executable() -> str:
    chosen = os.environ.get("AFB_FFMPEG")
    if not chosen:
        return _bundled()
    if found := shutil.which(chosen):
        return found
    raise AfbError(f"AFB_FFMPEG is {chosen!r}, which is not a program. Correct it, or unset it.")


@cache
def _bundled() -> str:
    import imageio_ffmpeg

    try:
        return imageio_ffmpeg.get_ffmpeg_exe()
    except RuntimeError:
        raise AfbError("no FFmpeg came with this platform's packages. Install one, and set AFB_FFMPEG.") from None


def version() -> str:
    return _version_of(executable())


@cache
def _version_of(_program: str) -> str:
    first_line = b"".join(_run(["-version"], None, "its version", Log())).decode(errors="replace").partition("\n")[0]
    return first_line.removeprefix("ffmpeg version ").partition(" ")[0]


def has_filter(name: str) -> bool:
    return f" {name} ".encode() in b"".join(_run(["-filters"], None, "its filters", Log()))


def local_file(path: Path, byte_range: tuple[int, int] | None = None) -> str:
    """Return a URL that can only mean this file. It is quoted, as ffmpeg-python fails on undecodable bytes."""
    part = "subfile,,start,{},end,{},,:".format(*byte_range) if byte_range else ""
    return f"{part}file:{quote(os.fsencode(path.absolute()))}"


def stream(graph: Any, subject: object, log: Log, feed: Feed = None) -> Iterator[bytes]:
    """Run an ffmpeg-python graph, and yield its standard output in blocks. `subject` is for messages."""
    arguments = [
        os.fsdecode(unquote_to_bytes(argument)) if argument.startswith(("file:", "subfile,")) else argument
        for argument in graph.get_args()
    ]
    return _run(arguments, feed, subject, log)


def run(graph: Any, subject: object, feed: bytes | memoryview | None = None) -> bytes:
    log = Log()
    output = b"".join(stream(graph, subject, log, feed))
    if log.first_error:
        notices.warning(f"FFmpeg logged an error while working on {subject}: {log.first_error}.")
    return output


def patience_s() -> float:
    """Return how long FFmpeg may go without progress."""
    text = os.environ.get("AFB_FFMPEG_TIMEOUT_S", str(_DEFAULT_TIMEOUT_S))
    with contextlib.suppress(ValueError):
        if float(text) > 0:
            return float(text)
    raise AfbError(f"AFB_FFMPEG_TIMEOUT_S is {text!r}. Set it to a positive number of seconds.")


class _Watchdog(threading.Thread):
    """Kills a process that has neither read nor written anything for too long."""

    def __init__(self, process: "subprocess.Popen[bytes]", timeout_s: float) -> None:
        super().__init__(daemon=True)
        self.process = process
        self.timeout_s = timeout_s
        self.last_progress = time.monotonic()
        self.finished = threading.Event()
        self.fired = False

    def run(self) -> None:
        while not self.finished.wait(min(1.0, self.timeout_s / 4)):
            if time.monotonic() - self.last_progress > self.timeout_s:
                self.fired = True
                kill_tree(self.process)  # AFB_FFMPEG may be a script, whose children would keep the pipes open
                return


def _write_all(pipe: IO[bytes], feed: bytes | memoryview | Iterator[bytes | memoryview], watchdog: _Watchdog) -> None:
    blocks = (
        feed if isinstance(feed, Iterator) else (feed[n : n + _BLOCK_BYTES] for n in range(0, len(feed), _BLOCK_BYTES))
    )
    with contextlib.suppress(OSError, ValueError), pipe:  # if FFmpeg stops reading, its status says why
        for block in blocks:
            pipe.write(block)
            pipe.flush()
            watchdog.last_progress = time.monotonic()


def _standard_input(feed: Feed) -> contextlib.AbstractContextManager[IO[bytes] | int]:
    if isinstance(feed, Path):
        return feed.open("rb")
    return contextlib.nullcontext(subprocess.DEVNULL if feed is None else subprocess.PIPE)


def _run(arguments: list[str], feed: Feed, subject: object, log: Log) -> Iterator[bytes]:
    is_live = isinstance(feed, Iterator)
    timeout_s = math.inf if is_live else patience_s()
    with (
        _standard_input(feed) as stdin,
        subprocess.Popen(
            [executable(), *_ALWAYS, "-loglevel", f"repeat+level+{log.level}", *arguments],
            stdin=stdin,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            pipesize=_PIPE_BYTES,
            env=os.environ | {"AV_LOG_FORCE_NOCOLOR": "1"},
            **(OWN_PROCESS_GROUP if is_live else {}),
        ) as process,
    ):
        assert process.stdout and process.stderr
        listener, process.stderr = log.follow(process.stderr), None  # each thread closes its own pipe
        watchdog = _Watchdog(process, timeout_s)
        watchdog.start()
        try:
            if process.stdin:
                pipe, process.stdin = process.stdin, None
                threading.Thread(target=_write_all, args=(pipe, feed, watchdog), daemon=True).start()
            while block := (
                os.read(process.stdout.fileno(), _BLOCK_BYTES) if is_live else process.stdout.read(_BLOCK_BYTES)
            ):
                watchdog.last_progress = math.inf  # the time that our reader takes is not FFmpeg's
                yield block
                watchdog.last_progress = time.monotonic()
            process.wait()
            listener.join()
        finally:
            watchdog.finished.set()
            if process.poll() is None:
                kill_tree(process)
    if watchdog.fired:
        raise AfbError(
            f"FFmpeg hung for {timeout_s:g} s on {subject}, and was stopped. Run the same command again to "
            "finish; on slow storage, raise AFB_FFMPEG_TIMEOUT_S."
        )
    _raise_for(process.returncode, log, subject)


def _raise_for(status: int, log: Log, subject: object) -> None:
    # Some builds report a failed write and still exit with 0.
    for code in (errno.ENOSPC, errno.EFBIG):
        if any(line.endswith(os.strerror(code)) for line in log.last_lines):
            raise OSError(code, os.strerror(code), str(subject))
    if status < 0 and -status == getattr(signal, "SIGXFSZ", None):
        raise OSError(errno.EFBIG, os.strerror(errno.EFBIG), str(subject))
    if status == 255 or (status < 0 and -status not in (signal.SIGSEGV, signal.SIGABRT)):
        raise AfbError(f"FFmpeg was killed while working on {subject}. Run the same command again to finish.")
    if status < 0:
        raise FfmpegFailed(f"FFmpeg {version()} {CRASHED} ({signal.Signals(-status).name})")
    if status:
        raise FfmpegFailed(log.first_error or next(iter(log.last_lines), f"exit status {status}"))
