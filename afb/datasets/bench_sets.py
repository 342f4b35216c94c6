"""What all the systems of a bench are given: a data set, the user's recordings, or a set generated from music."""

from dataclasses import dataclass, field, replace
from pathlib import Path

from afb.audio.effects.basic import Folders
from afb.corpus.finding import find_audio, media_in
from afb.corpus.tracks import Track, measure_tracks
from afb.datasets.data_sets import check_audio_fits, cues_of, queries_of, references_of
from afb.datasets.library import Library, open_library
from afb.datasets.query_names import tracks_named
from afb.datasets.resolving import AtHand, CueOptions, Truth, names_file_of, understand
from afb.errors import AfbError, notices, warnings_collected
from afb.formats.cues.cue import table_of_cues
from afb.formats.set_files import annotation_file_in
from afb.formats.similar_pairs import SimilarPair
from afb.generation.building import Output
from afb.generation.sets import SetSpec, generate_from
from afb.runtime.cache import CacheDir
from afb.runtime.files import Paths, path_to_text
from afb.runtime.staging import digest, file_stamp
from afb.runtime.workers import Job


@dataclass(frozen=True)
class BenchSet:
    title: str
    annotation_source: Path
    truth: Truth
    references: list[Track]
    queries: list[Track]
    copies: list[SimilarPair] = field(default_factory=list)
    plan_digest: str | None = None  # if it was generated


@dataclass(frozen=True)
class SetSources:
    """Where a set's parts are. Audio that is not named is looked for beside the annotations."""

    annotations: Path
    queries: Paths = ()
    references: Paths = ()
    audio_stream: int | None = None
    options: CueOptions = field(default_factory=CueOptions)
    home: Path | None = None  # a data set's own annotations, if others are scored in their place
    is_annotated: bool = True

    def opened(self, job: Job, library: Library | None = None) -> BenchSet:
        if self.is_annotated:
            cues = cues_of(self.annotations, self.references, self.options)
        else:
            cues = table_of_cues([], str(self.annotations))
        if not (files := references_of(self.home or self.annotations, cues, self.references, self.audio_stream)):
            raise AfbError(f"found no references/ beside {self.annotations}. Name the tracks with --references.")
        queries = measure_tracks(queries_of(self.annotations, cues, self.queries, self.audio_stream), job)
        if not queries:
            raise AfbError("none of the queries could be read, so there is nothing to match. See the causes above.")
        at_hand = AtHand({query.id: query.duration_s for query in queries}, files, job=job)
        truth = understand(cues, at_hand, self.options, names_file_of(self.annotations, self.options))
        if library and not self.references:
            wanted = {file.id for file in files}
            references = [track for track in library.tracks if track.id in wanted]
        else:
            references = measure_tracks(files, job)
        check_audio_fits(truth.annotations, references, queries, job)
        home = self.queries if isinstance(self.queries, Path) else self.annotations.resolve().parent
        return BenchSet(path_to_text(home.resolve().name), self.annotations, truth, references, queries)


def locate_set(source: Path, annotations: Path | None, references: Paths) -> SetSources | None:
    """None if the source is music, from which a set is yet to be generated."""
    own = annotation_file_in(source)
    if own and (annotations is None or annotations.resolve() == own.resolve()):
        return SetSources(own, (), references)
    if annotations and own and (own.parent / "queries").is_dir():  # a data set, with other annotations
        return SetSources(annotations, own.parent / "queries", references, home=own)
    if annotations:
        return SetSources(annotations, source, references)
    if not references:
        return None
    with warnings_collected([]):
        query_ids, track_ids = ({file.id for file in find_audio(sources)} for sources in (source, references))
    if not query_ids.isdisjoint(track_ids):
        return None
    is_annotated = source.is_dir() and any(tracks_named(query_ids, track_ids).values())
    return SetSources(source, source, references, is_annotated=is_annotated)


def generated_set(music: Path, spec: SetSpec, title: str, sources: SetSources, folder: Path, job: Job) -> BenchSet:
    library = open_library(music, sources.audio_stream, folder, job)
    recordings = [file_stamp(p) for kept in spec.folders.given().values() if kept.is_dir() for p in media_in(kept)]
    identity = [[track.file.stamp() for track in library.tracks], spec, recordings]
    kept = CacheDir.at(folder / f"set-{digest(identity)[:8]}", identity, job)
    output = Output(kept.folder / title / "annotations.csv", kept.folder / title / "queries", False, True)

    def generate() -> int:
        notices.progress(f"generating {spec.chunk_count} chunks, as this is music and not a data set")
        return generate_from(library.tracks, library.id_rule, spec, output, job).chunk_count

    kept.once("the generated set", generate, job, product=title)
    lengths = [(track.id, track.duration_s) for track in library.tracks]
    plan_digest = digest([replace(spec, folders=Folders()), sorted(spec.folders.given()), lengths])
    opened = replace(sources, annotations=output.annotation_file).opened(job, library)
    return replace(opened, copies=library.copies, plan_digest=plan_digest)
