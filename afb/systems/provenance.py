"""Make sure that an index is only ever searched or extended by the code that made it."""

import sysconfig
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from afb.corpus.tracks import AudioFile
from afb.errors import AfbError, notices, some_of
from afb.files import is_below
from afb.formats.identifiers import Spelling
from afb.staging import file_digest
from afb.systems.blueprints import OBJECT_SUFFIX, OUR_FOLDERS, Blueprint
from afb.systems.embeddings import about
from afb.systems.inputs import Inputs
from afb.systems.loading import System, load_system
from afb.systems.syncing import checksum, indexed_file
from afb.workers.local import call_in_worker
from fingerprinters import Fingerprint, Index
from fingerprinters.index.catalogue import Catalogue
from fingerprinters.vectors.store import ARRAY as VECTORS

_REMEDY = "Build it again with `afb index --fresh`, or in a new folder."
_LEAST_AGREEMENT = 0.9  # another processor rounds differently, which changes a few hashes
_TELLING_S = 10
_MAY_HAVE_BEEN_MISREAD = (".mkv", ".mp4", ".mov", ".ts", ".m2ts", ".mpg", ".mpeg", ".flv", ".webm", ".wmv", ".ogv")
_OBJECTS: dict[Path, Blueprint] = {}  # by the index that each has made in this process


def code_record(system: System, inputs: Inputs) -> dict[str, Any]:
    """For the catalogue. Installed libraries are left out, as most upgrades change no fingerprint."""
    libraries = [*OUR_FOLDERS, *(Path(sysconfig.get_path(name)) for name in ("stdlib", "purelib", "platlib"))]
    own = (Path(name) for name, stamp in inputs.files.items() if isinstance(stamp, list))
    files = [path for path in own if path.is_file() and not is_below(path, libraries)]
    return {"source": system.source_digest, "files": {str(path): file_digest(path) for path in sorted(files)}}


def remember(folder: Path, blueprint: Blueprint) -> None:
    if blueprint.pickled:
        _OBJECTS[folder.resolve()] = blueprint


def blueprint_of(folder: Path, catalogue: Catalogue) -> Blueprint:
    if not catalogue.system.endswith(OBJECT_SUFFIX):
        return Blueprint(catalogue.system)
    if (blueprint := _OBJECTS.get(folder.resolve())) and blueprint.name == catalogue.system:
        return blueprint
    raise AfbError(
        f"{folder} was made by a {catalogue.system}, whose code an index does not hold. Pass it in Python, as "
        "system=..., or move its class into a module and build the index again."
    )


def system_of_index(
    folder: Path, catalogue: Catalogue, settings: Mapping[str, Any] | None, given: Blueprint | None = None
) -> System:
    """The index's own system, with any changes that leave its fingerprints valid."""
    if given and given.name != catalogue.system:
        raise AfbError(f"{folder} is an index of {catalogue.system}, not {given.name}. Choose another --index folder.")
    blueprint = given or blueprint_of(folder, catalogue).with_settings(settings or {})
    if not blueprint.pickled:
        blueprint = replace(blueprint, settings={**catalogue.parameters, **blueprint.settings})
    system = load_system(blueprint)
    if system.version != catalogue.system_version:
        raise AfbError(
            f"{folder} holds version {catalogue.system_version} of {catalogue.system}'s fingerprints, and this is "
            f"version {system.version}. {_REMEDY}"
        )
    built_with = system.defaults | catalogue.parameters
    for key in system.parameters if blueprint.pickled else blueprint.settings:
        if system.parameters[key] != built_with.get(key) and key not in system.search_parameters:
            raise AfbError(
                f"{folder} was built with {key}={built_with.get(key)}, not {system.parameters[key]}. Leave that "
                "setting out, or build another index with it."
            )
    catalogue.check_shards(folder)
    check_code(folder, catalogue, system)
    unsure = [
        name
        for name, facts in catalogue.tracks.items()
        if Spelling.of(facts["file"]).extension in _MAY_HAVE_BEEN_MISREAD
    ]
    if unsure and not catalogue.code:
        notices.warning(
            f"afb 0.1.0 ignored timestamps, so {folder} may have wrong times for {some_of(unsure)}. {_REMEDY}"
        )
    return system


def check_code(folder: Path, catalogue: Catalogue, system: System) -> None:
    """Changed files are refused outright. What cannot be seen in files shows in a track that is fingerprinted again."""
    is_same_source = catalogue.code.get("source", system.source_digest) == system.source_digest
    if system.blueprint.is_built_in and is_same_source:
        return
    recorded = {Path(name): known for name, known in catalogue.code.get("files", {}).items()}
    changed = [path for path, known in recorded.items() if path.is_file() and file_digest(path) != known]
    # An object's pickle differs from one session to the next, so only its fingerprints can tell.
    if not system.blueprint.is_built_in and (changed or (system.source_file and not is_same_source)):
        culprit = changed[0] if changed else system.source_file
        raise AfbError(f"{folder} was made by other code: {culprit} has changed since. {_REMEDY}")
    by_length = sorted(
        catalogue.tracks.items(), key=lambda item: (item[1]["duration_s"] < _TELLING_S, item[1]["duration_s"])
    )
    for track_id, facts in by_length:
        file = indexed_file(folder, catalogue, track_id)
        if file.path.is_file() and checksum(file.path) == facts["crc32"]:
            is_as_stored = partial(_is_as_stored, system.blueprint, folder.absolute(), file)
            if not (is_as_stored() if system.blueprint.is_built_in else call_in_worker(is_as_stored)):
                raise AfbError(
                    f"{folder} was made by other code: {system.name} now gives {track_id!r} another fingerprint "
                    f"than the stored one. {_REMEDY} If nothing has changed, give its random numbers a seed."
                )
            return
    if not system.blueprint.is_built_in:
        notices.warning(f"cannot check that {system.name} still works as when it made {folder}: no track is at hand.")


def _is_as_stored(blueprint: Blueprint, folder: Path, file: AudioFile) -> bool:
    fingerprinter, index = blueprint.build(), Index.open(folder, verify=False)
    samples = file.mono(fingerprinter.sample_rate_hz)
    with blueprint.at_work(f"indexing {file.path}"):
        new = about(fingerprinter, file).fingerprint(samples)
    stored = index.fingerprint(index.track_ids.index(file.id))
    ours, theirs = (_postings(one) for one in (new, stored))
    if len(np.intersect1d(ours, theirs)) < _LEAST_AGREEMENT * max(len(ours), len(theirs)):
        return False
    return all(
        name in new.arrays and _are_alike(name, new.arrays[name], array)
        for name, array in stored.arrays.items()
        if len(array)
    )


def _postings(fingerprint: Fingerprint) -> np.ndarray:
    return np.unique(
        np.asarray(fingerprint.hashes, np.uint64) << np.uint64(32) | np.asarray(fingerprint.frames, np.uint64)
    )


def _are_alike(name: str, new: np.ndarray, stored: np.ndarray) -> bool:
    if np.shape(new) != stored.shape or not stored.size:
        return np.shape(new) == stored.shape
    if name == VECTORS and stored.dtype == np.uint8:  # signs, of which another processor rounds a few the other way
        new, stored = np.unpackbits(new), np.unpackbits(stored)
    tolerance = 0.02 * float(np.nanstd(stored, dtype=float)) if stored.dtype.kind == "f" else 0
    return bool(np.mean(np.isclose(new, stored, 0, tolerance, equal_nan=True)) >= _LEAST_AGREEMENT)
