"""`afb pack`: put a data set into one folder or zip file."""

from pathlib import Path

from afb.datasets.packs import pack_set
from afb.runtime.files import PathLike, Paths, optional_path
from afb.runtime.workers import Job


def pack(
    output: PathLike,
    tracks: Paths = (),
    *,
    annotation_file: PathLike = "annotations.csv",
    query_dir: PathLike | None = None,
    links: bool = False,
    threads: int | None = None,
) -> Path:
    """Pack a data set with its references and checksums, and return the pack's path.

    Args:
        output: A new folder, or a zip file if it ends in `.zip`.
        tracks: The references, if the set's own files do not say where they are.
        annotation_file: The set's annotations.
        query_dir: The set's queries. By default `queries`, beside the annotations.
        links: Link the references instead of copying them, which ties a folder to this machine.
        threads: The number of worker processes. By default, one for each core.

    Example:
        >>> afb.pack("my_set.zip", annotation_file="annotations.csv")
    """
    target, annotations = Path(output), Path(annotation_file)
    queries = optional_path(query_dir) or annotations.parent / "queries"
    pack_set(target, annotations, queries, tracks, links, Job(threads))
    return target
