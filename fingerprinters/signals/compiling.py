"""numba's compiler, with a cache wherever one can be kept."""

import os
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(**options: Any) -> Callable[[Function], Function]:
    """Return a decorator like `numba.njit`. It caches beside the source, at home, or in a private temporary folder."""

    import numba

    options["no_cfunc_wrapper"] = True  # no C code calls these functions, and a wrapper takes time to compile
    options["error_model"] = "numpy"  # a check for division by zero would keep a loop from running on vectors

    def compile_function(function: Function) -> Function:
        try:
            return _quick_to_load(numba.njit(cache=True, **options)(function))
        except RuntimeError:  # numba found no folder that it may write to
            folder = private_folder()
        if folder:
            numba.config.CACHE_DIR = str(folder)
        return numba.njit(cache=bool(folder), **options)(function)

    return compile_function


def _quick_to_load(dispatcher: Any) -> Any:
    """Let cached code load without numba's whole compiler, whose import takes longer than identifying a clip.

    Cached code needs only numba's runtime, unless it calls NumPy's reductions, such as `mean`, which bring SciPy along.
    If these private names ever change, numba's own way is used.
    """
    with suppress(AttributeError, ImportError):
        from numba.core.runtime import rtsys

        cache, load = dispatcher._cache, dispatcher._cache._load_overload
        slowly = cache.load_overload

        def quickly(signature: Any, context: Any) -> Any:
            with suppress(Exception):
                rtsys.initialize(context)
                return load(signature, context)
            return slowly(signature, context)

        cache.load_overload = quickly
    return dispatcher


def private_folder() -> Path | None:
    """Return a temporary folder for compiled code that no other user can write to, or None if there is none."""
    if not hasattr(os, "getuid"):
        return None
    try:
        folder = Path(tempfile.gettempdir(), f"afb-cache-{os.getuid()}")
        folder.mkdir(0o700, exist_ok=True)
        status = folder.lstat()
    except OSError:
        return None
    return folder if status.st_uid == os.getuid() and status.st_mode & 0o170777 == 0o040700 else None
