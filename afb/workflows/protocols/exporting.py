"""Clean excerpts under plain names, to play through a loudspeaker and record."""

import shutil
from collections.abc import Sequence
from pathlib import Path

from afb.errors import AfbError, notices
from afb.files import replacing
from afb.workflows.protocols.clips import Clip


def exported(clips: Sequence[Clip], folder: Path | None) -> dict[str, Clip]:
    """The clips by those names. They are written only if there is a folder."""
    named = {f"excerpt{number:05d}": clip for number, clip in enumerate(clips)}
    if folder is None:
        return named
    for name, clip in named.items():
        target = folder / f"{name}.wav"
        if target.exists() and target.read_bytes() != clip.file.path.read_bytes():
            raise AfbError(f"{target} exists, and is not this run's excerpt. Export to a new folder.")
        with replacing(target) as temporary:
            shutil.copyfile(clip.file.path, temporary)
    notices.info(f"exported {len(named):,} excerpts to {folder}. Record each under its own name for --recordings.")
    return named
