"""IDs are file names less their extension. Recognise them after other programs have mangled them."""

import os
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path

from afb.errors import AfbError, some_of

MEDIA_EXTENSIONS = frozenset(
    {
        *(".3gp", ".aac", ".ac3", ".aif", ".aifc", ".aiff", ".amr", ".ape", ".au", ".avi", ".caf", ".dsf"),
        *(".dts", ".eac3", ".flac", ".flv", ".gsm", ".m2ts", ".m4a", ".m4b", ".m4v", ".mka", ".mkv", ".mov"),
        *(".mp2", ".mp3", ".mp4", ".mpc", ".mpeg", ".mpg", ".oga", ".ogg", ".ogv", ".opus", ".spx", ".ts"),
        *(".tta", ".w64", ".wav", ".webm", ".wma", ".wmv", ".wv"),
    }
)


def id_of_file(path: Path) -> str:
    name = os.fsencode(path.stem)
    try:
        text = name.decode("utf-8")
    except UnicodeDecodeError:
        text = name.decode("latin-1")
    return text.strip() or "_"  # tables do not keep spaces around a cell


def without_folder_and_extension(text: str) -> str:
    name = re.split(r"[/\\]", text)[-1]
    stem, dot, extension = name.rpartition(".")
    return stem.strip() if stem and dot + extension.lower() in MEDIA_EXTENSIONS else name


def _loosening_forms(identifier: str) -> tuple[str, str, str]:
    normal = unicodedata.normalize("NFC", identifier)
    bare = without_folder_and_extension(normal)
    number = re.fullmatch(r"([0-9]+)(\.0+)?", bare)
    return normal, bare, (number[1].lstrip("0") or "0") if number else bare


def respellings(found: Iterable[str], known: Iterable[str], where: str) -> dict[str, str]:
    """For each found ID that is not known, the one known ID that it can only mean."""
    known = set(known)
    strangers = sorted(set(found) - known)
    if not strangers:
        return {}
    by_form: defaultdict[tuple[int, str], list[str]] = defaultdict(list)
    for identifier in sorted(known):
        for form in enumerate(_loosening_forms(identifier)):
            by_form[form].append(identifier)
    meant = {}
    for stranger in strangers:
        forms = enumerate(_loosening_forms(stranger))
        candidates = next((by_form[form] for form in forms if form in by_form), [])
        if len(candidates) > 1:
            raise AfbError(
                f"{where}: {stranger!r} could mean any of {some_of(map(repr, candidates))}. "
                "Write the ID exactly as it is annotated."
            )
        if candidates:
            meant[stranger] = candidates[0]
    return meant
