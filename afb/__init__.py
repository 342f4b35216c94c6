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
        **{name: f"api.{name}" for name in ("bench", "check", "convert", "dedupe", "distort", "index", "match")},
        **{name: f"api.{name}" for name in ("pack", "protocol", "record", "report", "review", "stress")},
        **dict.fromkeys(("compare", "evaluate", "evaluate_baf"), "api.evaluate"),
        **dict.fromkeys(("generate", "rebuild"), "api.generate"),
        **dict.fromkeys(("Identified", "identify"), "api.identify"),
        "bench_suite": "api.suite",
        "list_tracks": "api.tracks",
        "CueOptions": "logs.options",
        "cluster": "runtime.workers",
    }

    __all__ = sorted(["AfbError", "__version__", *_HOMES])

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module 'afb' has no attribute {name!r}")
        return getattr(import_module(f"afb.{_HOMES[name]}"), name)

    def __dir__() -> list[str]:
        return __all__
