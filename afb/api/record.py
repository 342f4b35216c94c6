"""Your own real data set: a file of excerpts to play, and then queries with true times from recordings of it."""

import re
import shutil
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from statistics import median

import numpy as np

from afb.audio import Samples, gain_of
from afb.audio.playback import PLAY_FILE, RATE_HZ, Playlist, cut, numbers_text, write_cut
from afb.corpus.finding import find_audio
from afb.corpus.tracks import AudioFile, Track, write_tracks
from afb.datasets.library import check_apart, open_library
from afb.errors import AfbError, counted, notices
from afb.formats.playlists import PLAYLIST_FILE, Excerpt, StoredPlaylist, Take
from afb.formats.set_files import references_path
from afb.formats.spans import ID_COLUMNS, RANGE_COLUMNS
from afb.formats.table import ORIGIN_COLUMN
from afb.formats.table_writing import as_spreadsheet_text, write_table
from afb.formats.tags import TAG_PREFIX
from afb.generation.drawing import RandomStream, Source, draw_sources
from afb.generation.rendering import Excerpts
from afb.runtime.files import PathLike, Paths
from afb.runtime.staging import digest, file_digest, owned_folder
from afb.runtime.workers import Job

DEFAULT_EXCERPTS, DEFAULT_LENGTH_S, DEFAULT_UNKNOWN_SHARE = 40, 10, 0.2
_ANNOTATIONS = "annotations.csv"
# Quiet music stays quieter than loud music, but none is so loud that it drowns the markers.
_MIDDLING_LUFS, _LOUDEST_LUFS = -22.0, -17.0
_MEASURING_RATE_HZ = 16000


@dataclass(frozen=True)
class RecordRun:
    """`missing` has, for each recording, the excerpts that it lacks, counted from 1. `drift_ppm` has its clock's."""

    output_dir: Path
    play_file: Path
    duration_s: float
    excerpt_count: int
    query_count: int
    missing: dict[str, list[int]]
    drift_ppm: dict[str, float]
    skipped: tuple[str, ...]


def record(
    tracks: Paths = (),
    output_dir: PathLike = "recorded",
    *,
    recordings: Paths = (),
    num_excerpts: int | None = None,
    length_s: int | None = None,
    unknown_share: float | None = None,
    seed: int | None = None,
    audio_stream: int | None = None,
    overwrite: bool = False,
    threads: int | None = None,
) -> RecordRun:
    """With `tracks`, write `play.wav`. With `recordings` of that file, make its folder a data set, or add to it.

    Args:
        tracks: Folders, audio files or track lists.
        output_dir: A new or empty folder; with `recordings`, the one that holds `play.wav`.
        recordings: Files or folders. Each recording's name becomes a tag.
        num_excerpts: By default 40, which play for eight minutes.
        length_s: Of each excerpt, in whole seconds. By default 10.
        unknown_share: Of the excerpts, from tracks that are kept out of the references. By default 0.2.
        seed: Decides the excerpts. By default 0.
        audio_stream: Which audio stream to use, from 1, of files that have several. By default, the player's choice.
        overwrite: Replace another playlist and all its queries, or another recording of the same name.
        threads: The number of worker processes. By default, one for each core.

    Example:
        >>> afb.record("music", "in-the-car").play_file
        >>> afb.record(output_dir="in-the-car", recordings="car.m4a").missing
    """
    folder, job = Path(output_dir), Job(threads)
    if bool(tracks) == bool(recordings):
        raise AfbError("name either the music, to write play.wav, or with --recording a recording of that file.")
    if tracks:
        drawing = _Drawing(
            DEFAULT_EXCERPTS if num_excerpts is None else num_excerpts,
            DEFAULT_LENGTH_S if length_s is None else length_s,
            DEFAULT_UNKNOWN_SHARE if unknown_share is None else unknown_share,
            seed or 0,
        )
        check_apart(tracks, folder)
        with owned_folder(folder, "record"):
            stored = _write_playlist(
                open_library(tracks, audio_stream, folder, job).tracks, drawing, folder, overwrite, job
            )
    else:
        if any(setting is not None for setting in (num_excerpts, length_s, unknown_share, seed)):
            raise AfbError("-n, --length, --unknown-share and --seed are for writing play.wav. Leave them out now.")
        StoredPlaylist.read(folder)
        (folder / ".afb-record").touch()  # a copy of the folder may have lost its hidden files
        with owned_folder(folder, "record"):
            stored = _add_takes(find_audio(recordings, "recordings", audio_stream), folder, overwrite)
    takes = stored.takes.items()
    missing = {name: [n for n, at_s in enumerate(take.begins_s, 1) if at_s is None] for name, take in takes}
    return RecordRun(
        folder,
        folder / PLAY_FILE,
        _playlist_of(stored).duration_s,
        len(stored.excerpts),
        sum(len(stored.excerpts) - len(numbers) for numbers in missing.values()),
        missing,
        {name: take.drift_ppm for name, take in takes},
        tuple(job.skipped),
    )


@dataclass(frozen=True)
class _Drawing:
    count: int
    length_s: int
    unknown_share: float
    seed: int

    def __post_init__(self) -> None:
        if self.count < 1:
            raise AfbError(f"-n is {self.count}. Give 1 or more excerpts.")
        if not (1 <= self.length_s <= 600 and float(self.length_s).is_integer()):
            raise AfbError(f"--length is {self.length_s}. Give whole seconds, from 1 to 600.")
        if not 0 <= self.unknown_share <= 0.9:
            raise AfbError(f"--unknown-share is {self.unknown_share}. Give a value from 0 to 0.9.")

    def sources(self, tracks: Sequence[Track]) -> list[Source]:
        random = RandomStream(self.seed, "record")
        if not (usable := random.shuffled([track for track in tracks if track.duration_s > self.length_s + 1])):
            raise AfbError(f"no track lasts longer than {self.length_s + 1} s. Add longer music, or lower --length.")
        unknown_count = min(self.count - 1, round(self.unknown_share * self.count)) if len(usable) > 1 else 0
        held_out = min(unknown_count, max(1, int(self.unknown_share * len(usable))))
        known = draw_sources(usable[held_out:], self.count - unknown_count, True, random)
        return random.shuffled(known + draw_sources(usable[:held_out], unknown_count, False, random))


def _audible_start(length_s: int, source: Source) -> tuple[float, float] | None:
    """With its loudness. It is on a half second, as Pex's rules would else count an error of 1 ms as a second."""
    excerpts, frames = Excerpts(_MEASURING_RATE_HZ), length_s * _MEASURING_RATE_HZ
    for begin_s in (int(start_s) + 0.5 for start_s in source.starts_s(length_s + 0.5)):
        if (lufs := excerpts.loudness(source.track, round(begin_s * _MEASURING_RATE_HZ), frames)) is not None:
            return begin_s, lufs
    return None


def _playlist_of(stored: StoredPlaylist) -> Playlist:
    return Playlist(stored.key, [excerpt.length_s for excerpt in stored.excerpts])


def _write_playlist(tracks: list[Track], drawing: _Drawing, folder: Path, overwrite: bool, job: Job) -> StoredPlaylist:
    sources, length_s = drawing.sources(tracks), int(drawing.length_s)
    starts = dict(job.map(partial(_audible_start, length_s), sources, "choosing excerpts"))
    chosen = [(source, *start) for source in sources if (start := starts[source])]
    if not any(source.is_known for source, *_ in chosen):
        raise AfbError("found no audible excerpt in the tracks. Use music that is not silent.")
    if len(chosen) < len(sources):
        notices.warning(f"left out {counted(len(sources) - len(chosen), 'excerpt')} of tracks that are silent.")
    excerpts = [Excerpt(source.track.id, begin_s, length_s, source.is_known) for source, begin_s, _ in chosen]
    stored = StoredPlaylist(digest([excerpts, [round(lufs) for *_, lufs in chosen]]), excerpts)
    if (folder / PLAYLIST_FILE).exists():
        if (earlier := StoredPlaylist.read(folder)).key == stored.key:
            stored = earlier
        elif not overwrite:
            raise AfbError(
                f"{folder} has another playlist, which its recordings need. Choose a new folder, or add --overwrite."
            )
        else:
            for name in (_ANNOTATIONS, PLAYLIST_FILE):
                (folder / name).unlink(missing_ok=True)
            shutil.rmtree(folder / "queries", ignore_errors=True)
    middling_lufs = median(lufs for *_, lufs in chosen)

    def sounds() -> Iterator[Samples]:
        for source, begin_s, lufs in chosen:
            gain_db = min(_MIDDLING_LUFS - middling_lufs, _LOUDEST_LUFS - lufs)
            excerpt = source.track.excerpt(RATE_HZ, round(begin_s * RATE_HZ), length_s * RATE_HZ)
            yield excerpt * np.float32(gain_of(gain_db))

    _playlist_of(stored).write(folder / PLAY_FILE, sounds(), channels=2)
    unknown = {source.track for source in sources if not source.is_known}
    write_tracks(references_path(folder / _ANNOTATIONS), [t for t in tracks if t not in unknown], portable=True)
    stored.write(folder)
    return stored


def _query_id(take_name: str, number: int) -> str:
    plain_name = re.sub(r"[^\w-]|^-", "_", take_name)
    return f"{plain_name}-{number + 1:03d}"


def _add_takes(files: Sequence[AudioFile], folder: Path, overwrite: bool) -> StoredPlaylist:
    """All are located first, so that a refusal changes nothing."""
    stored = StoredPlaylist.read(folder)
    digests = {name: take.sha256 for name, take in stored.takes.items()}
    for file in files:
        own = file_digest(file.path)
        if digests.get(file.id, own) != own and not overwrite:
            raise AfbError(
                f"{folder} has another recording called {file.id!r}. Rename {file.path}, or add --overwrite."
            )
        for name in digests.keys() - {file.id}:
            if digests[name] == own:
                raise AfbError(f"{file.path} is the same file as {name!r}, and would count twice. Leave it out.")
            if _query_id(name, 0).casefold() == _query_id(file.id, 0).casefold():
                raise AfbError(f"{file.path} is named too much like the recording {name!r}. Rename it.")
        digests[file.id] = own
    located = {file: _playlist_of(stored).locate(file.path, file.audio_stream) for file in files}
    (folder / _ANNOTATIONS).unlink(missing_ok=True)  # so that it never describes other audio than what is there
    numbers = range(len(stored.excerpts))
    for file, found in located.items():
        paths = [folder / "queries" / f"{_query_id(file.id, number)}.flac" for number in numbers]
        for number, samples in cut(file.path, found, file.audio_stream):
            write_cut(paths[number], samples)
        for number in (missing := [number for number in numbers if number not in found.spans_s]):
            paths[number].unlink(missing_ok=True)
        if missing:
            notices.warning(
                f"{file.path} lacks all or part of these excerpts, so they are left out: {numbers_text(missing)}."
            )
        begins_s = [None if number in missing else round(found.spans_s[number][0], 3) for number in numbers]
        stored = replace(
            stored, takes=stored.takes | {file.id: Take(digests[file.id], round(found.drift_ppm), begins_s)}
        )
        stored.write(folder)
    columns = [*ID_COLUMNS, *RANGE_COLUMNS, f"{TAG_PREFIX}recording", ORIGIN_COLUMN]
    write_table(folder / _ANNOTATIONS, columns, _annotations(stored))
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
