"""Audio matchers: samples in, matched segments out. This package knows nothing of files of audio, nor of afb."""

from fingerprinters.alignment import aligned_segments
from fingerprinters.embedding.embedder import Embedder
from fingerprinters.fingerprint import Fingerprint, FingerprinterError
from fingerprinters.index import Hits, Index
from fingerprinters.interface import Fingerprinter, Segment
from fingerprinters.registry import create

__all__ = [
    "Embedder",
    "Fingerprint",
    "Fingerprinter",
    "FingerprinterError",
    "Hits",
    "Index",
    "Segment",
    "aligned_segments",
    "create",
]
