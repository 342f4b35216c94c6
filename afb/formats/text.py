"""Read a text file in whatever encoding it was saved, gzipped or not."""

import codecs
import gzip
import io
import re
import zlib
from pathlib import Path

from afb.errors import AfbError, notices
from afb.limits import MAX_TABLE_BYTES

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark is its first half
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_GZIP_MARK = b"\x1f\x8b"


def read_text(path: Path) -> str:
    """Return the file's text with `\\n` line ends. A legacy code page is guessed, with a warning."""
    data = read_bytes(path)
    return text_of(data, path, guess_code_page(data, path) if is_legacy(data, path) else None)


def text_of(data: bytes, path: Path, code_page: str | None = None, errors: str = "replace") -> str:
    """Return a file's bytes as text with `\\n` line ends. Without a code page, they are in some form of Unicode."""
    text = data.decode(code_page or _evident_encoding(data) or "utf-8", errors)
    # Files that were joined end to end have a byte-order mark in the middle too.
    text = text.replace("\ufeff", "").rstrip("\x1a\0")
    if "\0" in text:
        raise AfbError(f"{path} is not a text file. Check the path, or save the table as CSV.")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def read_bytes(path: Path) -> bytes:
    """Return the file's bytes, unpacked if it is gzipped."""
    too_large = AfbError(f"{path} is larger than the limit of {MAX_TABLE_BYTES >> 20} MiB. Split it by query.")
    try:
        if path.stat().st_size > MAX_TABLE_BYTES:
            raise too_large
        data = io.BytesIO()
        with path.open("rb") as file:
            stream = gzip.GzipFile(fileobj=file) if file.peek(2).startswith(_GZIP_MARK) else file
            while block := stream.read(2**20):
                if data.tell() + len(block) > MAX_TABLE_BYTES:
                    raise too_large
                data.write(block)
        return data.getvalue()
    except FileNotFoundError:
        raise AfbError(f"{path} does not exist. Check the path.") from None
    except IsADirectoryError:
        raise AfbError(f"{path} is a folder. Name the file in it.") from None
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise AfbError(f"{path} is a damaged gzip file ({error}). Copy or export it again.") from None
    except OSError as error:
        raise AfbError(f"cannot read {path}: {error.strerror}. Check the path and its permissions.") from None


def _evident_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    start = data[:64]  # a header is mostly ASCII, so its zero bytes give unmarked UTF-16 away
    if start[1::2].count(0) > len(start) / 4:
        return "utf-16-le"
    return "utf-16-be" if start[0::2].count(0) > len(start) / 4 else None


def is_legacy(data: bytes, path: Path) -> bool:
    """Return whether a file is in a legacy code page, and not Unicode. Damaged Unicode is refused."""
    evident = _evident_encoding(data)
    try:
        data.decode(evident or "utf-8")
    except UnicodeDecodeError as error:
        if evident or b"\0" in data or _is_mostly_utf8(data):
            line = data.count(b"\n", 0, error.start) + 1
            raise AfbError(f"{path}, line {line}: this is not valid text. Save the table again as UTF-8 CSV.") from None
        return True
    return False


def guess_code_page(data: bytes, path: Path) -> str:
    """Return the likeliest code page, going by the bytes alone, and warn that it is a guess."""
    code_page = "cp1252"
    # Detectors go wrong on a few accents among ASCII, so they get only scripts with long non-ASCII runs.
    if re.search(rb"[\x80-\xff]{4}", data):
        from charset_normalizer import from_bytes

        if best := from_bytes(data[: 2**20]).best():
            code_page = best.encoding
    line = re.split(rb"[\x80-\xff]", data, maxsplit=1)[0].count(b"\n") + 1
    notices.warning(
        f"{path} is not UTF-8 (first at line {line}), and was read as {code_page}. "
        "If that garbles an ID, save the file as UTF-8."
    )
    return code_page


def _is_mostly_utf8(data: bytes) -> bool:
    """Such a file has a stray byte or was joined from two, and no one code page would read all of it right."""
    beyond_ascii = re.findall(r"[^\x00-\x7f]", data[: 2**20].decode("utf-8", "replace"))
    damaged_count = beyond_ascii.count("\ufffd")
    return damaged_count < len(beyond_ascii) / 3
