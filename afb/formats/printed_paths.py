"""From the paths that another program prints to IDs."""

from collections import Counter
from collections.abc import Collection, Mapping
from pathlib import Path

from afb.errors import AfbError, notices, some_of
from afb.formats.identifiers import PathFinder, Spelling

Files = Mapping[Path, str]  # each file's ID


def ids_of_printed(printed: Collection[str], files: Files | None, source: Path, noun: str) -> dict[str, str]:
    if files is None:
        return _shortened(printed)
    finder, known_ids, ids, strangers = PathFinder(files), set(files.values()), {}, []
    for text in sorted(printed):
        candidates = finder.closest(text) or sorted(known_ids & {text, Spelling.of(text).stem})[-1:]
        if len(candidates) > 1:
            raise AfbError(
                f"{source}: {text!r} could be any of {some_of(map(repr, candidates))}. Make the program print whole "
                "paths, or give the files different names."
            )
        ids[text] = candidates[0] if candidates else text
        strangers += [] if candidates else [text]
    if strangers:
        notices.warning(f"{source} names {some_of(map(repr, strangers))}, not among the {noun}. That counts as wrong.")
    return ids


def _shortened(printed: Collection[str]) -> dict[str, str]:
    """Names less their extension; but if two files would share one, whole paths, which scoring still recognises."""
    spellings = {text: Spelling.of(text) for text in printed}
    paths = {spelling for spelling in spellings.values() if spelling.extension or spelling.folders}
    if max(Counter(spelling.stem for spelling in paths).values(), default=0) > 1:
        return {text: text for text in printed}
    return {text: spelling.stem or text for text, spelling in spellings.items()}
