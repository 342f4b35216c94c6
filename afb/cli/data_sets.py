"""`afb record`, `afb tracks`, `afb dedupe` and `afb pack`, which prepare data sets and their references."""

from argparse import Namespace
from pathlib import Path

import afb
from afb.cli.options import CommandLine
from afb.cli.output import as_typed, exit_status, mention_unused_noise, print_beside, summarise
from afb.errors import AfbError, counted
from afb.formats.times import clock_text
from afb.runtime.files import is_dash


def run_record(command: CommandLine) -> int:
    """Make your own real data set. First write play.wav; play it, and record it with any phone; then name the
    recording.
    """
    command.declare(afb.record, tracks="MUSIC", recordings="--recording FILE")
    made = command.call(afb.record)
    folder = as_typed(made.output_dir)
    if command.options.recordings:
        for name, missing in made.missing.items():
            found = f"{made.excerpt_count - len(missing)} of {counted(made.excerpt_count, 'excerpt')}"
            print(f"{name}: {found}, clock drift {made.drift_ppm[name]:+.0f} ppm")
        print(f"{counted(made.query_count, 'query', 'queries')}. Next: afb bench {folder} --system triad -o results")
    else:
        print(f"{made.play_file}: {counted(made.excerpt_count, 'excerpt')}, {clock_text(made.duration_s)}")
        print(f"Start a recording, and play this file. Then: afb record -o {folder} --recording FILE")
    return exit_status(made.skipped)


def run_tracks(command: CommandLine) -> int:
    """Write a track list, with measured durations, from folders, files, lists, or FMA's raw_tracks.csv."""
    command.declare(afb.list_tracks, sources="TRACKS", fma_dir="-f --fma-path DIR")
    options = command.options
    if options.fma_dir and "list_file" not in command.given and len(options.sources) == 2:
        options.list_file = options.sources.pop()  # as Pex's script takes them
    made = command.call(afb.list_tracks)
    summarise(made.list_file, f"{counted(made.track_count, 'track')}, {made.duration_s / 60:,.1f} minutes")
    return exit_status(made.skipped)


def run_dedupe(command: CommandLine) -> int:
    """List references of which no two match, keeping first those with the fewest matches. Say why the others went."""
    command.declare(afb.dedupe, matches_file="-m --matches-file F")
    result = command.call(afb.dedupe)
    for track_id, reason in result.dropped.items():
        print_beside(result.list_file, f"dropped {track_id}: {reason}")
    pairs = "" if is_dash(result.list_file) else f" All matching pairs: {result.pairs_file}"
    summarise(result.list_file, f"{counted(result.kept_count, 'track')} kept.{pairs}")
    return exit_status(result.skipped)


def run_pack(command: CommandLine) -> int:
    """Pack a data set as a folder or zip with checksums, or build the standard sets from music."""
    from afb.datasets.packs import SIZES, link_references

    command.declare(afb.pack, fallbacks={"output": None}, output="-o --output PATH")
    command.add_argument("-r", "--reference-dir", type=Path, metavar="DIR", help="Only link the annotated tracks here.")
    add = command.add_argument_group("generating the sets first, into the folder that -o names").add_argument
    add("--size", action="append", choices=SIZES, help="100, 1,000 or 20,000 chunks. May be repeated.")
    add("-d", "--difficulty", action="append", metavar="NAME", help="May be repeated. By default easy, medium, hard.")
    add("-s", "--seed", type=int, metavar="N", help="By default 0.")
    add("--noise-dir", type=Path, metavar="DIR", help="Recordings of noise, instead of synthetic ones.")
    add("--fresh", action="store_true", help="Do not resume an interrupted run.")
    add("--zip", action="store_true", help="Make a zip file of each.")
    options = command.options
    if options.reference_dir:
        others = command.given.keys() - {"annotation_file", "tracks", "reference_dir", "links"}
        command.refuse_given(others, "does not apply to --reference-dir, which only makes links")
        count = link_references(Path(options.annotation_file), options.tracks, options.reference_dir)
        print(f"{options.reference_dir}: {counted(count, 'link')}")
        return 0
    if not options.output:
        raise AfbError("there is no output. Name a folder or a zip file with -o.")
    if options.size:
        command.refuse_given(["annotation_file", "query_dir"], "is for packing an existing set, without --size")
        return command.call(_build_standard_sets, options=options)
    print(command.call(afb.pack, "is for generating sets, with --size"))
    return 0


def _build_standard_sets(options: Namespace) -> int:
    from afb.audio.effects.basic import Folders
    from afb.datasets.packs import SIZES, build_and_pack
    from afb.generation.difficulty import load_difficulty
    from afb.generation.sets import SetSpec
    from afb.runtime.workers import Job

    mention_unused_noise(options.noise_dir)
    job = Job(options.threads, fresh=options.fresh)
    seed = options.seed or 0
    suffix = ".zip" if options.zip else ""
    for size in options.size:
        for difficulty in options.difficulty or ("easy", "medium", "hard"):
            output = Path(options.output, f"afb_{Path(difficulty).stem}_{size}{suffix}")
            spec = SetSpec(load_difficulty(difficulty), SIZES[size], seed, folders=Folders(options.noise_dir))
            build_and_pack(options.tracks, output, spec, options.links, job)
            print(output, flush=True)
    return exit_status(job.skipped)
