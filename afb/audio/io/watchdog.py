"""FFmpeg's libraries decode inside our own process. Here a hang or a crash of theirs becomes a message."""

import contextvars
import ctypes
import os
import queue
import signal
import sys
import threading
from collections.abc import Generator
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

from afb.runtime.ffmpeg import hung, patience_s

Item = TypeVar("Item")
_decoding = threading.local()


def watched(items: Generator[Item, None, None], path: Path, is_live: bool = False) -> Generator[Item, None, None]:
    """Yield the items, each made on request by a thread that is abandoned if it hangs. A live source may pause."""
    requests, replies = queue.SimpleQueue[bool](), queue.SimpleQueue[Any]()

    def serve() -> None:
        _decoding.path = path
        try:
            while requests.get():
                replies.put(next(items))
            items.close()
            replies.put(None)
        except BaseException as error:  # the StopIteration at the end, too
            replies.put(error)

    def ask(for_more: bool) -> Any:
        requests.put(for_more)
        try:
            return replies.get(timeout=timeout_s)
        except queue.Empty:
            raise hung(path) from None

    timeout_s = None if is_live else patience_s()
    _catch_crashes()
    threading.Thread(target=contextvars.copy_context().run, args=(serve,), daemon=True).start()
    try:
        while not isinstance(reply := ask(for_more=True), BaseException):
            yield reply
    except GeneratorExit:
        if not sys.is_finalizing():  # by then the thread runs no more
            ask(for_more=False)  # the file is closed before the caller goes on
        raise
    finally:
        requests.put(False)
    if not isinstance(reply, StopIteration):
        raise reply


@ctypes.CFUNCTYPE(None, ctypes.c_int)
def _report_crash(number: int) -> None:
    """End the process, whose memory can no longer be trusted. Another thread's crash takes its usual course."""
    if path := getattr(_decoding, "path", None):
        message = f"afb: FFmpeg crashed ({signal.Signals(number).name}) on {path}. Remove the file, or upgrade av.\n"
        os.write(2, os.fsencode(message))
        os._exit(2)
    ctypes.CDLL(None).signal(number, None)
    signal.raise_signal(number)


@cache
def _catch_crashes() -> None:
    """Handle crashes through the C library, since Python's own handlers run only after the faulty code returns."""
    if sys.platform != "win32":
        libc = ctypes.CDLL(None)
        for number in (signal.SIGSEGV, signal.SIGBUS, signal.SIGFPE, signal.SIGABRT):
            action = (ctypes.c_void_p * 64)()  # room for a `struct sigaction`, which begins with the handler
            libc.sigaction(number, None, action)
            if not action[0]:  # a program that has a handler keeps it
                libc.signal(number, _report_crash)
