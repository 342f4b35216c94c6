"""Run the FFmpeg program, which encodes and filters. ffmpeg-python builds its arguments."""

import contextlib
import errno
import io
import os
import re
import shutil
import signal
import subprocess
import threading
import time
from functools import cache
from pathlib import Path
from typing import IO, Any
from urllib.parse import quote, unquote_to_bytes

from afb.errors import AfbError, notices
from afb.runtime.workers.local import kill_descendants

_BLOCK_BYTES = 2**20
_DEFAULT_TIMEOUT_S = 30.0
_ALWAYS = ["-nostdin", "-hide_banner", "-nostats", "-y", "-loglevel", "error"]
_LOGGER_NAME = re.compile(r"\[[^]]* @ [^]]*\] ")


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
    return _ask_version(executable())


@cache
def _ask_version(_program: str) -> str:
    first_line = str(_run(["-version"], "its version"), errors="replace").partition("\n")[0]
    return first_line.removeprefix("ffmpeg version ").partition(" ")[0]


def has_filter(name: str) -> bool:
    return f" {name} ".encode() in bytes(_run(["-filters"], "its filters"))


def local_file(path: Path) -> str:
    """Return a URL that can only mean this file. It is quoted, as ffmpeg-python fails on undecodable bytes."""
    return f"file:{quote(os.fsencode(path.absolute()))}"


def run(graph: Any, subject: object, feed: bytes | memoryview = b"") -> memoryview:
    """Run an ffmpeg-python graph with this standard input, and return its output. `subject` is for messages."""
    arguments = [os.fsdecode(unquote_to_bytes(word)) if word.startswith("file:") else word for word in graph.get_args()]
    return _run(arguments, subject, feed)


def patience_s() -> float:
    """Return how long FFmpeg may go without progress."""
    text = os.environ.get("AFB_FFMPEG_TIMEOUT_S", str(_DEFAULT_TIMEOUT_S))
    with contextlib.suppress(ValueError):
        if float(text) > 0:
            return float(text)
    raise AfbError(f"AFB_FFMPEG_TIMEOUT_S is {text!r}. Set it to a positive number of seconds.")


def hung(subject: object) -> AfbError:
    return AfbError(
        f"FFmpeg hung for {patience_s():g} s on {subject}, and was stopped. Run the same command again to "
        "finish; on slow storage, raise AFB_FFMPEG_TIMEOUT_S."
    )


def _run(arguments: list[str], subject: object, feed: bytes | memoryview = b"") -> memoryview:
    timeout_s, progress_at = patience_s(), time.monotonic()
    output, log = io.BytesIO(), io.BytesIO()

    def copy(source: IO[bytes], sink: IO[bytes], pipe: IO[bytes]) -> None:
        nonlocal progress_at
        with contextlib.suppress(OSError), pipe:  # if FFmpeg stops reading, its status says why
            while block := source.read(_BLOCK_BYTES):
                sink.write(block)
                progress_at = time.monotonic()

    pipes: Any = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    environment = os.environ | {"AV_LOG_FORCE_NOCOLOR": "1"}
    process = subprocess.Popen([executable(), *_ALWAYS, *arguments], pipesize=2**18, env=environment, **pipes)
    # Each pipe has a thread, so that FFmpeg never waits for us.
    threads = [
        threading.Thread(target=copy, args=(io.BytesIO(feed), process.stdin, process.stdin), daemon=True),
        threading.Thread(target=copy, args=(process.stdout, output, process.stdout), daemon=True),
        threading.Thread(target=copy, args=(process.stderr, log, process.stderr), daemon=True),
        threading.Thread(target=process.wait, daemon=True),
    ]
    try:
        for thread in threads:
            thread.start()
        while busy := [thread for thread in threads if thread.is_alive()]:
            if time.monotonic() - progress_at > timeout_s:
                raise hung(subject)
            busy[0].join(min(1.0, timeout_s / 4))
    finally:
        if process.returncode is None:
            kill_descendants(process.pid)  # AFB_FFMPEG may be a script, whose children would live on
            process.kill()
    errors = _LOGGER_NAME.sub("", log.getvalue().decode(errors="replace")).strip().splitlines()
    _check_outcome(process.returncode, errors, subject)
    return output.getbuffer()


def _check_outcome(status: int, errors: list[str], subject: object) -> None:
    for code in (errno.ENOSPC, errno.EFBIG):  # some builds report a failed write and still exit with 0
        if any(line.endswith(os.strerror(code)) for line in errors):
            raise OSError(code, os.strerror(code), str(subject))
    if status < 0 and -status == getattr(signal, "SIGXFSZ", None):
        raise OSError(errno.EFBIG, os.strerror(errno.EFBIG), str(subject))
    if status == 255 or (status < 0 and -status not in (signal.SIGSEGV, signal.SIGABRT)):
        raise AfbError(f"FFmpeg was killed while working on {subject}. Run the same command again to finish.")
    cause = errors[0].strip(" .") if errors else f"exit status {status}"
    if status:
        cause = f"it crashed ({signal.Signals(-status).name})" if status < 0 else cause
        raise AfbError(f"FFmpeg failed: {cause}. Check the options, or set AFB_FFMPEG to a fuller FFmpeg build.")
    if errors:
        notices.warning(f"FFmpeg logged an error while working on {subject}: {cause}.")
