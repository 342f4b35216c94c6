"""The files that an outside program is given.

Such a program counts the samples of a file's first audio stream. Where that would give other times than afb's clock,
or other audio, it gets a decoded copy instead.
"""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np

from afb.audio.clock import Account
from afb.audio.containers import parts_of
from afb.audio.decoding import whole_blocks
from afb.audio.extent import is_straightforward
from afb.cache import Kept
from afb.corpus.tracks import AudioFile
from afb.errors import counted, notices
from afb.files import replacing
from afb.staging import digest
from afb.workers import Job

_RATE_HZ = 44100


def handed_over(files: Sequence[AudioFile], folder: Path, job: Job) -> list[AudioFile]:
    """The same IDs in the same order, with absolute paths."""
    kept = Kept.at(folder, "decoded copies", job)
    copies = {file: _copy_path(folder, file) for file in files}
    straightforward = set(kept.record() or ())
    to_do = [file for file, copy in copies.items() if copy.parent.name not in straightforward and not copy.exists()]
    checked = dict(job.spread(partial(_copy_if_need_be, folder), to_do, "checking"))
    kept.finish(sorted(straightforward | {copies[file].parent.name for file in checked if not checked[file]}))
    if count := sum(checked.values()):
        notices.progress(f"outside programs get {counted(count, 'file')} decoded, as they might misread the times.")
    return [AudioFile(file.id, copy if copy.exists() else file.path.absolute()) for file, copy in copies.items()]


def _copy_path(folder: Path, file: AudioFile) -> Path:
    return folder / digest(file.stamp()) / (" ".join(file.path.stem.split()) + ".flac")


def _copy_if_need_be(folder: Path, file: AudioFile) -> bool:
    import soundfile

    fits_on_a_line = str(file.path.absolute()).splitlines() == [str(file.path.absolute())]
    if fits_on_a_line and is_straightforward(file.path, file.audio_stream):
        return False
    with (
        replacing(_copy_path(folder, file)) as temporary,
        temporary.open("w+b") as stream,
        soundfile.SoundFile(stream, "w", _RATE_HZ, 2, format="FLAC") as copy,
    ):
        for block in whole_blocks(parts_of(file.path, file.audio_stream), _RATE_HZ, Account()):
            copy.write(np.clip(block, -1, 1))
    return True
