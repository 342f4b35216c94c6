"""`afb stress` and `afb protocol`, which test systems on short clips."""

from argparse import Namespace

from afb.api.protocol import PROTOCOLS, SNR_MEASURES, protocol
from afb.api.stress import stress
from afb.cli.options import Parser, StoreKeyValue, add_shared
from afb.cli.output import exit_status, mention_unused_noise
from afb.protocols import clips, own_queries
from afb.protocols.stress import FACTORS, HOW_TO_READ, NOISES, breaking_table
from afb.reporting.tables import frame_text

_SUMMARIES = {"hit_rates": clips.summary_table, own_queries.TABLE: own_queries.summary_table}
_TABLES_ONLY_IN_FILES = ("answers", "clips", "experiments")
# All but the details of the published figures, with which no terminal is wide enough.
_PRINTED_COLUMNS = r"^(?!(original|replication)_.*(_sd|_hits|_bits)$)"


def add_stress_arguments(parser: Parser) -> None:
    add = parser.add_argument
    add_shared(parser, "tracks", "--system")
    add_shared(parser, "--output", help="for the results and clips")
    units = "; ".join(f"{name} ({factor.label.rpartition(', ')[2]})" for name, factor in FACTORS.items())
    units = units.replace("%", "%%")  # argparse fills in the help with the % operator
    add("--vary", action="append", metavar="FACTOR[=A,B,C]", help=f"may be repeated (default: all): {units}")
    add("-n", "--num-excerpts", type=int, metavar="N")
    add_shared(parser, "--seed")
    add("--noise", choices=NOISES, help="for snr (default: that of the folder given, or else pink)")
    add("-d", "--difficulty", choices=["phone"], help="also send every clip through a simulated phone recording")
    add_shared(parser, "--noise-dir", "--speech-dir", "--export-clips", "--export-rate", "--audio-stream")
    add_shared(parser, "--fresh", "--resume", "--threads", "--scheduler")
    parser.take_defaults_from(stress)


def run_stress(options: Namespace) -> int:
    """Vary one thing at a time on the same excerpts, and find where each system breaks."""
    result = stress(**vars(options))
    if result.tables:
        table = breaking_table(result.tables, {name: factor.label for name, factor in FACTORS.items()})
        print(f"{table.title}\n{table.text}\n\n{HOW_TO_READ}\nReport: {result.output_dir / 'report.html'}")
    return exit_status(result.skipped)


def add_protocol_arguments(parser: Parser) -> None:
    add = parser.add_argument
    add("name", choices=PROTOCOLS)
    add_shared(parser, "tracks", "--system")
    add_shared(parser, "--output", help="for the tables, clips and indexes")
    add_shared(parser, "--num-queries", help="known excerpts (default: one a track, up to 1000)")
    add_shared(parser, "--seed")
    add_shared(parser, "--unknown-share", help="of the tracks to hold out")
    add("--sweep", action=StoreKeyValue, default={}, metavar="KEY=A,B,C", help="try each of a parameter's values")
    add_shared(parser, "--set", help="set a parameter of the systems")
    add_shared(parser, "--noise-dir", "--room-dir", "--microphone-dir")
    add("--snr-by", choices=SNR_MEASURES, help="for clips: rms is what NAFP and NMFP use (default: loudness)")
    add("-d", "--difficulty", choices=["phone"], help="for clips: simulate real phone recordings instead")
    add_shared(
        parser, "--export-clips", "--export-rate", "--audio-stream", "--fresh", "--resume", "--threads", "--scheduler"
    )
    group = parser.add_argument_group("for clips, on a data set or NMFP's download in place of TRACKS")
    group.add_argument("--own-queries", action="store_true", help="cut the set's own queries, and add nothing")
    add_shared(group, "--references", help="the tracks to index, in place of the set's own")
    add = parser.add_argument_group("for itu and ranking").add_argument
    add(
        "--similar",
        dest="similar_file",
        metavar="F",
        help="itu: pairs of similar items, as `afb dedupe` lists them (default: find them)",
    )
    add("--export-excerpts", dest="export_dir", metavar="DIR", help="write the clean excerpts here, to play and record")
    add(
        "--recordings",
        dest="recordings_dir",
        metavar="DIR",
        help="real recordings of those; for ranking, also your own queries",
    )
    parser.take_defaults_from(protocol)


def run_protocol(options: Namespace) -> int:
    """Run a test protocol from the literature on your music, holding some tracks out as unknown."""
    mention_unused_noise(options.noise_dir)
    options.sweep = {key: values.split(",") for key, values in options.sweep.items()}
    result = protocol(**vars(options))
    for name, frame in result.tables.items():
        if name in _SUMMARIES:
            table = _SUMMARIES[name](frame)
            print(f"{table.title}\n{table.text}\n")
        elif name not in _TABLES_ONLY_IN_FILES and len(frame):
            print(f"{name}\n{frame_text(frame.filter(regex=_PRINTED_COLUMNS))}\n")
    if result.tables:
        print(f"These tables in full, each clip's answer and report.html: {result.output_dir}")
    return exit_status(result.skipped)
