"""Open a file of plays as sheets: with the columns that the user names, and in the code page that its names are in."""

import os
import re
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path

from afb.corpus.credits import Credits
from afb.datasets.plays import CueOptions, KnownAudio
from afb.datasets.titles import key_of
from afb.errors import AfbError, notices, some_of, warnings_collected
from afb.formats.file_names import Spelling
from afb.formats.sheets import Sheet, SheetReader, role_of
from afb.formats.table import TableSource
from afb.formats.text import guess_code_page, is_legacy, read_bytes, read_text, text_of

# The code pages that Windows and macOS have saved text in, commonest first.
_CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp1258", "cp874"),
    *("cp932", "gb18030", "cp949", "cp950", "euc_jp", "iso8859_2", "koi8_r", "cp850", "cp852", "cp866", "mac_roman"),
)
# What Western names do not have: a sign that is no letter or punctuation, or a run of accented letters.
_NOT_WESTERN = re.compile("[^\x00-\x7f\xc0-\xff\u0152\u0153\u2013-\u2026\xa0\xa1\xb0\xb4\xbf]|[\xc0-\xff]{3}")
_SAMPLED_NAMES = 200


class NeedsAudio(Exception):
    """A file is in a legacy code page, which only the names of the tracks and the recordings can tell."""


def open_sheets(source: TableSource, options: CueOptions, known: KnownAudio | None, is_results: bool) -> list[Sheet]:
    """Return the sheets of a DataFrame, a file or a folder. Without `known`, this may raise `NeedsAudio`."""
    tag_columns = [options.tag_columns] if isinstance(options.tag_columns, str) else options.tag_columns
    decode = partial(_decoded, options=options, known=known)
    reader = SheetReader(decode, options.frame_rate, () if is_results else tag_columns, _named_columns(options))
    return reader.read(Path(source) if isinstance(source, str | os.PathLike) else source)


def check_named_columns(sheets: Sequence[Sheet], options: CueOptions) -> None:
    """Refuse a --column that none of the files has, since ignoring it could give another reading."""
    named = _named_columns(options)
    reader = SheetReader(read_text, named_columns=named)
    found = {role for sheet in sheets for role in reader.named_in(list(sheet.table.columns))}
    if missing := [name for role, name in named.items() if role not in found]:
        headers = dict.fromkeys(header for sheet in sheets for header in sheet.table.headers.values())
        raise AfbError(f"no file has the column {missing[0]!r}. Name one of {some_of(headers, 20)} with --column.")


def _named_columns(options: CueOptions) -> dict[str, str]:
    if isinstance(options.columns, Mapping):
        return {role_of(role): name for role, name in options.columns.items()}
    named = {}
    for text in [options.columns] if isinstance(options.columns, str) else options.columns:
        role, equals, name = text.partition("=")
        if not equals:
            raise AfbError(f"--column is {text!r}. Write it as ROLE=NAME, such as start=Airtime.")
        named[role_of(role)] = name.strip()
    return named


def named_recordings(sheet: Sheet) -> set[str]:
    """Return the names in the column that most likely names the recording."""
    return {cell.strip() for column in sheet.recording_columns[:1] for cell in sheet.table.cells(column)} - {""}


def credits_in(sheet: Sheet) -> list[Credits]:
    if sheet.columns.keys().isdisjoint(Credits._fields):
        return [Credits()] * len(sheet.table)
    return list(map(Credits, sheet.cells("title"), sheet.texts("artist"), sheet.texts("isrc")))


def _decoded(path: Path, options: CueOptions, known: KnownAudio | None) -> str:
    """Return a file's text. One in a legacy code page is read in the page under which its titles name tracks."""
    data = read_bytes(path)
    if not is_legacy(data, path):
        return text_of(data, path)
    if options.encoding:
        try:
            return text_of(data, path, options.encoding, "strict")
        except (LookupError, UnicodeError):
            raise AfbError(f"{path} cannot be read as {options.encoding}. Check --encoding.") from None
    if known is None and path.is_file():  # a pipe cannot be read again
        raise NeedsAudio
    with warnings_collected([]):  # they come again when the text is read
        escaped = text_of(data, path, "ascii", "surrogateescape")
        sheet = SheetReader(read_text, named_columns=_named_columns(options)).of_text(escaped, str(path), "")
    rows = dict.fromkeys(zip(sheet.cells("track_id"), credits_in(sheet), strict=True))
    titles = [credits._replace(isrc="") if credits.title else Credits(track_id) for track_id, credits in rows]
    titles = [title for title in titles if not title.name.isascii()][:_SAMPLED_NAMES]
    recordings = [name for name in named_recordings(sheet) if not name.isascii()][:_SAMPLED_NAMES]
    counts = {page: _fitting_count(titles, recordings, page, known) for page in _CODE_PAGES if _is_valid(data, page)}
    best = max(counts, key=lambda page: counts[page])
    if counts[best]:
        notices.info(f"{path} is not UTF-8. It is read as {best}, in which its names are those of the audio.")
        return text_of(data, path, best)
    if sheet.is_plain or not any(_NOT_WESTERN.search(_in_code_page(title.name, "cp1252")) for title in titles):
        return text_of(data, path, guess_code_page(data, path) if sheet.is_plain or not titles else _western(path))
    examples = some_of((f"{_in_code_page(titles[0].name, page)!r} in {page}" for page in counts), 14)
    raise AfbError(
        f"{path} is not UTF-8, and in no code page do its titles name tracks of --references. The first is {examples}. "
        "Say which is right, as in --encoding cp1250, or save the file as UTF-8."
    )


def _western(path: Path) -> str:
    notices.warning(f"{path} is not UTF-8, and was read as cp1252. If that garbles a name, give --encoding.")
    return "cp1252"


def _fitting_count(
    titles: Sequence[Credits], recordings: Sequence[str], code_page: str, known: KnownAudio | None
) -> int:
    """Return how many of the names are those of tracks and recordings, if they are read in this code page."""
    if known is None:
        return 0
    spelled = (Credits(*(_in_code_page(text, code_page) for text in title)) for title in titles)
    recording_keys = {key_of(Spelling.of(name).stem) for name in known.durations_s} if recordings else set()
    stems = (Spelling.of(_in_code_page(name, code_page)).stem for name in recordings)
    track_count = sum(bool(known.certain_track(title.title, title)) for title in spelled)
    return track_count + sum(key_of(stem) in recording_keys for stem in stems)


def _is_valid(data: bytes, code_page: str) -> bool:
    try:
        data.decode(code_page)
    except UnicodeDecodeError:
        return False
    return True


def _in_code_page(escaped: str, code_page: str) -> str:
    return escaped.encode("ascii", "surrogateescape").decode(code_page, "replace")
