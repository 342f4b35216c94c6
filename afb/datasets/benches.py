"""Matches files and the folders of benches, gathered for scoring on one data set."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from afb.corpus.finding import find_audio
from afb.datasets.data_sets import cues_of
from afb.datasets.matches import MatchFilter
from afb.datasets.resolving import AtHand, CueOptions, names_file_of, understand, with_collar
from afb.datasets.scoring import TruthSpec, mention_fractions, score_alike
from afb.errors import AfbError, notices
from afb.evaluation.scores import Scores
from afb.formats.annotations import ANNOTATIONS, Annotations
from afb.formats.bench_results import OUTSIDE_FILE, BenchResult, read_bench_result
from afb.formats.matches import Matches, read_matches
from afb.formats.similar_pairs import read_equivalents
from afb.formats.table import Table, read_table
from afb.formats.table_writing import from_spreadsheet_text
from afb.runtime.files import PathLike, Paths, as_paths, path_to_text
from afb.runtime.results_folders import check_bench_folder, check_finished
from afb.runtime.staging import file_digest
from afb.runtime.workers import Job


@dataclass(frozen=True)
class Entry:
    """One system's results. `place` is the file or the bench that the user named."""

    name: str
    place: Path
    matches_file: Path | None = None
    bench: BenchResult | None = None
    costs: dict[str, Any] | None = None
    failure: str | None = None


@dataclass(frozen=True)
class Results:
    """Several systems' matches, which are of one set as far as that can be known."""

    annotation_file: Path
    cues: Table  # as they were understood
    truth: Annotations
    entries: list[Entry]
    matches: dict[str, Matches]
    outside_titles: Sequence[str] = ()  # one for each cue of music outside the index

    @property
    def benches(self) -> list[BenchResult]:
        return _benches_of(self.entries)

    @staticmethod
    def of(annotations: PathLike | None, named: Paths | Mapping[str, PathLike], spec: TruthSpec, job: Job) -> "Results":
        if isinstance(named, Mapping):
            entries = [Entry(name, Path(path), Path(path)) for name, path in named.items()]
        else:
            entries = _told_apart([entry for path in as_paths(named) for entry in entries_in(path)])
        check_finished(annotations, *(entry.matches_file for entry in entries))
        if benches := _benches_of(entries):
            annotation_file, cues, truth = _truth_of(benches, annotations, spec, job)
            return Results.against(annotation_file, cues, truth, entries)
        annotation_file = Path(annotations or "annotations.csv")
        if not spec.queries and (annotation_file.parent / "queries").is_dir():
            spec = replace(spec, queries=annotation_file.parent / "queries", needs_queries=False)
        understood, matches = spec.read(annotation_file, _matches_files(entries), job)
        mention_fractions(understood.annotations, matches)
        outside_titles = understood.outside.cells("reference_id")
        return Results(annotation_file, understood.understood, understood.annotations, entries, matches, outside_titles)

    @staticmethod
    def against(annotation_file: Path, cues: Table, truth: Annotations, entries: list[Entry]) -> "Results":
        matches = {name: read_matches(path, truth.grade) for name, path in _matches_files(entries).items()}
        outside_files = [bench.folder / OUTSIDE_FILE for bench in _benches_of(entries)[:1]]
        outside = [
            row
            for path in outside_files
            if path.is_file()
            for row in read_table(path, ANNOTATIONS).cells("reference_id")
        ]
        return Results(annotation_file, cues, truth, entries, matches, list(map(from_spreadsheet_text, outside)))

    def scored(self, reading: MatchFilter) -> dict[str, Scores]:
        for bench in self.benches:
            if bench.equivalents_file:
                reading = replace(
                    reading, equivalents=[*reading.equivalents, *read_equivalents(bench.equivalents_file)]
                )
        taken = {}
        for entry in self.entries:
            if entry.matches_file:  # a bench gave its tracks the annotated IDs, so any other ID is another track
                own = replace(reading, exact_ids=bool(entry.bench and entry.bench.set_digests))
                matches = self.matches[entry.name].run_with(entry.costs and entry.costs["min_score"])
                taken[entry.name] = own.apply(matches, self.truth)
        return score_alike(self.truth, taken)


def _benches_of(entries: Sequence[Entry]) -> list[BenchResult]:
    return list({id(entry.bench): entry.bench for entry in entries if entry.bench}.values())


def _matches_files(entries: Sequence[Entry]) -> dict[str, Path]:
    return {entry.name: entry.matches_file for entry in entries if entry.matches_file}


def _truth_of(
    benches: Sequence[BenchResult], named: PathLike | None, spec: TruthSpec, job: Job
) -> tuple[Path, Table, Annotations]:
    """The first bench's annotations, which must be those that every one ran on."""
    first = benches[0]
    is_own = named is None or (first.annotation_source and Path(named).resolve() == first.annotation_source.resolve())
    if is_own and first.annotation_source:
        if spec.options != CueOptions():
            raise AfbError(f"{first.folder} has read its annotations already. To read them otherwise, run `afb bench`.")
        _warn_if_changed(first)
    annotation_file = first.annotation_file if is_own or named is None else Path(named)
    references = find_audio(first.reference_list) if first.reference_list and not is_own else None
    at_hand = AtHand(first.query_durations_s, references, job=job)
    cues = cues_of(annotation_file, first.reference_list or (), spec.options)
    understood = understand(
        cues, at_hand, spec.options, None if is_own else names_file_of(annotation_file, spec.options)
    )
    for bench in benches:
        bench.check_annotations(understood.annotations)
        first.check_same_audio(bench)
    truth = with_collar(understood.annotations, first.collar_s if spec.collar_s is None else spec.collar_s)
    return annotation_file, understood.understood, truth._replace(hours=first.query_s / 3600)


def _warn_if_changed(bench: BenchResult) -> None:
    for path, known in bench.source_digests.items():
        if path.is_file() and file_digest(path) != known:
            notices.warning(
                f"{path.name} has changed since {bench.folder} was run, and these scores are against what it said "
                "then. Run `afb bench` again to bring them up to date."
            )
            return


def entries_in(path: Path) -> list[Entry]:
    if not path.is_dir():
        return [Entry(path_to_text(path.name).removesuffix(".gz").removesuffix(".csv"), path, path)]
    check_bench_folder(path)
    return entries_of(read_bench_result(path))


def entries_of(bench: BenchResult) -> list[Entry]:
    path = bench.folder
    return [Entry(name, path, file, bench, bench.costs[name]) for name, file in bench.matches_files.items()] + [
        Entry(name, path, None, bench, failure=message) for name, message in bench.failures.items()
    ]


def _told_apart(entries: Sequence[Entry]) -> list[Entry]:
    """Systems with one name get as many of their folders before it as that takes."""
    folders = [(entry.place if entry.bench else entry.place.parent).resolve().parts[1:] for entry in entries]
    names, depth = [entry.name for entry in entries], 0
    while max((counts := Counter(names)).values(), default=0) > 1:
        if (depth := depth + 1) > max(map(len, folders)):
            twice = next(entry for entry, name in zip(entries, names, strict=True) if counts[name] > 1)
            raise AfbError(f"{twice.place} is named twice, or beside a file of the same name. Name each once.")
        names = [
            "/".join([*map(path_to_text, parts[-depth:]), entry.name]) if counts[name] > 1 else name
            for entry, parts, name in zip(entries, folders, names, strict=True)
        ]
    return [replace(entry, name=name) for entry, name in zip(entries, names, strict=True)]
