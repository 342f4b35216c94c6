"""The audio fingerprinting benchmark: tracks → queries → matches → scores → report."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from afb.errors import AfbError
from afb.version import __version__

if TYPE_CHECKING:
    from afb.corpus.listing import TrackList, list_tracks
    from afb.evaluation.comparison import Comparison
    from afb.evaluation.scores import Evaluation
    from afb.generation.generate import DataSet, generate, rebuild
    from afb.systems.library.indexing import IndexRun, index
    from afb.systems.lookup.identifying import Identified, IdentifyRun, identify
    from afb.systems.lookup.matching import MatchRun, match
    from afb.workers import cluster
    from afb.workflows.bench import BenchRun, bench
    from afb.workflows.checking import CheckRun, check
    from afb.workflows.converting import convert
    from afb.workflows.deduplication import DedupeRun, dedupe
    from afb.workflows.packing import pack
    from afb.workflows.protocols.protocol import ProtocolRun, protocol
    from afb.workflows.recording import RecordRun, record
    from afb.workflows.report import report
    from afb.workflows.reviewing import ReviewRun, review
    from afb.workflows.scoring import compare, evaluate, evaluate_baf
    from afb.workflows.stress.stress import stress
    from afb.workflows.truth.reading import CueOptions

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
    "workflows.deduplication": ("DedupeRun", "dedupe"),
    "corpus.listing": ("TrackList", "list_tracks"),
    "workflows.packing": ("pack",),
    "workflows.scoring": ("compare", "evaluate", "evaluate_baf"),
    "workflows.truth.reading": ("CueOptions",),
    "evaluation.comparison": ("Comparison",),
    "evaluation.scores": ("Evaluation",),
    "workflows.converting": ("convert",),
    "generation.generate": ("DataSet", "generate", "rebuild"),
    "workflows.protocols.protocol": ("ProtocolRun", "protocol"),
    "workflows.report": ("report",),
    "workflows.bench": ("BenchRun", "bench"),
    "systems.lookup.identifying": ("Identified", "IdentifyRun", "identify"),
    "systems.library.indexing": ("IndexRun", "index"),
    "systems.lookup.matching": ("MatchRun", "match"),
    "workflows.checking": ("CheckRun", "check"),
    "workflows.stress.stress": ("stress",),
    "workflows.recording": ("RecordRun", "record"),
    "workflows.reviewing": ("ReviewRun", "review"),
    "workers": ("cluster",),
}


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"afb.{home}"), name)
    raise AttributeError(f"module 'afb' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
