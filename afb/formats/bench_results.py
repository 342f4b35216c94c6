"""`bench.json`: which systems ran, what they used, and where their matches are."""

import math
import os
import re
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from afb.errors import AfbError, counted
from afb.formats.annotations import Annotations, read_annotations
from afb.formats.spans import Grade
from afb.runtime.files import read_versioned_json, text_to_path
from afb.runtime.results_folders import BENCH_FILE, KEPT_PREFIX
from afb.runtime.staging import checksum, digest, file_digest

UNDERSTOOD_FILE = "annotations.csv"
OUTSIDE_FILE = "outside_index.csv"
_REPORT_FILES = ("report.html", "tables.csv", "tables.md", "tables.tex")
FIXED_FILES = (
    *(BENCH_FILE, *_REPORT_FILES, "summary.csv"),
    *("plays.csv", "airplay.csv", "references.csv", "queries.csv", "equivalents.csv"),
)
FORMAT = "afb-bench"
FORMAT_VERSION = 5
_SAME_LENGTH_SHARE = 1e-3


class BenchResult:
    """A bench's folder, as its `bench.json` describes it. What an earlier version did not store is empty."""

    def __init__(self, folder: Path, record: Mapping[str, Any]) -> None:
        def located(name: str) -> Path:
            """A later bench may have moved this one into a subfolder, and left the data set where it was."""
            path = text_to_path(name)
            is_left_behind = "/" in name and folder.resolve().name.startswith(KEPT_PREFIX)
            return folder / ".." / path if is_left_behind and not (folder / path).exists() else folder / path

        def optional_file(key: str) -> Path | None:
            return located(record[key]) if record.get(key) else None

        self.folder = folder
        self.title: str | None = record.get("title")
        self.machine = dict(record["machine"])
        self.notices = list(map(str, record.get("notices", ())))
        self.budget: float | None = record.get("false_alarms_an_hour")

        self.annotation_file = located(record["annotations"])
        self.is_annotated = bool(record.get("is_annotated", True))
        self.collar_s: float | None = record.get("collar_s")
        # If `annotation_file` is the bench's reading of what the user named: that, and a digest of each of its files.
        self.annotation_source = optional_file("annotation_source")
        self.source_digests = {located(name): known for name, known in record.get("source_digests", {}).items()}
        self.set_digests = dict(record.get("set", {}))  # of the annotations, of the audio, and of a generated plan
        self.reference_list, self.query_list = optional_file("reference_list"), optional_file("query_list")
        self.equivalents_file = optional_file("equivalents")
        self.reference_count, self.reference_s = int(record["references"]), float(record["reference_s"])
        self.query_s = float(record["query_s"])
        self.query_durations_s = {name: float(time_s) for name, time_s in record.get("query_durations_s", {}).items()}
        # The clock by which its annotations were read, as far as the queries' names do not give it.
        self.query_starts = {name: str(start) for name, start in record.get("query_starts", {}).items()}
        self.timezone: str | None = record.get("timezone")

        finished = {system["name"]: system for system in record["systems"] if "error" not in system}
        self.failures = {system["name"]: system["error"] for system in record["systems"] if "error" in system}
        self.matches_files = {name: folder / text_to_path(system["matches"]) for name, system in finished.items()}
        self.costs = {name: _costs(system, record) for name, system in finished.items() if "matching" in system}
        self.failed_queries = {name: set(system.get("failed_queries", ())) for name, system in finished.items()}
        # Before version 5, matches were rounded outward if the annotations were.
        self.has_exact_matches = record["format_version"] >= 5

    def result_files(self) -> list[Path]:
        """Return the files that this bench wrote in its folder, less its charts."""
        names = [*FIXED_FILES, *((UNDERSTOOD_FILE, OUTSIDE_FILE) if self.annotation_source else ())]
        matches_files = [self.folder / "matches" / path.name for path in self.matches_files.values()]
        return [*(self.folder / name for name in names), *matches_files]

    def scored_files(self) -> list[Path]:
        """Return what its scores come from, which no output may replace. Its page and tables may be written again."""
        return [*set(self.result_files()) - {self.folder / name for name in _REPORT_FILES}, *self.source_digests]

    def check_annotations(self, truth: Annotations) -> None:
        """Refuse to score the matches on other annotations than the bench's."""
        known = self.set_digests.get("annotations")
        if not known and self.annotation_file.is_file() and str(self.annotation_file) != truth.source:
            known = annotations_digest(read_annotations(self.annotation_file))
        if known and known != annotations_digest(truth):
            raise AfbError(
                f"{self.folder} was run on another data set than {truth.source} now describes, so they cannot be "
                "compared. Run `afb bench` on one set for all the systems."
            )

    def check_same_audio(self, other: "BenchResult") -> None:
        shared = self.set_digests.keys() & other.set_digests.keys()
        # Up to 0.4.0, only the size and the middle of each query were digested.
        shared &= {"plan", "query_files" if "query_files" in shared else "queries"}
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


def is_a_benchs_annotations(path: Path) -> bool:
    return path.name == UNDERSTOOD_FILE and path.with_name(BENCH_FILE).is_file()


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


def audio_digests(queries: Collection[Any], references: Collection[Any]) -> dict[str, str]:
    """Return the digests of a set's audio files, which come in the order of their IDs."""
    return {
        "queries": digest([(query.id, query.audio_stream, checksum(query.path)) for query in queries]),
        "query_files": digest([(query.id, query.audio_stream, file_digest(query.path)) for query in queries]),
        "references": digest([(track.id, file_digest(track.path)) for track in references]),
    }


def read_bench_result(folder: Path) -> BenchResult:
    record = read_versioned_json(folder / BENCH_FILE, FORMAT, FORMAT_VERSION)
    try:
        return BenchResult(folder, record)
    except (KeyError, TypeError, ValueError, AttributeError, ZeroDivisionError) as error:
        raise AfbError(f"{folder / BENCH_FILE} is damaged ({error!r}). Run `afb bench` again to rewrite it.") from None


def automatic_text(description: Mapping[str, Any]) -> str:
    """Return the settings that a system chose by itself, and for how many queries if they differed."""
    texts = []
    for name, counts in description.get("automatic", {}).items():
        values = (
            f"{value} ({counted(count, 'query', 'queries')})" if len(counts) > 1 else str(value)
            for value, count in counts.items()
        )
        texts.append(f"{name}={' or '.join(values)}")
    return ", ".join(texts)


def _costs(entry: Mapping[str, Any], record: Mapping[str, Any]) -> dict[str, Any]:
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
