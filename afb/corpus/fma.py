"""The Free Music Archive's tracks under a permissive licence, from its `raw_tracks.csv`."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from afb.corpus.tracks import AudioFile
from afb.errors import AfbError, counted, notices
from afb.formats.table import Layout, read_table
from afb.formats.track_lists import Details, details_of

_FMA_TRACKS = Layout("FMA's raw_tracks.csv", ("track_id", "license_url"), ("license_image_file_large",), free_text=True)
_FREE_LICENCE_IMAGES = ("by", "by-sa", "cc-zero", "publicdomain")
_FREE_LICENCE_ADDRESSES = ("artlibre.org/licence/lal/en", "creativecommons.org/licenses/sampling+/1.0")


def fma_files(tables: Sequence[Path], folder: Path, all_columns: bool = False) -> list[AudioFile]:
    """In the table's order, each with its credits, or with all of FMA's columns."""
    rows = dict(row for table in tables for row in _free_tracks(table, all_columns))
    free = [AudioFile(name, folder / name[:3] / f"{name}.mp3", None, details) for name, details in rows.items()]
    present = [file for file in free if file.path.is_file()]
    if not present:
        raise AfbError(
            f"{folder} has none of the {len(free):,} permissively licensed tracks. Name fma_full or the like."
        )
    if len(present) < len(free):  # the table describes all of FMA, and most downloads are subsets
        notices.info(f"{counted(len(free) - len(present), 'permissively licensed track')} not in {folder}.")
    return present


def _free_tracks(path: Path, all_columns: bool) -> Iterator[tuple[str, Details]]:
    table = read_table(path, _FMA_TRACKS)
    details = details_of(table, all_columns)
    rows = zip(
        table.numbers("track_id"), table.texts("license_image_file_large"), table.texts("license_url"), strict=True
    )
    for row, (number, image, address) in enumerate(rows):
        if number is None or not number.is_integer() or number < 0:
            table.refuse(row, "track_id", "this is not one of FMA's track numbers. Use its raw_tracks.csv as it is.")
        licence = re.sub(r"^https?://", "", image or address).rstrip("/")
        if (image and Path(licence).stem in _FREE_LICENCE_IMAGES) or licence in _FREE_LICENCE_ADDRESSES:
            yield f"{int(number):06d}", details[row]
