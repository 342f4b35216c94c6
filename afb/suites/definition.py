"""A suite as its TOML file describes it. docs/suite.md lists the keys."""

import os
import re
import sys
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from importlib.resources import files
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import quote

from afb.errors import AfbError, notices, some_of
from afb.evaluation.false_alarms import check_budget
from afb.formats.settings import read_settings
from afb.generation.manifest import Recipe, read_manifest
from afb.generation.plan import QueryPlan
from afb.runtime.files import PathLike
from afb.runtime.staging import digest

BUILT_IN_DIR = Path(str(files("afb.suites")))
ROLES = ("reference", "unknown", "speech")
# The threshold is chosen on the first part of the unknown audio, and its false alarms are measured on the second.
UNKNOWN_PARTS = ("choosing", "measuring")
MANIFEST_FILE = "manifest.csv"  # of a recorded suite
_RENDERED_KEYS: dict[str, Any] = {"name": str, "tracks": list, "tasks": dict, "unknown": dict}
_RENDERED_KEYS["false_alarms_an_hour"] = (int, float)
_OPTIONAL_KEYS = {"description": str, "snapshot_url": str, "shared_audio": list, "packages": list, "descriptions": dict}
_RECORDED_KEYS: dict[str, Any] = dict.fromkeys(("name", "description", "terms", "url"), str)
_RECORDED_KEYS |= {"start_tolerance_s": float, "files": list, "published": list}
_NAME = re.compile(r"\w[\w.-]*")
# A task's name is that of a folder beside the unknown audio's, and of a column beside the leaderboard's own.
_RESERVED_NAME = re.compile(
    r"(choosing|measuring|false_alarms).*|.*_(low|high|recall|precision)|"
    r"system|rank|grade|score|recall|precision|min_score|times_real_time|is_timed_here|index_kb_a_minute|version|date|"
    r"tuned_on_afb"
)


class Download(NamedTuple):
    """A Debian package, which has a `version`, or a file of a published set."""

    path: str  # on a mirror
    size_bytes: int
    sha256: str
    url: str
    holds: str  # the package's name, or a zip's folder of audio
    version: str = ""

    @property
    def name(self) -> str:
        return Path(self.path).name


class SuiteTrack(NamedTuple):
    """One recording. Its `files` are in a package, or else beside the TOML file. Several are stems to be mixed."""

    id: str
    role: str
    files: Sequence[str]
    sha256: Sequence[str]  # of each file
    package: str = ""
    licence: str = ""
    credit: str = ""


@dataclass(frozen=True)
class Suite:
    """Either afb renders its queries from `sets`, or others have recorded them, and a manifest lists them."""

    name: str
    description: str
    folder: Path  # of its file
    home: Path  # of its audio on this machine
    digest: str  # of all that decides a score
    downloads: Sequence[Download]
    # Of a rendered suite. A task's set is under its name, and those of unknown audio as in `choosing-1`.
    sets: Mapping[str, tuple[Recipe, list[QueryPlan]]] = field(default_factory=dict)
    tasks: Mapping[str, str] = field(default_factory=dict)  # with their descriptions
    tracks: Sequence[SuiteTrack] = ()
    false_alarms_an_hour: float = 0
    # Of a recorded one.
    terms: str = ""  # of its use
    start_tolerance_s: float = 0
    published: Sequence[Mapping[str, Any]] = ()  # each has a `system`, its `top_1` and their `source`

    @property
    def is_recorded(self) -> bool:
        return not self.sets

    @cached_property
    def query_ids(self) -> dict[str, list[str]]:
        """The queries of each task, and of each part of the unknown audio."""
        by_group = defaultdict[str, list[str]](list)
        for name, (_, plans) in self.sets.items():
            by_group[name if name in self.tasks else name.partition("-")[0]] += [plan.query_id for plan in plans]
        return dict(by_group)

    @cached_property
    def durations_s(self) -> dict[str, float]:
        return {
            plan.query_id: max(chunk.query_end_sample for chunk in plan.chunks) / recipe.sample_rate_hz
            for recipe, plans in self.sets.values()
            for plan in plans
        }


def load_suite(name: PathLike, suite_dir: PathLike | None = None) -> Suite:
    """Return a built-in suite, or that of a TOML file. By default its audio is kept in the user's cache folder."""
    built_in = {path.parent.name: path for path in sorted(BUILT_IN_DIR.glob("*/suite.toml"))}
    if not (path := built_in.get(str(name), Path(name))).is_file():
        raise AfbError(f"there is no suite {str(name)!r}. Choose {' or '.join(built_in)}, or name a TOML file.")
    is_recorded = "files" in read_settings(path, _RENDERED_KEYS | _OPTIONAL_KEYS | _RECORDED_KEYS)
    keys = _RECORDED_KEYS if is_recorded else _RENDERED_KEYS
    settings = read_settings(path, keys if is_recorded else keys | _OPTIONAL_KEYS, required=list(keys))
    for text in (settings["name"], *settings.get("tasks", ())):
        if not _NAME.fullmatch(text):
            raise AfbError(f"{path}: {text!r} cannot be a file's name. Use only letters, digits, -, _ and dots.")
    cache = os.environ.get("LOCALAPPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME") or Path.home() / ".cache"
    home = Path(suite_dir or Path(cache, "afb", "suites"), settings["name"]).absolute()
    suite = Suite(settings["name"], settings.get("description", ""), path.absolute().parent, home, "", ())
    return _recorded(suite, settings, path) if is_recorded else _rendered(suite, settings, path)


def _tables(tables: list[Any], noun: str, path: Path, required: str, optional: str = "") -> list[dict[str, Any]]:
    """Return a list of tables, each of which must have the `required` keys, and may have the `optional` ones."""
    keys = [*required.split(), *optional.split()]
    if not all(isinstance(table, dict) and set(required.split()) <= set(table) <= set(keys) for table in tables):
        raise AfbError(f"{path}: a {noun} has other keys than {', '.join(keys)}. Correct it.")
    return tables


def _recorded(suite: Suite, settings: Mapping[str, Any], path: Path) -> Suite:
    downloads = []
    for file in _tables(settings["files"], "file", path, "file_name size_bytes sha256", "folder"):
        url = settings["url"].replace("{name}", quote(file["file_name"]))
        downloads.append(Download(file["file_name"], file["size_bytes"], file["sha256"], url, file.get("folder", "")))
    if [file.path for file in downloads[:1]] != [MANIFEST_FILE]:
        raise AfbError(f"{path}: the files begin with {MANIFEST_FILE}, as it lists what the zips hold. Put it first.")
    _tables(settings["published"], "published figure", path, "system top_1 source")
    rules = {key: settings[key] for key in ("terms", "start_tolerance_s", "published")}
    return replace(suite, digest=digest([file.sha256 for file in downloads]), downloads=downloads, **rules)


def _rendered(suite: Suite, settings: Mapping[str, Any], path: Path) -> Suite:
    tasks, unknown, budget = settings["tasks"], settings["unknown"], settings["false_alarms_an_hour"]
    descriptions, snapshot_url, downloads = settings.get("descriptions", {}), settings.get("snapshot_url", ""), []
    check_budget(budget, f"{path}: false_alarms_an_hour")
    for deb in _tables(settings.get("packages", []), "package", path, "name version pool_path size_bytes sha256 sha1"):
        url = snapshot_url and f"{snapshot_url.rstrip('/')}/{deb['sha1']}"
        downloads.append(Download(deb["pool_path"], deb["size_bytes"], deb["sha256"], url, deb["name"], deb["version"]))
    listed = _tables(settings["tracks"], "track", path, "id role files sha256", "package licence credit")
    tracks = [SuiteTrack(**track) for track in listed]
    _check_tracks(tracks, {download.holds for download in downloads}, path)
    if not tasks or not all(isinstance(name, str) for name in tasks.values()):
        raise AfbError(f'{path}: [tasks] needs a manifest for each task, such as hard = "hard.manifest.json".')
    if taken := [name for name in tasks if _RESERVED_NAME.fullmatch(name)]:
        raise AfbError(f"{path}: afb itself uses the name {taken[0]} in a suite's results. Give that task another.")
    if wrong := [name for name, text in descriptions.items() if name not in tasks or not isinstance(text, str)]:
        raise AfbError(f"{path}: [descriptions] takes a text in quotes for each task. Correct {wrong[0]}.")
    if set(unknown) != set(UNKNOWN_PARTS) or not all(names and isinstance(names, list) for names in unknown.values()):
        raise AfbError(f"{path}: [unknown] needs a [list] of manifests for each of {' and '.join(UNKNOWN_PARTS)}.")
    manifests = tasks | {f"{part}-{n}": name for part in UNKNOWN_PARTS for n, name in enumerate(unknown[part], 1)}
    sets, contents = {}, {}
    for name, manifest in manifests.items():
        recipe, plans = _checked_set(suite.folder / str(manifest), "reference" if name in tasks else "unknown", tracks)
        # All that decides the set's audio. Published entries name the digest, so this form is fixed.
        audio = [recipe.codec, recipe.sample_rate_hz, recipe.stretcher, [plan.to_record() for plan in plans]]
        if name in tasks:
            contents[name] = audio
        else:
            contents.setdefault(name.partition("-")[0], []).append(audio)
        # All generated sets name their queries alike, so in a suite each gets its set's name before it.
        sets[name] = recipe, [replace(plan, query_id=f"{name}-{plan.query_id}") for plan in plans]
    if any(audio in contents["choosing"] for audio in contents["measuring"]):
        notices.warning(f"{path}: a set is in both parts of [unknown], so the false alarms shown are too few.")
    checksum = digest([float(budget), sorted((track.id, track.role, track.sha256) for track in tracks), contents])
    suite = replace(suite, digest=checksum[:16], downloads=downloads, sets=sets, tracks=tracks)
    return replace(suite, tasks=dict.fromkeys(tasks, "") | descriptions, false_alarms_an_hour=budget)


def _check_tracks(tracks: Sequence[SuiteTrack], packages: set[str], path: Path) -> None:
    seen, roles = set(), dict[str, str]()
    for track in tracks:
        problem = None
        if not (isinstance(track.id, str) and track.id):
            problem = "needs a text as its id. Put one in quotes"
        elif track.role not in ROLES:
            problem = f"has the role {track.role!r}. Choose from {', '.join(ROLES)}"
        elif not (isinstance(track.files, list) and isinstance(track.sha256, list)):
            problem = "needs a [list] of files and one of checksums. Put them in brackets"
        elif not track.files or len(track.files) != len(track.sha256):
            problem = "needs one checksum for each file. Add what is missing"
        elif track.package and track.package not in packages:
            problem = f"is from {track.package}, which is not among the packages. Add it"
        elif track.id in seen:
            problem = "is listed twice. Remove one"
        elif roles.setdefault(str(track.sha256), track.role) != track.role:
            problem = "has the same audio as a track with another role. Remove one"
        if problem:
            raise AfbError(f"{path}: the track {track.id} {problem}.")
        seen.add(track.id)


def _checked_set(manifest: Path, role: str, tracks: Sequence[SuiteTrack]) -> tuple[Recipe, list[QueryPlan]]:
    """Return a manifest's plans. Its annotated music must have this role, and any other be unknown."""
    recipe, plans = read_manifest(manifest)
    roles = {track.id: track.role for track in tracks}
    for is_known, wanted in ((True, role), (False, "unknown")):
        used = {chunk.reference_id for plan in plans for chunk in plan.chunks if chunk.is_known == is_known}
        if others := sorted(track_id for track_id in used - {""} if roles.get(track_id) != wanted):
            raise AfbError(f"{manifest} uses {some_of(others)}, but not as {wanted} tracks of the suite. Correct one.")
    if foreign := sorted(set(recipe.folders.given()) - {"speech"}):
        raise AfbError(f"{manifest} uses {foreign[0]} recordings, which a suite cannot hold. Plan it without them.")
    if role == "reference" and not any(chunk.is_known for plan in plans for chunk in plan.chunks):
        raise AfbError(f"{manifest} has no annotated music, so its task has no score. Remove it from the suite.")
    return recipe, plans
