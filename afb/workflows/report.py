"""One HTML file that compares systems, and needs no network."""

from collections.abc import Mapping
from pathlib import Path

from afb.corpus.finding import AudioFile, find_audio
from afb.errors import AfbError, notices
from afb.evaluation.comparison import Comparison, compare_scores, score_each
from afb.files import PathLike, Paths, as_paths, check_output, path_to_text, writing
from afb.formats.annotations import read_annotations
from afb.formats.bench_results import BenchResult, read_bench_result
from afb.reporting import comparison_tables as tables
from afb.reporting.charts import recall_charts, trade_off_charts
from afb.reporting.failures import clip_urls, worst_pairs
from afb.reporting.pages import write_page
from afb.workflows.data_sets import references_of


def report(
    annotations: PathLike | None,
    matches: Paths | Mapping[str, PathLike],
    output_file: PathLike = "report.html",
    *,
    queries: Paths = (),
    references: Paths = (),
    audio: bool = True,
    min_score: float | None = None,
    seed: int = 0,
    markdown_file: PathLike | None = None,
    latex_file: PathLike | None = None,
    threads: int | None = None,
) -> Comparison:
    """Write the report for matches files, which may be given by name, and for output folders of `bench`.

    `annotations` may be None with such a folder. The audio is looked for beside the annotations, unless given.
    """
    files, benches = _sources(matches)
    annotation_file = (
        Path(annotations) if annotations else benches[0].annotation_file if benches else Path("annotations.csv")
    )
    for output in (output_file, markdown_file, latex_file):
        if output is not None:
            check_output(Path(output), [annotation_file, *files.values()])
    truth = read_annotations(annotation_file)
    scored = score_each(truth, files, min_score)
    comparison = compare_scores(truth, scored, seed, benches[0].query_s / 3600 if benches else None)
    scored = {name: scored[name] for name in comparison.systems.index}
    costs = {name: bench.costs[name] for name in scored for bench in benches if name in bench.costs}
    level = -1 if comparison.level == "length" else 0
    shown = {
        "ranking": tables.ranking_table(comparison),
        "differences": tables.differences_table(comparison),
        "details": tables.details_table(comparison),
        "costs": tables.costs_table(costs),
        "tags": tables.tags_table(scored, level),
    }
    paths = _audio_paths(annotation_file, queries, references) if audio else ({}, {})
    failures = {name: worst_pairs(scores, len(scored), *paths) for name, scores in scored.items()}
    clips = clip_urls([failure for worst, _ in failures.values() for failure in worst], threads)
    write_page(
        Path(output_file),
        "report.html",
        title=path_to_text(annotation_file.resolve().parent.name),
        chunk_count=len(truth.rows),
        query_count=len({row.query_id for row in truth.rows}),
        level=comparison.level,
        min_score=min_score,
        systems=comparison.systems.to_dict("index"),
        figure_labels=tables.FIGURE_LABELS,
        interval=tables.interval,
        beaten={name: tables.beaten_by(comparison, name) for name in scored},
        tables=shown,
        tag_rows=tables.rows_by_tag(scored, level),
        recall_charts=list(recall_charts(scored, level)),
        trade_off_charts=list(trade_off_charts(comparison, costs)),
        failures=failures,
        clips=list(clips.values()),
        clip_numbers={spot: number for number, spot in enumerate(clips)},
        crashes={name: message for bench in benches for name, message in bench.failures.items()},
        machine=benches[0].machine if benches else None,
    )
    filled = [table for table in shown.values() if table.rows]
    for path, parts in (
        (markdown_file, (f"## {table.title}\n\n{table.markdown}\n" for table in filled)),
        (latex_file, (f"% {table.title}\n{table.latex}\n" for table in filled)),
    ):
        if path:
            with writing(Path(path)) as file:
                file.write("\n".join(parts))
    return comparison


def _sources(matches: Paths | Mapping[str, PathLike]) -> tuple[dict[str, Path], list[BenchResult]]:
    """Each system's file. Files with one name are told apart by their folders."""
    if isinstance(matches, Mapping):
        return {name: Path(path) for name, path in matches.items()}, []
    paths = as_paths(matches)
    benches = [read_bench_result(path) for path in paths if path.is_dir()]
    named = [item for bench in benches for item in bench.matches_files.items()]
    named += [
        (path_to_text(path.name).removesuffix(".gz").removesuffix(".csv"), path) for path in paths if not path.is_dir()
    ]
    names = [name for name, _ in named]
    files = {
        name if names.count(name) == 1 else f"{path_to_text(path.resolve().parent.name)}/{name}": path
        for name, path in named
    }
    if len(files) < len(named):
        raise AfbError("two of the matches files have the same name and folder name. Rename one.")
    return files, benches


def _audio_paths(annotation_file: Path, queries: Paths, references: Paths) -> tuple[dict[str, Path], dict[str, Path]]:
    query_files: list[AudioFile] = find_audio(queries, "queries") if queries else []
    reference_files: list[AudioFile] = find_audio(references) if references else []
    try:
        if not queries and (annotation_file.parent / "queries").is_dir():
            query_files = find_audio(annotation_file.parent / "queries", "queries")
        reference_files = reference_files or references_of(annotation_file)
    except AfbError as error:  # audio that was not asked for must not stop the report
        notices.info(f"the report will lack some audio: {error}")
    return dict(query_files), dict(reference_files)
