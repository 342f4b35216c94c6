"""The audio files that an outside program is handed."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np

from afb.audio.io.decoding import stereo_blocks
from afb.audio.io.extent import is_straightforward
from afb.corpus.tracks import AudioFile
from afb.errors import counted, notices
from afb.runtime.cache import CacheDir, resumable_map
from afb.runtime.files import replacing
from afb.runtime.staging import digest
from afb.runtime.workers import Job

_COPY_RATE_HZ = 44100


def files_for_program(files: Sequence[AudioFile], folder: Path, job: Job) -> list[AudioFile]:
    """Return the files with absolute paths, and with a decoded copy in place of any that a program might misread."""
    cache = CacheDir.at(folder, "decoded copies", job)
    copies = {file: _copy_path(folder, file) for file in files}
    need_no_copy = set(cache.record() or ())  # by the digest that names a copy's folder

    def is_done(file: AudioFile) -> bool:
        return copies[file].parent.name in need_no_copy or copies[file].exists()

    was_copied = dict(resumable_map(partial(_copy_if_need_be, folder), list(copies), job, "checking", is_done=is_done))
    need_no_copy |= {copies[file].parent.name for file in was_copied if not was_copied[file]}
    cache.finish(sorted(need_no_copy))
    if count := sum(was_copied.values()):
        notices.progress(f"outside programs get {counted(count, 'file')} decoded, as they might misread the times.")
    return [AudioFile(file.id, copy if copy.exists() else file.path.absolute()) for file, copy in copies.items()]


def _copy_path(folder: Path, file: AudioFile) -> Path:
    return folder / digest(file.stamp()) / (" ".join(file.path.stem.split()) + ".flac")


def _copy_if_need_be(folder: Path, file: AudioFile) -> bool:
    """Decode the file to FLAC unless any program can read it as it is, and return whether a copy was made."""
    import soundfile

    fits_on_a_line = str(file.path.absolute()).splitlines() == [str(file.path.absolute())]
    if fits_on_a_line and is_straightforward(file.path, file.audio_stream):
        return False
    with (
        replacing(_copy_path(folder, file)) as temporary,
        temporary.open("w+b") as stream,
        soundfile.SoundFile(stream, "w", _COPY_RATE_HZ, 2, format="FLAC") as copy,
    ):
        for block in stereo_blocks(file.path, _COPY_RATE_HZ, file.audio_stream):
            copy.write(np.clip(block, -1, 1))
    return True
