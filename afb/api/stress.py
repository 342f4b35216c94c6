"""`afb stress`: find where each system breaks."""

from pathlib import Path

import pandas as pd

from afb.api.protocol import ProtocolRun
from afb.audio.effects.basic import Folders
from afb.datasets.library import check_apart, open_library
from afb.errors import AfbError, notices_recorded
from afb.generation.drawing import RandomStream, draw_sources
from afb.generation.recordings import open_material
from afb.protocols.cutting import PHONE, Condition, is_phone
from afb.protocols.experiment import Experiment
from afb.protocols.exporting import export_for_embedding
from afb.protocols.pages.stress import page
from afb.protocols.publishing import publish
from afb.protocols.stress import (
    CLIP_S,
    FACTORS,
    RATE_HZ,
    Varied,
    breaking_points,
    chosen_values,
    curves_of,
    long_enough,
    noise_kind,
    played,
    unknown_answered,
)
from afb.runtime.files import PathLike, Paths
from afb.runtime.results_folders import mark_unfinished
from afb.runtime.staging import owned_folder
from afb.runtime.workers import Job
from afb.systems.running.choosing import Systems, choose_systems

DEFAULT_EXCERPTS = 40


def stress(
    tracks: Paths,
    systems: Systems,
    output_dir: PathLike,
    *,
    vary: Varied = None,
    num_excerpts: int = DEFAULT_EXCERPTS,
    noise: str | None = None,
    difficulty: str | None = None,
    noise_dir: PathLike | None = None,
    speech_dir: PathLike | None = None,
    clip_dir: PathLike | None = None,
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
        num_excerpts: The number of excerpts, and so of clips behind each point.
        noise: For `snr`: `white`, `pink`, `brown`, `ambience` or `speech`. By default that of the folder which is
            given, or else `pink`.
        difficulty: `phone` also sends every clip through a simulated phone recording. `snr` then varies its ratio.
        noise_dir: Recordings to use as `ambience`, instead of synthetic ones.
        speech_dir: Recordings to use as `speech`, likewise.
        clip_dir: Put the references and clips here, for making their vectors elsewhere. `systems` may then be empty.
        seed: Decides the excerpts and their noise.
        audio_stream: Which audio stream to use, from 1, of files that have several. By default, the player's choice.
        fresh: Reuse nothing.
        resume: Reuse the work of plug-ins and programs too, though no `files_read` vouches for them.
        threads: The number of worker processes. By default, one for each core.

    Example:
        >>> run = afb.stress("music", ["triad", "shazam"], "stress", vary={"snr": [-10, 0, 10], "tempo": None})
        >>> run.tables["breaking_points"]
    """
    mark_unfinished(Path(output_dir), "stress")
    if num_excerpts < 1:
        raise AfbError(f"-n is {num_excerpts}. Give 1 or more excerpts.")
    values, folders = chosen_values(vary), Folders.of(noise=noise_dir, speech=speech_dir)
    if (by_phone := is_phone(difficulty)) and (noise or speech_dir):
        raise AfbError("the phone difficulty has its own noise, or that of --noise-dir. Leave the other out.")
    noise = PHONE if by_phone else noise_kind(noise, folders, "snr" in values)
    check_apart(tracks, Path(output_dir), Path(clip_dir) if clip_dir else None)
    chosen, job = [] if clip_dir and not systems else choose_systems(systems), Job(threads, fresh=fresh, resume=resume)
    material = open_material(folders, job)
    points = {f"{name} {value:g}": (name, value) for name, own in values.items() for value in own}
    plays = {label: played(*point, noise, by_phone) for label, point in points.items()}
    with notices_recorded() as said, owned_folder(Path(output_dir), "stress") as folder:
        mark_unfinished(folder, "stress")
        library = open_library(tracks, audio_stream, folder, job)
        experiment = Experiment(
            library.tracks, [], chosen, folder, seed, num_excerpts, job, library.copies, material=material
        )
        usable, excerpt_s = long_enough(library.tracks, max(needed_s for _, needed_s, _ in plays.values()))
        conditions = [
            Condition(label, excerpt_s, own, tempo=tempo, is_exact=True) for label, (tempo, _, own) in plays.items()
        ]
        experiment.rate_hz = RATE_HZ
        clips = experiment.render(draw_sources(usable, num_excerpts, True, RandomStream(seed, "stress")), conditions)
        if clip_dir:
            export_for_embedding([track.file for track in experiment.known], clips, Path(clip_dir))
        if not chosen:
            return ProtocolRun(folder, {}, tuple(job.skipped))
        settings = pd.DataFrame(
            [(label, *point) for label, point in points.items()], columns=["condition", "factor", "value"]
        )
        answers = experiment.ask_all(clips).merge(settings, "left", "condition")
        curves = curves_of(answers)
        tables = {"breaking_points": breaking_points(curves), "curves": curves.iloc[:, :6], "intervals": curves}
        tables |= {"unknown_answered": unknown_answered(experiment, clips), "answers": answers}
        facts = {"noise": noise, "clip_s": CLIP_S, "factors": {name: FACTORS[name].label for name in values}}
        publish("stress", experiment, tables, facts | {"notices": said}, page)
    return ProtocolRun(folder, tables, tuple(job.skipped))
