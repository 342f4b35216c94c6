"""A protocol's audio, for work outside afb: to play through a loudspeaker and record, or to embed."""

import json
import shutil
from collections.abc import Sequence
from pathlib import Path

from afb.corpus.tracks import AudioFile
from afb.errors import AfbError, counted, notices
from afb.files import link_or_copy, path_to_text, replacing, text_to_path, write_json
from afb.staging import owned_folder
from afb.workflows.protocols.cutting import Clip


def exported(clips: Sequence[Clip], folder: Path | None) -> dict[str, Clip]:
    """Clean excerpts, by plain names. They are written only if there is a folder."""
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


def export_for_embedding(references: Sequence[AudioFile], clips: Sequence[Clip], folder: Path) -> None:
    """All the audio that a protocol asks about, named as the files of its vectors must be."""
    files = {("references", file) for file in references} | {("queries", clip.file) for clip in clips}
    links = {folder / kind / text_to_path(file.id + file.path.suffix): file.path for kind, file in files}
    with owned_folder(folder, "protocol --export-clips"):
        listing = folder / ".exported.json"  # the user's vectors may lie among these files
        for name in json.loads(listing.read_bytes()) if listing.exists() else ():
            if (earlier := folder / text_to_path(name)).parent.resolve().is_relative_to(folder.resolve()):
                earlier.unlink(missing_ok=True)
        write_json(listing, [path_to_text(link.relative_to(folder).as_posix()) for link in links])
        for link, path in links.items():
            link_or_copy(path, link)
    notices.info(
        f"exported {counted(len(links), 'file')} to {folder}. Save each one's vectors under its name, as .npy."
    )
