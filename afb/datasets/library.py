"""The music that a bench or a protocol starts from: measured, and with each recording only once."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from afb.corpus.finding import unnamed_audio
from afb.corpus.naming import Naming
from afb.corpus.tracks import AudioFile, Track, measure_tracks
from afb.errors import AfbError, counted, notices, some_of
from afb.formats.set_files import annotation_file_in
from afb.formats.similar_pairs import SimilarPair
from afb.runtime.cache import CacheDir
from afb.runtime.files import Paths, as_paths
from afb.runtime.workers import Job


@dataclass(frozen=True)
class Library:
    tracks: list[Track]
    id_rule: str
    copies: list[SimilarPair]  # the files left out, each with the track that stands for it


def check_apart(music: Paths, *outputs: Path | None) -> None:
    """Refuse an output folder that lies inside the music."""
    for source in as_paths(music):
        for output in filter(None, outputs):
            if output.resolve().is_relative_to(source.resolve()):
                raise AfbError(f"{output} is inside the music, where its audio would be taken for tracks. Move it out.")


def _measured(files: list[AudioFile], job: Job) -> dict[str, Any]:
    """Return the readable files' lengths and their copies, as a record for the cache."""
    from afb.corpus.copies import find_copies

    measured = measure_tracks(files, job)
    extents = {track.id: (track.duration_s, track.seekable) for track in measured}
    return {"extents": extents, "copies": find_copies(measured, job)}


def open_library(music: Paths, audio_stream: int | None, home: Path, job: Job) -> Library:
    """Return the music's readable tracks, without copies. The measurements are cached below `home`/work."""
    naming = Naming()
    files = naming.files(unnamed_audio(music, audio_stream=audio_stream))
    folders = {file.path.parent for file in files if file.path.parent.name == "queries"}
    if holder := next((folder.parent for folder in sorted(folders) if annotation_file_in(folder.parent)), None):
        raise AfbError(f"{holder} is a data set, whose queries would be taken for music. Name it, or its references.")
    cache = CacheDir.named(home / "work", "library", [file.stamp() for file in files], job)
    record = cache.once("the tracks' lengths and copies", partial(_measured, files, job), job)
    if len(record["extents"]) < len(files):  # a file may be unreadable only for now
        cache.clear()
    copies = [SimilarPair(*pair) for pair in record["copies"]]
    if copies:
        examples = some_of(f"{pair.reference_id!r} as {pair.query_id!r}" for pair in copies)
        notices.info(f"counting {counted(len(copies), 'duplicate')} as the track with the same audio: {examples}.")
    wanted = set(record["extents"]) - {pair.reference_id for pair in copies}
    tracks = []
    for file in files:
        if file.id in wanted:
            duration_s, seekable = record["extents"][file.id]
            tracks.append(Track(file.id, file.path, duration_s, seekable, file.audio_stream, file.credits))
    return Library(tracks, str(naming.rule), copies)
