"""Get a Debian package, from a folder, a mirror, apt or the snapshot service, and check it."""

import http.client
import shutil
import subprocess
import tempfile
import urllib.error
import urllib.request
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote, urlsplit

from tqdm import tqdm

from afb.errors import AfbError, counted, notices
from afb.runtime.staging import sha256_of
from afb.suites.definition import Package

_BLOCK_BYTES = 2**18
_TIMEOUT_S = 60
_PART_SUFFIX = ".part"


class Source(NamedTuple):
    """Where one package comes from: a `path` on this machine, a `url`, or else apt."""

    package: Package
    path: Path | None = None
    url: str = ""

    @property
    def description(self) -> str:
        return urlsplit(self.url).netloc if self.url else "your apt sources"


def sources_of(packages: Sequence[Package], mirror: str | None, snapshot_url: str, folder: Path) -> list[Source]:
    """Return the best source for each package. `folder` keeps the downloads."""
    in_apt = "" if mirror or not packages else _apt_records(packages)

    def source_of(package: Package) -> Source:
        if (folder / package.file_name).exists():
            return Source(package, folder / package.file_name)
        if mirror and urlsplit(mirror).scheme in ("http", "https"):
            return Source(package, url=f"{mirror.rstrip('/')}/{quote(package.pool_path)}")
        if mirror:
            return Source(package, _file_in(Path(mirror), package))
        return Source(package) if package.sha256 in in_apt else _from_snapshot(package, snapshot_url)

    return list(map(source_of, packages))


def _from_snapshot(package: Package, snapshot_url: str) -> Source:
    if not snapshot_url:
        raise AfbError(f"apt cannot get {package.file_name}, and the suite has no snapshot_url. Name a --mirror.")
    return Source(package, url=f"{snapshot_url.rstrip('/')}/{package.sha1}")


def _file_in(folder: Path, package: Package) -> Path:
    # apt names its files by the whole version, and a mirror without the part before a colon.
    candidates = [*folder.glob(f"{package.name}_*.deb"), folder / package.pool_path]
    for path in candidates:
        if path.is_file() and path.stat().st_size == package.size_bytes:
            return path
    raise AfbError(f"{folder} has no {package.file_name} of {package.size_bytes:,} bytes. Add it, or drop --mirror.")


def _run(*command: str, folder: Path | None = None) -> "subprocess.CompletedProcess[bytes]":
    return subprocess.run(command, cwd=folder, stdin=subprocess.DEVNULL, capture_output=True, check=False)


def _apt_records(packages: Sequence[Package]) -> str:
    """Return what apt's lists say of these packages, with their checksums. That takes no network."""
    if not (shutil.which("apt-cache") and shutil.which("apt-get")):
        return ""
    return _run("apt-cache", "show", "--", *(package.name for package in packages)).stdout.decode(errors="replace")


def announce(sources: Sequence[Source], folder: Path) -> None:
    """Say how much will be downloaded, and from where."""
    remote = [source for source in sources if not source.path]
    if remote:
        left_bytes = sum(source.package.size_bytes - _arrived_bytes(source.package, folder) for source in remote)
        places = " and ".join(dict.fromkeys(source.description for source in remote))
        notices.info(f"downloading {left_bytes / 1e6:,.1f} MB in {counted(len(remote), 'package')} from {places}.")


def _part_file(package: Package, folder: Path) -> Path:
    return folder / (package.file_name + _PART_SUFFIX)


def _arrived_bytes(package: Package, folder: Path) -> int:
    part = _part_file(package, folder)
    return part.stat().st_size if part.exists() else 0


def obtained(source: Source, snapshot_url: str, folder: Path) -> Path:
    """Return the package's file, once its checksum is right."""
    package = source.package
    part = _part_file(package, folder)
    if not source.path and not source.url and not _apt_download(package, part):
        source = _from_snapshot(package, snapshot_url)
        notices.info(f"apt could not download {package.file_name}, so it comes from {source.description}.")
    if source.url:
        _download(source, part)
    path = source.path or part
    if sha256_of(path) != package.sha256:
        if path.parent == folder:
            path.unlink()
        origin = source.path or f"{package.file_name} from {source.description}"
        raise AfbError(f"{origin} has a wrong checksum, and is not used. Try again, or name another --mirror.")
    return source.path or part.replace(folder / package.file_name)


def _apt_download(package: Package, target: Path) -> bool:
    notices.progress(f"downloading {package.name}, {package.size_bytes / 1e6:,.0f} MB")
    with tempfile.TemporaryDirectory(dir=target.parent) as name:
        result = _run("apt-get", "-qq", "download", "--", f"{package.name}={package.version}", folder=Path(name))
        arrived = next(Path(name).glob("*.deb"), None)
        if result.returncode or not arrived:
            return False
        arrived.replace(target)
    return True


def _download(source: Source, part: Path) -> None:
    """Append to `part` what it still lacks."""
    package = source.package
    arrived_bytes = _arrived_bytes(package, part.parent)
    if arrived_bytes >= package.size_bytes:
        return
    request = urllib.request.Request(source.url, headers={"Range": f"bytes={arrived_bytes}-"} if arrived_bytes else {})
    try:
        with urllib.request.urlopen(request, timeout=_TIMEOUT_S) as response:
            if response.status != http.client.PARTIAL_CONTENT:
                arrived_bytes = 0  # this server sends only whole files
            notices.progress(f"downloading {package.name}, {package.size_bytes / 1e6:,.0f} MB")
            bar = tqdm(total=package.size_bytes, initial=arrived_bytes, unit="B", unit_scale=True, disable=None)
            with bar, part.open("ab" if arrived_bytes else "wb") as file:
                while arrived_bytes <= package.size_bytes and (block := response.read(_BLOCK_BYTES)):
                    arrived_bytes += file.write(block)
                    bar.update(len(block))
            if response.length and arrived_bytes < package.size_bytes:
                raise ConnectionError("the connection was closed")
    except (urllib.error.URLError, http.client.HTTPException, ConnectionError, TimeoutError) as error:
        raise AfbError(
            f"cannot download {package.file_name} from {source.description}: {getattr(error, 'reason', error)}. "
            "What has arrived is kept. Check the network and run this again, or name a --mirror."
        ) from None
