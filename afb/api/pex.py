"""`afb pex`: a function for each of Pex's scripts whose IDs, columns or files differ from afb's own commands'."""

import os
from collections.abc import Sequence
from pathlib import Path

from afb.corpus.finding import find_audio, fma_files
from afb.corpus.ids import respellings
from afb.corpus.naming import with_pex_ids
from afb.corpus.tracks import AudioFile, measure_tracks
from afb.datasets.packs import link_as_pex_does
from afb.datasets.similar import fewest_to_drop
from afb.errors import AfbError, some_of
from afb.formats.annotations import read_annotations
from afb.formats.matches import read_matches
from afb.formats.table import read_table
from afb.formats.table_writing import write_table
from afb.formats.track_lists import TRACK_LIST, Listed, write_track_list
from afb.runtime.files import check_output
from afb.runtime.workers import Job


def list_media_files(paths: Sequence[Path], output: Path, job: Job) -> int:
    """Write a track list of these files, and return the number of its rows."""
    return _write_measured(with_pex_ids(paths), output, paths, job)


def list_fma(table: Path, audio_dir: Path, output: Path, job: Job) -> int:
    """Write a track list of FMA's permissively licensed tracks, and return the number of its rows."""
    return _write_measured(fma_files([table], audio_dir, all_columns=True), output, [table], job)


def _write_measured(files: Sequence[AudioFile], output: Path, inputs: Sequence[Path], job: Job) -> int:
    """List the readable files in the order given, with the paths as given, and return their number."""
    check_output(output, inputs)
    durations_s = {track.id: track.duration_s for track in measure_tracks(files, job)}
    if not durations_s:
        raise AfbError("there is no readable media file to list. Name some, as arguments or with --input.")
    readable = (file for file in files if file.id in durations_s)
    write_track_list(output, (Listed(f.id, f.path, None, durations_s[f.id], f.credits) for f in readable))
    return len(durations_s)


def filter_non_matching(list_file: Path, output: Path, matches_file: Path) -> tuple[int, int]:
    """Copy a list's rows, less tracks that match a kept one, as `dedupe` does. Return the numbers kept and dropped."""
    check_output(output, [list_file, matches_file])
    table = read_table(list_file, TRACK_LIST)
    ids = table.identifiers("track_id")
    pairs = {row.pair for row in read_matches(matches_file).rows}
    meant = {name: name for name in ids} | respellings({n for pair in pairs for n in pair}, ids, str(matches_file))
    known_pairs = [(meant[first], meant[second]) for first, second in pairs if first in meant and second in meant]
    if pairs and not known_pairs:
        raise AfbError(f"{matches_file} pairs no two tracks of {list_file}. Give the tracks' matches with each other.")
    gone = fewest_to_drop((first, second) for first, second in known_pairs if first != second)
    rows = zip(*table.columns.values(), strict=True)
    write_table(output, list(table.columns), (row for name, row in zip(ids, rows, strict=True) if name not in gone))
    return len(set(ids) - gone), len(gone)


def symlink_references(lists: Sequence[Path], annotation_file: Path, folder: Path) -> int:
    """Link each annotated track into the folder, and return the number of links."""
    files = {file.id: file for file in find_audio(lists)}
    used = {row.reference_id for row in read_annotations(annotation_file).rows}
    if missing := sorted(used - set(files)):
        raise AfbError(
            f"the annotated tracks {some_of(missing)} are not in {some_of(lists)}. Name the set's own lists."
        )
    root = os.path.commonpath([file.path.resolve().parent for file in files.values()])
    return link_as_pex_does([files[name] for name in sorted(used)], Path(root), folder)
