"""Take file names and printed paths apart."""

import os
import re
import unicodedata
from itertools import takewhile
from typing import NamedTuple

from afb.runtime.files import MEDIA_EXTENSIONS

_FINGERPRINT_EXTENSIONS = (".afpt", ".afpk")  # audfprint prints these names for precomputed files


def id_of_name(name: str) -> str:
    """Return one part of a path as an ID that survives being written to a table."""
    data = os.fsencode(name)
    try:
        text = data.decode("utf-8")
    except UnicodeDecodeError:
        text = data.decode("latin-1")
    return text.strip() or "_"  # tables do not keep spaces around a cell


class Spelling(NamedTuple):
    """An ID or a path, taken apart."""

    folders: tuple[str, ...]
    stem: str
    extension: str

    @staticmethod
    def of(text: str) -> "Spelling":
        *folders, name = re.split(r"[/\\]", text)
        stem, dot, extension = name.rpartition(".")
        kept = tuple(folder.strip() for folder in folders if folder not in ("", "."))
        extension = dot + extension.lower()
        if stem and (extension in MEDIA_EXTENSIONS or extension in _FINGERPRINT_EXTENSIONS):
            return Spelling(kept, stem.strip(), extension)
        return Spelling(kept, name, "")

    @staticmethod
    def normal(text: str) -> "Spelling":
        return Spelling.of(unicodedata.normalize("NFC", text))

    def shared_folders(self, other: "Spelling") -> int:
        """Return how many folders of the two paths agree, counted from the file upward."""
        pairs = zip(reversed(self.folders), reversed(other.folders), strict=False)
        return len(list(takewhile(lambda pair: pair[0] == pair[1], pairs)))

    def has_other_folders(self, other: "Spelling") -> bool:
        return self.shared_folders(other) < min(len(self.folders), len(other.folders))
