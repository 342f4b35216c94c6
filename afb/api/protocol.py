"""`afb protocol`: run a test from the literature, and write its tables."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from afb.audio.effects.basic import Folders
from afb.errors import AfbError
from afb.protocols import clips, echoprint, haitsma, itu, ranking
from afb.protocols.cutting import is_phone
from afb.protocols.experiment import Experiment
from afb.protocols.own_queries import own_queries_protocol
from afb.protocols.running import Protocol, ProtocolRun, run_protocol
from afb.runtime.files import PathLike, Paths, as_paths, optional_path
from afb.runtime.results_folders import mark_unfinished
from afb.runtime.workers import Job
from afb.systems.running.choosing import Systems

PROTOCOLS = {"itu": itu, "haitsma": haitsma, "echoprint": echoprint, "ranking": ranking, "clips": clips}
SNR_MEASURES = ("loudness", "rms")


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
    clip_rate_hz: int | None = None,
    own_queries: bool = False,
    references: Paths = (),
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
        clip_rate_hz: Write those as mono WAV at this rate.
        own_queries: For `clips`: `tracks` is a data set whose queries are degraded already. They are only cut.
        references: With a set's own queries: the tracks to index, in place of the set's own.
        similar_file: For `itu`: pairs of similar items, as `dedupe` lists them. By default `triad` finds them.
        export_dir: For `itu` and `ranking`: write the clean excerpts here, to play and record.
        recordings_dir: Real recordings of the export's file to play, or of single excerpts under their own names. For
            `ranking`, also your own queries, named after their tracks or listed in an `annotations.csv` there.
        audio_stream: Which audio stream to use, from 1, of files that have several. By default, the player's choice.
        fresh: Reuse nothing.
        resume: Reuse the work of plug-ins and programs too, though they declare no `files_read`.
        threads: The number of worker processes. By default, one for each core.

    Example:
        >>> afb.protocol("ranking", "music", "shazam", "ranking", num_queries=2).tables["ranking"]
    """
    mark_unfinished(Path(output_dir), "protocol")  # first, so that a refused run outdates earlier results too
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
    if references and not own_queries:
        raise AfbError("--references is for --own-queries. Otherwise the tracks that you name are the references.")
    paper, folders = PROTOCOLS[name], Folders.of(noise=noise_dir, room=room_dir, microphone=microphone_dir)
    chosen = Protocol(name, paper.make_clips, paper.measure, paper.page)
    if own_queries:
        if name != "clips" or len(data_sets := as_paths(tracks)) != 1:
            raise AfbError("--own-queries is for the clips protocol, on one data set. Name just that.")
        if folders.given() or snr_by or difficulty or num_queries or seed:
            raise AfbError("--own-queries adds nothing and draws nothing. Leave out noise, rooms, -d, -n and --seed.")
        chosen, tracks = own_queries_protocol(data_sets[0]), references
    job = Job(threads, fresh=fresh, resume=resume)
    experiment = Experiment(
        tracks,
        Path(output_dir),
        job,
        seed,
        num_queries,
        audio_stream,
        unknown_share,
        snr_by=difficulty or snr_by or "loudness",
        similar_file=optional_path(similar_file or None),
        export_dir=optional_path(export_dir),
        recordings_dir=optional_path(recordings_dir),
    )
    return run_protocol(chosen, experiment, folders, systems, parameters, sweep, clip_dir, clip_rate_hz)
