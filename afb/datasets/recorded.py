"""A recorded set: a playlist of excerpts to play aloud, and the queries that are cut from recordings of it."""

import re
import shutil
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from pathlib import Path
from statistics import median
from typing import NamedTuple

import numpy as np

from afb.audio import Samples, db_to_gain
from afb.audio.playback import PLAY_FILE, RATE_HZ, Playlist, cut, numbers_text, write_cut
from afb.corpus.tracks import AudioFile, Track, write_tracks
from afb.errors import AfbError, notices
from afb.formats.playlists import PLAYLIST_FILE, Excerpt, StoredPlaylist, Take
from afb.formats.set_files import references_path
from afb.formats.spans import ID_COLUMNS, RANGE_COLUMNS
from afb.formats.table import ORIGIN_COLUMN
from afb.formats.table_writing import as_spreadsheet_text, write_table
from afb.formats.tags import TAG_PREFIX
from afb.generation.drawing import RandomStream, Source, draw_sources
from afb.generation.rendering import Excerpts
from afb.runtime.files import check_none_edited
from afb.runtime.staging import digest, file_digest
from afb.runtime.workers import Job
from afb.runtime.written import note_written, was_written

_ANNOTATIONS = "annotations.csv"
# Quiet music stays quieter than loud music, but none is so loud that it drowns the markers.
_MEDIAN_LUFS = -22.0
_LOUDEST_LUFS = -17.0
_MEASURING_RATE_HZ = 16000


@dataclass(frozen=True)
class PlaylistSpec:
    """The options that decide a playlist's excerpts."""

    count: int = 40
    length_s: int = 10
    unknown_share: float = 0.2
    seed: int = 0

    def __post_init__(self) -> None:
        if self.count < 1:
            raise AfbError(f"-n is {self.count}. Give 1 or more excerpts.")
        if not (1 <= self.length_s <= 600 and float(self.length_s).is_integer()):
            raise AfbError(f"--length is {self.length_s}. Give whole seconds, from 1 to 600.")
        if not 0 <= self.unknown_share <= 0.9:
            raise AfbError(f"--unknown-share is {self.unknown_share}. Give a value from 0 to 0.9.")

    def sources(self, tracks: Sequence[Track]) -> list[Source]:
        """Return the track of each excerpt, known and unknown, in the order of playing."""
        random = RandomStream(self.seed, "record")
        if not (usable := random.shuffled([track for track in tracks if track.duration_s > self.length_s + 1])):
            raise AfbError(f"no track lasts longer than {self.length_s + 1} s. Add longer music, or lower --length.")
        unknown_count = min(self.count - 1, round(self.unknown_share * self.count)) if len(usable) > 1 else 0
        held_out = min(unknown_count, max(1, int(self.unknown_share * len(usable))))
        known = draw_sources(usable[held_out:], self.count - unknown_count, True, random)
        return random.shuffled(known + draw_sources(usable[:held_out], unknown_count, False, random))


class _Start(NamedTuple):
    begin_s: float
    lufs: float  # of the excerpt that begins there


def _audible_start(length_s: int, source: Source) -> _Start | None:
    """Return where an audible excerpt begins, or None if none is found.

    It begins on a half second, as Pex's rules would else count an error of 1 ms as a second.
    """
    excerpts = Excerpts(_MEASURING_RATE_HZ)
    frames = length_s * _MEASURING_RATE_HZ
    for begin_s in (int(start_s) + 0.5 for start_s in source.starts_s(length_s + 0.5)):
        if (lufs := excerpts.loudness(source.track, round(begin_s * _MEASURING_RATE_HZ), frames)) is not None:
            return _Start(begin_s, lufs)
    return None


def to_playlist(stored: StoredPlaylist) -> Playlist:
    return Playlist(stored.key, [excerpt.length_s for excerpt in stored.excerpts])


def write_playlist(tracks: list[Track], spec: PlaylistSpec, folder: Path, overwrite: bool, job: Job) -> StoredPlaylist:
    """Choose the excerpts, and write the file to play, the list of references and the playlist."""
    sources = spec.sources(tracks)
    length_s = int(spec.length_s)
    starts = dict(job.map(partial(_audible_start, length_s), sources, "choosing excerpts"))
    chosen = [(source, start) for source in sources if (start := starts[source])]
    if not any(source.is_known for source, _ in chosen):
        raise AfbError("found no audible excerpt in the tracks. Use music that is not silent.")
    excerpts = [Excerpt(source.track.id, start.begin_s, length_s, source.is_known) for source, start in chosen]
    key = digest([excerpts, [round(start.lufs) for _, start in chosen]])
    play_file, reference_list = folder / PLAY_FILE, references_path(folder / _ANNOTATIONS)
    check_none_edited([play_file, reference_list], overwrite)
    stored = _earlier_playlist(folder, key, overwrite) or StoredPlaylist(key, excerpts)
    to_playlist(stored).write(play_file, _sounds(chosen, length_s), channels=2)
    unknown = {source.track for source in sources if not source.is_known}
    write_tracks(reference_list, [track for track in tracks if track not in unknown], portable=True)
    note_written([play_file, reference_list])
    stored.write(folder)
    return stored


def _earlier_playlist(folder: Path, key: str, overwrite: bool) -> StoredPlaylist | None:
    """Return the folder's playlist if it has this key. Another one is refused, or removed with its queries."""
    if not (folder / PLAYLIST_FILE).exists():
        return None
    if (earlier := StoredPlaylist.read(folder)).key == key:
        return earlier
    if not overwrite:
        raise AfbError(
            f"{folder} has another playlist, which its recordings need. To add a recording, name it with --recording. "
            "For other music, choose a new folder; --overwrite would delete this one's queries and annotations."
        )
    for name in (_ANNOTATIONS, PLAYLIST_FILE):
        (folder / name).unlink(missing_ok=True)
    shutil.rmtree(folder / "queries", ignore_errors=True)
    return None


def _sounds(chosen: Sequence[tuple[Source, _Start]], length_s: int) -> Iterator[Samples]:
    """Yield each excerpt's samples, at `RATE_HZ` and at the level at which it is played."""
    median_lufs = median(start.lufs for _, start in chosen)
    for source, start in chosen:
        gain_db = min(_MEDIAN_LUFS - median_lufs, _LOUDEST_LUFS - start.lufs)
        excerpt = source.track.excerpt(RATE_HZ, round(start.begin_s * RATE_HZ), length_s * RATE_HZ)
        yield excerpt * np.float32(db_to_gain(gain_db))


def _query_id(take_name: str, number: int) -> str:
    plain_name = re.sub(r"[^\w-]|^-", "_", take_name)
    return f"{plain_name}-{number + 1:03d}"


def add_takes(files: Sequence[AudioFile], folder: Path, overwrite: bool) -> StoredPlaylist:
    """Cut a query for each excerpt from each recording, and write the annotations of all recordings so far.

    The excerpts are located in all the recordings first, so that a refusal changes nothing.
    """
    stored = StoredPlaylist.read(folder)
    digests = {name: take.sha256 for name, take in stored.takes.items()}
    for file in files:
        sha256 = file_digest(file.path)
        if digests.get(file.id, sha256) != sha256 and not overwrite:
            raise AfbError(f"{folder} has another recording {file.id!r}. Rename {file.path}, or add --overwrite.")
        for name in digests.keys() - {file.id}:
            if digests[name] == sha256:
                raise AfbError(f"{file.path} is the same file as {name!r}, and would count twice. Leave it out.")
            if _query_id(name, 0).casefold() == _query_id(file.id, 0).casefold():
                raise AfbError(f"{file.path} is named too much like the recording {name!r}. Rename it.")
        digests[file.id] = sha256
    annotation_file, numbers = folder / _ANNOTATIONS, range(len(stored.excerpts))
    query_files = {file: [folder / "queries" / f"{_query_id(file.id, n)}.flac" for n in numbers] for file in files}
    check_none_edited(chain([annotation_file], *query_files.values()), overwrite)
    located = {file: to_playlist(stored).locate(file.path, file.audio_stream) for file in files}
    if annotation_file.exists() and not was_written(annotation_file) and not overwrite:  # as 0.4.0 left it
        kept = annotation_file.replace(folder / f"kept-{file_digest(annotation_file)[:8]}.csv")
        notices.info(f"the earlier annotations, which may hold your changes, are now {kept}.")
    annotation_file.unlink(missing_ok=True)  # so that it never describes other audio than what is there
    for file, found in located.items():
        paths = query_files[file]
        for number, samples in cut(file.path, found, file.audio_stream):
            write_cut(paths[number], samples)
            note_written([paths[number]])
        for number in (missing := [number for number in numbers if number not in found.spans_s]):
            paths[number].unlink(missing_ok=True)
        if missing:
            notices.warning(
                f"{file.path} lacks all or part of some excerpts. These numbers are left out: {numbers_text(missing)}."
            )
        begins_s = [None if number in missing else round(found.spans_s[number][0], 3) for number in numbers]
        take = Take(digests[file.id], round(found.drift_ppm), begins_s)
        stored = replace(stored, takes=stored.takes | {file.id: take})
        stored.write(folder)
    columns = [*ID_COLUMNS, *RANGE_COLUMNS, f"{TAG_PREFIX}recording", ORIGIN_COLUMN]
    write_table(annotation_file, columns, _annotations(stored))
    note_written([annotation_file])
    return stored


def _annotations(stored: StoredPlaylist) -> Iterator[list[object]]:
    for name, take in sorted(stored.takes.items()):
        for number, (excerpt, at_s) in enumerate(zip(stored.excerpts, take.begins_s, strict=True)):
            if at_s is None:
                continue
            track_id, begin_s, length_s, is_known = excerpt
            times_s = [begin_s, begin_s + length_s, 0, length_s] if is_known else [""] * len(RANGE_COLUMNS)
            about = as_spreadsheet_text(name), f"excerpt {number + 1}, from {at_s:.2f} s of the recording"
            yield [track_id if is_known else "", _query_id(name, number), *times_s, *about]
