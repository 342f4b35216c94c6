"""A *layout* says which column has which role, the form of each time, the zone, and which rows mean nothing."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

from afb.errors import AfbError
from afb.formats.settings import read_settings
from afb.runtime.files import PathLike

NAMING_ROLES = ("track_id", "title", "isrc")
TIME_ROLES = ("start", "end", "duration", "length", "offset", "date", "started", "reference_begin", "reference_end")
ROLES: tuple[str, ...] = ("recording", *NAMING_ROLES, "artist", "version", *TIME_ROLES, "timezone", "station")
ROLES += ("score", "query_path", "reference_path")
UNITS_S = {
    **dict.fromkeys(("ms", "msec", "millis", "milliseconds"), 0.001),
    **dict.fromkeys(("s", "sec", "secs", "seconds"), 1),
    **dict.fromkeys(("min", "mins", "minutes"), 60),
}
_FOLDER = Path(__file__).with_name("layouts")
_TABLES_BY_ROLE = ("columns", "fallback_columns", "forms", "constants")
_LISTS = (
    "recognised_by",
    "harmless",
    "harmless_times",
    "harmless_words",
    "doubtful",
    "doubtful_last_words",
    "verdicts",
)
_KEYS: dict[str, type] = {
    **dict.fromkeys((*_TABLES_BY_ROLE, "nothing"), dict),
    **dict.fromkeys(_LISTS, list),
    "only_if_named": bool,
    **dict.fromkeys(("rows", "timezone", "times", "artist_separator"), str),
}


@dataclass(frozen=True, eq=False)
class Layout:
    """The keys of a layout's TOML file, as docs/layouts.md explains them."""

    name: str
    columns: Mapping[str, Sequence[str]] = field(default_factory=dict)
    fallback_columns: Mapping[str, Sequence[str]] = field(default_factory=dict)
    forms: Mapping[str, str] = field(default_factory=dict)
    constants: Mapping[str, str] = field(default_factory=dict)
    nothing: Mapping[str, Sequence[str]] = field(default_factory=dict)
    recognised_by: Sequence[str] = ()
    harmless: Sequence[str] = ()
    harmless_times: Sequence[str] = ()
    harmless_words: Sequence[str] = ()
    doubtful: Sequence[str] = ()
    doubtful_last_words: Sequence[str] = ()
    verdicts: Sequence[str] = ()
    only_if_named: bool = False
    rows: str = ""
    timezone: str | None = None
    times: str | None = None
    artist_separator: str = ""

    @property
    def is_general(self) -> bool:
        return self is general_layout()


def layout_names() -> list[str]:
    return sorted(path.stem for path in _FOLDER.glob("*.toml"))


def layout_named(name: PathLike) -> Layout:
    """Return one of afb's layouts, or the one in a user's TOML file."""
    if str(name).casefold() in layout_names():
        return _built_in(str(name).casefold())
    if Path(name).suffix.lower() != ".toml":
        raise AfbError(f"there is no layout {str(name)!r}. Choose from {', '.join(layout_names())}, or a TOML file.")
    return _read(Path(name), str(name))


def general_layout() -> Layout:
    return _built_in("general")


@cache
def makers_layouts() -> list[Layout]:
    """Return those that are recognised by their headers."""
    return [layout for layout in map(_built_in, layout_names()) if not (layout.is_general or layout.only_if_named)]


@cache
def _built_in(name: str) -> Layout:
    return _read(_FOLDER / f"{name}.toml", name)


def _read(path: Path, name: str) -> Layout:
    settings = read_settings(path, _KEYS, required=("columns",))
    for key in _TABLES_BY_ROLE:
        if unknown := sorted(settings.get(key, {}).keys() - set(ROLES)):
            raise AfbError(f"{path}: [{key}] has no role {unknown[0]!r}. Choose from {', '.join(ROLES)}.")
    if settings["columns"].keys().isdisjoint(NAMING_ROLES):
        raise AfbError(f"{path}: no column names the track. Give one of {', '.join(NAMING_ROLES)} in [columns].")
    for key in settings.keys() & {"columns", "fallback_columns", "nothing"}:
        settings[key] = {column: _texts(value) for column, value in settings[key].items()}
    for key in settings.keys() & {"forms", "constants"}:
        settings[key] = {role: str(value) for role, value in settings[key].items()}
    for key in settings.keys() & set(_LISTS):
        settings[key] = _texts(settings[key])
    for role, form in settings.get("forms", {}).items():
        if form not in UNITS_S and "%" not in form:
            raise AfbError(f"{path}: the form of {role} is {form!r}. Give ms, s, min, or a pattern such as %d.%m.%Y.")
    return Layout(name, **settings)


def _texts(value: Any) -> list[str]:
    return list(map(str, value if isinstance(value, list) else [value]))
