"""Make a data set from music, or again from its manifest."""

from dataclasses import asdict, dataclass, field, replace
from pathlib import Path

from afb.audio.effects.basic import Folders
from afb.audio.effects.stretching import choose_stretcher
from afb.audio.io.encoding import check_format
from afb.corpus.finding import unnamed_audio
from afb.corpus.naming import Naming
from afb.corpus.tracks import Track, measure_tracks
from afb.errors import AfbError, counted, notices, some_of
from afb.formats.set_files import manifest_path
from afb.generation.building import Output, build
from afb.generation.difficulty import Difficulty
from afb.generation.manifest import Recipe, tool_versions
from afb.generation.planning import MIN_CHUNKS_IN_QUERY, MIN_TRACK_S, Planner, chunk_counts, split_tracks
from afb.generation.recordings import open_material
from afb.generation.scenes import ScenePlanner, is_spot, scene_counts
from afb.limits import MAX_CHUNKS
from afb.runtime.files import Paths
from afb.runtime.workers import Job


@dataclass(frozen=True)
class DataSet:
    """What was generated. `skipped` has a message for each file that could not be read."""

    annotation_file: Path
    manifest_file: Path
    query_dir: Path
    query_count: int
    chunk_count: int
    skipped: tuple[str, ...]


@dataclass(frozen=True)
class SetSpec:
    """What to draw from the music."""

    difficulty: Difficulty
    chunk_count: int | None = None
    seed: int = 0
    codec: str = "mp3"
    sample_rate_hz: int = 44100
    folders: Folders = field(default_factory=Folders)
    stretcher: str = "auto"
    recording_pattern: str | None = None  # use only the recordings that match it

    def __post_init__(self) -> None:
        check_format(self.codec, self.sample_rate_hz)
        if self.chunk_count is not None and not 1 <= self.chunk_count <= MAX_CHUNKS:
            raise AfbError(f"--num-queries is {self.chunk_count}. Give a number of chunks from 1 to {MAX_CHUNKS:,}.")
        for kind in (kind for kind in self.folders.given() if not self.difficulty.uses(kind)):
            if not self.difficulty.scene:
                raise AfbError(f"this difficulty adds no {kind}, so --{kind}-dir would not be used. Leave it out.")
            notices.warning(f"the {self.difficulty.scene} scene has no {kind}, so --{kind}-dir is not used.")
            object.__setattr__(self, "folders", self.folders._replace(**{kind: None}))


def generate_set(tracks: Paths, spec: SetSpec, output: Output, job: Job, audio_stream: int | None = None) -> DataSet:
    output.check()
    naming = Naming()
    files = naming.files(unnamed_audio(tracks, audio_stream=audio_stream))
    spec = replace(spec, stretcher=choose_stretcher(spec.stretcher))
    return generate_from(measure_tracks(files, job), str(naming.rule), spec, output, job)


def generate_from(tracks: list[Track], id_rule: str, spec: SetSpec, output: Output, job: Job) -> DataSet:
    stretcher = choose_stretcher(spec.stretcher)
    material = open_material(spec.folders, job, spec.recording_pattern)
    planner, counts = cast(
        tracks, Planner(spec.seed, spec.difficulty, spec.sample_rate_hz, [], material), spec.chunk_count
    )
    recipe = Recipe(
        spec.seed,
        asdict(spec.difficulty),
        spec.codec,
        spec.sample_rate_hz,
        stretcher,
        spec.folders,
        tracks,
        tool_versions(stretcher),
        [track.id for track in planner.unknown_tracks],
        id_rule,
    )
    build(recipe, planner, list(enumerate(counts)), output, job)
    return data_set_of(output, counts, job)


def data_set_of(output: Output, counts: list[int], job: Job) -> DataSet:
    files = output.annotation_file, manifest_path(output.annotation_file), output.query_dir
    return DataSet(*files, len(counts), sum(counts), tuple(job.skipped))


_DEFAULT_SHARE_OF_TRACKS = 0.15


def cast(tracks: list[Track], blank: Planner, total_chunks: int | None) -> tuple[Planner, list[int]]:
    """`blank` is a planner without tracks."""
    difficulty, seed = blank.difficulty, blank.seed
    if difficulty.scene == "spots" and (spots := [track for track in tracks if is_spot(track, difficulty)]):
        usable, used = spots, sorted(spots)
        unknown = sorted(
            track for track in tracks if track.duration_s >= MIN_TRACK_S and not is_spot(track, difficulty)
        )
        if left := sorted({track.id for track in tracks} - {track.id for track in (*used, *unknown)}):
            notices.info(f"not using {counted(len(left), 'track')} too short for a spot: {some_of(left)}.")
    else:
        usable = _long_enough(tracks)
        used, unknown = split_tracks(usable, difficulty, seed)
        if difficulty.scene == "spots":
            notices.info(
                f"no track lasts {difficulty.max_chunk_s:g} s or less, so an excerpt of each stands in for a spot."
            )
    default_chunks = int(_DEFAULT_SHARE_OF_TRACKS * len(usable)) + 1
    if not difficulty.scene:
        return replace(blank, tracks=used, unknown_tracks=unknown), chunk_counts(
            seed, total_chunks or default_chunks, len(used)
        )
    planner = ScenePlanner(seed, difficulty, blank.rate_hz, used, blank.material, unknown)
    return planner, scene_counts(difficulty.scene, total_chunks, default_chunks)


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
