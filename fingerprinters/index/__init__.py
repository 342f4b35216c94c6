"""The index that all systems share: `index.json`, and the memory-mapped shards that it lists."""

from fingerprinters.index.reading import Hits, Index

__all__ = ["Hits", "Index"]
