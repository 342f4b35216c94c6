"""One HTML file that compares systems, and needs no network."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING

from afb.datasets.loading import AudioUse, SetSource
from afb.datasets.matches import MatchFilter
from afb.datasets.results import Results, list_entries, warn_of_other_machines
from afb.errors import AfbError, notices_recorded
from afb.formats.bench_results import BenchResult, without_folder
from afb.formats.set_files import manifest_path
from afb.logs.options import CueOptions
from afb.reporting.charts import check_chart_folder
from afb.reporting.comparison import Comparison, compare_scores
from afb.reporting.comparison_page import comparison_sections, ranking_section
from afb.reporting.failures import Audio, list_failures
from afb.reporting.pages import Outputs, write_sections
from afb.reporting.tables import write_tables
from afb.reporting.wording import mention_crashes, state_result
from afb.runtime.files import PathLike, Paths, as_paths, is_stream, optional_path, path_to_text, repeatable_outputs
from afb.runtime.results_folders import is_suite_folder
from afb.runtime.workers import Job

if TYPE_CHECKING:
    from afb.api.suite import SuiteRun

_NOT_ANNOTATED = (
    "There are no annotations, so these are not scores: every match is counted as a false alarm. Name the annotations "
    "with -a, or make them by ear with `afb review`."
)


@dataclass(frozen=True)
class ReportSpec:
    outputs: Outputs
    has_audio: bool = True
    match_filter: MatchFilter = field(default_factory=MatchFilter)
    seed: int = 0
    budget: float | None = None  # in false alarms an hour


def report(
    annotations: PathLike | None,
    matches: Paths | Mapping[str, PathLike],
    output_file: PathLike = "report.html",
    *,
    queries: Paths = (),
    references: Paths = (),
    audio: bool = True,
    min_score: float | None = None,
    equivalents: PathLike | None = None,
    seed: int = 0,
    csv_file: PathLike | None = None,
    markdown_file: PathLike | None = None,
    latex_file: PathLike | None = None,
    collar_s: float | None = None,
    false_alarms_an_hour: float | None = None,
    cue_options: CueOptions | None = None,
    overwrite: bool = False,
    threads: int | None = None,
) -> "Comparison | SuiteRun":
    """Write the report that compares systems on one data set, or that of a suite's output folder.

    Args:
        annotations: What each query holds, as for `evaluate`. By default a bench's own, or else `annotations.csv`.
            In Python, give None for that.
        matches: Files of results in any layout, and output folders of `bench`. In Python, also a dict of files by the
            names of their systems.
        output_file: The page to write. Its charts go into a folder beside it, such as `report-charts`.
        queries: The queries' audio, if it is not beside the annotations.
        references: The references' audio, likewise.
        audio: Whether to embed clips of the failures.
        min_score: Leave out matches that score less.
        equivalents: Pairs of tracks with the same audio, such as `dedupe` lists.
        seed: Of the resampling behind the intervals and the tests.
        csv_file: Also write the tables here, as CSV.
        markdown_file: Also write the tables here, as Markdown.
        latex_file: Also write the tables here, as LaTeX.
        collar_s: As for `evaluate`. By default a bench's own.
        false_alarms_an_hour: A budget, as for `bench`. By default a bench's own.
        cue_options: How to read the annotations, where their file does not say.
        overwrite: Let an output replace a file that afb did not write, or that has been changed since.
        threads: The number of worker processes. By default, one for each core.

    Example:
        >>> afb.report(None, ["baseline", "results"], "report.html").differences
    """
    page = Path(output_file)
    chart_dir = None if is_stream(page) else page.with_name(f"{page.stem}-charts")
    exports = optional_path(csv_file), optional_path(markdown_file), optional_path(latex_file)
    outputs = Outputs(page, chart_dir, exports)
    paths = [] if isinstance(matches, Mapping) else as_paths(matches)
    if len(paths) == 1 and is_suite_folder(paths[0]):
        scoring = (annotations, min_score, equivalents, collar_s, false_alarms_an_hour)
        is_read_otherwise = cue_options not in (None, CueOptions())
        if any(option is not None for option in scoring) or queries or references or seed or is_read_otherwise:
            raise AfbError(
                f"{paths[0]} holds the results of a suite, which fixes its audio, annotations and scoring. Leave out "
                "the options for those."
            )
        from afb.api.suite import report_suite  # which imports every system and protocol

        return report_suite(paths[0], outputs, audio, overwrite, Job(threads))
    matches = matches if isinstance(matches, Mapping) else paths  # an iterator can be read only once
    spec = ReportSpec(outputs, audio, MatchFilter.of(min_score, equivalents), seed, false_alarms_an_hour)
    source = SetSource(annotations, queries, references, collar_s, cue_options or CueOptions(), AudioUse.NEARBY)
    job = Job(threads)
    with notices_recorded() as recorded_notices:
        results = Results.load(source, list_entries(matches), job)
        inputs = [results.loaded.source.annotations, equivalents, *(e.file.source for e in results.entries if e.file)]
        inputs += [manifest_path(results.loaded.source.path), *(p for b in results.benches for p in b.scored_files())]
        with repeatable_outputs([page, *outputs.table_files], inputs, overwrite):
            if chart_dir and not overwrite:
                check_chart_folder(chart_dir)
            return write_report(results, spec, recorded_notices, job)


def write_report(results: Results, spec: ReportSpec, recorded_notices: list[str], job: Job) -> Comparison:
    """Write the report's files, and return the comparison that they show.

    `recorded_notices` is the list in which this command's notices are being recorded.
    """
    scored, benches = results.scored(spec.match_filter), results.benches
    budget = benches[0].budget if benches and spec.budget is None else spec.budget
    comparison = compare_scores(results.truth, scored, spec.seed, budget)
    entries = {entry.name: entry for entry in results.entries}
    ranked = {name: scored[name] for name in comparison.systems.index}
    costs = {name: cost for name in ranked if (cost := entries[name].costs)}
    crashes = {name: entry.failure for name, entry in entries.items() if entry.failure}
    remarks = [*(comparison.remarks if all(bench.is_annotated for bench in benches) else [_NOT_ANNOTATED])]
    remarks += [f"{name} chose by itself: {cost['automatic']}." for name, cost in costs.items() if cost["automatic"]]
    comparison = replace(comparison, remarks=tuple(remarks))
    warn_of_other_machines(benches)

    shown_notices = _list_notices(benches, recorded_notices)
    outside = [play.track_id for play in results.loaded.plays.outside]
    failures = list_failures(ranked, Audio(*results.audio(spec.has_audio), spec.has_audio))
    ranking = ranking_section(comparison, results.truth, costs, crashes, spec.match_filter.min_score)
    sections, tables = comparison_sections(comparison, ranked, ranking, costs, shown_notices, outside, failures)
    title = (benches and benches[0].title) or path_to_text(results.loaded.source.path.resolve().parent.name)
    lead = state_result(comparison, has_music=bool(results.truth.rows)) + mention_crashes(crashes)
    machines = list({str(bench.machine): bench.machine for bench in benches}.values())
    write_sections(spec.outputs, f"Audio matchers on {title}", lead, machines, sections, job)
    write_tables(tables, *spec.outputs.table_files)
    return comparison


def _list_notices(benches: Sequence[BenchResult], recorded_notices: Sequence[str]) -> list[str]:
    """Return what the benches recorded, and then what is new. Scoring a bench again repeats some of its notices."""
    stored = {notice for bench in benches for notice in bench.notices}
    new = [text for text in recorded_notices if stored.isdisjoint(without_folder(text, b.folder) for b in benches)]
    if len(benches) == 1:
        return [*benches[0].notices, *(without_folder(notice, benches[0].folder) for notice in new)]
    return [*(f"{bench.folder.resolve().name}: {notice}" for bench in benches for notice in bench.notices), *new]
