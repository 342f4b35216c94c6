"""Run one of Pex's scripts, with its own arguments and ways: write `afb pex` where a shell script has `python`."""

from argparse import Namespace
from collections.abc import Callable
from pathlib import Path

from afb.cli.options import Parser
from afb.cli.output import exit_status
from afb.errors import AfbError, counted, notices
from afb.runtime.files import check_output, text_to_path
from afb.runtime.workers import Job

_NOISE_DIR = Path("noise")
_NOISE_PATTERN = "*.wav"
_FMA_DIRS = ("fma_full", "fma_large", "fma_medium", "fma_small")

# A script declares its arguments on the parser, and then calls this for their values.
Parse = Callable[[], Namespace]


def _generate(parser: Parser, parse: Parse) -> int:
    from afb.audio.effects.basic import Folders
    from afb.cli.generate import show_data_set
    from afb.generation.building import Output
    from afb.generation.difficulty import load_difficulty
    from afb.generation.sets import SetSpec, generate_set

    add = parser.add_argument
    add("lists", nargs="+", type=Path, metavar="LIST")
    add("-s", "--seed", type=int, default=0)
    add("-d", "--difficulty", choices=("easy", "medium", "hard"), default="hard")
    add("-n", "--num-queries", type=int, metavar="N")
    add("-a", "--annotation-file", type=Path, default="annotations.csv", metavar="F")
    add("-q", "--query-dir", type=Path, default="queries", metavar="DIR")
    add("-t", "--tmp-dir", type=Path, metavar="DIR")
    add("-c", "--codec", default="mp3")
    add("-r", "--sample-rate", type=int, default=44100, metavar="RATE")
    add("-T", "--threads", type=int, metavar="N")
    add("-D", "--dry-run", action="store_true")
    options = parse()
    check_output(options.annotation_file, options.lists)
    if not (has_noise := any(_NOISE_DIR.glob(_NOISE_PATTERN))):
        notices.info(f"there is no {_NOISE_DIR / _NOISE_PATTERN}, so the noise recordings are synthetic.")
    spec = SetSpec(
        load_difficulty(options.difficulty),
        options.num_queries,
        options.seed,
        "adts" if options.codec == "aac" else options.codec,
        options.sample_rate,
        Folders(noise=_NOISE_DIR if has_noise else None),
        recording_pattern=_NOISE_PATTERN,
    )
    output = Output(options.annotation_file, options.query_dir, options.dry_run, True, options.tmp_dir)
    return show_data_set(generate_set(options.lists, spec, output, Job(options.threads)), options.dry_run)


def _list_media_files(parser: Parser, parse: Parse) -> int:
    from afb.api.pex import list_media_files
    from afb.formats.text import read_text

    parser.add_argument("files", nargs="*", type=Path, metavar="FILES")
    parser.add_argument("-i", "--input", type=Path, metavar="LIST", help="a file with a path a line")
    parser.add_argument("-o", "--output", type=Path, required=True, metavar="F")
    options = parse()
    job = Job()
    check_output(options.output, [options.input])
    lines = read_text(options.input).split("\n") if options.input else []
    paths = options.files + [text_to_path(line.strip()) for line in lines if line.strip()]
    print(f"{options.output}: {counted(list_media_files(paths, options.output, job), 'track')}")
    return exit_status(job.skipped)


def _list_fma(parser: Parser, parse: Parse) -> int:
    from afb.api.pex import list_fma

    parser.add_argument("-f", "--fma-path", type=Path, metavar="DIR", help=f"default: {', '.join(_FMA_DIRS)} or .")
    parser.add_argument("table", type=Path, metavar="raw_tracks.csv")
    parser.add_argument("output", type=Path, metavar="OUT")
    options = parse()
    job = Job()
    audio_dir = options.fma_path or next(filter(Path.is_dir, map(Path, _FMA_DIRS)), Path())
    print(f"{options.output}: {counted(list_fma(options.table, audio_dir, options.output, job), 'track')}")
    return exit_status(job.skipped)


def _filter(parser: Parser, parse: Parse) -> int:
    from afb.api.pex import filter_non_matching

    parser.add_argument("input", type=Path, metavar="IN")
    parser.add_argument("output", type=Path, metavar="OUT")
    parser.add_argument("-m", "--matches", type=Path, default="matches.csv", metavar="F", help="default: %(default)s")
    options = parse()
    kept, dropped = filter_non_matching(options.input, options.output, options.matches)
    print(f"{options.output}: {counted(kept, 'track')} kept, {dropped:,} dropped")
    return 0


def _symlink(parser: Parser, parse: Parse) -> int:
    from afb.api.pex import symlink_references

    parser.add_argument("lists", nargs="+", type=Path, metavar="LIST")
    parser.add_argument("-a", "--annotation-file", type=Path, default="annotations.csv", metavar="F")
    parser.add_argument("-r", "--reference-dir", type=Path, default="references", metavar="DIR")
    options = parse()
    count = symlink_references(options.lists, options.annotation_file, options.reference_dir)
    print(f"{options.reference_dir}: {counted(count, 'link')}")
    return 0


def _evaluate(parser: Parser, parse: Parse) -> int:
    from afb.cli.evaluate import run_as_pex
    from afb.evaluation.levels import LEVEL_CHOICES

    add = parser.add_argument
    add("-a", "--annotation-file", type=Path, default="annotations.csv", metavar="F", help="default: %(default)s")
    add("-m", "--matches-file", type=Path, default="matches.csv", metavar="F", help="default: %(default)s")
    add("-o", "--output-csv-file", type=Path, metavar="F", help="also write every row as CSV")
    add("-l", "--level", choices=LEVEL_CHOICES, default="all", help="default: %(default)s")
    return run_as_pex(**vars(parse()))


SCRIPTS = {
    "generate_query_audios": _generate,
    "generate_track_list_from_media_files": _list_media_files,
    "generate_track_list_from_fma_dataset": _list_fma,
    "filter_non_matching_reference_audios": _filter,
    "symlink_reference_audios": _symlink,
    "evaluate_matches": _evaluate,
}


def run_pex(arguments: list[str]) -> int:
    """Run the script that the first argument names. The name may have a folder before it, and `.py` after it."""
    if not arguments or arguments[0] in ("-h", "--help"):
        print(f"usage: afb pex SCRIPT ARGUMENTS...\n\n{__doc__}\n\nscripts:", *(f"\n  {name}.py" for name in SCRIPTS))
        return 0
    name = Path(arguments[0]).name.removesuffix(".py")
    if name not in SCRIPTS:
        raise AfbError(f"Pex has no Python script {arguments[0]!r}. Choose from {', '.join(SCRIPTS)}.")
    parser = Parser(prog=f"afb pex {name}.py")
    return SCRIPTS[name](parser, lambda: parser.parse_intermixed_args(arguments[1:]))
