"""The audio files that an outside program is handed."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from afb.audio.io.decoding import stereo_blocks
from afb.audio.io.extent import is_straightforward
from afb.corpus.tracks import AudioFile
from afb.runtime.cache import CacheDir
from afb.runtime.files import replacing
from afb.runtime.staging import digest
from afb.runtime.workers import Job

_COPY_RATE_HZ = 44100


def files_for_program(files: Sequence[AudioFile], folder: Path, job: Job) -> list[AudioFile]:
    """Return the files with absolute paths, and with a decoded copy in place of any that a program might misread."""
    CacheDir.at(folder, "decoded copies", job)
    copies = {file: folder / digest(file.stamp()) / (" ".join(file.path.stem.split()) + ".flac") for file in files}
    unchecked = [(file, copy) for file, copy in copies.items() if not (copy.exists() or _note(copy).exists())]
    list(job.map(_copy_if_need_be, unchecked, "checking"))
    return [AudioFile(file.id, copy if copy.exists() else file.path.absolute()) for file, copy in copies.items()]


def _note(copy: Path) -> Path:
    """Return the empty file which says that this copy is not needed."""
    return copy.parent.with_suffix(".plain")


def _copy_if_need_be(task: tuple[AudioFile, Path]) -> None:
    """Decode the file to FLAC unless any program can read it as it is."""
    import soundfile

    file, copy = task
    fits_on_a_line = str(file.path.absolute()).splitlines() == [str(file.path.absolute())]
    if fits_on_a_line and is_straightforward(file.path, file.audio_stream):
        _note(copy).touch()
        return
    with (
        replacing(copy) as temporary,
        temporary.open("w+b") as stream,
        soundfile.SoundFile(stream, "w", _COPY_RATE_HZ, 2, format="FLAC") as flac,
    ):
        for block in stereo_blocks(file.path, _COPY_RATE_HZ, file.audio_stream):
            flac.write(np.clip(block, -1, 1))
