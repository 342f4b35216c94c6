"""Make a data set from music, or again from its manifest."""

from dataclasses import asdict, dataclass, replace
from pathlib import Path

from afb.audio.encoding import check_format
from afb.audio.stretching import choose_stretcher
from afb.corpus.finding import AudioFile, find_audio, media_in
from afb.corpus.measuring import Track, measure_tracks
from afb.errors import AfbError, counted, notices, some_of
from afb.files import PathLike, Paths, path_to_text
from afb.generation.building import Output, build
from afb.generation.difficulty import load_difficulty
from afb.generation.manifest import Recipe, manifest_path, read_manifest, tool_versions
from afb.generation.planning import MIN_CHUNKS_IN_QUERY, MIN_TRACK_S, Planner, chunk_counts, split_tracks
from afb.limits import MAX_CHUNKS

_DEFAULT_SHARE_OF_TRACKS = 0.15
_SAME_DURATION_S = 0.1


@dataclass(frozen=True)
class DataSet:
    """What was generated. `skipped` has a message for each file that could not be read."""

    annotation_file: Path
    manifest_file: Path
    query_dir: Path
    query_count: int
    chunk_count: int
    skipped: tuple[str, ...]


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
    stretcher: str = "auto",
    unknown_share: float | None = None,
    noise_only_share: float | None = None,
    unused_share: float | None = None,
    dry_run: bool = False,
    overwrite: bool = False,
    threads: int | None = None,
    tmp_dir: PathLike | None = None,
) -> DataSet:
    """Make distorted queries from `tracks`: folders, audio files or track lists.

    As in Pex's toolkit, `num_queries` counts chunks, of which a query has three or more. The default is 15% of
    the tracks, plus one. `difficulty` is a name or a TOML file, and the three shares override its own.
    """
    chosen = load_difficulty(
        str(difficulty), unknown_share=unknown_share, noise_only_share=noise_only_share, unused_share=unused_share
    )
    check_format(codec, sample_rate_hz)
    if num_queries is not None and not 1 <= num_queries <= MAX_CHUNKS:
        raise AfbError(f"--num-queries is {num_queries}. Give a number of chunks from 1 to {MAX_CHUNKS:,}.")
    output = Output(Path(annotation_file), Path(query_dir), dry_run, overwrite)
    output.check()
    scratch = _scratch(tmp_dir)
    files = find_audio(tracks)
    stretcher = choose_stretcher(stretcher)
    skipped: list[str] = []
    noise_folder = None if noise_dir is None else Path(noise_dir)
    noises = _noise_recordings(noise_folder, threads, skipped) if noise_folder else []
    measured = measure_tracks(files, threads, skipped)
    usable = _long_enough(measured)
    used, unknown = split_tracks(usable, chosen, seed)
    counts = chunk_counts(seed, num_queries or int(_DEFAULT_SHARE_OF_TRACKS * len(usable)) + 1, len(used))
    versions, unknown_ids = tool_versions(stretcher), [track.id for track in unknown]
    recipe = Recipe(
        seed, asdict(chosen), codec, sample_rate_hz, stretcher, noise_folder, measured, versions, unknown_ids
    )
    planner = Planner(seed, chosen, sample_rate_hz, used, noises, unknown)
    build(recipe, planner, list(enumerate(counts)), output, threads, scratch)
    return _data_set(output, counts, skipped)


def rebuild(
    manifest_file: PathLike,
    tracks: Paths = (),
    *,
    annotation_file: PathLike = "annotations.csv",
    query_dir: PathLike = "queries",
    noise_dir: PathLike | None = None,
    dry_run: bool = False,
    overwrite: bool = False,
    threads: int | None = None,
    tmp_dir: PathLike | None = None,
) -> DataSet:
    """Render the set that a manifest describes. Give `tracks` and `noise_dir` only if they have moved."""
    recipe, plans = read_manifest(Path(manifest_file))
    check_format(recipe.codec, recipe.sample_rate_hz)
    output = Output(Path(annotation_file), Path(query_dir), dry_run, overwrite)
    output.check()
    moved = dict(find_audio(tracks)) if tracks else {}
    located = [track._replace(path=moved.get(track.id, track.path)) for track in recipe.tracks]
    used = {chunk.reference_id for plan in plans for chunk in plan.chunks if chunk.reference_id}
    _check_unchanged(used, located, threads)
    stretcher = choose_stretcher(recipe.stretcher)
    versions = tool_versions(stretcher)
    if changed := [tool for tool, version in recipe.versions.items() if versions.get(tool) != version]:
        notices.warning(f"the set was made with another {', '.join(changed)}: its bytes may differ a little.")
    noise_folder = recipe.noise_dir if noise_dir is None else Path(noise_dir)
    recipe = replace(recipe, tracks=located, noise_dir=noise_folder, versions=versions)
    build(recipe, None, plans, output, threads, _scratch(tmp_dir))
    return _data_set(output, [sum(bool(chunk.reference_id) for chunk in plan.chunks) for plan in plans], [])


def _data_set(output: Output, counts: list[int], skipped: list[str]) -> DataSet:
    annotation_file = output.annotation_file
    return DataSet(
        annotation_file,
        manifest_path(annotation_file),
        output.query_dir,
        len(counts),
        sum(counts),
        tuple(skipped),
    )


def _scratch(tmp_dir: PathLike | None) -> Path | None:
    if tmp_dir is None:
        return None
    Path(tmp_dir).mkdir(parents=True, exist_ok=True)
    return Path(tmp_dir)


def _long_enough(tracks: list[Track]) -> list[Track]:
    usable = [track for track in tracks if track.duration_s >= MIN_TRACK_S]
    short = [track.id for track in tracks if track.duration_s < MIN_TRACK_S]
    if len(usable) < MIN_CHUNKS_IN_QUERY:
        raise AfbError(
            f"a query needs {MIN_CHUNKS_IN_QUERY} different tracks of at least {MIN_TRACK_S} s, but there "
            f"{'is' if len(usable) == 1 else 'are'} {len(usable)}"
            f"{f', and {len(short)} too short' if short else ''}. Add more or longer music."
        )
    if short:
        notices.info(f"not using {counted(len(short), 'track')} shorter than {MIN_TRACK_S} s: {some_of(short)}.")
    return usable


def _noise_recordings(folder: Path, threads: int | None, skipped: list[str]) -> list[Track]:
    paths = media_in(folder) if folder.is_dir() else []
    files = [AudioFile(path_to_text(path.relative_to(folder).as_posix()), path) for path in paths]
    if recordings := measure_tracks(files, threads, skipped):
        return recordings
    raise AfbError(f"--noise-dir {folder} is not a folder with readable audio. Check the path.")


def _check_unchanged(used_ids: set[str], tracks: list[Track], threads: int | None) -> None:
    present = {track.id: track for track in tracks if track.id in used_ids and track.path.is_file()}
    if missing := sorted(used_ids - set(present)):
        raise AfbError(f"the manifest's tracks {some_of(missing)} were not found. Name the folder that has them.")
    for track in measure_tracks([AudioFile(track.id, track.path) for track in present.values()], threads, None):
        if abs(track.duration_s - (was_s := present[track.id].duration_s)) > _SAME_DURATION_S:
            raise AfbError(
                f"{track.path} lasts {track.duration_s:g} s, but {was_s:g} s in the manifest. "
                "Use the same music that the set was made from."
            )
