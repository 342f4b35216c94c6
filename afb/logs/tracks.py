"""The one resolver of tracks' names: exact, then normalised, then suggestions that the user confirms in a file."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from afb.corpus.credits import Name
from afb.corpus.ids import respellings
from afb.errors import AfbError, counted, notices, some_of
from afb.formats.table import TableKind, read_table
from afb.formats.table_writing import as_spreadsheet_text, from_spreadsheet_text, write_table
from afb.logs.sheets import NAMES_SUFFIX
from afb.logs.titles import Meaning, TitleFinder, name_key
from afb.runtime.files import PathLike

_NAMES = TableKind("A file of names", ("title", "track_id"), ("suggestions",))
_OUTSIDE = "none"


def locate_names_file(path: Path | None, named: PathLike | None) -> Path | None:
    """Return the file in which the doubtful titles of a file or a folder are settled."""
    if named is not None or path is None:
        return None if named is None else Path(named)
    path = path if path.name not in ("", "..") else path.resolve()
    return path.with_name((path.name if path.is_dir() else path.stem) + NAMES_SUFFIX)


@dataclass
class Resolver:
    """Turns the names in one file of annotations or results into the IDs of tracks."""

    source: str
    track_ids: Collection[str]
    finder: Callable[[], TitleFinder]  # called only if there are titles, as it reads every track's tags
    names_file: Path | None
    is_complete: bool  # whether these are all the references, and not only the annotated tracks
    is_encoding_guessed: bool = False

    def resolve(
        self, names: Collection[Name], must_ask: bool = True, not_to_ask: Collection[Name] = ()
    ) -> dict[Name, str | None]:
        """Return the track that each name means, or None for other music. Doubts are refused, if `must_ask`."""
        written = {name.written_id for name in names if name.credits.name or must_ask} - {""}
        respelled = respellings(written, self.track_ids, f"{self.source}, column reference_id")
        ids = {name: respelled.get(name.written_id, name.written_id) for name in names}
        resolved: dict[Name, str | None] = {}
        for name, track_id in ids.items():
            if track_id in self.track_ids and not name.credits.name:
                resolved[name] = track_id
            elif self.settled and name_key(_in_full(name)) in self.settled:
                resolved[name] = self.settled[name_key(_in_full(name))]
            elif self.settled and name_key(name.title.name) in self.settled:
                resolved[name] = self.settled[name_key(name.title.name)]
        if not (open_names := [name for name in names if name not in resolved]):
            return resolved
        by_title = self.finder().meanings({name.title for name in open_names})
        meanings = {name: self._with_its_id(by_title[name.title], name, ids[name]) for name in open_names}
        self._check_encoding([name for name, meaning in meanings.items() if not meaning.track_id])
        doubted = sorted(name for name, meaning in meanings.items() if meaning.suggestions and name not in not_to_ask)
        # An answer about a title would also hold for its rows that are in no doubt.
        certain = {name_key(name.title.name) for name, meaning in meanings.items() if meaning.track_id}
        labels = {name: _in_full(name) if name_key(name.title.name) in certain else name.title.name for name in doubted}
        self._ask({labels[name]: meanings[name].suggestions for name in doubted}, must_ask)
        taken = {
            name.title.name: meaning.track_id
            for name, meaning in meanings.items()
            if meaning.track_id not in (None, name.title.name, name.written_id)
        }
        if taken:
            examples = some_of((f"{title!r} as {taken[title]!r}" for title in sorted(taken)), 2)
            notices.info(f"{self.source}: took {counted(len(taken), 'name')} as tracks, such as {examples}.")
        return resolved | {name: meaning.track_id for name, meaning in meanings.items()}

    def _with_its_id(self, by_title: Meaning, name: Name, track_id: str) -> Meaning:
        """A station's own ID may happen to be that of another reference, so the ID and the title must agree."""
        if track_id not in self.track_ids:
            return by_title
        has_nothing_against = not by_title.track_id and (
            name.credits.is_unknown or not self.finder().has_title(track_id)
        )
        is_titled_so = self.finder().certain(name.credits._replace(isrc="")) in (None, track_id)
        if (is_titled_so and track_id in (by_title.track_id, *by_title.suggestions)) or has_nothing_against:
            return Meaning(track_id)
        return Meaning(None, tuple(dict.fromkeys(filter(None, [by_title.track_id, *by_title.suggestions, track_id]))))

    def _check_encoding(self, unresolved: Sequence[Name]) -> None:
        garbled = sorted(name.title.name for name in unresolved if not name.title.name.isascii())
        if garbled and self.is_encoding_guessed:
            raise AfbError(
                f"{self.source} is not Unicode, and read as cp1252, {garbled[0]!r} names no track. Name its encoding, "
                "as in --encoding cp1250 or --encoding cp1252, or save it as UTF-8."
            )

    @cached_property
    def settled(self) -> dict[str, str | None]:
        """Each settled title's track by its key, with None for music outside the index."""
        if not self.names_file or not self.names_file.exists():
            return {}
        table = read_table(self.names_file, _NAMES)
        titles, answers = ([from_spreadsheet_text(c.strip()) for c in table.cells(name)] for name in _NAMES.required)
        meant = respellings(set(answers) - {""}, self.track_ids, f"{self.names_file}, column track_id")
        settled: dict[str, str | None] = {}
        for row, (title, answer) in enumerate(zip(titles, answers, strict=True)):
            if not answer:
                continue
            is_outside = answer.casefold() == _OUTSIDE and answer not in self.track_ids
            track_id = None if is_outside else meant.get(answer, answer)
            if track_id and self.is_complete and track_id not in self.track_ids:
                problem = f"no reference has the ID {answer!r}. Copy a suggestion, or write {_OUTSIDE}."
                table.refuse(row, "track_id", problem)
            if settled.setdefault(name_key(title), track_id) != track_id:
                table.refuse(row, "track_id", f"{title!r} has another track further up. Keep one of the two rows.")
        return settled

    def _ask(self, doubts: Mapping[str, Sequence[str]], must_ask: bool) -> None:
        if not doubts:
            return
        examples = some_of(f"{title!r} ({' or '.join(map(repr, tracks))}?)" for title, tracks in doubts.items())
        problem = f"{self.source} has {counted(len(doubts), 'name')} that afb will not guess a track for: {examples}."
        if not must_ask:
            if any(" " in title for title in doubts):  # IDs are often much alike
                notices.warning(f"{problem} Each counts as a track of its own.")
            return
        if self.names_file is None:
            raise AfbError(f"{problem} Name a file in which to settle them, with --names.")
        try:
            _add_questions(self.names_file, doubts)
        except OSError as error:
            remedy = f"{self.names_file} cannot be written ({error.strerror}): name one with --names."
            raise AfbError(f"{problem} {remedy}") from None
        raise AfbError(
            f"{problem} In {self.names_file}, fill in each one's track_id, or write {_OUTSIDE} for music outside the "
            "index, and run this again."
        )


def _in_full(name: Name) -> str:
    """Return a title with its ID and its ISRC, as in `Band - Title [GBAAA2600001]`."""
    codes = " ".join(filter(None, (name.written_id, name.credits.isrc)))
    return f"{name.title.name} [{codes}]" if codes else name.title.name


def _add_questions(path: Path, suggestions: Mapping[str, Sequence[str]]) -> None:
    """Add the doubtful titles to the names file.

    The track is left empty, so that running again accepts nothing unseen. All that the file holds stays.
    """
    columns = read_table(path, _NAMES).columns if path.exists() else {}
    rows = [dict(zip(columns, cells, strict=True)) for cells in zip(*columns.values(), strict=True)]
    asked = {name_key(from_spreadsheet_text(row["title"].strip())) for row in rows}
    new_rows = {
        name_key(title): {
            "title": as_spreadsheet_text(title),
            "suggestions": as_spreadsheet_text(" | ".join(track_ids)),
        }
        for title, track_ids in suggestions.items()
        if name_key(title) not in asked
    }
    if new_rows:
        header = list(dict.fromkeys([*columns, *_NAMES.required, *_NAMES.optional]))
        write_table(path, header, (map(row.get, header) for row in [*rows, *new_rows.values()]))
