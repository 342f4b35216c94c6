"""Find a data set's tracks again, in music that has moved or grown since."""

from collections.abc import Sequence
from pathlib import Path

from afb.corpus.naming import Found
from afb.corpus.tracks import Track
from afb.errors import AfbError, some_of
from afb.files import path_to_text
from afb.formats.identifiers import PathFinder, Spelling, id_of_name


def found_again(tracks: Sequence[Track], files: Sequence[Found]) -> dict[str, Path]:
    """By ID. A track list's IDs are believed; other files are known by their name and their nearest folders."""
    listed = {file.id: file.path for file in files if file.id}
    unlisted = list({file.path.resolve(): file.path for file in files if not file.id}.values())
    finder = PathFinder({path: str(number) for number, path in enumerate(unlisted)})
    by_name = {id_of_name(path.stem): [str(number)] for number, path in enumerate(unlisted)}
    paths = {}
    for track in tracks:
        if track.id in listed:
            paths[track.id] = listed[track.id]
            continue
        numbers = finder.closest(path_to_text(track.path.resolve())) or finder.closest(track.id)
        candidates = [unlisted[int(number)] for number in numbers or by_name.get(track.id, [])]
        if Spelling.of(track.id).folders and Spelling.of(track.id).stem == Spelling.of(track.path.name).stem:
            # The ID is a path, so the name alone does not tell this track from another.
            wanted = Spelling.normal(track.id)
            candidates = [p for p in candidates if wanted.shared_folders(Spelling.normal(path_to_text(p.absolute())))]
        if len(candidates) > 1:
            raise AfbError(
                f"the set's track {track.id!r} could be any of {some_of(candidates)}. Name only the folder that has "
                "it, or give the files their IDs in a track list."
            )
        if candidates:
            paths[track.id] = candidates[0]
    return paths
