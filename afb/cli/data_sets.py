"""`afb record`, `afb tracks`, `afb dedupe` and `afb pack`, which prepare data sets and their references."""

from argparse import SUPPRESS, Namespace
from pathlib import Path

import afb
from afb.cli.options import Parser, add_shared, refuse_unused, take
from afb.cli.output import as_typed, exit_status, mention_unused_noise, print_beside, summarise
from afb.errors import AfbError, counted, notices
from afb.formats.text import read_text
from afb.formats.times import clock_text
from afb.runtime.files import is_dash, text_to_path


def add_record_arguments(parser: Parser) -> None:
    from afb.api.record import DEFAULT_EXCERPTS, DEFAULT_LENGTH_S, DEFAULT_UNKNOWN_SHARE

    add_shared(parser, "--output", help="for play.wav and the set")
    add_shared(parser, "--overwrite", help="replace another playlist, or another recording of the same name")
    add_shared(parser, "--audio-stream", "--threads", "--scheduler")
    group = parser.add_argument_group("to write play.wav")
    add = group.add_argument
    add_shared(group, "tracks", nargs="*", metavar="MUSIC")
    add("-n", "--num-excerpts", type=int, metavar="N", help=f"default: {DEFAULT_EXCERPTS}")
    add("--length", type=int, dest="length_s", metavar="S", help=f"of each excerpt (default: {DEFAULT_LENGTH_S})")
    add_shared(group, "--unknown-share", help=f"from unindexed tracks (default: {DEFAULT_UNKNOWN_SHARE})")
    add_shared(group, "--seed", help="default: 0")
    parser.add_argument_group("to make the set").add_argument(
        "--recording",
        "--recordings",
        nargs="+",
        action="extend",
        type=Path,
        dest="recordings",
        metavar="FILE",
        help="recordings of play.wav; each one's name becomes a tag",
    )
    parser.take_defaults_from(afb.record)


def run_record(options: Namespace) -> int:
    """Make your own real data set. First write play.wav; play it, and record it with any phone; then name the
    recording.
    """
    made = afb.record(**vars(options))
    folder = as_typed(options.output_dir)
    if options.recordings:
        for name, missing in made.missing.items():
            found = f"{made.excerpt_count - len(missing)} of {counted(made.excerpt_count, 'excerpt')}"
            print(f"{name}: {found}, clock drift {made.drift_ppm[name]:+.0f} ppm")
        print(f"{counted(made.query_count, 'query', 'queries')}. Next: afb bench {folder} --system triad -o results")
    else:
        print(f"{made.play_file}: {counted(made.excerpt_count, 'excerpt')}, {clock_text(made.duration_s)}")
        print(f"Start a recording, and play this file. Then: afb record -o {folder} --recording FILE")
    return exit_status(made.skipped)


def add_tracks_arguments(parser: Parser) -> None:
    add = parser.add_argument
    add("sources", nargs="*", type=Path, metavar="TRACKS", help="with --fma-path: raw_tracks.csv, then the output")
    add("-o", "--output", type=Path, default=SUPPRESS, dest="list_file", metavar="F")
    add("-i", "--input", type=Path, metavar="F", help="a file with a path a line, whatever its name")
    add(
        "-f",
        "--fma-path",
        type=Path,
        dest="fma_dir",
        metavar="DIR",
        help="FMA's audio, of which permissively licensed tracks are listed",
    )
    add_shared(parser, "--overwrite", help="replace an existing list")
    add_shared(parser, "--audio-stream", "--threads", "--scheduler")
    parser.take_defaults_from(afb.list_tracks)


def run_tracks(options: Namespace) -> int:
    """Write a track list, with measured durations, from folders, files, lists, or FMA's raw_tracks.csv."""
    if options.fma_dir and "list_file" not in options and len(options.sources) == 2:  # as Pex's script takes them
        options.list_file = options.sources.pop()
    options.sources += paths_listed_in(take(options, "input"))
    made = afb.list_tracks(**vars(options))
    summarise(made.list_file, f"{counted(made.track_count, 'track')}, {made.duration_s / 60:,.1f} minutes")
    return exit_status(made.skipped)


def paths_listed_in(list_file: Path | None) -> list[Path]:
    """Return the paths in a text file that has one a line, or none if no file is given."""
    lines = read_text(list_file).split("\n") if list_file else []
    return [text_to_path(line.strip()) for line in lines if line.strip()]


def add_dedupe_arguments(parser: Parser) -> None:
    add = parser.add_argument
    add_shared(parser, "tracks")
    add("-o", "--output", dest="list_file", metavar="F")
    add(
        "-m",
        "--matches-file",
        "--matches",
        metavar="F",
        help="the tracks matched against themselves (default: triad does that)",
    )
    add("--keep-similar", action="store_true", help="drop only duplicates, not remixes and tracks that share parts")
    add_shared(parser, "--overwrite", help="replace existing output")
    add_shared(parser, "--audio-stream", "--fresh", "--threads", "--scheduler")
    parser.take_defaults_from(afb.dedupe)


def run_dedupe(options: Namespace) -> int:
    """List as many references as can be kept with no two matching, and say why each other one went."""
    result = afb.dedupe(**vars(options))
    for track_id, reason in result.dropped.items():
        print_beside(result.list_file, f"dropped {track_id}: {reason}")
    pairs = "" if is_dash(result.list_file) else f" All matching pairs: {result.pairs_file}"
    summarise(result.list_file, f"{counted(result.kept_count, 'track')} kept.{pairs}")
    return exit_status(result.skipped)


def add_pack_arguments(parser: Parser) -> None:
    from afb.datasets.packs import SIZES

    add = parser.add_argument
    add_shared(parser, "tracks", nargs="*", help="the music (default: where the set's manifest says)")
    add_output = parser.add_mutually_exclusive_group().add_argument
    add_output("-o", "--output", type=Path, metavar="PATH", help="a new folder or .zip; with --size, a folder")
    add_output("-r", "--reference-dir", type=Path, metavar="DIR", help="only link the annotated tracks here")
    add("-a", "--annotation-file", type=Path, default=SUPPRESS, metavar="F")
    add("-q", "--query-dir", type=Path, metavar="DIR", help="default: queries, beside the annotations")
    add("--links", action="store_true", help="link the references; such a folder works only on this machine")
    add("--used-only", action="store_true", help="leave out references that no query uses")
    add_shared(parser, "--threads", "--scheduler")
    group = parser.add_argument_group("generating the sets first")
    add = group.add_argument
    add("--size", action="append", choices=SIZES, help="100, 1,000 or 20,000 chunks; may be repeated")
    add("-d", "--difficulty", action="append", metavar="NAME", help="may be repeated (default: easy, medium, hard)")
    add_shared(group, "--seed", help="default: 0")
    add_shared(group, "--noise-dir", "--fresh")
    add("--zip", action="store_true", help="make a zip file of each")
    parser.take_defaults_from(afb.pack)


def run_pack(options: Namespace) -> int:
    """Pack a data set as a folder or zip with checksums, or build the standard sets from music."""
    only_with_size = ["difficulty", "seed", "noise_dir", "fresh"]
    if not options.size:
        refuse_unused(options, only_with_size, "is for generating sets, with --size")
    if options.reference_dir:
        return _link_references(options)
    if not options.output:
        raise AfbError("there is no output. Name a folder or a zip file with -o.")
    if options.size:
        return _build_standard_sets(options)
    if take(options, "zip") and options.output.suffix.lower() != ".zip":
        options.output = options.output.with_suffix(".zip")
    for name in ("reference_dir", "size", *only_with_size):
        take(options, name)
    print(afb.pack(**vars(options)))
    return 0


def _link_references(options: Namespace) -> int:
    from afb.datasets.packs import link_references

    refuse_unused(options, ["size", "zip", "query_dir"], "does not apply to --reference-dir, which only makes links")
    annotation_file = getattr(options, "annotation_file", Path("annotations.csv"))
    count = link_references(annotation_file, options.tracks, options.reference_dir)
    print(f"{options.reference_dir}: {counted(count, 'link')}")
    return 0


def _build_standard_sets(options: Namespace) -> int:
    from afb.audio.effects.basic import Folders
    from afb.datasets.packs import SIZES, Packing, build_and_pack, packed_seed
    from afb.generation.difficulty import load_difficulty
    from afb.generation.sets import SetSpec
    from afb.runtime.workers import Job

    refuse_unused(options, ["annotation_file", "query_dir"], "is for packing an existing set, without --size")
    mention_unused_noise(options.noise_dir)
    job = Job(options.threads, fresh=options.fresh)
    seed = options.seed or 0
    suffix = ".zip" if options.zip else ""
    for size in options.size:
        for difficulty in options.difficulty or ("easy", "medium", "hard"):
            output = options.output / f"afb_{Path(difficulty).stem}_{size}{suffix}"
            # A pack gets its name only when complete, so this is how a run resumes.
            if output.exists() and packed_seed(output) == seed and not options.fresh:
                notices.warning(f"{output} exists, and is left as it is.")
                continue
            spec = SetSpec(load_difficulty(difficulty), SIZES[size], seed, folders=Folders(options.noise_dir))
            build_and_pack(options.tracks, output, spec, Packing(options.links, options.used_only), job)
            print(output, flush=True)
    return exit_status(job.skipped)
