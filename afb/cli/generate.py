"""`afb generate`."""

from argparse import SUPPRESS, Namespace
from pathlib import Path

from afb.api.generate import generate, rebuild
from afb.audio.effects.stretching import STRETCHERS
from afb.audio.io.encoding import CODECS
from afb.cli.options import Parser, add_shared, take
from afb.cli.output import exit_status, mention_unused_noise
from afb.corpus.synthetic import DEMO_TRACKS, write_demo_music
from afb.errors import AfbError, counted, notices
from afb.generation.building import Output
from afb.generation.difficulty import BUILT_IN, load_difficulty
from afb.generation.sets import DataSet
from afb.runtime.workers import Job

_DEFAULT_TRACKS = Path("references")
# These options are absent unless they are given, so that they can be refused beside --from-manifest.
_FIXED_BY_MANIFEST = (
    "difficulty",
    "num_queries",
    "seed",
    "codec",
    "sample_rate_hz",
    "stretcher",
    "unknown_share",
    "noise_only_share",
    "unused_share",
    "audio_stream",
)


def add_generate_arguments(parser: Parser) -> None:
    add = parser.add_argument
    add_shared(parser, "tracks", nargs="*", help=f"folders, files or track lists (default: {_DEFAULT_TRACKS})")
    add("-a", "--annotation-file", type=Path, metavar="F")
    add("-q", "--query-dir", type=Path, metavar="DIR")
    add("-D", "--dry-run", action="store_true", help="write the annotations and the manifest, but no audio")
    add_shared(parser, "--overwrite", help="replace an existing set")
    add("--from-manifest", type=Path, metavar="F", help="render the set that this manifest describes")
    add_shared(parser, "--noise-dir", "--speech-dir", "--room-dir", "--microphone-dir")
    add("-t", "--tmp-dir", type=Path, metavar="DIR", help="where to keep temporary files")
    add_shared(parser, "--audio-stream", default=SUPPRESS)
    add_shared(parser, "--fresh", "--threads", "--scheduler")
    group = parser.add_argument_group("what to draw", argument_default=SUPPRESS)
    add = group.add_argument
    add("-d", "--difficulty", metavar="NAME", help=f"{', '.join(BUILT_IN)} or a TOML file")
    add_shared(group, "--num-queries", help="chunks in all (default: 15%% of the tracks, plus one)")
    add_shared(group, "--seed")
    add("-c", "--codec", choices=CODECS)
    add("-r", "--sample-rate", type=int, dest="sample_rate_hz", metavar="HZ")
    add_shared(group, "--unknown-share", help="of the chunks, from tracks kept out of the references")
    add("--noise-only-share", type=float, metavar="X", help="chance of a stretch of only noise before a chunk")
    add("--unused-share", type=float, metavar="X", help="of the references, that no query uses")
    add("--stretcher", choices=STRETCHERS, help="what changes tempo and pitch; auto is the best there is")
    parser.take_defaults_from(generate)


def run_generate(options: Namespace) -> int:
    """Make distorted queries from music, with annotations that say what is in them."""
    if manifest_file := take(options, "from_manifest"):
        for name in _FIXED_BY_MANIFEST:
            if name in options:
                flag = "--" + name.removesuffix("_hz").replace("_", "-")
                raise AfbError(f"{flag} is fixed by the manifest. Leave out {flag} or --from-manifest.")
        made = rebuild(manifest_file, **vars(options))
    else:
        mention_unused_noise(options.noise_dir)
        options.tracks = options.tracks or _default_tracks(options)
        made = generate(**vars(options))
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
    load_difficulty(getattr(options, "difficulty", "hard"))
    Output(options.annotation_file, options.query_dir, options.dry_run, options.overwrite).check()
    notices.info(f"no tracks named: writing {DEMO_TRACKS} pieces of synthetic demo music to {_DEFAULT_TRACKS}/.")
    write_demo_music(_DEFAULT_TRACKS, Job(options.threads))
    return _DEFAULT_TRACKS
