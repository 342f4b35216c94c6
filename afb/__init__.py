"""The audio fingerprinting benchmark: tracks → queries → matches → scores → report."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from afb.errors import AfbError
from afb.version import __version__

if TYPE_CHECKING:
    from afb.evaluation.evaluate import Evaluation, evaluate
    from afb.generation.generate import DataSet, generate, rebuild
    from afb.systems.indexing import IndexRun, index
    from afb.systems.matching import MatchRun, match

__all__ = [
    "AfbError",
    "DataSet",
    "Evaluation",
    "IndexRun",
    "MatchRun",
    "__version__",
    "evaluate",
    "generate",
    "index",
    "match",
    "rebuild",
]

# Loaded on first use, so that scoring never pays for the audio and JIT libraries.
_HOMES = {
    "evaluation.evaluate": ("Evaluation", "evaluate"),
    "generation.generate": ("DataSet", "generate", "rebuild"),
    "systems.indexing": ("IndexRun", "index"),
    "systems.matching": ("MatchRun", "match"),
}


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"afb.{home}"), name)
    raise AttributeError(f"module 'afb' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
