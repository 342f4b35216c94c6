"""Pack a data set as a folder or zip with checksums, or build the standard sets from music."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from afb.api.pack import pack
from afb.audio.effects.basic import Folders
from afb.cli.common import (
    add_fresh_option,
    add_recording_options,
    add_worker_options,
    exit_status,
    mention_unused_noise,
    refuse_unused,
)
from afb.datasets.packs import SIZES, Packing, build_and_pack, link_references, packed_seed
from afb.errors import AfbError, counted, notices
from afb.generation.difficulty import load_difficulty
from afb.generation.sets import SetSpec
from afb.runtime.workers import Job


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("tracks", nargs="*", type=Path, metavar="TRACKS", help="the music (default: where the set's manifest says)")
    outputs = parser.add_mutually_exclusive_group(required=False)
    outputs.add_argument(
        "-o", "--output", type=Path, metavar="PATH", help="a new folder or .zip; with --size, a folder"
    )
    outputs.add_argument("-r", "--reference-dir", type=Path, metavar="DIR", help="only link the annotated tracks here")
    add("-a", "--annotation-file", type=Path, metavar="F", help="default: annotations.csv")
    add("-q", "--query-dir", type=Path, metavar="DIR", help="default: queries, beside the annotations")
    add("--links", action="store_true", help="link the references; such a folder works only on this machine")
    add("--used-only", action="store_true", help="leave out references that no query uses")
    add_recording_options(parser, "noise")
    add_fresh_option(parser)
    add_worker_options(parser)
    add = parser.add_argument_group("generating the sets first").add_argument
    add("--size", action="append", choices=SIZES, help="100, 1,000 or 20,000 chunks; may be repeated")
    add("-d", "--difficulty", action="append", metavar="NAME", help="may be repeated (default: easy, medium, hard)")
    add("-s", "--seed", type=int, metavar="N", help="default: 0")
    add("--zip", action="store_true", help="make a zip file of each")


def run(options: Namespace) -> int:
    if not options.size:
        refuse_unused(options, ["difficulty", "seed", "noise_dir", "fresh"], "is for generating sets, with --size")
    annotation_file = options.annotation_file or Path("annotations.csv")
    if options.reference_dir:
        refuse_unused(
            options, ["size", "zip", "query_dir"], "does not apply to --reference-dir, which only makes links"
        )
        count = link_references(annotation_file, options.tracks, options.reference_dir)
        print(f"{options.reference_dir}: {counted(count, 'link')}")
        return 0
    if not options.output:
        raise AfbError("there is no output. Name a folder or a zip file with -o.")
    if options.size:
        return _build_sets(options)
    needs_suffix = options.zip and options.output.suffix.lower() != ".zip"
    made = pack(
        options.output.with_suffix(".zip") if needs_suffix else options.output,
        options.tracks,
        annotation_file=annotation_file,
        query_dir=options.query_dir,
        links=options.links,
        used_only=options.used_only,
        threads=options.threads,
    )
    print(made)
    return 0


def _build_sets(options: Namespace) -> int:
    refuse_unused(options, ["annotation_file", "query_dir"], "is for packing an existing set, without --size")
    mention_unused_noise(options)
    job, seed = Job(options.threads, fresh=options.fresh), options.seed or 0
    for size in options.size:
        for difficulty in options.difficulty or ("easy", "medium", "hard"):
            output = options.output / f"afb_{Path(difficulty).stem}_{size}{'.zip' * options.zip}"
            # A pack gets its name only when complete, so this is how a run resumes.
            if output.exists() and packed_seed(output) == seed and not options.fresh:
                notices.warning(f"{output} exists, and is left as it is.")
                continue
            spec = SetSpec(load_difficulty(difficulty), SIZES[size], seed, folders=Folders(options.noise_dir))
            build_and_pack(options.tracks, output, spec, Packing(options.links, options.used_only), job)
            print(output, flush=True)
    return exit_status(job.skipped)
