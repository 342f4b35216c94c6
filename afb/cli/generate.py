"""`afb generate`."""

from argparse import Namespace
from pathlib import Path

from afb.api.generate import generate, rebuild
from afb.cli.options import CommandLine
from afb.cli.output import exit_status, mention_unused_noise
from afb.corpus.synthetic import DEMO_TRACKS, write_demo_music
from afb.errors import counted, notices
from afb.generation.building import Output
from afb.generation.difficulty import load_difficulty
from afb.generation.sets import DataSet, SetSpec
from afb.runtime.workers import Job

_DEFAULT_TRACKS = Path("references")


def run_generate(command: CommandLine) -> int:
    """Make distorted queries from music, by default in references/, with annotations that say what is in them."""
    command.declare(
        generate,
        fallbacks={"tracks": []},
        codec="-c --codec",
        sample_rate_hz="-r --sample-rate HZ",
        dry_run="-D --dry-run",
        tmp_dir="-t --tmp-dir DIR",
    )
    about_manifest = "Render the set that this manifest describes."
    command.add_argument("--from-manifest", dest="manifest_file", metavar="F", help=about_manifest)
    options = command.options
    if options.manifest_file:
        made = command.call(rebuild, "is fixed by the manifest that --from-manifest names")
    else:
        mention_unused_noise(options.noise_dir)
        made = command.call(generate, tracks=options.tracks or _default_tracks(options))
    return show_data_set(made, options.dry_run)


def show_data_set(made: DataSet, is_dry_run: bool) -> int:
    """Print what was generated, and return the exit status."""
    audio = "no audio (dry run)" if is_dry_run else f"audio in {made.query_dir}"
    print(
        f"{counted(made.chunk_count, 'chunk')} in {counted(made.query_count, 'query', 'queries')}: "
        f"{made.annotation_file}, {made.manifest_file}, {audio}"
    )
    return exit_status(made.skipped)


def _default_tracks(options: Namespace) -> Path:
    """Return the folder `references`, which is filled with synthetic music if it does not exist."""
    if _DEFAULT_TRACKS.exists():
        notices.info(f"no tracks named: using {_DEFAULT_TRACKS}/.")
        return _DEFAULT_TRACKS
    # Refuse now what would be refused anyway, rather than after writing music.
    SetSpec(load_difficulty(options.difficulty), codec=options.codec)
    Output(Path(options.annotation_file), Path(options.query_dir), options.dry_run, options.overwrite).check()
    notices.info(f"no tracks named: writing {DEMO_TRACKS} pieces of synthetic demo music to {_DEFAULT_TRACKS}/.")
    write_demo_music(_DEFAULT_TRACKS, Job(options.threads))
    return _DEFAULT_TRACKS
