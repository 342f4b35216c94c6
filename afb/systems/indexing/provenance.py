"""Make sure that an index is only ever searched or extended by the code that made it."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from afb.corpus.tracks import AudioFile
from afb.errors import AfbError, notices, some_of
from afb.formats.file_names import Spelling
from afb.runtime.workers.local import call_in_worker
from afb.systems.indexing.syncing import has_content, indexed_file
from afb.systems.loading import embeddings
from afb.systems.loading.describing import System, load_system
from afb.systems.loading.specs import OBJECT_SUFFIX, SystemSpec
from fingerprinters import Fingerprint, Index
from fingerprinters.embedding.vectors import ARRAY as VECTORS
from fingerprinters.index.catalogue import Catalogue

_REMEDY = "Build it again with `afb index --fresh`, or in a new folder."
_MIN_AGREEMENT = 0.9  # another processor rounds differently, which changes a few hashes
_MIN_TEST_TRACK_S = 10
_TRACKS_TESTED_AFTER_CHANGE = 8
_MAY_HAVE_BEEN_MISREAD = (".mkv", ".mp4", ".mov", ".ts", ".m2ts", ".mpg", ".mpeg", ".flv", ".webm", ".wmv", ".ogv")
_OBJECTS: dict[Path, SystemSpec] = {}  # by the index that each has made in this process


def code_record(system: System) -> dict[str, Any]:
    """Return the digests of the system's code, as the catalogue stores them."""
    return {"source": system.source_digest, "files": system.files_digest}


def remember(folder: Path, spec: SystemSpec) -> None:
    """Note the object that made this index, so that this process can search it without being given the object again."""
    if spec.pickled:
        _OBJECTS[folder.resolve()] = spec


def stored_spec(folder: Path, catalogue: Catalogue) -> SystemSpec:
    if not catalogue.system.endswith(OBJECT_SUFFIX):
        return SystemSpec(catalogue.system)
    if (spec := _OBJECTS.get(folder.resolve())) and spec.name == catalogue.system:
        return spec
    raise AfbError(
        f"{folder} was made by a {catalogue.system}, whose code an index does not hold. Pass it in Python, as "
        "system=..., or move its class into a module and build the index again."
    )


def system_of_index(
    folder: Path, catalogue: Catalogue, settings: Mapping[str, Any] | None, given: SystemSpec | None = None
) -> System:
    """Return the index's own system, with any changes that leave its fingerprints valid."""
    if given and given.name != catalogue.system:
        raise AfbError(f"{folder} is an index of {catalogue.system}, not {given.name}. Choose another --index folder.")
    spec = given or stored_spec(folder, catalogue).with_settings(settings or {})
    if not spec.pickled:
        spec = replace(spec, settings={**catalogue.parameters, **spec.settings})
    system = load_system(spec)
    if system.version != catalogue.system_version:
        raise AfbError(
            f"{folder} holds version {catalogue.system_version} of {catalogue.system}'s fingerprints, and this is "
            f"version {system.version}. {_REMEDY}"
        )
    built_with = system.defaults | catalogue.parameters
    for key in system.parameters if spec.pickled else spec.settings:
        if system.parameters[key] != built_with.get(key) and key not in system.search_parameters:
            raise AfbError(
                f"{folder} was built with {key}={built_with.get(key)}, not {system.parameters[key]}. Leave that "
                "setting out, or build another index with it."
            )
    catalogue.check_shards(folder)
    check_code(folder, catalogue, system)
    unsure = [
        name
        for name, entry in catalogue.tracks.items()
        if not catalogue.code and Spelling.of(entry["file"]).extension in _MAY_HAVE_BEEN_MISREAD
    ]
    if unsure:
        notices.warning(
            f"afb 0.1.0 ignored timestamps, so {folder} may have wrong times for {some_of(unsure)}. {_REMEDY}"
        )
    return system


def check_code(folder: Path, catalogue: Catalogue, system: System) -> None:
    """Refuse a system that no longer gives the stored fingerprints. It is tested on one track, or on more."""
    is_same_source = catalogue.code.get("source", system.source_digest) == system.source_digest
    if system.spec.is_built_in and is_same_source:
        return
    count = 1
    if catalogue.code != code_record(system) and not system.spec.is_built_in:
        # Stored vectors have a file for each track, and any one of those may be what has changed.
        count = len(catalogue.tracks) if system.name == embeddings.NAME else _TRACKS_TESTED_AFTER_CHANGE
    by_length = sorted(catalogue.tracks, key=lambda name: catalogue.tracks[name]["duration_s"])
    by_length.sort(key=lambda name: catalogue.tracks[name]["duration_s"] < _MIN_TEST_TRACK_S)
    files = (indexed_file(folder, catalogue, name) for name in by_length)
    unchanged = (file for file in files if has_content(catalogue.tracks[file.id], file.path))
    tested = list(islice(unchanged, count))
    find = partial(_first_changed, system.spec, folder.absolute(), tested)
    if tested and (track_id := find() if system.spec.is_built_in else call_in_worker(find)):
        raise AfbError(
            f"{folder} was made by other code: {system.name} now gives {track_id!r} another fingerprint than the "
            f"stored one. {_REMEDY} If nothing has changed, give its random numbers a seed."
        )
    if tested or system.spec.is_built_in:
        return
    if not is_same_source and not system.spec.pickled:  # an object's pickle differs from one program to the next
        raise AfbError(
            f"{system.name} has changed since it made {folder}, and no track is at hand to test it. {_REMEDY}"
        )
    notices.warning(f"cannot check that {system.name} still works as when it made {folder}: no track is at hand.")


def _first_changed(spec: SystemSpec, folder: Path, files: list[AudioFile]) -> str | None:
    """Return the ID of the first track whose fingerprint now differs from the stored one, if any does."""
    fingerprinter = spec.build()
    index, catalogue = Index.with_catalogue(folder, verify=False)
    numbers = {track_id: number for number, track_id in enumerate(index.track_ids)}
    rate_hz = fingerprinter.sample_rate_hz
    for file in files:
        length = round(catalogue.tracks[file.id]["duration_s"] * rate_hz)  # all that stored vectors need of the audio
        samples = np.zeros(length, np.float32) if spec.name == embeddings.NAME else file.mono(rate_hz)
        with spec.at_work(f"indexing {file.path}"):
            new = embeddings.for_file(fingerprinter, file).fingerprint(samples)
        if not _is_as_stored(new, index.fingerprint(numbers[file.id]), spec.is_built_in):
            return file.id
    return None


def _is_as_stored(new: Fingerprint, stored: Fingerprint, is_built_in: bool) -> bool:
    stored = replace(stored, arrays={name: rows for name, rows in stored.arrays.items() if len(rows)})
    if is_built_in and new.arrays.keys() != stored.arrays.keys():  # an earlier release kept other things beside
        shared = new.arrays.keys() & stored.arrays.keys()
        return all(_are_alike(name, new.arrays[name], stored.arrays[name]) for name in shared)
    new_postings, stored_postings = _postings(new), _postings(stored)
    shared_count = len(np.intersect1d(new_postings, stored_postings))
    if shared_count < _MIN_AGREEMENT * max(len(new_postings), len(stored_postings)):
        return False
    return all(name in new.arrays and _are_alike(name, new.arrays[name], rows) for name, rows in stored.arrays.items())


def _postings(fingerprint: Fingerprint) -> np.ndarray:
    """Return the distinct pairs of a hash and its frame, each as one 64-bit number."""
    return np.unique(
        np.asarray(fingerprint.hashes, np.uint64) << np.uint64(32) | np.asarray(fingerprint.frames, np.uint64)
    )


def _are_alike(name: str, new: np.ndarray, stored: np.ndarray) -> bool:
    if np.shape(new) != stored.shape or not stored.size:
        return np.shape(new) == stored.shape
    if name == VECTORS and stored.dtype == np.uint8:  # signs, of which another processor rounds a few the other way
        new, stored = np.unpackbits(new), np.unpackbits(stored)
    tolerance = 0.02 * float(np.nanstd(stored, dtype=float)) if stored.dtype.kind == "f" else 0
    return bool(np.mean(np.isclose(new, stored, 0, tolerance, equal_nan=True)) >= _MIN_AGREEMENT)
