"""Account for every column of a table: it has a role, or is harmless, or is asked about if it could matter."""

import re
from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import cache, lru_cache
from itertools import chain, islice
from typing import NamedTuple

from afb.errors import AfbError, some_of
from afb.formats.annotations import ANNOTATIONS
from afb.formats.spans import has_times
from afb.formats.table import ORIGIN_COLUMN, Table, header_key
from afb.formats.tags import TAG_PREFIX
from afb.formats.workbooks import BARE_FORMULA
from afb.logs.layouts import NAMING_ROLES, ROLES, TIME_ROLES, UNITS_S, Layout, general_layout, makers_layouts
from afb.logs.moments import NUMERIC_DATE, ZONE, ZONE_IN_HEADER
from afb.logs.titles import ISRC

IGNORE = "ignore"  # a role that only --column gives
NESTED_VALUES = "(nested values)"  # stands in a cell for a list or an object in JSON
_UNIT = re.compile(rf"(?i)[\W_]+(?:in )?(?:({'|'.join(UNITS_S)})|tc|local|(?:h+\W?)?m+\W?ss(?:\W?ff)?)\W*$")
_UNSPACED_WORDS = re.compile(r"(?<=[a-z])(?=[A-Z])|(?i:(?<=^utc)|(?=utc$))")
_SHOWS_A_TIME = re.compile(r".*\d[:;]\d\d.*")
_ONLY_A_TIME = re.compile(r"[\d\WT]*\d[:;]\d\d[\d\WA-Z]*")
_NUMBER = r"P?T?[\d\W]*\d[\d\Whmsinectz]*(\b[a-z]+\.?)?"  # also PT9S or 9 Sek.
_COULD_BE_A_TIME = re.compile(rf"(?i){_SHOWS_A_TIME.pattern}|{_NUMBER}|{re.escape(NESTED_VALUES)}")
_DATE = re.compile(rf"{NUMERIC_DATE}.*|[3-6]\d{{4}}|20\d{{6}}|.*[A-Za-z]{{3}}.*\b20\d\d")
_WORDS = re.compile(r".*[^\W\d_]{2}.*")
_NOT_PLAYED = re.compile(r"(?i)skip(ped)?|(not[ _]?|un)(played|aired)|dropped|cancell?ed|deleted|failed|missed|stop")
_VERDICT = re.compile(r"\D*|-?[01]")
_SAMPLED_CELLS = 200


class Header(NamedTuple):
    """A header's `UTC` or `ms` is part of its meaning, and the rest is its name."""

    words: tuple[str, ...]
    unit_s: float | None
    zone: str

    @staticmethod
    @lru_cache(maxsize=4096)
    def of(written: str) -> "Header":
        text = _UNSPACED_WORDS.sub(" ", written.strip())
        zone = ZONE_IN_HEADER.search(text)
        text = ZONE_IN_HEADER.sub("", text)
        unit = _UNIT.search(text)
        words = re.findall(r"[^\W_]+", _UNIT.sub("", text).casefold())
        return Header(tuple(words), UNITS_S.get((unit[1] or "").lower()) if unit else None, zone[0] if zone else "")


class NamedColumns(NamedTuple):
    """What --column says."""

    by_role: Mapping[str, str]  # an empty name means that no column has the role
    ignored: Sequence[str]

    @staticmethod
    def of(named: Mapping[str, str] | Sequence[str]) -> "NamedColumns":
        texts = [f"{role}={name}" for role, name in named.items()] if isinstance(named, Mapping) else named
        pairs = []
        for text in [texts] if isinstance(texts, str) else texts:
            written, equals, name = text.partition("=")
            roles = (role for role in (*ROLES, IGNORE) if header_key(role) == header_key(written))
            if not equals or not (role := next(roles, _usual_role(written))):
                raise AfbError(
                    f"--column is {text!r}. Write it as ROLE=NAME, such as start=Airtime. The roles are "
                    f"{', '.join(ROLES[:-2])} and {IGNORE}."
                )
            pairs.append((role, name.strip()))
        ignored = [name for role, name in pairs if role == IGNORE]
        return NamedColumns({role: name for role, name in pairs if role != IGNORE}, ignored)

    def within(self, header: Collection[str]) -> "NamedColumns":
        """Return those that a table has, under its names for them."""
        found = {role: name and column_named(header, name) for role, name in self.by_role.items()}
        ignored = [column for name in self.ignored if (column := column_named(header, name))]
        return NamedColumns({role: column for role, column in found.items() if column is not None}, ignored)

    @property
    def names(self) -> list[str]:
        return [*filter(None, self.by_role.values()), *self.ignored]


class Roles(NamedTuple):
    columns: dict[str, str]  # by role
    recording_columns: list[str]  # each may name the recording; only the recordings' names can tell which does
    unknown_columns: list[str]


def column_named(header: Collection[str], *names: str) -> str | None:
    """Return the first of these columns that the header has, however it is spelled."""
    by_letters = {header_key(column): column for column in header}
    wanted = (header_key(ANNOTATIONS.column_name(name)) for name in names)
    return next((by_letters[letters] for letters in wanted if letters in by_letters), None)


@cache
def _roles_by_letters() -> dict[str, str]:
    return {header_key(name): role for role, names in general_layout().columns.items() for name in names}


def _usual_role(column: str) -> str | None:
    role = _roles_by_letters().get("".join(Header.of(column).words))
    return role if role in TIME_ROLES else _roles_by_letters().get(header_key(column))


def _fallback(role: str, header: Sequence[str]) -> list[str]:
    names = map(header_key, general_layout().fallback_columns.get(role, ()))
    return [column for name in names for column in header if "".join(Header.of(column).words) == name]


def _fits(layout: Layout, header: Collection[str]) -> bool:
    wanted = [*layout.columns.values(), *([name] for name in (*layout.recognised_by, *layout.nothing))]
    return all(column_named(header, *names) for names in wanted)


def recognised_layout(header: Collection[str], layouts: Sequence[Layout] | None = None) -> Layout:
    """Return the maker's layout that accounts for the whole header, or else the general one."""
    for layout in makers_layouts() if layouts is None else layouts:
        names = chain(*layout.columns.values(), *layout.fallback_columns.values(), layout.recognised_by)
        others = set(header) - {column_named(header, name) for name in (*names, *layout.harmless)}
        has_other_roles = any(map(_usual_role, others)) or _fallback("station", list(others))
        if _fits(layout, header) and ("*" in layout.harmless or not has_other_roles):
            return layout
    return general_layout()


def header_tests(layout: Layout | None, named: NamedColumns) -> list[Callable[[Sequence[str]], bool]]:
    """Return the tests by which a line is known as the header, the surest first."""

    def has(header: Sequence[str], roles: Sequence[str]) -> bool:
        found = {*map(_usual_role, header), *named.within(header).by_role}
        return any(role in found or _fallback(role, header) for role in roles)

    if layout and not layout.is_general:
        names = [name for role in NAMING_ROLES for name in layout.columns.get(role, ())]
        return [lambda header: _fits(layout, header), lambda header: bool(column_named(header, *names))]
    return [
        lambda header: has(header, NAMING_ROLES) and has(header, ["start"]),
        lambda header: has(header, NAMING_ROLES) and not recognised_layout(header).is_general,
        lambda header: has(header, NAMING_ROLES) and has(header, ["recording", "duration", "length", "end"]),
    ]


def declared_roles(table: Table, layout: Layout, named: NamedColumns) -> Roles:
    """Return the roles that a maker's or a user's layout gives. Any other column is left unread."""
    columns: dict[str, str] = {}
    for role, names in layout.columns.items():
        if role not in named.by_role and not columns.setdefault(role, column_named(table.columns, *names) or ""):
            raise AfbError(
                f"{table.source} has no column {names[0]!r}, which is the {role} in the layout {layout.name}. It has "
                f"{some_of(table.columns, 20)}. Check the layout."
            )
    optional = {role: column_named(table.columns, *names) for role, names in layout.fallback_columns.items()}
    columns = {role: column for role, column in (optional | columns | dict(named.by_role)).items() if column}
    return Roles(columns, [columns.pop("recording")] if "recording" in columns else [], [])


def usual_roles(table: Table, named: NamedColumns, tag_columns: Collection[str]) -> Roles:
    """Return the roles that the headers say. Two columns for one role are asked about."""
    free = [column for column in table.columns if column not in named.names and has_times(table, column)]
    claims = {role: [column for column in free if _usual_role(column) == role] for role in ROLES}
    claims |= {role: [column] * bool(column) for role, column in named.by_role.items()}
    if not named.by_role.keys().isdisjoint(("duration", "length")) and "end" not in named.by_role:
        claims["end"] = []
    for role, other in (("end", "duration"), ("duration", "end")):  # a workbook often works one out from the other
        if claims[other] and any(BARE_FORMULA in table.cells(column) for column in claims[role]):
            free, claims[role] = [column for column in free if column not in claims[role]], []
    if claims["end"]:
        claims["length"] = []
        claims["duration"] = claims["duration"] if len(claims["duration"]) == 1 else []
    elif claims["duration"]:
        claims["duration"] += [] if "duration" in named.by_role else [c for c in claims["length"] if c in free]
        claims["length"] = []
    for role in (role for role in ROLES if not claims[role] and role not in named.by_role):
        columns = _fallback(role, free)
        claims[role] = [c for c in columns if role not in TIME_ROLES or _mostly(table, c, _SHOWS_A_TIME)][:1]
    for role in ("date", "started"):  # one of these may have stood in for the start
        claims[role] = [column for column in claims[role] if column not in claims["start"]]
    recording_columns = claims.pop("recording")
    for role, (first, *others) in ((role, columns) for role, columns in claims.items() if columns):
        if rivals := [column for column in others if table.cells(column) != table.cells(first)]:
            raise _two_for_one_role(table, role, first, rivals[0])
    claimed = {column for columns in (recording_columns, *claims.values()) for column in columns}
    unread = [column for column in free if column not in claimed]
    _check_all_were_played(table, unread)
    unknown = [column for column in unread if not _is_harmless(table, column, tag_columns)]
    roles = Roles({role: columns[0] for role, columns in claims.items() if columns}, recording_columns, unknown)
    _check_unknown(table, roles, named)
    return roles


def _is_harmless(table: Table, column: str, tag_columns: Collection[str]) -> bool:
    layout = general_layout()
    if column_named([column], *layout.harmless_times, *ANNOTATIONS.optional, ORIGIN_COLUMN, *tag_columns):
        return True
    if column_named([column], *layout.harmless):
        return not _mostly(table, column, _ONLY_A_TIME)
    if column_named([column], *layout.harmless_words):
        return not _mostly(table, column, _COULD_BE_A_TIME)
    return column.startswith(TAG_PREFIX) or _counts_the_rows(table, column)


def _ends_in(column: str, words: Sequence[str]) -> bool:
    return bool(column_named(Header.of(column).words[-1:], *words))


def _check_all_were_played(table: Table, columns: Sequence[str]) -> None:
    """Refuse a log that also lists what did not air, whichever column says so."""
    for column in columns:
        cells = table.cells(column)
        words = [word for word, _ in Counter(cells).most_common()]
        doubted = [word for word in words if _NOT_PLAYED.fullmatch(word.strip())]
        if _ends_in(column, general_layout().verdicts) and all(map(_VERDICT.fullmatch, words)):
            doubted += words[1:]
        for word in doubted:
            remedy = (
                f"Remove such rows, or if they are plays, give --column '{IGNORE}={table.headers.get(column, column)}'."
            )
            table.refuse(cells.index(word), column, f"{word!r} may mean that this row is no play. {remedy}")


def _check_unknown(table: Table, roles: Roles, named: NamedColumns) -> None:
    """Refuse a table in which a column that is not understood could change the plays."""
    columns, layout = roles.columns, general_layout()
    lacking = set(ROLES) - columns.keys() - named.by_role.keys()
    is_time_of_day = "start" in columns and _mostly(table, columns["start"], re.compile(r"\d\d?:\d\d.*"))
    has_clock_times = _mostly(table, columns.get("start", ""), _SHOWS_A_TIME)
    has_one_start = (
        len(table) > 2 and len(set(table.cells(columns.get("start", "")))) == 1 and "start" not in named.by_role
    )
    titles_have_artists = "title" not in columns or _mostly(table, columns["title"], re.compile(r".+ [-–—] .+"))
    for column in roles.unknown_columns:
        is_strange = not (column_named([column], *layout.doubtful) or _ends_in(column, layout.doubtful_last_words))
        is_time = _mostly(table, column, _COULD_BE_A_TIME if is_strange else _SHOWS_A_TIME)
        is_name = is_strange and not is_time
        for role in {"start", "end"} & columns.keys() - named.by_role.keys() if is_time and is_strange else ():
            if role in (_roles_by_letters().get(word) for word in Header.of(column).words if word != "time"):
                raise _two_for_one_role(table, role, columns[role], column)
        could_be = {
            "timezone": "timezone" in lacking and has_clock_times and _could_be_zones(table, column),
            "start": is_time and ("start" in lacking or has_one_start),
            "end, duration (on air), length (of the whole track)": is_time and "end" in lacking,
            "date": "date" in lacking and is_time_of_day and _mostly(table, column, _DATE),
            "isrc": "isrc" in lacking and _mostly(table, column, ISRC),
            "title": "title" in lacking and "isrc" not in lacking and is_name,
            "artist": "artist" in lacking and is_name and not titles_have_artists and _mostly(table, column, _WORDS),
        }
        if possible := [role for role, could in could_be.items() if could]:
            raise unknown_column(table, column, ", ".join(possible))


def unknown_column(table: Table, column: str, possible_roles: str) -> AfbError:
    name = table.headers.get(column, column)
    return AfbError(
        f"{table.source}: afb does not know the column {name!r}, which has {_sample(table, column)[0][:40]!r} and "
        f"could change the score. Say what it holds with --column 'ROLE={name}', where ROLE is {possible_roles} or "
        f"{IGNORE}."
    )


def _two_for_one_role(table: Table, role: str, *columns: str) -> AfbError:
    first, second = (table.headers.get(column, column) for column in columns)
    meaning = {"duration": "time on air", "start": "start in the recording", "end": "end in the recording"}
    return AfbError(
        f"{table.source}: {first!r} and {second!r} could each be a play's {meaning.get(role, role)}. Say which is, "
        f"with --column {role}=NAME."
    )


def _sample(table: Table, column: str) -> list[str]:
    return list(islice(filter(None, table.texts(column)), _SAMPLED_CELLS))


def _mostly(table: Table, column: str, pattern: re.Pattern[str]) -> bool:
    cells = _sample(table, column)
    return bool(cells) and 2 * sum(bool(pattern.fullmatch(cell[:100])) for cell in cells) >= len(cells)


def _could_be_zones(table: Table, column: str) -> bool:
    return bool(Header.of(column).zone and "offset" in Header.of(column).words) or _mostly(table, column, ZONE)


def _counts_the_rows(table: Table, column: str) -> bool:
    """Tell whether it is an index such as 1, 2, 3, or has nothing in it but `NA` and the like."""
    cells = _sample(table, column)
    return any(cells == [str(first + row) for row in range(len(cells))] for first in (0, 1))
