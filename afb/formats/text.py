"""Read a text file, gzipped or not."""

import gzip
import io
import json
import re
import zlib
from pathlib import Path

from afb.errors import AfbError, notices
from afb.limits import MAX_TABLE_BYTES

_GZIP_MARK = b"\x1f\x8b"
_COLOUR_CODE = re.compile(r"\x1b\[[0-9;]*[A-Za-z]")  # in what a program has printed for a terminal


def read_text(path: Path) -> str:
    return decode(path)[0]


def decode(path: Path, encoding: str | None = None) -> tuple[str, bool]:
    """Return a file's text with `\\n` line ends, and whether its encoding is a guess.

    `encoding` is for a file that is not Unicode. Without it, such a file is taken to be in Windows's Western code page.
    """
    data, is_guessed = _read_bytes(path), False
    try:
        text = data.decode(json.detect_encoding(data))  # UTF-8, UTF-16 or UTF-32, with or without a byte-order mark
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        text, is_guessed = data.decode(encoding or "cp1252", "replace"), not encoding
        # Text that is partly UTF-8 has been damaged, or joined from two files.
        if "\ufffd" in text or (is_guessed and not data.decode("utf-8", "ignore").isascii()):
            raise AfbError(
                f"{path}, line {line}: this is not valid text in {encoding or 'UTF-8'}. Save it again as UTF-8. For "
                "annotations and results, you may instead name the encoding, as in --encoding cp1250."
            ) from None
        if is_guessed:
            notices.warning(f"{path} is not UTF-8 (first at line {line}), and was read as cp1252.")
    # Files that were joined end to end have a byte-order mark in the middle too.
    text = _COLOUR_CODE.sub("", text).replace("\ufeff", "").rstrip("\x1a\0")
    if "\0" in text:
        raise AfbError(f"{path} is not a text file. Check the path, or save the table as CSV.")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n"), is_guessed


def _read_bytes(path: Path) -> bytes:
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
