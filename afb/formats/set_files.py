"""The files that lie beside a data set's annotations."""

import json
from pathlib import Path


def annotation_file_in(folder: Path) -> Path | None:
    """Also one folder further down, where unpacking a zip file often puts a set."""
    inner = [path for path in folder.glob("[!._]*") if path.suffix.lower() != ".zip"] if folder.is_dir() else []
    places = [folder, *(inner if len(inner) == 1 else ())]
    names = ("annotations.csv", "annotations.csv.gz")
    files = [place / name for place in places for name in names]
    files += [place / "manifest.csv" for place in places if (place / "references").is_dir()]  # SD-RR's
    return next(filter(Path.is_file, files), None)


def manifest_path(annotation_file: Path) -> Path:
    return annotation_file.with_suffix(".manifest.json")


def references_path(annotation_file: Path) -> Path:
    """Return the path of the list of tracks to index, for a set that keeps some of its music unknown."""
    return annotation_file.with_suffix(".references.csv")


def track_ids_beside(annotation_file: Path) -> set[str]:
    """Return the IDs of all the set's tracks, used or not, or none if it has no readable manifest."""
    try:
        return {str(track["id"]) for track in json.loads(manifest_path(annotation_file).read_bytes())["tracks"]}
    except (OSError, ValueError, KeyError, TypeError):
        return set()
