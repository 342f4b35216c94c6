"""Turn another matcher's output into a matches file."""

from pathlib import Path

from afb.corpus.finding import find_audio
from afb.errors import AfbError
from afb.files import PathLike, Paths, check_output
from afb.formats.converters import best_of_each_pair, detect_format, read_output
from afb.formats.matches import write_matches


def convert(
    output: PathLike,
    matches_file: PathLike = "matches.csv",
    *,
    format: str | None = None,
    best_row_only: bool = False,
    references: Paths = (),
    queries: Paths = (),
    overwrite: bool = False,
) -> int:
    """Write a matcher's output as a matches file, and return the number of rows.

    Args:
        output: What the matcher wrote.
        matches_file: The file to write.
        format: `audfprint`, `panako`, `olaf`, `baf`, `mirex` or `csv`. By default it is told from the content.
        best_row_only: Keep only the best match of each query and reference.
        references: The folders, files or track lists that were indexed. Printed paths then become exactly their
            IDs, which matters where names repeat.
        queries: The same for the queries.
        overwrite: Replace an existing `matches_file`.

    Example:
        >>> afb.convert("panako.txt", "matches.csv", references="music")
    """
    check_output(Path(matches_file), [output], overwrite)
    files = (
        {file.path: file.id for file in find_audio(sources, noun)} if sources else None
        for sources, noun in ((queries, "queries"), (references, "tracks"))
    )
    matches = read_output(Path(output), format or detect_format(Path(output)), *files)
    if best_row_only and any(row.score is None for row in matches.rows):
        raise AfbError(f"{output} has rows without a score, so none is best. Leave out --best-row-only.")
    rows = best_of_each_pair(matches.rows) if best_row_only else matches.rows
    write_matches(Path(matches_file), rows, matches.has_ranges)
    return len(rows)
