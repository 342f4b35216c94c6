"""Get a suite's Debian packages or published files, from a folder, a mirror or their own source, and check them."""

import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from glob import escape
from http import HTTPStatus
from pathlib import Path
from urllib.parse import quote, urlsplit

import pooch  # type: ignore[import-untyped]
import requests
from urllib3.exceptions import InvalidHeader
from urllib3.util import Retry

from afb.errors import AfbError, counted, notices
from afb.runtime.staging import sha256_of
from afb.suites.definition import Package, SetFile

_TIMEOUT_S = 60
_WAITS_S = (1, 2, 4, 8)  # before each further try, unless the server asks for longer
_LONGEST_WAIT_S = 300
_SPARE_FACTOR = 2  # room for a package and what is taken out of it


def package_files(packages: Sequence[Package], mirror: str | None, snapshot_url: str, folder: Path) -> Iterator[Path]:
    """Yield each package's file. One that was downloaded into `folder` is deleted when the next is asked for."""
    if mirror and not _is_url(mirror):
        # apt names its files by the whole version, and a mirror without the part before a colon.
        yield from [
            _file_in(Path(mirror), package, f"{package.name}_*.deb", escape(package.pool_path)) for package in packages
        ]
        return
    apt_records = "" if mirror else _apt_records(packages)
    in_apt = [package for package in packages if package.sha256 in apt_records]
    places = {"your apt sources" if package in in_apt else _host(mirror or snapshot_url) for package in packages}
    if "" not in places:
        size = _size_text(packages)
        notices.info(f"downloading {size} in {counted(len(packages), 'package')} from {' and '.join(sorted(places))}.")
    folder.mkdir(parents=True, exist_ok=True)
    for package in packages:
        _check_room(folder, _SPARE_FACTOR * package.size_bytes)
        notices.progress(f"downloading {package.name}, {package.size_bytes / 1e6:,.0f} MB")
        path = folder / package.file_name
        if not (package in in_apt and _apt_download(package, path)):
            _download(_url(package, mirror, snapshot_url), package, folder)
        yield path
        path.unlink()


def set_files(files: Sequence[SetFile], mirror: str | None, url: str, terms: str, folder: Path) -> Iterator[Path]:
    """Yield each file of a published set, as `package_files` does. Its `terms` of use are said first."""
    if mirror and not _is_url(mirror):
        notices.info(terms)
        yield from [_file_in(Path(mirror), file, escape(file.file_name)) for file in files]
        return
    url = f"{mirror.rstrip('/')}/{{name}}" if mirror else url
    notices.info(f"downloading {_size_text(files)} in {counted(len(files), 'file')} from {_host(url)}. {terms}")
    folder.mkdir(parents=True, exist_ok=True)
    for file in files:
        _check_room(folder, _SPARE_FACTOR * file.size_bytes)
        notices.progress(f"downloading {file.file_name}, {_size_text([file])}")
        _download(url.replace("{name}", quote(file.file_name)), file, folder)
        yield folder / file.file_name
        (folder / file.file_name).unlink()


def _size_text(files: Sequence[Package | SetFile]) -> str:
    size_bytes = sum(file.size_bytes for file in files)
    return f"{size_bytes / 1e9:.2f} GB" if size_bytes >= 1e9 else f"{size_bytes / 1e6:.1f} MB"


def _is_url(mirror: str) -> bool:
    return urlsplit(mirror).scheme in ("http", "https")


def _host(url: str) -> str:
    return urlsplit(url).netloc.rpartition("@")[2]  # without a password


def _url(package: Package, mirror: str | None, snapshot_url: str) -> str:
    if mirror:
        return f"{mirror.rstrip('/')}/{quote(package.pool_path)}"
    if not snapshot_url:
        raise AfbError(f"apt cannot get {package.file_name}, and the suite has no snapshot_url. Name a --mirror.")
    return f"{snapshot_url.rstrip('/')}/{package.sha1}"


def _check_room(folder: Path, needed_bytes: int) -> None:
    if (free_bytes := shutil.disk_usage(folder).free) < needed_bytes:
        raise AfbError(
            f"the disk of {folder} has {free_bytes / 1e6:,.0f} MB free, and the next download needs "
            f"{needed_bytes / 1e6:,.0f}. Make room, or choose another place with --suite-dir."
        )


def _file_in(folder: Path, file: Package | SetFile, *patterns: str) -> Path:
    for path in (path for pattern in patterns for path in folder.glob(pattern)):
        if path.is_file() and sha256_of(path) == file.sha256:
            return path
    raise AfbError(f"{folder} has no {file.file_name} with the suite's checksum. Add it, or drop --mirror.")


def _run(*command: str, folder: str | None = None) -> "subprocess.CompletedProcess[bytes]":
    return subprocess.run(command, cwd=folder, stdin=subprocess.DEVNULL, capture_output=True, check=False)


def _apt_records(packages: Sequence[Package]) -> str:
    """Return what apt's lists say of these packages, with their checksums. That takes no network."""
    if not (shutil.which("apt-cache") and shutil.which("apt-get")):
        return ""
    return _run("apt-cache", "show", "--", *(package.name for package in packages)).stdout.decode(errors="replace")


def _apt_download(package: Package, target: Path) -> bool:
    with tempfile.TemporaryDirectory(dir=target.parent) as name:
        _run("apt-get", "-qq", "download", "--", f"{package.name}={package.version}", folder=name)
        for path in Path(name).glob("*.deb"):
            if sha256_of(path) == package.sha256:
                path.replace(target)
                return True
    notices.info(f"apt could not download {package.file_name}, so afb asks the snapshot service.")
    return False


def _download(url: str, file: Package | SetFile, folder: Path) -> None:
    """pooch can retry by itself, but it ignores `Retry-After`, and would also repeat a 404 or a wrong checksum."""
    pooch.get_logger().setLevel("WARNING")
    downloader = pooch.HTTPDownloader(progressbar=sys.stderr.isatty(), chunk_size=2**18, timeout=_TIMEOUT_S)
    origin = f"{file.file_name} from {_host(url)}"
    for usual_wait_s in (*_WAITS_S, None):
        try:
            pooch.retrieve(url, f"sha256:{file.sha256}", file.file_name, folder, downloader=downloader)
            return
        except requests.RequestException as error:
            cause, asked_wait_s = _cause_and_wait_s(error.response)
            if usual_wait_s is None or asked_wait_s is None or asked_wait_s > _LONGEST_WAIT_S:
                raise AfbError(
                    f"cannot download {origin}: {cause}. Check the network and run this again later, or name a "
                    "--mirror. The files before it are kept."
                ) from None
            wait_s = max(usual_wait_s, asked_wait_s)
            notices.progress(f"{cause}; trying again in {wait_s:.0f} s")
            time.sleep(wait_s)
        except ValueError:
            raise AfbError(
                f"{origin} has a wrong checksum, and is not used. Try again, or name another --mirror."
            ) from None


def _cause_and_wait_s(response: requests.Response | None) -> tuple[str, float | None]:
    """Return why a request failed, and how long the server asks us to wait, or None if waiting cannot help."""
    if response is None:
        return "the connection failed", 0
    cause = f"the server answered {response.status_code} {response.reason}"
    if response.status_code != HTTPStatus.TOO_MANY_REQUESTS and response.status_code < HTTPStatus.INTERNAL_SERVER_ERROR:
        return cause, None
    with suppress(InvalidHeader):
        return cause, Retry().parse_retry_after(response.headers.get("Retry-After", "0"))
    return cause, 0
