"""Make a data set from music, or again from its manifest."""

from dataclasses import asdict, dataclass, field, replace
from pathlib import Path

from afb.audio.effects.basic import Folders
from afb.audio.effects.stretching import choose_stretcher
from afb.audio.io.encoding import check_format
from afb.corpus.finding import unnamed_audio
from afb.corpus.material import open_material
from afb.corpus.measuring import measure_tracks
from afb.corpus.naming import Naming
from afb.corpus.tracks import Track
from afb.errors import AfbError, notices
from afb.formats.set_files import manifest_path
from afb.generation.building import Output, build
from afb.generation.casting import cast
from afb.generation.difficulty import Difficulty
from afb.generation.manifest import Recipe, tool_versions
from afb.generation.planning import Planner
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
