"""The audio fingerprinting benchmark: tracks → queries → matches → scores → report."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from afb.errors import AfbError
from afb.version import __version__

if TYPE_CHECKING:
    from afb.evaluation.evaluate import Evaluation, evaluate

__all__ = ["AfbError", "Evaluation", "__version__", "evaluate"]

# Loaded on first use, so that scoring never pays for the audio and JIT libraries.
_HOMES = {
    "Evaluation": "evaluation.evaluate",
    "evaluate": "evaluation.evaluate",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'afb' has no attribute {name!r}")
    return getattr(import_module(f"afb.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
