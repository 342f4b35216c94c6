"""Change an index on disk. Replacing `index.json` is the only step that readers can see."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from fingerprinters.index.catalogue import Catalogue, damaged, first_damaged
from fingerprinters.index.container import is_intact
from fingerprinters.index.shard import MAX_POSITION, Shard

# Merging needs about five times a shard's size in memory.
MAX_SHARD_BYTES = 256 * 2**20


def add_tracks(
    folder: Path, catalogue: Catalogue, parts: Iterable[Path], facts: Mapping[str, dict[str, Any]]
) -> Catalogue:
    """Merge one-track shard files into new shards, which count from `commit` on. The caller must be the only writer."""
    names = list(catalogue.shards)
    for shards, size in _groups(parts):
        # Newer shards that are no larger are merged in too, so that many small additions leave few shards.
        while names and (last_size := (folder / names[-1]).stat().st_size) <= min(size, MAX_SHARD_BYTES - size):
            last = _to_rewrite(folder / names[-1])
            if _frames([last, *shards]) > MAX_POSITION:
                break
            shards.insert(0, last)
            size += last_size
            names.pop()
        names.append(unused_name(folder, "shard"))
        Shard.merged(shards).save(folder / names[-1])
    derived = catalogue.derived if names == catalogue.shards else ""
    return replace(catalogue, shards=names, tracks={**catalogue.tracks, **facts}, derived=derived)


def rename_tracks(folder: Path, catalogue: Catalogue, new_ids: Mapping[str, str | None]) -> Catalogue:
    """Write the shards that hold these tracks again, without those whose new ID is None."""
    if all(old == new for old, new in new_ids.items()):
        return catalogue
    names = []
    for name in catalogue.shards:
        old_ids = Shard.load(folder / name).track_ids
        own = [new_ids.get(old, old) for old in old_ids]
        if own == old_ids:
            names.append(name)
        elif any(new is not None for new in own):
            names.append(unused_name(folder, "shard"))
            _to_rewrite(folder / name).renamed(own).save(folder / names[-1])
    tracks = {new: facts for old, facts in catalogue.tracks.items() if (new := new_ids.get(old, old)) is not None}
    return replace(catalogue, shards=names, tracks=tracks, derived="")


def _to_rewrite(path: Path) -> Shard:
    """Load a shard that is to be written again.

    It is checked, or damage would get a new checksum. It is not mapped, as Windows cannot delete a mapped file.
    """
    if not is_intact(path):
        raise damaged(path)
    return Shard.load(path, mapped=False)


def unused_name(folder: Path, extension: str) -> str:
    numbers = (int(path.stem) for path in folder.glob(f"*.{extension}") if path.stem.isdigit())
    return f"{1 + max(numbers, default=0):06d}.{extension}"


def commit(folder: Path, catalogue: Catalogue) -> None:
    if path := first_damaged(folder, catalogue.files):
        raise damaged(path)
    catalogue.write(folder)
    numbered = (path for extension in ("shard", "derived") for path in folder.glob(f"{'[0-9]' * 6}.{extension}"))
    for path in [*numbered, *folder.glob(".*.tmp")]:
        if path.name not in catalogue.files:
            with suppress(PermissionError):  # on Windows a reader may still have it open; the next writer tries again
                path.unlink()


def _frames(shards: list[Shard]) -> int:
    return sum(int(shard.track_starts[-1]) for shard in shards)


def _groups(parts: Iterable[Path]) -> Iterator[tuple[list[Shard], int]]:
    """Yield lists of shards that fit into one merged shard, each list with its size in bytes."""
    group: list[Shard] = []
    group_bytes = group_frames = 0
    for path in parts:
        shard = Shard.load(path, mapped=False)  # thousands of maps would run out of handles
        size = path.stat().st_size
        if group and (group_bytes + size > MAX_SHARD_BYTES or group_frames + _frames([shard]) > MAX_POSITION):
            yield group, group_bytes
            group, group_bytes, group_frames = [], 0, 0
        group.append(shard)
        group_bytes += size
        group_frames += _frames([shard])
    if group:
        yield group, group_bytes
