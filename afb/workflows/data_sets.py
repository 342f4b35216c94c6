"""Where a data set keeps its parts, whether it is ours or Pex's."""

from pathlib import Path

from afb.corpus.finding import AudioFile, find_audio
from afb.generation.manifest import manifest_path, read_manifest, references_path


def annotation_file_in(folder: Path) -> Path | None:
    return next((path for name in ("annotations.csv", "annotations.csv.gz") if (path := folder / name).is_file()), None)


def references_of(annotation_file: Path) -> list[AudioFile]:
    """Empty if they cannot be found."""
    folder = annotation_file.parent
    if references_path(annotation_file).is_file():  # first, because it leaves the unknown music out
        return find_audio(references_path(annotation_file))
    if manifest_path(annotation_file).is_file():
        tracks = read_manifest(manifest_path(annotation_file))[0].tracks
        if all(track.path.is_file() for track in tracks):
            return [AudioFile(track.id, track.path) for track in tracks]
    source = next((path for name in ("tracks.csv", "references") if (path := folder / name).exists()), None)
    return find_audio(source) if source else []
