"""Make distorted queries from music, with annotations that say what is in them."""

from argparse import SUPPRESS, ArgumentParser, Namespace
from pathlib import Path

from afb.api.generate import generate, rebuild
from afb.audio.effects.stretching import STRETCHERS
from afb.audio.io.encoding import CODECS
from afb.cli.common import (
    add_fresh_option,
    add_recording_options,
    add_stream_option,
    add_worker_options,
    exit_status,
    mention_unused_noise,
)
from afb.corpus.synthetic import DEMO_TRACKS, write_demo_music
from afb.errors import AfbError, counted, notices
from afb.generation.building import Output
from afb.generation.difficulty import BUILT_IN, load_difficulty
from afb.generation.sets import DataSet
from afb.runtime.workers import Job

_DEFAULT_TRACKS = Path("references")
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


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "tracks",
        nargs="*",
        type=Path,
        metavar="TRACKS",
        help="folders, files or track lists (default: references)",
    )
    add(
        "-a",
        "--annotation-file",
        type=Path,
        default="annotations.csv",
        metavar="F",
        help="default: %(default)s",
    )
    add("-q", "--query-dir", type=Path, default="queries", metavar="DIR", help="default: %(default)s")
    add("-D", "--dry-run", action="store_true", help="write the annotations and the manifest, but no audio")
    add("--overwrite", action="store_true", help="replace an existing set")
    add("--from-manifest", type=Path, metavar="F", help="render the set that this manifest describes")
    add_recording_options(parser, "noise", "speech", "room", "microphone")
    add("-t", "--tmp-dir", type=Path, metavar="DIR", help="where to keep temporary files")
    add_stream_option(parser)
    add_fresh_option(parser)
    add_worker_options(parser)
    add = parser.add_argument_group("what to draw", argument_default=SUPPRESS).add_argument
    add("-d", "--difficulty", metavar="NAME", help=f"{', '.join(BUILT_IN)} or a TOML file (default: hard)")
    add(
        "-n",
        "--num-queries",
        type=int,
        metavar="N",
        help="chunks in all (default: 15%% of the tracks, plus one)",
    )
    add("-s", "--seed", type=int, metavar="N", help="default: 0")
    add("-c", "--codec", choices=CODECS, help="default: mp3")
    add("-r", "--sample-rate", type=int, dest="sample_rate_hz", metavar="HZ", help="default: 44100")
    add("--unknown-share", type=float, metavar="X", help="of the chunks, from tracks kept out of the references")
    add("--noise-only-share", type=float, metavar="X", help="chance of a stretch of only noise before a chunk")
    add("--unused-share", type=float, metavar="X", help="of the references, that no query uses")
    add("--stretcher", choices=STRETCHERS, help="what changes tempo and pitch (default: auto, the best there is)")


def run(options: Namespace) -> int:
    settings = dict(vars(options))
    tracks, manifest = settings.pop("tracks"), settings.pop("from_manifest")
    if settings["audio_stream"] is None:
        del settings["audio_stream"]
    if manifest and (fixed := [name for name in _FIXED_BY_MANIFEST if name in settings]):
        flag = "--" + fixed[0].removesuffix("_hz").replace("_", "-")
        raise AfbError(f"{flag} is fixed by the manifest. Leave out {flag} or --from-manifest.")
    if manifest:
        made = rebuild(manifest, tracks, **settings)
    else:
        mention_unused_noise(options)
        made = generate(tracks or _default_tracks(options), **settings)
    return show(made, options.dry_run)


def show(made: DataSet, is_dry_run: bool) -> int:
    audio = "no audio (dry run)" if is_dry_run else f"audio in {made.query_dir}"
    print(
        f"{counted(made.chunk_count, 'chunk')} in {counted(made.query_count, 'query', 'queries')}: "
        f"{made.annotation_file}, {made.manifest_file}, {audio}"
    )
    return exit_status(made.skipped)


def _default_tracks(options: Namespace) -> Path:
    if _DEFAULT_TRACKS.exists():
        notices.info(f"no tracks named: using {_DEFAULT_TRACKS}/.")
        return _DEFAULT_TRACKS
    # Refuse now what would be refused anyway, rather than after writing music.
    load_difficulty(getattr(options, "difficulty", "hard"))
    Output(options.annotation_file, options.query_dir, options.dry_run, options.overwrite).check()
    notices.info(f"no tracks named: writing {DEMO_TRACKS} pieces of synthetic demo music to {_DEFAULT_TRACKS}/.")
    write_demo_music(_DEFAULT_TRACKS, Job(options.threads))
    return _DEFAULT_TRACKS
