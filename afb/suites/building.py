"""Build a suite on this machine: fetch its music and render its queries, once for every system that follows."""

import json
import re
import shutil
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path, PurePosixPath
from typing import NamedTuple

import numpy as np

from afb.audio.effects.basic import Folders
from afb.audio.effects.stretching import stretcher_like
from afb.audio.io.decoding import stereo_blocks
from afb.audio.io.encoding import CODECS, encode
from afb.corpus.tracks import AudioFile, Track, measure_tracks
from afb.errors import notices
from afb.generation.building import Output
from afb.generation.sets import rebuild_set
from afb.runtime import ffmpeg as runner
from afb.runtime.files import write_json
from afb.runtime.results_folders import SUITE_MARKER
from afb.runtime.staging import digest, file_sha256, owned_folder, plain_file_name, tree_stamps
from afb.runtime.workers import Job
from afb.suites.definition import Suite, SuiteTrack
from afb.suites.fetching import Member, downloaded, unpack

_MIX_RATE_HZ = 44100
_FILE_STEM = re.compile(r'[^./\\:*?"<>|\0-\37][^/\\:*?"<>|\0-\37]{0,79}')  # that every file system takes


class BuiltSuite(NamedTuple):
    """The queries are one pool, in which nothing but its audio tells a system what a query is."""

    references: Sequence[AudioFile]
    references_s: float
    queries: Sequence[Track]
    query_ids: Mapping[str, str]  # the suite's own, by the names in the pool
    renderer: str  # the tools that made the audio


def pool_name(query_id: str, sha256: str, file_name: str) -> str:
    """Return a hash, so that sorting the names shuffles them."""
    return digest([query_id, sha256]) + PurePosixPath(file_name).suffix


def build_suite(suite: Suite, mirror: str | None, job: Job) -> BuiltSuite:
    with owned_folder(suite.home, SUITE_MARKER):
        paths = fetch(suite, mirror)
        references = [AudioFile(track.id, paths[track.id]) for track in suite.tracks if track.role == "reference"]
        folder, renderer = _query_folder(suite)
        if job.fresh:
            shutil.rmtree(folder, ignore_errors=True)
        pool, record_file = folder / "pool", folder / "pool.json"
        record = json.loads(record_file.read_bytes()) if record_file.exists() else {}
        if record.get("stamp") != digest(tree_stamps([pool])):
            files = [pair for name in suite.sets for pair in _render(suite, name, paths, folder / name, job).items()]
            pooled = {pool_name(query_id, file_sha256(path), path.name): (query_id, path) for query_id, path in files}
            shutil.rmtree(pool, ignore_errors=True)
            pool.mkdir()
            for name in sorted(pooled):  # in this order, so that their dates tell nothing
                shutil.copyfile(pooled[name][1], pool / name)
            tracks = measure_tracks(references, job, skip_unreadable=False)
            record = {"queries": {name: query_id for name, (query_id, _) in pooled.items()}}
            record |= {"references_s": sum(track.duration_s for track in tracks), "stamp": digest(tree_stamps([pool]))}
            write_json(record_file, record)
            for name in suite.sets:
                shutil.rmtree(folder / name)
    ids = {Path(name).stem: query_id for name, query_id in record["queries"].items()}
    queries = [Track(path.stem, path, suite.durations_s[ids[path.stem]], False) for path in sorted(pool.iterdir())]
    return BuiltSuite(references, record["references_s"], queries, ids, renderer)


def _query_folder(suite: Suite) -> tuple[Path, str]:
    """Return the folder of the queries as this machine's tools render them, and those tools' names."""
    stretchers = {stretcher_like(recipe.stretcher) for recipe, _ in suite.sets.values()}
    renderer = f"FFmpeg {runner.version()}, stretched by {' and '.join(sorted(stretchers))}"
    # afb's own version is no part of this name, since a plan gives the same audio in every release.
    return suite.home / f"queries-{digest([suite.digest, renderer])[:8]}", renderer


def audio_at_hand(suite: Suite) -> tuple[dict[str, AudioFile], dict[str, AudioFile]]:
    """Return the queries and the references by ID, if they were built here. Nothing is fetched or written."""
    if not suite.home.is_dir() or not (record_file := _query_folder(suite)[0] / "pool.json").is_file():
        return {}, {}
    pooled = json.loads(record_file.read_bytes())["queries"]
    queries = [AudioFile(query_id, record_file.parent / "pool" / name) for name, query_id in pooled.items()]
    references = [AudioFile(track.id, _files(track, suite)[0]) for track in suite.tracks if track.role == "reference"]
    heard, indexed = ({file.id: file for file in files if file.path.is_file()} for files in (queries, references))
    return heard, indexed


def _render(suite: Suite, name: str, paths: Mapping[str, Path], folder: Path, job: Job) -> dict[str, Path]:
    """Return the files of one set's queries by their IDs. An interrupted build keeps the sets that it has finished."""
    recipe, plans = suite.sets[name]
    output = Output(folder / "annotations.csv", folder / "queries", dry_run=False, overwrite=True)
    files = {plan.query_id: output.query_dir / (plan.query_id + CODECS[recipe.codec].extension) for plan in plans}
    if not all(path.is_file() for path in (output.annotation_file, *files.values())):
        notices.progress(f"building the queries of {name}")
        tracks = [track._replace(path=paths[track.id]) for track in recipe.tracks if track.id in paths]
        speech = Folders(speech=suite.home / "speech") if recipe.folders.speech else Folders()
        # Without the versions there is no notice of other tools for each set. The entries name the tools.
        recipe = replace(recipe, tracks=tracks, folders=speech, unknown_track_ids=(), versions={})
        rebuild_set(recipe, plans, (), output, job)
    return files


def fetch(suite: Suite, mirror: str | None) -> dict[str, Path]:
    """Return each recording's file by its ID. Only what is missing or damaged is fetched."""
    lacking = defaultdict[str, list[Member]](list)  # by package
    for track in suite.tracks:
        lacking[track.package] += [member for member in _files(track, suite)[1] if not member.is_intact()]
    unpack(suite.folder, lacking[""])
    for package, path in downloaded([file for file in suite.downloads if lacking[file.holds]], suite, mirror):
        unpack(path, lacking[package.holds])
    return {track.id: _mixed(*_files(track, suite)) for track in suite.tracks}


def _files(track: SuiteTrack, suite: Suite) -> tuple[Path, list[Member]]:
    """Return where a recording is kept, and its members: that file, or the stems that are mixed into it."""
    stem = track.id if _FILE_STEM.fullmatch(track.id) else plain_file_name(track.id)
    suffixes = [PurePosixPath(name).suffix for name in track.files]
    path = suite.home / track.role / (stem + (".flac" if suffixes[1:] else suffixes[0]))
    stems = [suite.home / "stems" / f"{stem}-{number}{suffix}" for number, suffix in enumerate(suffixes)]
    return path, list(map(Member, stems if suffixes[1:] else [path], track.files, track.sha256))


def _mixed(path: Path, stems: Sequence[Member]) -> Path:
    """Return a recording's file, after mixing it if it has stems. A record ties the mix to those stems."""
    if len(stems) > 1:
        record_file, checksums = stems[0].path.with_name(f"{path.stem}.sha256"), [stem.sha256 for stem in stems]
        recorded = record_file.read_text("utf-8").split() if record_file.exists() else []
        if not path.exists() or recorded != [*checksums, file_sha256(path)]:
            parts = [np.concatenate(list(stereo_blocks(stem.path, _MIX_RATE_HZ))) for stem in stems]
            mix = np.zeros((max(map(len, parts)), 2), np.float32)
            for part in parts:
                mix[: len(part)] += part / len(parts)
            encode(mix, _MIX_RATE_HZ, path, "flac")
            record_file.write_text("\n".join([*checksums, file_sha256(path)]), "utf-8")
    return path
