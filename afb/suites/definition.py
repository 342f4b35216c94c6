"""A suite as its TOML file describes it. docs/suite.md lists the keys."""

import hashlib
import json
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from importlib.resources import files
from pathlib import Path
from typing import Any, NamedTuple

from afb.errors import AfbError, some_of
from afb.evaluation.false_alarms import check_budget
from afb.formats.settings import read_settings
from afb.generation.manifest import Recipe, read_manifest
from afb.generation.plan import QueryPlan
from afb.runtime.staging import plain_file_name

BUILT_IN_DIR = Path(str(files("afb.suites")))
SUITE_FILE = "suite.toml"
ROLES = ("reference", "unknown", "speech")
# The threshold is chosen on the first part of the unknown audio, and its false alarms are measured on the second.
UNKNOWN_PARTS = ("choosing", "measuring")
_KEYS: dict[str, type | tuple[type, ...]] = {
    "name": str,
    "description": str,
    "false_alarms_an_hour": (int, float),
    "snapshot_url": str,
    "shared_audio": list,
    "packages": list,
    "tracks": list,
    "tasks": dict,
    "descriptions": dict,
    "unknown": dict,
}
_NAME = re.compile(r"\w[\w.-]*")
_FILE_STEM = re.compile(r'[^./\\:*?"<>|\0-\37][^/\\:*?"<>|\0-\37]{0,79}')
# A task's name is that of a folder beside the unknown audio's, and of a column beside the leaderboard's own.
_RESERVED_NAME = re.compile(
    r"(choosing|measuring|false_alarms).*|.*_(low|high|recall|precision)|"
    r"system|rank|grade|score|recall|precision|min_score|times_real_time|is_timed_here|index_kb_a_minute|version|date|"
    r"tuned_on_afb"
)


class Package(NamedTuple):
    """A Debian package. `pool_path` is its place on a mirror, and the snapshot service knows it by `sha1`."""

    name: str
    version: str
    pool_path: str
    size_bytes: int
    sha256: str
    sha1: str

    @property
    def file_name(self) -> str:
        return self.pool_path.rpartition("/")[2]


class SetFile(NamedTuple):
    """A file of a published set. A zip holds one `folder` of audio."""

    file_name: str
    size_bytes: int
    sha256: str
    folder: str = ""


class SuiteTrack(NamedTuple):
    """One recording. Its `files` are in a package, or else beside the TOML file. Several are stems to be mixed."""

    id: str
    role: str
    files: Sequence[str]
    sha256: Sequence[str]  # of each file
    package: str = ""
    licence: str = ""
    credit: str = ""

    @property
    def file_stem(self) -> str:
        """The ID, unless some file system would refuse that as a name."""
        return self.id if _FILE_STEM.fullmatch(self.id) else plain_file_name(self.id)


class PlannedSet(NamedTuple):
    """The queries of one manifest."""

    recipe: Recipe
    plans: list[QueryPlan]


@dataclass(frozen=True)
class Suite:
    name: str
    description: str
    folder: Path
    false_alarms_an_hour: float
    snapshot_url: str
    packages: Sequence[Package]
    tracks: Sequence[SuiteTrack]
    tasks: Sequence[str]
    sets: Mapping[str, PlannedSet]  # a task's under its name, and those of unknown audio as in `choosing-1`
    digest: str  # of all that decides a score
    task_descriptions: Mapping[str, str]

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


def find_suite_file(name: str) -> Path:
    """Return the file of a built-in suite, or the TOML file of this name."""
    built_in = sorted(path.parent.name for path in BUILT_IN_DIR.glob(f"*/{SUITE_FILE}"))
    path = BUILT_IN_DIR / name / SUITE_FILE if name in built_in else Path(name)
    if not path.is_file():
        raise AfbError(f"there is no suite {name!r}. Choose {' or '.join(built_in)}, or name a TOML file.")
    return path


def load_suite(name: str) -> Suite:
    """Return a suite whose queries afb renders."""
    path = find_suite_file(name)
    settings = read_settings(path, _KEYS, required=("name", "false_alarms_an_hour", "tracks", "tasks", "unknown"))
    check_budget(settings["false_alarms_an_hour"], f"{path}: false_alarms_an_hour")
    folder = path.absolute().parent
    tracks = records(SuiteTrack, settings["tracks"], "track", path)
    packages = records(Package, settings.get("packages", []), "package", path)
    _check_tracks(tracks, packages, path)
    tasks, unknown = _manifests(settings, folder, path)
    for text in (settings["name"], *tasks):
        if not (isinstance(text, str) and _NAME.fullmatch(text)):
            raise AfbError(f"{path}: {text!r} cannot be a file's name. Use only letters, digits, -, _ and dots.")
    descriptions = settings.get("descriptions", {})
    if wrong := [name for name, text in descriptions.items() if name not in tasks or not isinstance(text, str)]:
        raise AfbError(f"{path}: [descriptions] takes a text in quotes for each task. Correct {wrong[0]}.")
    sets = {name: _checked_set(manifest, "reference", tracks) for name, manifest in tasks.items()}
    contents: dict[str, object] = {name: _audio_settings(planned) for name, planned in sets.items()}
    for part, manifests in unknown.items():
        part_sets = {f"{part}-{n}": _checked_set(file, "unknown", tracks) for n, file in enumerate(manifests, 1)}
        contents[part] = list(map(_audio_settings, part_sets.values()))
        sets |= part_sets
    audio = sorted((track.id, track.role, track.sha256) for track in tracks)
    content = json.dumps([float(settings["false_alarms_an_hour"]), audio, contents], sort_keys=True)
    return Suite(
        name=settings["name"],
        description=settings.get("description", ""),
        folder=folder,
        false_alarms_an_hour=settings["false_alarms_an_hour"],
        snapshot_url=settings.get("snapshot_url", ""),
        packages=packages,
        tracks=tracks,
        tasks=list(tasks),
        sets={name: _with_prefixed_ids(planned, name) for name, planned in sets.items()},
        digest=hashlib.sha256(content.encode()).hexdigest()[:16],
        task_descriptions=descriptions,
    )


def records(kind: Any, tables: Sequence[Any], noun: str, path: Path) -> list[Any]:
    """Return each table as a named tuple of this kind."""
    try:
        return [kind(**table) for table in tables]
    except TypeError:
        raise AfbError(f"{path}: a {noun} has other keys than {', '.join(kind._fields)}. Correct it.") from None


def _check_tracks(tracks: Sequence[SuiteTrack], packages: Sequence[Package], path: Path) -> None:
    seen = set()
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
        elif track.package and track.package not in {package.name for package in packages}:
            problem = f"is from {track.package}, which is not among the packages. Add it"
        elif track.id in seen:
            problem = "is listed twice. Remove one"
        if problem:
            raise AfbError(f"{path}: the track {track.id} {problem}.")
        seen.add(track.id)


def _manifests(settings: Mapping[str, Any], folder: Path, path: Path) -> tuple[dict[str, Path], dict[str, list[Path]]]:
    tasks, unknown = settings["tasks"], settings["unknown"]
    if not tasks or not all(isinstance(name, str) for name in tasks.values()):
        raise AfbError(f'{path}: [tasks] needs a manifest for each task, such as hard = "hard.manifest.json".')
    if taken := [name for name in tasks if _RESERVED_NAME.fullmatch(name)]:
        raise AfbError(f"{path}: afb itself uses the name {taken[0]} in a suite's results. Give that task another.")
    if set(unknown) != set(UNKNOWN_PARTS) or not all(own and isinstance(own, list) for own in unknown.values()):
        raise AfbError(f"{path}: [unknown] needs a [list] of manifests for each of {' and '.join(UNKNOWN_PARTS)}.")
    return (
        {task: folder / name for task, name in tasks.items()},
        {part: [folder / str(name) for name in unknown[part]] for part in UNKNOWN_PARTS},
    )


def _checked_set(manifest: Path, role: str, tracks: Sequence[SuiteTrack]) -> PlannedSet:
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
    return PlannedSet(recipe, plans)


def _audio_settings(planned: PlannedSet) -> list[object]:
    """Return all that decides a set's audio. Its order is part of every suite's digest."""
    recipe, plans = planned
    return [recipe.codec, recipe.sample_rate_hz, recipe.stretcher, [plan.to_record() for plan in plans]]


def _with_prefixed_ids(planned: PlannedSet, name: str) -> PlannedSet:
    """All generated sets name their queries alike, so in a suite each gets its set's name before it."""
    return planned._replace(plans=[replace(plan, query_id=f"{name}-{plan.query_id}") for plan in planned.plans])
