"""Keep NumPy's thread pool out of small jobs in the caller's process. Waking it costs more than a clip's search."""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController  # type: ignore[import-untyped]

_thread_pools = cache(ThreadpoolController)  # it looks through every loaded library
_limiting = threading.Lock()


@contextmanager
def numpy_on_one_thread() -> Iterator[None]:
    with ExitStack() as stack:
        # The limit is the whole process's. A second caller would take it for the usual number, and put that back.
        if _limiting.acquire(blocking=False):
            stack.callback(_limiting.release)
            stack.enter_context(_thread_pools().limit(limits=1, user_api="blas"))
        yield
