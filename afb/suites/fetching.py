"""Get a suite's packages or published files, from a folder, a mirror or their own source, and unpack them."""

import math
import shutil
import subprocess
import sys
import tarfile
import time
import zipfile
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import suppress
from http import HTTPStatus
from itertools import islice
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple
from urllib.parse import quote, urlsplit

from afb.errors import AfbError, counted, notices
from afb.runtime.files import replacing
from afb.runtime.staging import file_sha256
from afb.suites.definition import Download, Suite

_TIMEOUT_S = 60
_WAITS_S = (1, 2, 4, 8)  # before each further try, unless the server asks for longer
_LONGEST_WAIT_S = 300
_SPARE_FACTOR = 2  # room for an archive and what is taken out of it
_AR_MAGIC = b"!<arch>\n"
_AR_HEADER_BYTES = 60


class Member(NamedTuple):
    """A file of a suite: where it is kept here, and its name at its source, which never becomes a path here."""

    path: Path
    name: str
    sha256: str

    def is_intact(self) -> bool:
        return self.path.is_file() and file_sha256(self.path) == self.sha256


def downloaded(files: Sequence[Download], suite: Suite, mirror: str | None) -> Iterator[tuple[Download, Path]]:
    """Yield each file with its checked copy, after saying their size and terms. No copy outlasts the next."""
    if not files:
        return
    if mirror and urlsplit(mirror).scheme not in ("http", "https"):
        if suite.terms:
            notices.info(suite.terms)
        yield from [(file, _find_in(Path(mirror), file)) for file in files]
        return
    has_apt = not mirror and files[0].version and shutil.which("apt-get")
    urls = {file: f"{mirror.rstrip('/')}/{quote(file.path)}" if mirror else file.url for file in files}
    hosts = sorted({_host(url) for url in urls.values() if url})
    if places := " or else ".join(["your apt sources", *hosts] if has_apt else hosts):
        count = counted(len(files), "package" if files[0].version else "file")
        notices.info(f"downloading {_size_text(files)} in {count} from {places}. {suite.terms}".rstrip())
    for file in files:
        (folder := suite.home / "downloads").mkdir(parents=True, exist_ok=True)
        if (free_bytes := shutil.disk_usage(folder).free) < _SPARE_FACTOR * file.size_bytes:
            raise AfbError(
                f"the disk of {folder} has {free_bytes / 1e6:,.0f} MB free, and the next download needs "
                f"{_SPARE_FACTOR * file.size_bytes / 1e6:,.0f}. Make room, or choose another place with --suite-dir."
            )
        notices.progress(f"downloading {file.name}, {_size_text([file])}")
        if not (has_apt and _apt_download(file, folder)):
            _download(urls[file], file, folder)
        yield file, folder / file.name
        (folder / file.name).unlink()


def _size_text(files: Sequence[Download]) -> str:
    size_bytes = sum(file.size_bytes for file in files)
    return f"{size_bytes / 1e9:.2f} GB" if size_bytes >= 1e9 else f"{size_bytes / 1e6:.1f} MB"


def _host(url: str) -> str:
    return urlsplit(url).netloc.rpartition("@")[2]  # without a password


def _find_in(folder: Path, file: Download) -> Path:
    """Return the file under any name, as apt renames packages; or else the folder, if it was unzipped there."""
    same_size = (path for path in folder.glob("*") if path.is_file() and path.stat().st_size == file.size_bytes)
    for path in (folder / file.path, folder / file.name, *same_size):
        if Member(path, file.name, file.sha256).is_intact():
            return path
    if file.name.endswith(".zip") and (folder / file.holds).is_dir():  # `unpack` checks each file in it
        return folder
    raise AfbError(f"{folder} has no {file.name} with the suite's checksum. Add it, or drop --mirror.")


def _apt_download(file: Download, folder: Path) -> bool:
    """Return whether apt gave this very file. If its lists lack the version, it fails without a request."""
    with TemporaryDirectory(dir=folder) as name, suppress(AfbError):
        command = ["apt-get", "-qq", "download", "--", f"{file.holds}={file.version}"]
        subprocess.run(command, cwd=name, stdin=subprocess.DEVNULL, capture_output=True, check=False)
        _find_in(Path(name), file).replace(folder / file.name)
        return True
    return False


def _download(url: str, file: Download, folder: Path) -> None:
    """pooch can retry by itself, but it ignores `Retry-After`, and would also repeat a 404 or a wrong checksum."""
    import pooch  # type: ignore[import-untyped]
    import requests
    from urllib3.exceptions import InvalidHeader
    from urllib3.util import Retry

    if not url:
        raise AfbError(f"apt cannot get {file.name}, and the suite has no snapshot_url. Name a --mirror.")
    pooch.get_logger().setLevel("WARNING")
    downloader = pooch.HTTPDownloader(progressbar=sys.stderr.isatty(), chunk_size=2**18, timeout=_TIMEOUT_S)
    origin = f"{file.name} from {_host(url)}"
    for usual_wait_s in (*_WAITS_S, math.inf):
        try:
            pooch.retrieve(url, f"sha256:{file.sha256}", file.name, folder, downloader=downloader)
            return
        except requests.RequestException as error:
            cause, wait_s = "the connection failed", usual_wait_s
            if (response := error.response) is not None:
                cause = f"the server answered {response.status_code} {response.reason}"
                if HTTPStatus.TOO_MANY_REQUESTS != response.status_code < HTTPStatus.INTERNAL_SERVER_ERROR:
                    wait_s = math.inf  # waiting cannot help
                with suppress(InvalidHeader):
                    wait_s = max(wait_s, Retry().parse_retry_after(response.headers.get("Retry-After", "0")))
        except ValueError:
            remedy = "Try again, or name another --mirror."
            raise AfbError(f"{origin} has a wrong checksum, and is not used. {remedy}") from None
        if wait_s > _LONGEST_WAIT_S:
            raise AfbError(
                f"cannot download {origin}: {cause}. Check the network and run this again later, or name a --mirror. "
                "The files before it are kept."
            )
        notices.progress(f"{cause}; trying again in {wait_s:.0f} s")
        time.sleep(wait_s)


def unpack(source: Path, members: Iterable[Member]) -> None:
    """Take only these files out of a folder, a zip or a Debian package, and check each."""
    wanted = sorted(members)  # in this order, so that their dates tell nothing
    if wanted and source.is_file():
        notices.progress(f"unpacking {source.name}")
    with suppress(KeyError, FileNotFoundError):  # the check below names the file
        for name, content in _read(source, dict.fromkeys(member.name for member in wanted)):
            for path in (member.path for member in wanted if member.name == name):
                with replacing(path) as temporary:
                    temporary.write_bytes(content)
    if damaged := next((member for member in wanted if not member.is_intact()), None):
        raise AfbError(f"{damaged.name} in {source} is missing, or has a wrong checksum. Correct it, or the suite.")


def _read(source: Path, names: Collection[str]) -> Iterator[tuple[str, bytes]]:
    if source.is_dir():
        yield from ((name, (source / name).read_bytes()) for name in names)
    elif source.suffix == ".zip":
        with zipfile.ZipFile(source) as archive:
            yield from ((name, archive.read(name)) for name in names)
    else:
        yield from islice(read_package(source, names.__contains__), len(names))


def read_package(path: Path, is_wanted: Callable[[str], object]) -> Iterator[tuple[str, bytes]]:
    """Yield the wanted files of a Debian package, which is an `ar` archive around a compressed tar."""
    with path.open("rb") as file, suppress(tarfile.TarError):
        is_package = file.read(len(_AR_MAGIC)) == _AR_MAGIC
        while is_package and (header := file.read(_AR_HEADER_BYTES)):
            if header.startswith(b"data.tar"):
                with tarfile.open(fileobj=file, mode="r|*", bufsize=2**18) as archive:
                    for member in archive:
                        name = member.name.removeprefix("./")
                        if member.isfile() and is_wanted(name) and (content := archive.extractfile(member)):
                            yield name, content.read()
                return
            size_bytes = int(header[48:58])
            file.seek(size_bytes + size_bytes % 2, 1)
    raise AfbError(f"{path} is no Debian package with xz, gzip or bzip2 data. Correct the suite's file.")
