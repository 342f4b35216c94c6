"""The manifest beside a set's annotations: every setting, track and chunk, enough to render the set again."""

import json
import platform
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from importlib import metadata
from pathlib import Path
from typing import TYPE_CHECKING, Any

from afb.audio.effects.basic import Folders
from afb.audio.effects.stretching import rubberband_version
from afb.corpus.naming import NAMES
from afb.corpus.tracks import Track
from afb.errors import AfbError, some_of
from afb.formats.annotations import EXACT_COLUMNS, GLIDE_COLUMNS
from afb.generation.contours import Contour
from afb.generation.difficulty import annotation_columns
from afb.generation.plan import QueryPlan
from afb.runtime import ffmpeg as runner
from afb.runtime.files import read_versioned_json, relative_text, text_to_path, writing
from afb.runtime.staging import checksum
from afb.version import __version__

if TYPE_CHECKING:
    import pandas as pd

FORMAT = "afb-manifest"
FORMAT_VERSION = 3


@dataclass(frozen=True)
class Recipe:
    """All that a manifest says apart from its queries."""

    seed: int
    difficulty: dict[str, Any]
    codec: str
    sample_rate_hz: int
    stretcher: str
    folders: Folders
    tracks: list[Track]
    versions: dict[str, str]
    unknown_track_ids: Sequence[str] = ()
    id_rule: str = NAMES
    contours: Mapping[str, Contour] = field(default_factory=dict)  # of the tracks that its queries use, by ID
    recording_checksums: Mapping[str, int] = field(default_factory=dict)  # of the noise and the like, by `kind/name`

    def with_recordings(self, plans: Iterable[QueryPlan]) -> "Recipe":
        """Return the recipe with the checksums of the recordings that these plans use. Refuse any that has changed."""
        used = sorted({recording for plan in plans for recording in plan.recordings()})
        paths = {f"{kind}/{name}": self.folders.path(kind, name) for kind, name in used}
        checksums = {name: checksum(path) for name, path in paths.items() if path.is_file()}
        changed = [paths[name] for name, now in checksums.items() if self.recording_checksums.get(name, now) != now]
        if changed:
            raise AfbError(f"the set was made with another {some_of(changed)}. Put that back, or generate it again.")
        return replace(self, recording_checksums=checksums)


def _track_to_record(track: Track, folder: Path) -> dict[str, Any]:
    record = {"id": track.id, "file": relative_text(track.path, folder), "duration_s": track.duration_s}
    optional = {"audio_stream": track.audio_stream, "credits": dict(track.credits)}
    return record | {"seekable": track.seekable} | {key: value for key, value in optional.items() if value}


def _track_from_record(record: dict[str, Any], folder: Path) -> Track:
    path, credits = folder / text_to_path(record["file"]), tuple(dict(record.get("credits", {})).items())
    return Track(record["id"], path, record["duration_s"], record["seekable"], record.get("audio_stream"), credits)


def tool_versions(stretcher: str) -> dict[str, str]:
    versions = {"afb": __version__, "python": platform.python_version(), "ffmpeg": runner.version()}
    versions |= {package: metadata.version(package) for package in ("numpy", "scipy", "soxr")}
    if stretcher == "pyrubberband":
        versions |= {"pyrubberband": metadata.version("pyrubberband"), "rubberband": rubberband_version()}
    return versions


def write_manifest(path: Path, recipe: Recipe, plans: Iterable[QueryPlan]) -> None:
    """Write one query a line, as they come, so that memory does not grow with their number."""
    head: dict[str, Any] = {"format": FORMAT, "format_version": FORMAT_VERSION, **vars(recipe)}
    head["tracks"] = [_track_to_record(track, path.parent) for track in recipe.tracks]
    for kind, folder in head.pop("folders")._asdict().items():
        head[f"{kind}_dir"] = folder and relative_text(folder, path.parent)
    with writing(path) as file:
        file.write(json.dumps(head, indent=1, default=int).removesuffix("\n}") + ',\n "queries": [')
        for number, plan in enumerate(plans):
            file.write(f"{',' if number else ''}\n  {json.dumps(plan.to_record())}")
        file.write("\n ]\n}\n")


def read_manifest(path: Path) -> tuple[Recipe, list[QueryPlan]]:
    record = read_versioned_json(path, FORMAT, FORMAT_VERSION)
    try:
        plans = [QueryPlan.from_record(query) for query in record["queries"]]
        settings = {name: record[name] for name in Recipe.__dataclass_fields__ if name in record}
        names = (record.get(f"{kind}_dir") for kind in Folders._fields)
        settings["folders"] = Folders(*(name and path.parent / text_to_path(name) for name in names))
        settings["tracks"] = [_track_from_record(track, path.parent) for track in record["tracks"]]
        settings["contours"] = {name: Contour(*fields) for name, fields in record.get("contours", {}).items()}
        for plan in plans:
            if Path(plan.query_id).name != plan.query_id or not plan.chunks:
                raise ValueError(f"query {plan.query_id!r}")
        return Recipe(**settings), plans
    except (KeyError, TypeError, ValueError) as error:
        raise AfbError(f"{path} is damaged ({type(error).__name__}: {error}). Restore it from a copy.") from None


def exact_annotations(recipe: Recipe, plans: Iterable[QueryPlan]) -> "pd.DataFrame":
    """Return the annotations of these queries, with their exact times and glides, whatever the difficulty."""
    import pandas as pd

    columns = list(dict.fromkeys([*annotation_columns(recipe.difficulty), *EXACT_COLUMNS, *GLIDE_COLUMNS]))
    return pd.DataFrame([row for plan in plans for row in plan.annotations(recipe.sample_rate_hz)], columns=columns)
