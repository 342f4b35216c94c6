"""Run a protocol, and write its tables."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Any

import pandas as pd

from afb.audio.effects.basic import Folders
from afb.corpus.tracks import Track
from afb.datasets.library import check_apart, open_library
from afb.datasets.similar import fewest_to_drop, find_similar_pairs, read_similar_pairs
from afb.errors import AfbError, counted, notices, notices_recorded
from afb.formats.similar_pairs import SimilarPair
from afb.generation.recordings import open_material
from afb.protocols.cutting import is_phone
from afb.protocols.experiment import Experiment, hold_out
from afb.protocols.exporting import export_for_embedding
from afb.protocols.publishing import publish
from afb.runtime.cache import CacheDir
from afb.runtime.files import PathLike, Paths, optional_path
from afb.runtime.results_folders import mark_unfinished
from afb.runtime.staging import owned_folder
from afb.runtime.workers import Job
from afb.systems.running.choosing import Systems, choose_systems

PROTOCOLS = ("itu", "haitsma", "echoprint", "ranking", "clips")
SNR_MEASURES = ("loudness", "rms")


@dataclass(frozen=True)
class ProtocolRun:
    """The tables by name. `answers` has a row for each clip and system."""

    output_dir: Path
    tables: dict[str, pd.DataFrame]
    skipped: tuple[str, ...]

    def _repr_html_(self) -> str:
        return next((table.round(2).to_html(index=False) for table in self.tables.values()), "")


def protocol(
    name: str,
    tracks: Paths,
    systems: Systems,
    output_dir: PathLike,
    *,
    parameters: Mapping[str, Any] | None = None,
    sweep: Mapping[str, Sequence[Any]] | None = None,
    num_queries: int | None = None,
    unknown_share: float = 0.1,
    seed: int = 0,
    noise_dir: PathLike | None = None,
    room_dir: PathLike | None = None,
    microphone_dir: PathLike | None = None,
    snr_by: str | None = None,
    difficulty: str | None = None,
    clip_dir: PathLike | None = None,
    similar_file: PathLike | None = None,
    export_dir: PathLike | None = None,
    recordings_dir: PathLike | None = None,
    audio_stream: int | None = None,
    fresh: bool = False,
    resume: bool = False,
    threads: int | None = None,
) -> ProtocolRun:
    """Run a test protocol from the literature on your music, holding some tracks out as unknown.

    A second run into the same folder reuses the clips, indexes and answers that are still valid, and says so.

    Args:
        name: `itu`, `haitsma`, `echoprint`, `ranking` or `clips`.
        tracks: Folders, audio files or track lists. Files with the same audio count as one track.
        systems: Names of built-in systems and plug-ins, perhaps with `,key=value` after them; TOML files; or
            fingerprinter objects. The keys of a dict are their display names.
        output_dir: A new or empty folder, or that of an earlier run of this protocol.
        parameters: Values for the systems' fields.
        sweep: Several values for some fields. Each combination is a system of its own.
        num_queries: The number of known excerpts. By default one a track, up to 1,000.
        unknown_share: Of the tracks to hold out.
        seed: Decides which tracks are held out, the excerpts and their noise.
        noise_dir: Recordings of noise. They replace the synthetic noise of `ranking` and `clips`, and add conditions to
            the others.
        room_dir: For `clips`: impulse responses of rooms, instead of simulated ones.
        microphone_dir: For `clips`: impulse responses of microphones, likewise.
        snr_by: For `clips`: `loudness`, the default; or `rms`, as NAFP and NMFP mix their noise.
        difficulty: For `clips`: `phone` simulates real phone recordings, in place of the papers' noise and room.
        clip_dir: Put the references and clips here, for making their vectors elsewhere. `systems` may then be empty.
        similar_file: For `itu`: pairs of similar items, as `dedupe` lists them. By default `triad` finds them.
        export_dir: For `itu` and `ranking`: write the clean excerpts here, to play and record.
        recordings_dir: Real recordings of the export's file to play, or of single excerpts under their own names. For
            `ranking`, also your own queries, named after their tracks or listed in an `annotations.csv` there.
        audio_stream: Which audio stream to use, from 1, of files that have several. By default, the player's choice.
        fresh: Reuse nothing.
        resume: Reuse the work of plug-ins and programs too, though no `files_read` vouches for them.
        threads: The number of worker processes. By default, one for each core.

    Example:
        >>> afb.protocol("haitsma", "music", "philips", "results").tables["identification"]
    """
    mark_unfinished(Path(output_dir), "protocol")
    if name not in PROTOCOLS:
        raise AfbError(f"there is no protocol {name!r}. Choose from {', '.join(PROTOCOLS)}.")
    if num_queries is not None and num_queries < 1:
        raise AfbError(f"--num-queries is {num_queries}. Give 1 or more.")
    if similar_file and name != "itu":
        raise AfbError("--similar is for the itu protocol. Leave it out.")
    if (export_dir or recordings_dir) and name not in ("itu", "ranking"):
        raise AfbError(
            "--export-excerpts and --recordings are for the itu and ranking protocols. Leave them out; to make "
            "vectors elsewhere, use --export-clips."
        )
    if snr_by not in (None, *SNR_MEASURES):
        raise AfbError(f"--snr-by is {snr_by!r}. Choose from {', '.join(SNR_MEASURES)}.")
    if (room_dir or microphone_dir or snr_by or difficulty) and name != "clips":
        raise AfbError("--room-dir, --microphone-dir, --snr-by and -d are for the clips protocol. Leave them out.")
    if is_phone(difficulty) and snr_by:
        raise AfbError("the phone difficulty has its own measure of the SNR. Leave --snr-by out.")
    folders = optional_path(export_dir), optional_path(recordings_dir)
    check_apart(tracks, Path(output_dir), *folders, optional_path(clip_dir))
    chosen = [] if clip_dir and not (systems or parameters or sweep) else choose_systems(systems, parameters, sweep)
    job = Job(threads, fresh=fresh, resume=resume)
    if simulated := [
        kind
        for kind, folder in (("noise", noise_dir), ("room", room_dir), ("microphone", microphone_dir))
        if not folder and name == "clips"
    ]:
        notices.info(f"simulating: {', '.join(simulated)}. For real recordings, add --{simulated[0]}-dir.")
    material = open_material(Folders.of(noise=noise_dir, room=room_dir, microphone=microphone_dir), job)
    with notices_recorded() as said, owned_folder(Path(output_dir), f"protocol {name}") as folder:
        mark_unfinished(folder, "protocol")
        library = open_library(tracks, audio_stream, folder, job)
        similar_pairs = _likenesses(library.tracks, similar_file, folder, job) if name == "itu" else []
        if duplicates := fewest_to_drop(pair[:2] for pair in similar_pairs if pair.kind == "duplicate"):
            notices.info(f"leaving out {counted(len(duplicates), 'more duplicate')}, which the report lists.")
        distinct = [track for track in library.tracks if track.id not in duplicates]
        known, unknown = hold_out(distinct, unknown_share, seed, similar_pairs)
        similar_pairs = sorted(library.copies + similar_pairs)
        experiment = Experiment(
            known, unknown, chosen, folder, seed, num_queries, job, similar_pairs, *folders, material
        )
        experiment.snr_by = difficulty or snr_by or SNR_MEASURES[0]
        method = import_module(f"afb.protocols.{name}")
        clips = method.clips_of(experiment)
        if clip_dir:
            export_for_embedding([track.file for track in experiment.known], clips, Path(clip_dir))
        if not chosen:
            return ProtocolRun(folder, {}, tuple(job.skipped))
        tables = method.run(experiment, clips)
        facts = {
            "sweep": {key: list(map(str, values)) for key, values in (sweep or {}).items()},
            **({"snr_by": experiment.snr_by} if name == "clips" else {}),
            "likeness_source": "given by the user" if similar_file else "found by triad",
            "notices": said,
        }
        publish(name, experiment, tables, facts, import_module(f"afb.protocols.pages.{name}").page)
    return ProtocolRun(folder, tables, tuple(job.skipped))


def _likenesses(tracks: list[Track], given: PathLike | None, folder: Path, job: Job) -> list[SimilarPair]:
    if given:
        return read_similar_pairs(Path(given), tracks)
    kept = CacheDir.named(folder / "work", "likeness", [track.file.stamp() for track in tracks], job)

    def find() -> list[SimilarPair]:
        notices.progress("looking for duplicates and similar items")
        return find_similar_pairs(tracks, kept.folder / "index", job)

    return [SimilarPair(*pair) for pair in kept.once("the list of similar items", find, job)]
