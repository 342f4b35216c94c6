"""A suite of clips that others recorded and published, such as SD-RR: its file, and its audio on this machine."""

import csv
import tomllib
import zipfile
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from afb.corpus.tracks import AudioFile, Track, measure_tracks
from afb.errors import AfbError, notices
from afb.formats.settings import read_settings
from afb.formats.text import read_text
from afb.runtime.files import replacing
from afb.runtime.staging import digest, owned_folder, plain_file_name, sha256_of
from afb.runtime.workers import Job
from afb.suites.building import BuiltSuite
from afb.suites.definition import SetFile, records

MANIFEST_FILE = "manifest.csv"
_KEYS: dict[str, type] = {
    **dict.fromkeys(("name", "description", "terms", "url"), str),
    "start_tolerance_s": float,
    "files": list,
    "published": list,
}


class Published(NamedTuple):
    system: str
    top_1: Sequence[float]  # in percent: one figure, or the ends of a range
    source: str


@dataclass(frozen=True)
class RecordedSuite:
    name: str
    description: str
    terms: str  # of its use
    url: str  # with `{name}` for a file's
    start_tolerance_s: float
    files: Sequence[SetFile]  # the manifest comes first, as it lists what the zips hold
    published: Sequence[Published]
    folder: Path

    @property
    def digest(self) -> str:
        return digest([file.sha256 for file in self.files])

    def home(self, suite_dir: Path) -> Path:
        return suite_dir.absolute() / plain_file_name(self.name)


class _Member(NamedTuple):
    """An audio file: its path in its zip, and where it is kept here."""

    name: str
    sha256: str
    path: Path


class RecordedClip(NamedTuple):
    id: str
    track: str
    start_s: float  # in the track
    duration_s: float
    query: _Member
    reference: _Member


def is_recorded(suite_file: Path) -> bool:
    with suppress(tomllib.TOMLDecodeError):
        return "files" in tomllib.loads(read_text(suite_file))
    return False


def load_recorded(path: Path) -> RecordedSuite:
    settings = read_settings(path, _KEYS, required=list(_KEYS))
    settings["files"] = records(SetFile, settings["files"], "file", path)
    settings["published"] = records(Published, settings["published"], "published figure", path)
    names = [file.file_name for file in settings["files"]]
    if names[:1] != [MANIFEST_FILE] or any(Path(name).name != name for name in names):
        raise AfbError(f"{path}: the files need names without a folder, and {MANIFEST_FILE} comes first. Correct them.")
    return RecordedSuite(**settings, folder=path.absolute().parent)


def read_clips(suite: RecordedSuite, suite_dir: Path) -> list[RecordedClip]:
    home = suite.home(suite_dir)
    if not _is_intact(home / MANIFEST_FILE, suite.files[0].sha256):
        raise AfbError(
            f"scoring {suite.name} needs its {MANIFEST_FILE}, which is missing or damaged in {home}. Run "
            "`afb bench --suite` again, which fetches it."
        )
    with (home / MANIFEST_FILE).open(encoding="utf-8-sig", newline="") as file:
        return [_clip(row, home) for row in csv.DictReader(file)]


def _clip(row: Mapping[str, str], home: Path) -> RecordedClip:
    def member(kind: str, stem: Path) -> _Member:
        name = row[f"{kind}_path"]
        return _Member(name, row[f"{kind}_sha256"], stem.with_suffix(PurePosixPath(name).suffix))

    # A clip's own name gives its track away. Here it is a hash, so sorting the names shuffles them.
    query = member("query", home / "pool" / digest([row["query_id"], row["query_sha256"]]))
    reference = member("reference", home / "reference" / plain_file_name(row["reference_id"]))
    start_s, duration_s = float(row["reference_begin_seconds"]), float(row["query_duration_seconds"])
    return RecordedClip(row["query_id"], row["reference_id"], start_s, duration_s, query, reference)


def _is_intact(path: Path, sha256: str) -> bool:
    return path.is_file() and sha256_of(path) == sha256


def fetch_recorded(suite: RecordedSuite, suite_dir: Path, mirror: str | None, with_audio: bool) -> None:
    """Fetch whatever is missing or damaged."""
    from afb.suites.downloading import set_files  # slow to import

    def lacking_members(archive: SetFile) -> list[_Member]:
        members = {member for clip in read_clips(suite, suite_dir) for member in (clip.query, clip.reference)}
        held = (member for member in members if member.name.startswith(f"{archive.folder}/"))
        return [member for member in held if not _is_intact(member.path, member.sha256)]

    with owned_folder(suite.home(suite_dir), "bench --suite") as home:
        documents = [file for file in suite.files if not file.folder]
        lacking = [file for file in documents if not _is_intact(home / file.file_name, file.sha256)]
        archives = [file for file in suite.files if file.folder and with_audio]
        lacking += [archive for archive in archives if suite.files[0] in lacking or lacking_members(archive)]
        if not lacking:
            return
        paths = set_files(lacking, mirror, suite.url, suite.terms, home / "downloads")
        for path, file in zip(paths, lacking, strict=True):
            if file.folder:
                _unpack(path, lacking_members(file))
            else:
                with replacing(home / file.file_name) as temporary:
                    temporary.write_bytes(path.read_bytes())


def _unpack(zip_file: Path, members: Sequence[_Member]) -> None:
    """Take out only the listed files, whose names in the zip never become paths here."""
    notices.progress(f"unpacking {zip_file.name}")
    with zipfile.ZipFile(zip_file) as archive:
        # In the order of their new names, so that their dates tell nothing.
        for member in sorted(members, key=lambda member: member.path):
            with suppress(KeyError), replacing(member.path) as temporary:
                temporary.write_bytes(archive.read(member.name))
            if not _is_intact(member.path, member.sha256):
                raise AfbError(f"{zip_file.name} has no {member.name} with the manifest's checksum. Correct the set.")


def open_recorded(suite: RecordedSuite, suite_dir: Path, job: Job) -> BuiltSuite:
    """Return the audio that has been fetched."""
    clips = read_clips(suite, suite_dir)
    references = [AudioFile(*pair) for pair in sorted({clip.track: clip.reference.path for clip in clips}.items())]
    references_s = sum(track.duration_s for track in measure_tracks(references, job, skip_unreadable=False))
    queries = sorted(Track(clip.query.path.stem, clip.query.path, clip.duration_s, False) for clip in clips)
    return BuiltSuite(references, references_s, queries, {clip.query.path.stem: clip.id for clip in clips}, "recorded")
