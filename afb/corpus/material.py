"""The user's recordings of noise, speech, rooms and microphones."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from afb.audio.effects.basic import Folders
from afb.corpus.finding import media_in
from afb.corpus.measuring import measure_tracks
from afb.corpus.tracks import AudioFile, Track
from afb.errors import AfbError
from afb.runtime.files import path_to_text
from afb.runtime.workers import Job


@dataclass(frozen=True)
class Material:
    """A recording's ID is its path in its folder."""

    folders: Folders = field(default_factory=Folders)
    recordings: Mapping[str, Sequence[Track]] = field(default_factory=dict)  # by the kind's name in `Folders`

    def of(self, kind: str) -> Sequence[Track]:
        return self.recordings.get(kind, ())

    def stamps(self) -> list[object]:
        return [track.file.stamp() for tracks in self.recordings.values() for track in tracks]


def open_material(folders: Folders, job: Job, pattern: str | None = None) -> Material:
    """All the audio in each folder, or only that which matches a glob `pattern`."""
    recordings = {}
    for kind, folder in folders.given().items():
        paths = [] if not folder.is_dir() else sorted(folder.glob(pattern)) if pattern else media_in(folder)
        files = [AudioFile(path_to_text(path.relative_to(folder).as_posix()), path) for path in paths]
        recordings[kind] = measure_tracks(files, job)
        if not recordings[kind]:
            raise AfbError(f"--{kind}-dir {folder} is not a folder with readable audio. Check the path.")
    return Material(folders, recordings)
