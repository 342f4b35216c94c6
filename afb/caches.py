"""Somewhere for libraries to keep their caches, when the user has no home that can be written to."""

import os
from pathlib import Path


def provide_cache_folders() -> None:
    """Through the environment, so that plug-ins and outside programs that use numba or Matplotlib get them too."""
    home = Path(os.path.expanduser("~"))  # noqa: PTH111 (never raises)
    if home.is_absolute() and os.access(home, os.W_OK):
        return
    from fingerprinters.compiling import private_folder

    if folder := private_folder():
        os.environ.setdefault("NUMBA_CACHE_DIR", str(folder))
        os.environ.setdefault("MPLCONFIGDIR", str(folder / "matplotlib"))
        os.environ.setdefault("XDG_CACHE_HOME", str(folder))
