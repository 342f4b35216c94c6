"""The audio fingerprinting benchmark: tracks → queries → matches → scores → report."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from afb.errors import AfbError as AfbError
from afb.version import __version__ as __version__

# Type checkers and editors see plain imports. At run time each name is loaded on first use, so that scoring never
# pays for the audio and JIT libraries.
if TYPE_CHECKING:
    from afb.api.bench import bench as bench
    from afb.api.check import check as check
    from afb.api.convert import convert as convert
    from afb.api.dedupe import dedupe as dedupe
    from afb.api.distort import distort as distort
    from afb.api.evaluate import compare as compare
    from afb.api.evaluate import evaluate as evaluate
    from afb.api.evaluate import evaluate_baf as evaluate_baf
    from afb.api.generate import generate as generate
    from afb.api.generate import rebuild as rebuild
    from afb.api.identify import Identified as Identified
    from afb.api.identify import identify as identify
    from afb.api.index import index as index
    from afb.api.match import match as match
    from afb.api.pack import pack as pack
    from afb.api.protocol import protocol as protocol
    from afb.api.record import record as record
    from afb.api.report import report as report
    from afb.api.review import review as review
    from afb.api.stress import stress as stress
    from afb.api.suite import bench_suite as bench_suite
    from afb.api.tracks import list_tracks as list_tracks
    from afb.logs.options import CueOptions as CueOptions
    from afb.runtime.workers import cluster as cluster
else:
    _HOMES = {
        "api.bench": ("bench",),
        "api.check": ("check",),
        "api.convert": ("convert",),
        "api.dedupe": ("dedupe",),
        "api.distort": ("distort",),
        "api.evaluate": ("compare", "evaluate", "evaluate_baf"),
        "api.generate": ("generate", "rebuild"),
        "api.identify": ("Identified", "identify"),
        "api.index": ("index",),
        "api.match": ("match",),
        "api.pack": ("pack",),
        "api.protocol": ("protocol",),
        "api.record": ("record",),
        "api.report": ("report",),
        "api.review": ("review",),
        "api.stress": ("stress",),
        "api.suite": ("bench_suite",),
        "api.tracks": ("list_tracks",),
        "logs.options": ("CueOptions",),
        "runtime.workers": ("cluster",),
    }

    __all__ = sorted(["AfbError", "__version__", *(name for names in _HOMES.values() for name in names)])

    def __getattr__(name: str) -> Any:
        for home, names in _HOMES.items():
            if name in names:
                return getattr(import_module(f"afb.{home}"), name)
        raise AttributeError(f"module 'afb' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return __all__
