"""The file in which a user settles which track each doubtful title means."""

from collections.abc import Collection, Mapping, Sequence
from pathlib import Path

from afb.corpus.ids import respellings
from afb.datasets.titles import key_of
from afb.formats.table import Layout, read_table
from afb.formats.table_writing import as_spreadsheet_text, from_spreadsheet_text, write_table

NAMES = Layout("A file of names", ("title", "track_id"), ("suggestions",))
OUTSIDE = "none"


def read_settled(path: Path, track_ids: Collection[str], are_all_tracks: bool) -> dict[str, str | None]:
    """By each title's key: its track, or None for music outside the index. A row without a track is still open."""
    table = read_table(path, NAMES)
    titles, answers = ([from_spreadsheet_text(c.strip()) for c in table.cells(name)] for name in NAMES.required)
    meant = respellings(set(answers) - {""}, track_ids, f"{path}, column track_id")
    settled: dict[str, str | None] = {}
    for row, (title, answer) in enumerate(zip(titles, answers, strict=True)):
        if not answer:
            continue
        is_outside = answer.casefold() == OUTSIDE and answer not in track_ids
        track_id = None if is_outside else meant.get(answer, answer)
        if track_id and are_all_tracks and track_id not in track_ids:
            table.refuse(row, "track_id", f"no reference has the ID {answer!r}. Copy a suggestion, or write {OUTSIDE}.")
        if settled.setdefault(key_of(title), track_id) != track_id:
            table.refuse(row, "track_id", f"{title!r} has another track further up. Keep one of the two rows.")
    return settled


def add_questions(path: Path, suggestions: Mapping[str, Sequence[str]]) -> None:
    """The track is left empty, so that running again accepts nothing unseen. All that the file holds stays."""
    columns = read_table(path, NAMES).columns if path.exists() else {}
    rows = [dict(zip(columns, cells, strict=True)) for cells in zip(*columns.values(), strict=True)]
    asked = {key_of(from_spreadsheet_text(row["title"].strip())) for row in rows}
    new_rows = {
        key_of(title): {"title": as_spreadsheet_text(title), "suggestions": as_spreadsheet_text(" | ".join(track_ids))}
        for title, track_ids in sorted(suggestions.items())
        if key_of(title) not in asked
    }
    if new_rows:
        header = list(dict.fromkeys([*columns, *NAMES.required, *NAMES.optional]))
        write_table(path, header, (map(row.get, header) for row in [*rows, *new_rows.values()]))
