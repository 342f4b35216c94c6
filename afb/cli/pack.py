"""Pack a data set as a folder or zip with checksums, or build the standard sets from music."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from afb.cli.common import add_worker_options, exit_status
from afb.errors import AfbError, counted, notices
from afb.workflows.packing import SIZES, build_and_pack, link_references, pack


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("tracks", nargs="*", type=Path, metavar="TRACKS", help="the music (default: where the set's manifest says)")
    outputs = parser.add_mutually_exclusive_group(required=False)
    outputs.add_argument(
        "-o", "--output", type=Path, metavar="PATH", help="a new folder or .zip; with --size, a folder"
    )
    outputs.add_argument("--reference-dir", type=Path, metavar="DIR", help="only link the annotated tracks here")
    add("-a", "--annotation-file", type=Path, default="annotations.csv", metavar="F", help="default: %(default)s")
    add("-q", "--query-dir", type=Path, metavar="DIR", help="default: queries, beside the annotations")
    add("--links", action="store_true", help="link the references; such a folder works only on this machine")
    add("--used-only", action="store_true", help="leave out references that no query uses")
    add_worker_options(parser)
    add = parser.add_argument_group("generating the sets first").add_argument
    add("--size", action="append", choices=SIZES, help="100, 1,000 or 20,000 chunks; may be repeated")
    add("-d", "--difficulty", action="append", metavar="NAME", help="may be repeated (default: easy, medium, hard)")
    add("-s", "--seed", type=int, default=0, metavar="N", help="default: %(default)s")
    add("--zip", action="store_true", help="make a zip file of each")


def run(options: Namespace) -> int:
    if options.reference_dir:
        count = link_references(options.annotation_file, options.tracks, options.reference_dir)
        print(f"{options.reference_dir}: {counted(count, 'link')}")
        return 0
    if not options.output:
        raise AfbError("there is no output. Name a folder or a zip file with -o.")
    shared = {"links": options.links, "used_only": options.used_only, "threads": options.threads}
    if options.size:
        return _build_sets(options, shared)
    if options.difficulty:
        raise AfbError("--difficulty is for generating sets. Add --size, or leave it out.")
    output = options.output.with_suffix(".zip") if options.zip else options.output
    print(pack(output, options.tracks, annotation_file=options.annotation_file, query_dir=options.query_dir, **shared))
    return 0


def _build_sets(options: Namespace, shared: dict) -> int:  # type: ignore[type-arg]
    skipped: set[str] = set()
    for size in options.size:
        for difficulty in options.difficulty or ("easy", "medium", "hard"):
            output = options.output / f"afb_{Path(difficulty).stem}_{size}{'.zip' * options.zip}"
            if output.exists():  # a pack gets its name only when complete, so this is how a run resumes
                notices.warning(f"{output} exists, and is left as it is.")
                continue
            skipped.update(build_and_pack(options.tracks, output, difficulty, size, options.seed, **shared))
            print(output, flush=True)
    return exit_status(sorted(skipped))
