"""Run a test protocol from the literature on your music, holding some tracks out as unknown."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from afb.api.protocol import PROTOCOLS, SNR_MEASURES, ProtocolRun, protocol
from afb.cli.common import (
    add_export_option,
    add_fresh_option,
    add_recording_options,
    add_resume_option,
    add_settings_option,
    add_stream_option,
    add_systems_option,
    add_worker_options,
    exit_status,
    mention_unused_noise,
    parse_settings,
)
from afb.protocols.pages.clips import summary_table
from afb.reporting.tables import frame_text

_ONLY_IN_FILES = ("answers", "clips", "experiments")
_NOT_A_PAPERS = r"^(?!(original|replication)_.*(_sd|_hits|_bits)$)"  # with those columns, no terminal is wide enough


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("name", choices=PROTOCOLS)
    add("tracks", nargs="+", type=Path, metavar="TRACKS", help="folders, audio files or track lists")
    add_systems_option(parser, required=False)
    add("-o", "--output", type=Path, required=True, metavar="DIR", help="for the tables, clips and indexes")
    add("-n", "--num-queries", type=int, metavar="N", help="known excerpts (default: one a track, up to 1000)")
    add("-s", "--seed", type=int, default=0, metavar="N", help="default: 0")
    add("--unknown-share", type=float, default=0.1, metavar="X", help="of the tracks to hold out (default: 0.1)")
    add("--sweep", action="append", default=[], metavar="KEY=A,B,C", help="try each of these values of a parameter")
    add_settings_option(parser, "set a parameter of the systems")
    add_recording_options(parser, "noise", "room", "microphone")
    add("--snr-by", choices=SNR_MEASURES, help="for clips: rms is what NAFP and NMFP use (default: loudness)")
    add("-d", "--difficulty", choices=["phone"], help="for clips: simulate real phone recordings instead")
    add_export_option(parser)
    add_stream_option(parser)
    add_fresh_option(parser)
    add_resume_option(parser)
    add_worker_options(parser)
    add = parser.add_argument_group("for itu and ranking").add_argument
    add("--similar", metavar="F", help="itu: pairs of similar items, as `afb dedupe` lists them (default: find them)")
    add("--export-excerpts", metavar="DIR", help="write the clean excerpts here, to play and record")
    add("--recordings", metavar="DIR", help="real recordings of those; for ranking, also your own queries")


def run(options: Namespace) -> int:
    mention_unused_noise(options)
    result = protocol(
        options.name,
        options.tracks,
        options.systems,
        options.output,
        parameters=parse_settings(options.settings),
        sweep={key: values.split(",") for key, values in parse_settings(options.sweep).items()},
        num_queries=options.num_queries,
        unknown_share=options.unknown_share,
        seed=options.seed,
        noise_dir=options.noise_dir,
        room_dir=options.room_dir,
        microphone_dir=options.microphone_dir,
        snr_by=options.snr_by,
        difficulty=options.difficulty,
        clip_dir=options.clip_dir,
        similar_file=options.similar,
        export_dir=options.export_excerpts,
        recordings_dir=options.recordings,
        audio_stream=options.audio_stream,
        fresh=options.fresh,
        resume=options.resume,
        threads=options.threads,
    )
    return show(result)


def show(result: ProtocolRun) -> int:
    for name, frame in result.tables.items():
        if name == "hit_rates":
            print(f"{(table := summary_table(frame)).title}\n{table.text}\n")
        elif name not in _ONLY_IN_FILES and len(frame):
            print(f"{name}\n{frame_text(frame.filter(regex=_NOT_A_PAPERS))}\n")
    if result.tables:
        print(f"These tables in full, each clip's answer and report.html: {result.output_dir}")
    return exit_status(result.skipped)
