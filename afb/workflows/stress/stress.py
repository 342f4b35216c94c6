"""Run a stress test, and write its curves and breaking points."""

from pathlib import Path

import pandas as pd

from afb.audio.effects import Folders
from afb.corpus.material import open_material
from afb.corpus.tracks import Track
from afb.errors import AfbError, counted, notices, notices_recorded
from afb.files import PathLike, Paths
from afb.generation.drawing import Dice
from afb.reporting.protocols.stress import page
from afb.results_folders import mark_unfinished
from afb.staging import owned_folder
from afb.systems.contestants.choosing import Systems, contestants
from afb.workers import Job
from afb.workflows.library import check_apart, open_library
from afb.workflows.protocols.cutting import Clip, Condition, draw_sources
from afb.workflows.protocols.draws import PHONE, is_phone
from afb.workflows.protocols.exporting import export_for_embedding
from afb.workflows.protocols.protocol import ProtocolRun
from afb.workflows.protocols.publishing import publish
from afb.workflows.protocols.runner import Experiment
from afb.workflows.stress.curves import breaking_points, curves_of
from afb.workflows.stress.factors import CLIP_S, FACTORS, NOISES, RATE_HZ, Varied, chosen_values, played

DEFAULT_EXCERPTS = 40
_USUAL_EXCERPT_S = 24  # all that the default values need
_MARGIN_S = 0.1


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
    noise = PHONE if by_phone else _noise_kind(noise, folders, "snr" in values)
    check_apart(tracks, Path(output_dir), Path(clip_dir) if clip_dir else None)
    chosen, job = [] if clip_dir and not systems else contestants(systems), Job(threads, fresh=fresh, resume=resume)
    material = open_material(folders, job)
    points = {f"{name} {value:g}": (name, value) for name, own in values.items() for value in own}
    plays = {label: played(*point, noise, by_phone) for label, point in points.items()}
    with notices_recorded() as said, owned_folder(Path(output_dir), "stress") as folder:
        mark_unfinished(folder, "stress")
        library = open_library(tracks, audio_stream, folder, job)
        experiment = Experiment(
            library.tracks, [], chosen, folder, seed, num_excerpts, job, library.copies, material=material
        )
        usable, excerpt_s = _long_enough(library.tracks, max(needed_s for _, needed_s, _ in plays.values()))
        conditions = [
            Condition(label, excerpt_s, own, tempo=tempo, is_exact=True) for label, (tempo, _, own) in plays.items()
        ]
        experiment.rate_hz = RATE_HZ
        clips = experiment.render(draw_sources(usable, num_excerpts, True, Dice(seed, "stress")), conditions)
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
        tables |= {"unknown_answered": _unknown_answered(experiment, clips), "answers": answers}
        facts = {"noise": noise, "clip_s": CLIP_S, "factors": {name: FACTORS[name].label for name in values}}
        publish("stress", experiment, tables, facts | {"notices": said}, page)
    return ProtocolRun(folder, tables, tuple(job.skipped))


def _unknown_answered(experiment: Experiment, clips: list[Clip]) -> pd.DataFrame:
    """A lower threshold moves every breaking point, and this shows its cost.

    The clips of a third of the excerpts are asked again, of an index without their tracks.
    """
    sources = list(dict.fromkeys(clip.source for clip in clips))
    hidden = {source.track for source in sources[: min(-(-len(sources) // 3), len(experiment.known) // 2)]}
    known = [track for track in experiment.known if track not in hidden]
    unknown_clips = [clip for clip in clips if clip.source.track in hidden]
    rows = []
    for system in experiment.systems if unknown_clips else ():
        is_answered = experiment.ask(system, unknown_clips, known=known).answer != ""
        rows.append((system.name, len(is_answered), 100 * is_answered.mean()))
    return pd.DataFrame(rows, columns=["system", "clips", "answered"])


def _noise_kind(noise: str | None, folders: Folders, varies_snr: bool) -> str:
    if not varies_snr and (given := ["--noise"] * bool(noise) + [f"--{kind}-dir" for kind in folders.given()]):
        raise AfbError(f"{given[0]} is for the factor snr. Add --vary snr, or leave it out.")
    noise = noise or ("ambience" if folders.noise else "speech" if folders.speech else "pink")
    if noise not in NOISES:
        raise AfbError(f"there is no noise {noise!r}. Choose from {', '.join(NOISES)}.")
    for kind in folders.given().keys() - {"noise" if noise == "ambience" else noise}:
        raise AfbError(f"the noise is {noise}, so --{kind}-dir would not be used. Leave it out, or run it on its own.")
    return noise


def _long_enough(tracks: list[Track], needed_s: float) -> tuple[list[Track], float]:
    """With the excerpts' length. It is the usual one if it can be, so that other factors leave the excerpts alone."""
    for excerpt_s in (max(needed_s, _USUAL_EXCERPT_S), needed_s):
        usable = [track for track in tracks if track.duration_s >= excerpt_s + _MARGIN_S]
        if 2 * len(usable) >= len(tracks):
            break
    if not usable:
        raise AfbError(
            f"these values need excerpts of {needed_s:g} s, and no track is that long. Narrow them with --vary."
        )
    if len(usable) < len(tracks):
        notices.info(f"taking no excerpt from {counted(len(tracks) - len(usable), 'track')} under {excerpt_s:g} s.")
    return usable, excerpt_s
