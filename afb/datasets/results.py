"""Several systems' results on one data set, from files or from the folders of benches, and their scores."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

from afb.corpus.finding import find_audio
from afb.corpus.tracks import AudioFile
from afb.datasets.audio import locate_queries, locate_references
from afb.datasets.loading import AudioUse, LoadedSet, SetSource, load_set
from afb.datasets.matches import MatchFilter, check_fit
from afb.errors import AfbError, notices
from afb.evaluation.levels import LEVEL_CHOICES, Listing, list_levels
from afb.evaluation.scores import Scores
from afb.formats.annotations import Annotations, read_annotations
from afb.formats.bench_results import BenchResult, is_a_benchs_annotations, read_bench_result
from afb.formats.matches import read_matches
from afb.formats.similar_pairs import SimilarPair, read_equivalents
from afb.formats.spans import Grade, mention_rounding
from afb.formats.table import TableSource
from afb.logs.moments import parse_start
from afb.logs.options import CueOptions, LogFile
from afb.logs.truth import Plays
from afb.runtime.files import Paths, as_paths, path_to_text
from afb.runtime.results_folders import BENCH_FILE, check_bench_folder, check_finished
from afb.runtime.staging import file_digest
from afb.runtime.workers import Job

_UNFILTERED = MatchFilter()


class Entry(NamedTuple):
    """One system's results: a file or a DataFrame that the user names, or a system of a bench."""

    name: str
    file: LogFile | None  # None for a system that failed
    bench: BenchResult | None = None
    costs: dict[str, Any] | None = None
    failure: str | None = None


@dataclass(frozen=True)
class Results:
    """Several systems' matches, which are of one set as far as that can be known."""

    loaded: LoadedSet
    entries: Sequence[Entry]

    @staticmethod
    def load(source: SetSource, entries: Sequence[Entry], job: Job) -> "Results":
        """Load the annotations and every entry's matches.

        With benches among the entries, the annotations are by default those of the first.
        """
        benches = _benches(entries)
        files = {entry.name: entry.file for entry in entries if entry.file and not entry.bench}
        for path in (file.path for file in files.values() if file.path and (file.path / BENCH_FILE).is_file()):
            raise AfbError(f"{path} is the folder of a bench. Name a file in its matches/, or use `afb report`.")
        if not benches:
            annotations = "annotations.csv" if source.annotations is None else source.annotations
            source = replace(source, annotations=annotations)
            if is_a_benchs_annotations(source.path):
                source = _on_its_clock(source, read_bench_result(source.path.parent))
            return Results(load_set(source, files, job), entries)
        if source.collar_s is None:
            source = replace(source, collar_s=shared_collar_s(benches))
        loaded = load_set(_bench_source(benches[0], source, bool(files)), files, job)
        for bench in benches:
            bench.check_annotations(loaded.truth)
            benches[0].check_same_audio(bench)
        return Results(replace(loaded, truth=loaded.truth._replace(hours=benches[0].query_s / 3600)), entries)

    @property
    def truth(self) -> Annotations:
        return self.loaded.truth

    @property
    def benches(self) -> list[BenchResult]:
        return _benches(self.entries)

    @cached_property
    def _equivalents(self) -> list[SimilarPair]:
        files = (bench.equivalents_file for bench in self.benches)
        return [pair for file in files if file for pair in read_equivalents(file)]

    def score(self, entry: Entry, match_filter: MatchFilter = _UNFILTERED) -> Scores:
        match_filter = replace(match_filter, equivalents=[*match_filter.equivalents, *self._equivalents])
        if entry.bench and entry.file:
            # A bench gave its tracks the annotated IDs, so any other ID is another track. It has checked the fit.
            match_filter = replace(match_filter, exact_ids=bool(entry.bench.set_digests), checks_fit=False)
            min_score = entry.costs and entry.costs["min_score"]
            matches = read_matches(entry.file.source, self.truth.grade).run_with(min_score)
        else:
            matches = self.loaded.results[entry.name]
        return Scores(self.truth, match_filter.apply(matches, self.truth))

    def scored(self, match_filter: MatchFilter = _UNFILTERED) -> dict[str, Scores]:
        return {entry.name: self.score(entry, match_filter) for entry in self.entries if entry.file}

    def audio(self, wants_queries: bool = True) -> tuple[dict[str, AudioFile], dict[str, AudioFile]]:
        """Return the queries and the references by ID: those that were named, or else the benches' or the set's own."""
        source, sheets = self.loaded.source, self.loaded.sheets
        query_list = next((bench.query_list for bench in self.benches if bench.query_list), None)
        reference_list = next((bench.reference_list for bench in self.benches if bench.reference_list), None)
        is_named = source.audio != AudioUse.REQUIRED
        queries = locate_queries(source.path, sheets, source.queries) if source.queries and is_named else []
        references = locate_references(source.path, sheets, source.references) if source.references and is_named else []
        try:
            if not queries and wants_queries and (query_list or (source.path.parent / "queries").is_dir()):
                queries = find_audio(query_list) if query_list else locate_queries(source.path, sheets)
            if not references:
                references = find_audio(reference_list) if reference_list else locate_references(source.path, sheets)
        except AfbError as error:  # audio that was not asked for must not stop the report
            notices.progress(f"the report will lack some audio: {error}")
        return {file.id: file for file in queries}, {file.id: file for file in references}


def _benches(entries: Sequence[Entry]) -> list[BenchResult]:
    return list(dict.fromkeys(entry.bench for entry in entries if entry.bench))


def shared_collar_s(benches: Sequence[BenchResult]) -> float | None:
    """Return the benches' collar. If they differ, it is the narrowest, as a wider one could hide a difference."""
    if len({bench.collar_s for bench in benches}) == 1:
        return benches[0].collar_s
    collar_s = min(bench.collar_s or 0 for bench in benches)
    notices.info(f"these benches were run with different collars, and all are scored with {collar_s:g} s.")
    return collar_s


def _bench_source(bench: BenchResult, named: SetSource, has_files: bool) -> SetSource:
    """Return the bench's own reading of its annotations, unless the user names others."""
    stored, options = bench.annotation_source, named.options
    is_benchs = named.annotations is None or bool(stored and named.path.resolve() == stored.resolve())
    # These say how to read annotations. The others may be meant for a file of results.
    rereads = replace(options, timecode_start=None, tag_columns=(), x_tag=None, times=None, layout=None) != options
    if is_benchs and stored and (rereads or (options != CueOptions() and not has_files)):
        raise AfbError(f"{bench.folder} has read its annotations already. To read them otherwise, run `afb bench`.")
    changed = (path for path, known in bench.source_digests.items() if path.is_file() and file_digest(path) != known)
    if is_benchs and (path := next(changed, None)):
        notices.warning(
            f"{path.name} has changed since {bench.folder} was run, and these scores are against what it said then. "
            "Run `afb bench` again to bring them up to date."
        )
    needs_titles = has_files or not is_benchs
    return replace(
        _on_its_clock(named, bench),
        annotations=bench.annotation_file if is_benchs else named.annotations,
        references=named.references or (needs_titles and bench.reference_list) or (),
        audio=AudioUse.NAMED,
        durations_s=bench.query_durations_s,
    )


def _on_its_clock(source: SetSource, bench: BenchResult) -> SetSource:
    starts = {name: parse_start(text, f"a start in {bench.folder}") for name, text in bench.query_starts.items()}
    options = replace(source.options, timezone=source.options.timezone or bench.timezone)
    return replace(source, starts=starts, options=options)


def warn_of_other_machines(benches: Sequence[BenchResult]) -> None:
    if len({(bench.machine.get("processor"), bench.machine.get("cores")) for bench in benches}) > 1:
        notices.warning("these benches ran on different machines, so their times cannot be compared.")


def list_entries(named: Paths | Mapping[str, TableSource]) -> list[Entry]:
    """Return an entry for each file, and for each system of a bench. Each gets a name of its own."""
    if isinstance(named, Mapping):
        return [Entry(name, LogFile.of_results(source)) for name, source in named.items()]
    located = []
    for path in as_paths(named):
        if path.is_dir():
            check_bench_folder(path)
            located += [(entry, path.resolve()) for entry in bench_entries(read_bench_result(path))]
        else:
            file = LogFile.of_results(path)
            located.append((Entry(name_of_results(file), file), (file.path or path).parent.resolve()))
    # Systems with one name get as many of their folders before it as that takes.
    names = [entry.name for entry, _ in located]
    for depth in range(1, max((len(folder.parts) for _, folder in located), default=0)):
        counts = Counter(names)
        names = [
            "/".join([*map(path_to_text, folder.parts[1:][-depth:]), entry.name]) if counts[name] > 1 else name
            for (entry, folder), name in zip(located, names, strict=True)
        ]
    for (entry, _), name in zip(located, names, strict=True):
        if names.count(name) > 1:
            place = entry.bench.folder if entry.bench else entry.file and entry.file.path
            raise AfbError(f"{place} is named twice, or beside a file of the same name. Name each once.")
    return [entry._replace(name=name) for (entry, _), name in zip(located, names, strict=True)]


def name_of_results(file: LogFile) -> str:
    name = path_to_text((file.path or Path()).name)
    return file.display_name or re.sub(r"(\.(csv|tsv|txt|cue|xml|json|xlsx?|ods))?(\.gz)?$", "", name, count=1)


def bench_entries(bench: BenchResult) -> list[Entry]:
    finished = [Entry(name, LogFile(file), bench, bench.costs.get(name)) for name, file in bench.matches_files.items()]
    return finished + [Entry(name, None, bench, failure=message) for name, message in bench.failures.items()]


class Scored(NamedTuple):
    scores: Scores
    listing: Listing
    plays: Plays | None  # None if the annotations were taken literally


def score_one(
    source: SetSource, matches: TableSource, match_filter: MatchFilter, level: str, pex_exact: bool = False
) -> Scored:
    """Score one file of results. With `pex_exact`, every ID and every time is taken literally, and none is doubted."""
    if level not in LEVEL_CHOICES:
        raise AfbError(f"there is no level {level!r}. Choose from {', '.join(LEVEL_CHOICES)}.")
    if pex_exact:
        scores, plays = _literal_scores(source, matches, match_filter), None
    else:
        results = Results.load(source, [Entry("", LogFile.of_results(matches))], Job())
        scores, plays = results.scored(match_filter)[""], results.loaded.plays
    weakest = scores.truth.source if scores.truth.grade == scores.grade else scores.matches.source
    if scores.grade == Grade.TRACKS and level == "seconds":
        raise AfbError(f"{weakest} has no ranges, so seconds cannot be scored. Use --level files.")
    if scores.grade == Grade.QUERY_TIMES and pex_exact:
        raise AfbError(f"{weakest} has no reference times, so --pex-exact does not apply. Leave it out.")
    if scores.grade == Grade.TRACKS and level == "all":
        notices.warning(f"{weakest} has no ranges, so only the track level is scored.")
    elif scores.grade < scores.truth.grade and level != "files":
        notices.warning(f"{weakest} has no reference times, so only the query's axis is scored.")
    listed = scores
    if source.collar_s is not None and scores.grade == Grade.BOTH_AXES:  # Pex's rules have no collar
        notices.info(f"with --collar, the listing scores {scores.truth.source} on the query's axis alone.")
        listed = Scores(scores.truth._replace(grade=Grade.QUERY_TIMES), scores.matches)
    if source.is_for_pex and listed.grade == Grade.BOTH_AXES:
        mention_rounding(listed.truth.rows, listed.truth.source)
        mention_rounding(listed.matches.rows, listed.matches.source)
    return Scored(scores, list_levels(listed, level, pex_exact), plays)


def _literal_scores(source: SetSource, matches: TableSource, match_filter: MatchFilter) -> Scores:
    if source.annotations is None or replace(source, annotations=None, is_for_pex=False) != SetSource(None):
        raise AfbError(
            "--pex-exact takes the annotations literally, and no option that says how to read them. Leave it out."
        )
    check_finished(source.annotations, matches)
    truth, found = read_annotations(source.annotations, literally=True), read_matches(matches, literally=True)
    found = replace(match_filter, exact_ids=True, checks_fit=False).apply(found, truth)
    try:
        check_fit(found, truth)
    except AfbError as doubt:  # Pex's script scores any two files
        notices.warning(str(doubt))
    return Scores(truth, found)
