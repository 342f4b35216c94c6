"""`afb stress`: find where each system breaks."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from afb.audio.effects.basic import Folders
from afb.errors import AfbError
from afb.protocols.cutting import PHONE, is_phone
from afb.protocols.experiment import Experiment
from afb.protocols.running import ProtocolRun, run_protocol
from afb.protocols.stress import Varied, chosen_values, noise_kind, stress_protocol
from afb.runtime.files import PathLike, Paths
from afb.runtime.results_folders import mark_unfinished
from afb.runtime.workers import Job
from afb.systems.running.choosing import Systems


def stress(
    tracks: Paths,
    systems: Systems,
    output_dir: PathLike,
    *,
    vary: Varied = None,
    sweep: Mapping[str, Sequence[Any]] | None = None,
    num_excerpts: int = 40,
    noise: str | None = None,
    difficulty: str | None = None,
    noise_dir: PathLike | None = None,
    speech_dir: PathLike | None = None,
    clip_dir: PathLike | None = None,
    clip_rate_hz: int | None = None,
    seed: int = 0,
    audio_stream: int | None = None,
    fresh: bool = False,
    resume: bool = False,
    threads: int | None = None,
) -> ProtocolRun:
    """Vary one thing at a time on the same excerpts, and find where each system breaks.

    A second run into the same folder reuses the clips, indexes and answers that are still valid, and says so.

    Args:
        tracks: Folders, audio files or track lists. All are indexed; files with the same audio count as one track.
        systems: As for `bench`.
        output_dir: A new or empty folder, or that of an earlier stress test.
        vary: Of `snr`, `tempo`, `pitch`, `speed`, `length`, `bitrate`, `reverb` and `bandwidth`: a list of names, or
            a dict with each one's values. By default all, over their usual values.
        sweep: Several values for some of the systems' parameters. Each combination is a system of its own.
        num_excerpts: The number of excerpts, and so of clips behind each point.
        noise: For `snr`: `white`, `pink`, `brown`, `ambience` or `speech`. By default that of the folder which is
            given, or else `pink`.
        difficulty: `phone` also sends every clip through a simulated phone recording. `snr` then varies its ratio.
        noise_dir: Recordings to use as `ambience`, instead of synthetic ones.
        speech_dir: Recordings to use as `speech`, likewise.
        clip_dir: Put the references and clips here, for making their vectors elsewhere. `systems` may then be empty.
        clip_rate_hz: Write those as mono WAV at this rate.
        seed: Decides the excerpts and their noise.
        audio_stream: Which audio stream to use, from 1, of files that have several. By default, the player's choice.
        fresh: Reuse nothing.
        resume: Reuse the work of plug-ins and programs too, though they declare no `files_read`.
        threads: The number of worker processes. By default, one for each core.

    Example:
        >>> run = afb.stress("music", ["triad", "shazam"], "stress", vary={"snr": [-10, 10]}, num_excerpts=2)
        >>> run.tables["breaking_points"]
    """
    mark_unfinished(Path(output_dir), "stress")  # first, so that a refused run outdates earlier results too
    if num_excerpts < 1:
        raise AfbError(f"-n is {num_excerpts}. Give 1 or more excerpts.")
    values = chosen_values(vary)
    folders = Folders.of(noise=noise_dir, speech=speech_dir)
    if is_phone(difficulty) and (noise or speech_dir):
        raise AfbError("the phone difficulty has its own noise, or that of --noise-dir. Leave the other out.")
    noise = PHONE if is_phone(difficulty) else noise_kind(noise, folders, varies_snr="snr" in values)
    job = Job(threads, fresh=fresh, resume=resume)
    experiment = Experiment(tracks, Path(output_dir), job, seed, num_excerpts, audio_stream)
    chosen = stress_protocol(values, noise)
    return run_protocol(chosen, experiment, folders, systems, None, sweep, clip_dir, clip_rate_hz)
