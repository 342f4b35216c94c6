"""`bench.json`: which systems ran, what they used, and where their matches are."""

import math
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from afb.errors import AfbError
from afb.formats.annotations import Annotations, read_annotations
from afb.formats.spans import Grade
from afb.runtime.files import read_versioned_json, text_to_path
from afb.runtime.results_folders import BENCH_FILE
from afb.runtime.staging import digest

UNDERSTOOD_FILE = "annotations.csv"
OUTSIDE_FILE = "outside_index.csv"
FIXED_FILES = (
    *(BENCH_FILE, "report.html", "summary.csv", "tables.csv", "tables.md", "tables.tex"),
    *("plays.csv", "airplay.csv", "references.csv", "queries.csv", "equivalents.csv"),
)
FORMAT = "afb-bench"
FORMAT_VERSION = 5
EXACT_MATCHES_VERSION = 5  # before it, matches were rounded outward if the annotations were
_SAME_LENGTH_SHARE = 1e-3


class BenchResult(NamedTuple):
    folder: Path
    annotation_file: Path
    matches_files: dict[str, Path]
    costs: dict[str, dict[str, Any]]
    failures: dict[str, str]
    reference_count: int
    reference_s: float
    query_s: float
    machine: dict[str, Any]
    # Digests of the set's `annotations` and `queries`, and of its `plan` if the bench generated it. Version 1 has none.
    # Since version 5, also of its `references`.
    set_digests: dict[str, str]
    reference_list: Path | None
    equivalents_file: Path | None
    # Since version 3:
    query_list: Path | None
    query_durations_s: dict[str, float]
    title: str | None
    collar_s: float | None
    budget: float | None  # in false alarms an hour
    # If `annotation_file` is the bench's own reading of what the user named: that, and a digest of each of its files.
    annotation_source: Path | None
    source_digests: dict[Path, str]
    is_annotated: bool
    notices: list[str]
    has_exact_matches: bool
    failed_queries: dict[str, set[str]]  # of each system that finished; since version 5

    def result_files(self) -> list[Path]:
        """Return the files that this bench wrote in its folder, less its charts."""
        names = [*FIXED_FILES, *((UNDERSTOOD_FILE, OUTSIDE_FILE) if self.annotation_source else ())]
        matches_files = [self.folder / "matches" / path.name for path in self.matches_files.values()]
        return [*(self.folder / name for name in names), *matches_files]

    def check_annotations(self, truth: Annotations) -> None:
        """Refuse to score the matches on other annotations than the bench's."""
        own = self.set_digests.get("annotations")
        if not own and self.annotation_file.is_file() and str(self.annotation_file) != truth.source:
            own = annotations_digest(read_annotations(self.annotation_file))
        if own and own != annotations_digest(truth):
            raise AfbError(
                f"{self.folder} was run on another data set than {truth.source} now describes, so they cannot be "
                "compared. Run `afb bench` on one set for all the systems."
            )

    def check_same_audio(self, other: "BenchResult") -> None:
        shared = {"queries", "plan"} & set(self.set_digests) & set(other.set_digests)
        if shared and all(self.set_digests[key] != other.set_digests[key] for key in shared):
            difference = "other queries"
        elif not math.isclose(self.query_s, other.query_s, rel_tol=_SAME_LENGTH_SHARE):
            difference = "queries of another length"
        elif self.reference_count != other.reference_count:
            difference = f"{other.reference_count:,} references, not {self.reference_count:,}"
        elif not math.isclose(self.reference_s, other.reference_s, rel_tol=10 * _SAME_LENGTH_SHARE):
            difference = "other references"
        elif len({bench.set_digests.get("references") for bench in (self, other)} - {None}) > 1:
            difference = "references whose files differ"
        else:
            return
        raise AfbError(
            f"{self.folder} and {other.folder} are of different data sets (the second is another set, with "
            f"{difference}), so they cannot be compared. Run `afb bench` on one set for all the systems."
        )


def without_folder(notice: str, folder: Path) -> str:
    """Return the notice with the bench's files named from within its folder, so that it holds wherever that is."""
    return re.sub(rf"(?<!\S){re.escape(f'{folder}{os.sep}')}", "", notice)


def annotations_digest(truth: Annotations) -> str:
    """Return a digest that is the same however the file was saved."""
    if truth.grade == Grade.QUERY_TIMES:
        return digest(sorted((*row.pair, *map(float, row.times_s)) for row in truth.rows))
    return digest(
        sorted((*row.pair, *row.span, row.details.tempo_percent, row.details.pitch_cents) for row in truth.rows)
    )


def read_bench_result(folder: Path) -> BenchResult:
    record = read_versioned_json(folder / BENCH_FILE, FORMAT, FORMAT_VERSION)

    def optional_file(key: str) -> Path | None:
        return folder / text_to_path(record[key]) if record.get(key) else None

    try:
        finished = [entry for entry in record["systems"] if "error" not in entry]
        return BenchResult(
            folder,
            folder / text_to_path(record["annotations"]),
            {entry["name"]: folder / text_to_path(entry["matches"]) for entry in finished},
            {entry["name"]: _costs(entry, record) for entry in finished if "matching" in entry},
            {entry["name"]: entry["error"] for entry in record["systems"] if "error" in entry},
            int(record["references"]),
            float(record["reference_s"]),
            float(record["query_s"]),
            dict(record["machine"]),
            dict(record.get("set", {})),
            optional_file("reference_list"),
            optional_file("equivalents"),
            optional_file("query_list"),
            {name: float(time_s) for name, time_s in record.get("query_durations_s", {}).items()},
            record.get("title"),
            record.get("collar_s"),
            record.get("false_alarms_an_hour"),
            optional_file("annotation_source"),
            {folder / text_to_path(name): known for name, known in record.get("source_digests", {}).items()},
            bool(record.get("is_annotated", True)),
            list(map(str, record.get("notices", ()))),
            record["format_version"] >= EXACT_MATCHES_VERSION,
            {entry["name"]: set(entry.get("failed_queries", ())) for entry in finished},
        )
    except (KeyError, TypeError, ValueError, AttributeError, ZeroDivisionError) as error:
        raise AfbError(f"{folder / BENCH_FILE} is damaged ({error!r}). Run `afb bench` again to rewrite it.") from None


def automatic_text(description: Mapping[str, Any]) -> str:
    """Return the settings that a system chose by itself, and for how many queries if they differed."""
    texts = []
    for name, counts in description.get("automatic", {}).items():
        values = (f"{value} ({count:,}×)" if len(counts) > 1 else str(value) for value, count in counts.items())
        texts.append(f"{name}={' or '.join(values)}")
    return ", ".join(texts)


def _costs(entry: dict[str, Any], record: dict[str, Any]) -> dict[str, Any]:
    indexing, matching = entry["indexing"], entry["matching"]
    return {
        "index_wall_s": indexing["wall_s"],
        "index_cpu_s": indexing["cpu_s"],
        "match_wall_s": matching["wall_s"],
        "match_cpu_s": matching["cpu_s"],
        "times_real_time": record["query_s"] / (matching["cpu_s"] or matching["wall_s"]),
        "peak_memory_mb": max(indexing["peak_memory_bytes"], matching["peak_memory_bytes"]) / 1e6,
        "index_kb_a_minute": entry["index_bytes"] / 1000 / (record["reference_s"] / 60),
        "version": entry["description"]["version"],
        "automatic": automatic_text(entry["description"]),
        "min_score": entry["description"].get("parameters", entry["description"]).get("min_score"),
        "resumed": indexing["resumed"] or matching["resumed"],
    }
