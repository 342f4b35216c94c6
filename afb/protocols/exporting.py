"""A protocol's audio, for work outside afb: to play through a loudspeaker and record, or to embed."""

import shutil
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import soundfile

from afb.audio.playback import PLAY_FILE, Playlist, cut, numbers_text, write_cut
from afb.corpus.tracks import AudioFile
from afb.errors import AfbError, counted, notices
from afb.protocols.cutting import Clip, write_wav
from afb.runtime.files import MEDIA_EXTENSIONS, link_or_copy, replacing, text_to_path
from afb.runtime.staging import digest, owned_folder
from afb.runtime.workers import Job
from afb.runtime.written import is_as_written, note_written


def _named(clips: Sequence[Clip]) -> dict[str, Clip]:
    return {f"excerpt{number:05d}": clip for number, clip in enumerate(clips)}


def _playlist(clips: Sequence[Clip]) -> Playlist:
    lengths_s = [soundfile.info(clip.file.path).duration for clip in clips]
    return Playlist(digest([[(clip.source.track.id, clip.begin_s) for clip in clips], lengths_s]), lengths_s)


def _check_replaceable(path: Path) -> None:
    if path.exists() and not is_as_written(path):
        raise AfbError(f"{path} exists, and is not as afb wrote it. Move it, or export to a new folder.")


def export_excerpts(clips: Sequence[Clip], folder: Path) -> None:
    """Write the clean excerpts one by one under plain names, and all in one file to play."""
    for name, clip in _named(clips).items():
        target = folder / f"{name}.wav"
        if target.exists() and target.read_bytes() != clip.file.path.read_bytes():
            raise AfbError(f"{target} exists, and is not this run's excerpt. Export to a new folder.")
        with replacing(target) as temporary:
            shutil.copyfile(clip.file.path, temporary)
    # Beside the folder, which may be recorded file by file.
    play_file = folder.resolve().with_name(f"{folder.resolve().name}-{PLAY_FILE}")
    _check_replaceable(play_file)
    sounds = (soundfile.read(clip.file.path, dtype="float32", always_2d=True)[0] for clip in clips)
    _playlist(clips).write(play_file, sounds, channels=1)
    note_written([play_file])
    notices.progress(
        f"exported {len(clips):,} excerpts to {folder}. For --recordings, record {play_file} in one go, or each "
        "excerpt under its own name."
    )


def recorded_excerpts(file: AudioFile, clips: Sequence[Clip], folder: Path) -> list[Clip]:
    """Return the clips in one recording: the excerpt that it is named after, or else all that can be cut out of it."""
    if clip := _named(clips).get(file.id):
        return [clip._replace(file=file)]
    located = _playlist(clips).locate(file.path, file.audio_stream)
    found = []
    for number, samples in cut(file.path, located, file.audio_stream):
        name = f"{digest(file.stamp())}-{number}"
        if not (path := folder / "recorded" / f"{name}.flac").exists():
            write_cut(path, samples)
        found.append(clips[number]._replace(file=AudioFile(name, path)))
    if missing := set(range(len(clips))) - set(located.spans_s):
        notices.warning(f"{file.path} lacks all or part of the excerpts numbered {numbers_text(missing)}.")
    return found


def export_for_embedding(
    references: Sequence[AudioFile], queries: Sequence[AudioFile], folder: Path, rate_hz: int | None, job: Job
) -> None:
    """Put all of a protocol's audio into the folder, named as the files of its vectors must be.

    With a rate, each file is mono WAV, with the samples that an embedder would get. Otherwise it is a link or a copy.
    """
    files = {("references", file) for file in references} | {("queries", file) for file in queries}
    links = {
        folder / kind / text_to_path(file.id + (".wav" if rate_hz else file.path.suffix)): file for kind, file in files
    }
    with owned_folder(folder, "protocol --export-clips"):
        # The user's vectors may lie among these files. A link holds no work of theirs.
        audio = [path for path in folder.glob("*/**/*") if path.suffix.lower() in MEDIA_EXTENSIONS]
        earlier = {path for path in audio if path.is_symlink() or is_as_written(path)}
        for path in sorted(links.keys() - earlier):
            _check_replaceable(path)
        for path in earlier:
            path.unlink()
        if rate_hz:
            list(job.map(partial(_write_resampled, rate_hz), list(links.items()), "exporting", skip_unreadable=True))
        else:
            for link, file in links.items():
                link_or_copy(file.path, link)
        note_written(link for link in links if not link.is_symlink())
    notices.progress(
        f"exported {counted(len(links), 'file')} to {folder}. Save each one's vectors under its name, as .npy."
    )


def _write_resampled(rate_hz: int, task: tuple[Path, AudioFile]) -> None:
    target, file = task
    write_wav(target, file.mono(rate_hz), rate_hz, "FLOAT")
