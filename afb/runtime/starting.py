"""How a process of ours starts: somewhere for libraries to keep their caches, and no needless work."""

import gc
import os
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path

_OBJECTS_BETWEEN_COLLECTIONS = 100_000


def collect_garbage_less_often() -> None:
    """Collect garbage less often, as importing numba and SciPy makes a million objects and no garbage."""
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)


@contextmanager
def garbage_collection_paused() -> Iterator[None]:
    """Scoring makes millions of small tuples and no cycles, and collecting them would add half to its time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def load_numpy_without_threads() -> None:
    """Import NumPy without its thread pool, which takes longer to start than a clip takes to answer.

    The environment is put back, so workers still get their own settings.
    """
    if "OPENBLAS_NUM_THREADS" not in os.environ:
        os.environ["OPENBLAS_NUM_THREADS"] = "1"
        import_module("numpy")
        del os.environ["OPENBLAS_NUM_THREADS"]


def provide_cache_folders() -> None:
    """Give libraries a cache folder if the user has no writable home.

    It is set in the environment, so that plug-ins and outside programs get it too.
    """
    home = Path(os.path.expanduser("~"))  # noqa: PTH111 (never raises)
    if home.is_absolute() and os.access(home, os.W_OK):
        return
    from fingerprinters.signals.compiling import private_folder

    if folder := private_folder():
        os.environ.setdefault("NUMBA_CACHE_DIR", str(folder))
        os.environ.setdefault("MPLCONFIGDIR", str(folder / "matplotlib"))
        os.environ.setdefault("XDG_CACHE_HOME", str(folder))
