"""The audio fingerprinting benchmark: tracks → queries → matches → scores → report."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from afb.errors import AfbError
from afb.version import __version__

if TYPE_CHECKING:
    from afb.api.bench import BenchRun, bench
    from afb.api.check import CheckRun, check
    from afb.api.convert import convert
    from afb.api.dedupe import DedupeRun, dedupe
    from afb.api.evaluate import compare, evaluate, evaluate_baf
    from afb.api.generate import generate, rebuild
    from afb.api.identify import Identified, IdentifyRun, identify
    from afb.api.index import index
    from afb.api.match import match
    from afb.api.pack import pack
    from afb.api.protocol import ProtocolRun, protocol
    from afb.api.record import RecordRun, record
    from afb.api.report import report
    from afb.api.review import ReviewRun, review
    from afb.api.stress import stress
    from afb.api.tracks import TrackList, list_tracks
    from afb.datasets.resolving import CueOptions
    from afb.evaluation.scores import Evaluation
    from afb.generation.sets import DataSet
    from afb.reporting.comparison import Comparison
    from afb.runtime.workers import cluster
    from afb.systems.indexing.building import IndexRun
    from afb.systems.searching.matching import MatchRun

__all__ = [
    "AfbError",
    "BenchRun",
    "CheckRun",
    "Comparison",
    "CueOptions",
    "DataSet",
    "DedupeRun",
    "Evaluation",
    "Identified",
    "IdentifyRun",
    "IndexRun",
    "MatchRun",
    "ProtocolRun",
    "RecordRun",
    "ReviewRun",
    "TrackList",
    "__version__",
    "bench",
    "check",
    "cluster",
    "compare",
    "convert",
    "dedupe",
    "evaluate",
    "evaluate_baf",
    "generate",
    "identify",
    "index",
    "list_tracks",
    "match",
    "pack",
    "protocol",
    "rebuild",
    "record",
    "report",
    "review",
    "stress",
]

# Loaded on first use, so that scoring never pays for the audio and JIT libraries.
_HOMES = {
    "api.bench": ("BenchRun", "bench"),
    "api.check": ("CheckRun", "check"),
    "api.convert": ("convert",),
    "api.dedupe": ("DedupeRun", "dedupe"),
    "api.evaluate": ("compare", "evaluate", "evaluate_baf"),
    "api.generate": ("generate", "rebuild"),
    "api.identify": ("Identified", "IdentifyRun", "identify"),
    "api.index": ("index",),
    "api.match": ("match",),
    "api.pack": ("pack",),
    "api.protocol": ("ProtocolRun", "protocol"),
    "api.record": ("RecordRun", "record"),
    "api.report": ("report",),
    "api.review": ("ReviewRun", "review"),
    "api.stress": ("stress",),
    "api.tracks": ("TrackList", "list_tracks"),
    "datasets.resolving": ("CueOptions",),
    "reporting.comparison": ("Comparison",),
    "evaluation.scores": ("Evaluation",),
    "generation.sets": ("DataSet",),
    "runtime.workers": ("cluster",),
    "systems.indexing.building": ("IndexRun",),
    "systems.searching.matching": ("MatchRun",),
}


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"afb.{home}"), name)
    raise AttributeError(f"module 'afb' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
