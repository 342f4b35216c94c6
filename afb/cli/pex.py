"""Run one of Pex's scripts, with its own arguments and ways: write `afb pex` where a shell script has `python`."""

import os
from collections.abc import Sequence
from pathlib import Path

from afb.cli.options import CommandLine
from afb.cli.output import exit_status
from afb.corpus.finding import find_audio, fma_files
from afb.corpus.ids import respellings
from afb.corpus.naming import with_pex_ids
from afb.corpus.tracks import AudioFile, measure_tracks
from afb.errors import AfbError, counted, notices, some_of
from afb.formats.annotations import read_annotations
from afb.formats.matches import read_matches
from afb.formats.table import read_table
from afb.formats.table_writing import write_table
from afb.formats.text import read_text
from afb.formats.track_lists import TRACK_LIST, Listed, write_track_list
from afb.runtime.files import check_output, text_to_path
from afb.runtime.workers import Job

_NOISE_DIR = Path("noise")
_NOISE_PATTERN = "*.wav"
_FMA_DIRS = ("fma_full", "fma_large", "fma_medium", "fma_small")


def _generate(command: CommandLine) -> int:
    from afb.audio.effects.basic import Folders
    from afb.cli.generate import show_data_set
    from afb.generation.building import Output
    from afb.generation.difficulty import load_difficulty
    from afb.generation.sets import SetSpec, generate_set

    add = command.add_argument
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
    options = command.options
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


def _list_media_files(command: CommandLine) -> int:
    command.add_argument("files", nargs="*", default=[], type=Path, metavar="FILES")
    command.add_argument("-i", "--input", type=Path, metavar="LIST", help="a file with a path a line")
    command.add_argument("-o", "--output", type=Path, required=True, metavar="F")
    options = command.options
    lines = read_text(options.input).split("\n") if options.input else []
    paths = options.files + [text_to_path(line.strip()) for line in lines if line.strip()]
    check_output(options.output, [options.input, *paths])
    return _write_measured(with_pex_ids(paths), options.output)


def _list_fma(command: CommandLine) -> int:
    command.add_argument("-f", "--fma-path", type=Path, metavar="DIR", help=f"default: {', '.join(_FMA_DIRS)} or .")
    command.add_argument("table", type=Path, metavar="raw_tracks.csv")
    command.add_argument("output", type=Path, metavar="OUT")
    options = command.options
    check_output(options.output, [options.table])
    audio_dir = options.fma_path or next(filter(Path.is_dir, map(Path, _FMA_DIRS)), Path())
    return _write_measured(fma_files([options.table], audio_dir, all_columns=True), options.output)


def _write_measured(files: Sequence[AudioFile], output: Path) -> int:
    """List the readable files in the order given, with the paths as given, and return the exit status."""
    job = Job()
    durations_s = {track.id: track.duration_s for track in measure_tracks(files, job)}
    if not durations_s:
        raise AfbError("there is no readable media file to list. Name some, as arguments or with --input.")
    readable = (file for file in files if file.id in durations_s)
    write_track_list(output, (Listed(f.id, f.path, None, durations_s[f.id], f.credits) for f in readable))
    print(f"{output}: {counted(len(durations_s), 'track')}")
    return exit_status(job.skipped)


def _filter(command: CommandLine) -> int:
    """Copy a list's rows, less tracks that match a kept one, as `dedupe` does."""
    from afb.datasets.similar import fewest_to_drop

    command.add_argument("input", type=Path, metavar="IN")
    command.add_argument("output", type=Path, metavar="OUT")
    command.add_argument("-m", "--matches", type=Path, default="matches.csv", metavar="F", help="default: %(default)s")
    list_file, output, matches_file = command.options.input, command.options.output, command.options.matches
    check_output(output, [list_file, matches_file])
    table = read_table(list_file, TRACK_LIST)
    ids = table.identifiers("track_id")
    pairs = {row.pair for row in read_matches(matches_file).rows}
    meant = {name: name for name in ids} | respellings({n for pair in pairs for n in pair}, ids, str(matches_file))
    known_pairs = [(meant[first], meant[second]) for first, second in pairs if first in meant and second in meant]
    if pairs and not known_pairs:
        raise AfbError(f"{matches_file} pairs no two tracks of {list_file}. Give the tracks' matches with each other.")
    gone = fewest_to_drop((first, second) for first, second in known_pairs if first != second)
    rows = zip(*table.columns.values(), strict=True)
    write_table(output, list(table.columns), (row for name, row in zip(ids, rows, strict=True) if name not in gone))
    print(f"{output}: {counted(len(set(ids) - gone), 'track')} kept, {len(gone):,} dropped")
    return 0


def _symlink(command: CommandLine) -> int:
    """Link each annotated track into a folder."""
    from afb.datasets.packs import link_as_pex_does

    command.add_argument("lists", nargs="+", type=Path, metavar="LIST")
    command.add_argument("-a", "--annotation-file", type=Path, default="annotations.csv", metavar="F")
    command.add_argument("-r", "--reference-dir", type=Path, default="references", metavar="DIR")
    options = command.options
    files = {file.id: file for file in find_audio(options.lists)}
    used = {row.reference_id for row in read_annotations(options.annotation_file).rows}
    if missing := sorted(used - set(files)):
        raise AfbError(
            f"the annotated tracks {some_of(missing)} are not in {some_of(options.lists)}. Name the set's own lists."
        )
    root = os.path.commonpath([file.path.resolve().parent for file in files.values()])
    count = link_as_pex_does([files[name] for name in sorted(used)], Path(root), options.reference_dir)
    print(f"{options.reference_dir}: {counted(count, 'link')}")
    return 0


def _evaluate(command: CommandLine) -> int:
    from afb.cli.evaluate import run_as_pex
    from afb.evaluation.levels import LEVEL_CHOICES

    add = command.add_argument
    add("-a", "--annotation-file", type=Path, default="annotations.csv", metavar="F", help="default: %(default)s")
    add("-m", "--matches-file", type=Path, default="matches.csv", metavar="F", help="default: %(default)s")
    add("-o", "--output-csv-file", type=Path, metavar="F", help="also write every row as CSV")
    add("-l", "--level", choices=LEVEL_CHOICES, default="all", help="default: %(default)s")
    return command.call(run_as_pex)


SCRIPTS = {
    "generate_query_audios": _generate,
    "generate_track_list_from_media_files": _list_media_files,
    "generate_track_list_from_fma_dataset": _list_fma,
    "filter_non_matching_reference_audios": _filter,
    "symlink_reference_audios": _symlink,
    "evaluate_matches": _evaluate,
}


def run_pex(command: CommandLine) -> int:
    """Run the script that the first argument names. The name may have a folder before it, and `.py` after it."""
    arguments = command.arguments
    if not arguments or arguments[0] in ("-h", "--help"):
        print(f"usage: afb pex SCRIPT ARGUMENTS...\n\n{__doc__}\n\nscripts:", *(f"\n  {name}.py" for name in SCRIPTS))
        return 0
    name = Path(arguments[0]).name.removesuffix(".py")
    if name not in SCRIPTS:
        raise AfbError(f"Pex has no Python script {arguments[0]!r}. Choose from {', '.join(SCRIPTS)}.")
    return SCRIPTS[name](CommandLine(arguments[1:], prog=f"afb pex {name}.py"))
