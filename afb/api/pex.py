"""What Pex's scripts do, where that differs from afb's own commands: their IDs, columns and ways with files."""

import os
from collections.abc import Sequence
from pathlib import Path

from afb.corpus.finding import find_audio, fma_files
from afb.corpus.ids import respellings
from afb.corpus.tracks import AudioFile, measure_tracks
from afb.datasets.similar import fewest_to_drop
from afb.errors import AfbError, notices, some_of
from afb.formats.annotations import read_annotations
from afb.formats.file_names import id_of_name
from afb.formats.kinds import TRACK_LIST_FILE
from afb.formats.matches import read_matches
from afb.formats.table import read_table
from afb.formats.table_writing import write_table
from afb.formats.track_lists import TRACK_LIST, Listed, write_track_list
from afb.runtime.files import check_pex_output, link_or_copy, text_to_path
from afb.runtime.workers import Job

_EXTENSIONS = {
    *(".aac", ".flac", ".m4a", ".mp3", ".ogg", ".opus", ".vorbis", ".wav", ".wma"),
    *(".avi", ".flv", ".mkv", ".mov", ".mp4", ".mpg", ".wmv", ".csv", ".json", ".msgpack", ".txt"),
}


def pex_id(path: Path) -> str:
    """The name less every trailing extension that Pex knows, which it knows only in lower case."""
    name = Path(path.name)
    while name.suffix in _EXTENSIONS:
        name = Path(name.stem)
    return id_of_name(name.name)


def list_media_files(paths: Sequence[Path], output: Path, job: Job) -> int:
    files: dict[str, AudioFile] = {}
    for path in paths:
        first = files.setdefault(pex_id(path), AudioFile(pex_id(path), path))
        if first.path.resolve() != path.resolve():
            raise AfbError(
                f"{first.path} and {path} would both get the ID {first.id!r}, and be scored as one track. Rename one, "
                "or list them with `afb tracks`, which tells them apart."
            )
    return _write_measured(list(files.values()), output, paths, job)


def list_fma(table: Path, audio_dir: Path, output: Path, job: Job) -> int:
    return _write_measured(fma_files([table], audio_dir, all_columns=True), output, [table], job)


def _write_measured(files: Sequence[AudioFile], output: Path, inputs: Sequence[Path], job: Job) -> int:
    """In the order given, with the paths as given."""
    check_pex_output(output, inputs, TRACK_LIST_FILE)
    durations_s = {track.id: track.duration_s for track in measure_tracks(files, job)}
    if not durations_s:
        raise AfbError("there is no readable media file to list. Name some, as arguments or with --input.")
    readable = (file for file in files if file.id in durations_s)
    write_track_list(output, (Listed(f.id, f.path, None, durations_s[f.id], f.credits) for f in readable))
    return len(durations_s)


def filter_non_matching(list_file: Path, output: Path, matches_file: Path) -> tuple[int, int]:
    """Copy as many of a list's rows as can be kept with no two matching. Returns the numbers kept and dropped."""
    check_pex_output(output, [list_file, matches_file], TRACK_LIST_FILE)
    table = read_table(list_file, TRACK_LIST)
    ids, pairs = table.identifiers("track_id"), {row[:2] for row in read_matches(matches_file).rows}
    meant = {name: name for name in ids} | respellings({n for pair in pairs for n in pair}, ids, str(matches_file))
    known_pairs = [(meant[first], meant[second]) for first, second in pairs if first in meant and second in meant]
    if pairs and not known_pairs:
        raise AfbError(f"{matches_file} pairs no two tracks of {list_file}. Give the tracks' matches with each other.")
    gone = fewest_to_drop(pair for pair in known_pairs if pair[0] != pair[1])
    rows = zip(*table.columns.values(), strict=True)
    write_table(output, list(table.columns), (row for name, row in zip(ids, rows, strict=True) if name not in gone))
    return len(set(ids) - gone), len(gone)


def symlink_references(lists: Sequence[Path], annotation_file: Path, folder: Path) -> int:
    """Each annotated track keeps its path below the folder that all the listed ones share, as FMA's `004/`."""
    files = {file.id: file for file in find_audio(lists)}
    used = {row.reference_id for row in read_annotations(annotation_file).rows}
    if missing := sorted(used - set(files)):
        raise AfbError(
            f"the annotated tracks {some_of(missing)} are not in {some_of(lists)}. Name the set's own lists."
        )
    common = os.path.commonpath([file.path.resolve().parent for file in files.values()])
    links = {}
    for file in (files[name] for name in sorted(used)):
        link = folder / file.path.resolve().parent.relative_to(common) / file.path.name
        if file.id != pex_id(link):
            link = folder / text_to_path(file.id.replace("..", "__").lstrip("/") + file.path.suffix)
        if not file.path.is_file():
            raise AfbError(f"{file.path} does not exist. Correct the track list, or run this where it was made.")
        if link.exists() and not link.is_symlink() and link.read_bytes() != file.path.read_bytes():
            raise AfbError(f"{link} exists, and is not a link. Choose another --reference-dir.")
        links[link] = file.path.resolve()
    for link, source in links.items():
        if link.is_symlink() or not link.exists():
            link.unlink(missing_ok=True)
            link_or_copy(source, link)
    if others := sorted({path for path in folder.rglob("*") if not path.is_dir()} - set(links)):
        notices.warning(f"{folder} also holds {some_of(path.name for path in others)}, which this set does not use.")
    return len(links)
