"""Turn another matcher's output into a matches file."""

from pathlib import Path

from afb.corpus.finding import find_audio
from afb.corpus.ids import PathFinder
from afb.formats.matches import write_matches
from afb.runtime.files import PathLike, Paths, as_paths, check_output
from afb.systems.running.conversion import Conversion


def convert(
    output: PathLike,
    matches_file: PathLike = "matches.csv",
    *,
    format: str | None = None,
    min_score: float | None = None,
    best_row_only: bool = False,
    references: Paths = (),
    queries: Paths = (),
    overwrite: bool = False,
) -> int:
    """Write a matcher's output as a matches file, and return the number of rows.

    Args:
        output: What the matcher wrote.
        matches_file: The file to write, or `-` for standard output.
        format: `audfprint`, `panako`, `olaf`, `baf`, `mirex` or `csv`. By default it is detected from the content.
        min_score: Leave out results that score less.
        best_row_only: Keep only the best match of each query and reference.
        references: The folders, files or track lists that were indexed. Printed paths then become exactly their
            IDs, which matters where names repeat.
        queries: The same for the queries.
        overwrite: Replace an existing file of matches.

    Example:
        >>> afb.convert("panako.txt", "panako.csv", references="music")
    """
    check_output(Path(matches_file), [output, *as_paths(references), *as_paths(queries)], overwrite, may_be_dash=True)
    files = (
        PathFinder.of(find_audio(sources, noun)) if sources else None
        for sources, noun in ((queries, "queries"), (references, "tracks"))
    )
    matches = Conversion(format, min_score, best_row_only).read(Path(output), *files)
    write_matches(Path(matches_file), matches.rows, matches.grade)
    return len(matches.rows)
