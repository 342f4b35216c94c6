"""`afb generate`: make a data set from music, or again from its manifest."""

from dataclasses import replace
from pathlib import Path

from afb.audio.effects.basic import Folders
from afb.audio.io.encoding import check_format
from afb.errors import AfbError
from afb.generation.building import Output
from afb.generation.difficulty import load_difficulty
from afb.generation.manifest import read_manifest
from afb.generation.sets import DataSet, SetSpec, generate_set, rebuild_set
from afb.runtime.files import PathLike, Paths, optional_path
from afb.runtime.workers import Job


def generate(
    tracks: Paths,
    *,
    difficulty: PathLike = "hard",
    num_queries: int | None = None,
    seed: int = 0,
    annotation_file: PathLike = "annotations.csv",
    query_dir: PathLike = "queries",
    codec: str = "mp3",
    sample_rate_hz: int = 44100,
    noise_dir: PathLike | None = None,
    speech_dir: PathLike | None = None,
    room_dir: PathLike | None = None,
    microphone_dir: PathLike | None = None,
    stretcher: str = "auto",
    unknown_share: float | None = None,
    noise_only_share: float | None = None,
    unused_share: float | None = None,
    audio_stream: int | None = None,
    dry_run: bool = False,
    overwrite: bool = False,
    fresh: bool = False,
    threads: int | None = None,
    tmp_dir: PathLike | None = None,
) -> DataSet:
    """Make distorted queries from music, with annotations that say what is in them.

    Args:
        tracks: Folders, audio files or track lists.
        difficulty: `easy`, `medium`, `hard`, `extreme`, `broadcast`, `mix`, `edits`, `spots`, `phone`, or a TOML file.
        num_queries: The number of chunks, as in Pex's toolkit; a query has three or more. By default 15% of the
            tracks, plus one.
        seed: The same music, options and seed give the same set.
        annotation_file: The file to write. The manifest goes beside it.
        query_dir: The folder for the audio.
        codec: `mp3`, `aac` (in MP4), `adts` (bare AAC), `opus`, `wav` or `flac`.
        sample_rate_hz: The queries' sample rate.
        noise_dir: Recordings to use as noise, instead of the synthetic ambiences.
        speech_dir: Recordings of speech for the scenes, instead of synthetic voices.
        room_dir: Impulse responses of rooms, instead of simulated ones.
        microphone_dir: Impulse responses of microphones, likewise.
        stretcher: What changes tempo and pitch: `ffmpeg`, `pyrubberband`, `atempo`, or `auto` for the best there is.
        unknown_share: The share of chunks from tracks that are kept out of the references. Overrides the difficulty's.
        noise_only_share: The chance of a stretch of only noise before a chunk. Overrides the difficulty's.
        unused_share: The share of references that no query uses. Overrides the difficulty's.
        audio_stream: Which audio stream to use, from 1, of files that have several. By default, the player's choice.
        dry_run: Write the annotations and the manifest, but no audio.
        overwrite: Replace an existing set.
        fresh: Do not resume an interrupted run.
        threads: The number of worker processes. By default, one for each core.
        tmp_dir: Where to keep temporary files.

    Example:
        >>> made = afb.generate("music", difficulty="hard", num_queries=6, seed=1)
        >>> made.query_dir
    """
    chosen = load_difficulty(
        str(difficulty), unknown_share=unknown_share, noise_only_share=noise_only_share, unused_share=unused_share
    )
    folders = Folders.of(noise=noise_dir, speech=speech_dir, room=room_dir, microphone=microphone_dir)
    spec = SetSpec(chosen, num_queries, seed, codec, sample_rate_hz, folders, stretcher)
    output = Output(Path(annotation_file), Path(query_dir), dry_run, overwrite, optional_path(tmp_dir))
    return generate_set(tracks, spec, output, Job(threads, fresh=fresh), audio_stream)


def rebuild(
    manifest_file: PathLike,
    tracks: Paths = (),
    *,
    annotation_file: PathLike = "annotations.csv",
    query_dir: PathLike = "queries",
    noise_dir: PathLike | None = None,
    speech_dir: PathLike | None = None,
    room_dir: PathLike | None = None,
    microphone_dir: PathLike | None = None,
    dry_run: bool = False,
    overwrite: bool = False,
    fresh: bool = False,
    threads: int | None = None,
    tmp_dir: PathLike | None = None,
) -> DataSet:
    """Render the set that a manifest describes.

    Args:
        manifest_file: As `generate` wrote it.
        tracks: The music, if it has moved.
        annotation_file: The file to write.
        query_dir: The folder for the audio.
        noise_dir: The noise recordings, if they have moved.
        speech_dir: The speech, likewise.
        room_dir: The rooms, likewise.
        microphone_dir: The microphones, likewise.
        dry_run: Write the annotations and the manifest, but no audio.
        overwrite: Replace an existing set.
        fresh: Do not resume an interrupted run.
        threads: The number of worker processes. By default, one for each core.
        tmp_dir: Where to keep temporary files.

    Example:
        >>> afb.rebuild("annotations.manifest.json", annotation_file="again/annotations.csv", query_dir="again/queries")
    """
    recipe, plans = read_manifest(Path(manifest_file))
    check_format(recipe.codec, recipe.sample_rate_hz)
    given = Folders.of(noise=noise_dir, speech=speech_dir, room=room_dir, microphone=microphone_dir).given()
    if unused := [kind for kind in given if kind not in recipe.folders.given()]:
        kind = unused[0]
        raise AfbError(f"{manifest_file} uses no {kind} recordings, so --{kind}-dir would not be used. Leave it out.")
    output = Output(Path(annotation_file), Path(query_dir), dry_run, overwrite, optional_path(tmp_dir))
    output.check()
    recipe = replace(recipe, folders=recipe.folders._replace(**given))
    return rebuild_set(recipe, plans, tracks, output, Job(threads, fresh=fresh))
