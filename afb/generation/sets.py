"""Generate a set from music, or render one again from its manifest."""

from dataclasses import asdict, dataclass, field, replace
from pathlib import Path

from afb.audio.effects.basic import Folders
from afb.audio.effects.stretching import choose_stretcher, stretcher_like
from afb.audio.io.encoding import check_format
from afb.corpus.finding import unnamed_audio
from afb.corpus.naming import Naming, found_again
from afb.corpus.tracks import Track, measure_tracks
from afb.errors import AfbError, counted, notices, some_of
from afb.formats.set_files import manifest_path
from afb.generation.building import Output, UnplannedQuery, build
from afb.generation.contours import check_same_music
from afb.generation.difficulty import Difficulty
from afb.generation.manifest import Recipe, tool_versions
from afb.generation.plan import QueryPlan
from afb.generation.planning import MIN_CHUNKS_IN_QUERY, MIN_TRACK_S, Planner, chunk_counts, split_tracks
from afb.generation.recordings import open_material
from afb.generation.scenes import ScenePlanner, is_spot, scene_counts
from afb.limits import MAX_CHUNKS
from afb.runtime.files import Paths
from afb.runtime.workers import Job

_DEFAULT_SHARE_OF_TRACKS = 0.15  # the number of chunks, as in Pex's toolkit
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


@dataclass(frozen=True)
class SetSpec:
    """The options that decide what a generated set holds."""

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
    """Find and measure the music, and generate a set from it."""
    output.check()
    naming = Naming()
    files = naming.files(unnamed_audio(tracks, audio_stream=audio_stream))
    spec = replace(spec, stretcher=choose_stretcher(spec.stretcher))
    return generate_from(measure_tracks(files, job), str(naming.rule), spec, output, job)


def generate_from(tracks: list[Track], id_rule: str, spec: SetSpec, output: Output, job: Job) -> DataSet:
    """Generate a set from measured tracks. `id_rule` says how they got their IDs."""
    stretcher = choose_stretcher(spec.stretcher)
    material = open_material(spec.folders, job, spec.recording_pattern)
    used, unknown, usable_count = _choose_tracks(tracks, spec.difficulty, spec.seed)
    default_chunks = int(_DEFAULT_SHARE_OF_TRACKS * usable_count) + 1
    if spec.difficulty.scene:
        counts = scene_counts(spec.difficulty.scene, spec.chunk_count, default_chunks)
    else:
        counts = chunk_counts(spec.seed, spec.chunk_count or default_chunks, len(used))
    planner_class = ScenePlanner if spec.difficulty.scene else Planner
    planner = planner_class(spec.seed, spec.difficulty, spec.sample_rate_hz, used, material, unknown)
    settings = spec.seed, asdict(spec.difficulty), spec.codec, spec.sample_rate_hz, stretcher, spec.folders
    recipe = Recipe(*settings, tracks, tool_versions(stretcher), [track.id for track in unknown], id_rule)
    build(recipe, planner, [UnplannedQuery(number, count) for number, count in enumerate(counts)], output, job)
    return _describe(output, counts, job)


def rebuild_set(recipe: Recipe, plans: list[QueryPlan], music: Paths, output: Output, job: Job) -> DataSet:
    """Render a manifest's plans with this machine's tools. `music` says where the tracks are, if they have moved."""
    moved = found_again(recipe.tracks, unnamed_audio(music)) if music else {}
    tracks = [track._replace(path=moved.get(track.id, track.path)) for track in recipe.tracks]
    used_ids = {chunk.reference_id for plan in plans for chunk in plan.chunks} - {""}
    tracks = _measured_again(tracks, used_ids, job)
    check_same_music(recipe.contours, tracks, recipe.sample_rate_hz, job)
    recipe = recipe.with_recordings(plans)
    stretcher = stretcher_like(recipe.stretcher)
    versions = tool_versions(stretcher)
    if changed := [tool for tool, version in recipe.versions.items() if versions.get(tool, version) != version]:
        notices.warning(f"the set was made with another {', '.join(changed)}: its bytes may differ a little.")
    build(replace(recipe, tracks=tracks, stretcher=stretcher, versions=versions), None, plans, output, job)
    return _describe(output, [plan.chunk_count for plan in plans], job)


def _measured_again(tracks: list[Track], used_ids: set[str], job: Job) -> list[Track]:
    """Return the tracks with `seekable` up to date. Refuse a used one that is missing or has another length."""
    present = {track.id: track for track in tracks if track.id in used_ids and track.path.is_file()}
    if missing := sorted(used_ids - set(present)):
        raise AfbError(f"the manifest's tracks {some_of(missing)} were not found. Name the folder that has them.")
    for track in measure_tracks([track.file for track in present.values()], job, skip_unreadable=False):
        was = present[track.id]
        if abs(track.duration_s - was.duration_s) > _SAME_DURATION_S:
            raise AfbError(
                f"{track.path} lasts {track.duration_s:g} s, but {was.duration_s:g} s in the manifest. "
                "Use the same music that the set was made from."
            )
        present[track.id] = was._replace(seekable=was.seekable and track.seekable)
    return [present.get(track.id, track) for track in tracks]


def _describe(output: Output, chunk_counts: list[int], job: Job) -> DataSet:
    files = output.annotation_file, manifest_path(output.annotation_file), output.query_dir
    return DataSet(*files, len(chunk_counts), sum(chunk_counts), tuple(job.skipped))


def _choose_tracks(tracks: list[Track], difficulty: Difficulty, seed: int) -> tuple[list[Track], list[Track], int]:
    """Return the references that queries use, the unknown tracks, and how many tracks could have been used."""
    spots = {track for track in tracks if difficulty.scene == "spots" and is_spot(track, difficulty)}
    usable = [track for track in tracks if track not in spots and track.duration_s >= MIN_TRACK_S]
    short = [track.id for track in tracks if track not in spots and track.duration_s < MIN_TRACK_S]
    if not spots and len(usable) < MIN_CHUNKS_IN_QUERY:
        raise AfbError(
            f"a query needs {MIN_CHUNKS_IN_QUERY} different tracks of at least {MIN_TRACK_S} s, but there "
            f"{'is' if len(usable) == 1 else 'are'} {len(usable)}"
            f"{f', and {len(short)} too short' if short else ''}. Add more or longer music."
        )
    if short:
        reason = "too short for a spot" if spots else f"shorter than {MIN_TRACK_S} s"
        notices.info(f"not using {counted(len(short), 'track')} {reason}: {some_of(short)}.")
    if spots:
        return sorted(spots), sorted(usable), len(spots)
    return *split_tracks(usable, difficulty, seed), len(usable)
