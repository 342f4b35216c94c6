"""`afb record`: make a real data set, from a file of excerpts to play and then from recordings of it."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from afb.audio.playback import PLAY_FILE
from afb.corpus.finding import find_audio
from afb.datasets.library import check_apart, open_library
from afb.datasets.recorded import PlaylistSpec, add_takes, to_playlist, write_playlist
from afb.errors import AfbError
from afb.formats.playlists import StoredPlaylist
from afb.runtime.files import PathLike, Paths
from afb.runtime.staging import owned_folder
from afb.runtime.workers import Job
from afb.runtime.written import note_owner


@dataclass(frozen=True)
class RecordRun:
    """What a recorded set holds.

    By recording, `missing` has the excerpts that it lacks, counted from 1, and `drift_ppm` the drift of its clock.
    """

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
    """Make a really recorded data set in two steps.

    With `tracks`, write `play.wav`. With `recordings` of that file, make its folder a data set, or add to it.

    Args:
        tracks: Folders, audio files or track lists.
        output_dir: A new or empty folder; with `recordings`, the one that holds `play.wav`.
        recordings: Files or folders. Each recording's name becomes a tag.
        num_excerpts: By default 40, which play for eight minutes.
        length_s: The length of each excerpt, in whole seconds. By default 10.
        unknown_share: The share of excerpts from tracks that are kept out of the references. By default 0.2.
        seed: Decides the excerpts. By default 0.
        audio_stream: Which audio stream to use, from 1, of files that have several. By default, the player's choice.
        overwrite: Replace another playlist and all its queries, another recording of the same name, or files
            that have been changed by hand.
        threads: The number of worker processes. By default, one for each core.

    Example:
        >>> afb.record("music", "in-the-car", num_excerpts=3).play_file
        >>> afb.record(output_dir="in-the-car", recordings="car.m4a").missing
    """
    folder, job = Path(output_dir), Job(threads)
    if bool(tracks) == bool(recordings):
        raise AfbError("name either the music, to write play.wav, or with --recording a recording of that file.")
    settings = {"count": num_excerpts, "length_s": length_s, "unknown_share": unknown_share, "seed": seed}
    given: dict[str, Any] = {name: value for name, value in settings.items() if value is not None}
    if tracks:
        spec = PlaylistSpec(**given)
        check_apart(tracks, folder)
        with owned_folder(folder, "record"):
            library = open_library(tracks, audio_stream, folder, job)
            stored = write_playlist(library.tracks, spec, folder, overwrite, job)
    elif given:
        raise AfbError("-n, --length, --unknown-share and --seed are for writing play.wav. Leave them out now.")
    else:
        StoredPlaylist.read(folder)  # refuses a folder without a playlist
        note_owner(folder, "record")  # a copy of the folder may have lost its hidden files
        with owned_folder(folder, "record"):
            stored = add_takes(find_audio(recordings, "recordings", audio_stream), folder, overwrite)
    takes, count = stored.takes.items(), len(stored.excerpts)
    missing = {name: [n for n, at_s in enumerate(take.begins_s, 1) if at_s is None] for name, take in takes}
    query_count = sum(count - len(numbers) for numbers in missing.values())
    drift_ppm, duration_s = {name: take.drift_ppm for name, take in takes}, to_playlist(stored).duration_s
    return RecordRun(folder, folder / PLAY_FILE, duration_s, count, query_count, missing, drift_ppm, tuple(job.skipped))
