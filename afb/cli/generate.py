"""`afb generate`."""

import inspect
from pathlib import Path

from afb.api.generate import generate, rebuild
from afb.audio.effects.stretching import STRETCHERS
from afb.audio.io.encoding import CODECS
from afb.cli.options import Options, Parser
from afb.cli.output import exit_status, mention_unused_noise
from afb.corpus.synthetic import DEMO_TRACKS, write_demo_music
from afb.errors import counted, notices
from afb.generation.building import Output
from afb.generation.difficulty import load_difficulty
from afb.generation.sets import DataSet
from afb.runtime.workers import Job

_DEFAULT_TRACKS = Path("references")


def add_generate_arguments(parser: Parser) -> None:
    parser.declare(
        generate,
        fallbacks={"tracks": []},
        choices={"codec": CODECS, "stretcher": STRETCHERS},
        codec="-c --codec",
        sample_rate_hz="-r --sample-rate HZ",
        dry_run="-D --dry-run",
        tmp_dir="-t --tmp-dir DIR",
    )
    parser.add_argument("--from-manifest", metavar="F", help="Render the set that this manifest describes.")
    parser.add_scheduler()


def run_generate(parser: Parser, options: Options) -> int:
    """Make distorted queries from music, by default in references/, with annotations that say what is in them."""
    if manifest_file := options.pop("from_manifest"):
        fixed = sorted(options.keys() - inspect.signature(rebuild).parameters)
        parser.refuse_given(options, fixed, "is fixed by the manifest that --from-manifest names")
        made = rebuild(manifest_file, **options)
    else:
        mention_unused_noise(options.get("noise_dir"))
        options["tracks"] = options["tracks"] or _default_tracks(options)
        made = generate(**options)
    return show_data_set(made, options.get("dry_run", False))


def show_data_set(made: DataSet, is_dry_run: bool) -> int:
    """Print what was generated, and return the exit status."""
    audio = "no audio (dry run)" if is_dry_run else f"audio in {made.query_dir}"
    print(
        f"{counted(made.chunk_count, 'chunk')} in {counted(made.query_count, 'query', 'queries')}: "
        f"{made.annotation_file}, {made.manifest_file}, {audio}"
    )
    return exit_status(made.skipped)


def _default_tracks(options: Options) -> Path:
    """Return the folder `references`, which is filled with synthetic music if it does not exist."""
    if _DEFAULT_TRACKS.exists():
        notices.info(f"no tracks named: using {_DEFAULT_TRACKS}/.")
        return _DEFAULT_TRACKS
    # Refuse now what would be refused anyway, rather than after writing music.
    call = inspect.signature(generate).bind(**options)
    call.apply_defaults()
    given = call.arguments
    load_difficulty(given["difficulty"])
    Output(Path(given["annotation_file"]), Path(given["query_dir"]), given["dry_run"], given["overwrite"]).check()
    notices.info(f"no tracks named: writing {DEMO_TRACKS} pieces of synthetic demo music to {_DEFAULT_TRACKS}/.")
    write_demo_music(_DEFAULT_TRACKS, Job(given["threads"]))
    return _DEFAULT_TRACKS
