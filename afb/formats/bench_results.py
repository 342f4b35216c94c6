"""`bench.json`: which systems ran, what they used, and where their matches are."""

from pathlib import Path
from typing import Any, NamedTuple

from afb.errors import AfbError
from afb.files import read_versioned_json, text_to_path

BENCH_FILE = "bench.json"
FORMAT = "afb-bench"
FORMAT_VERSION = 1


class BenchResult(NamedTuple):
    annotation_file: Path
    matches_files: dict[str, Path]
    costs: dict[str, dict[str, Any]]
    failures: dict[str, str]
    query_s: float
    machine: dict[str, Any]


def read_bench_result(folder: Path) -> BenchResult:
    record = read_versioned_json(folder / BENCH_FILE, FORMAT, FORMAT_VERSION)
    try:
        finished = [entry for entry in record["systems"] if "error" not in entry]
        return BenchResult(
            folder / text_to_path(record["annotations"]),
            {entry["name"]: folder / text_to_path(entry["matches"]) for entry in finished},
            {entry["name"]: _costs(entry, record) for entry in finished},
            {entry["name"]: entry["error"] for entry in record["systems"] if "error" in entry},
            float(record["query_s"]),
            dict(record["machine"]),
        )
    except (KeyError, TypeError, ValueError, AttributeError, ZeroDivisionError) as error:
        raise AfbError(f"{folder / BENCH_FILE} is damaged ({error!r}). Run `afb bench` again to rewrite it.") from None


def _costs(entry: dict[str, Any], record: dict[str, Any]) -> dict[str, Any]:
    indexing, matching = entry["indexing"], entry["matching"]
    return {
        "index_wall_s": indexing["wall_s"],
        "index_cpu_s": indexing["cpu_s"],
        "match_wall_s": matching["wall_s"],
        "match_cpu_s": matching["cpu_s"],
        "times_real_time": record["query_s"] / matching["wall_s"],
        "peak_memory_mb": max(indexing["peak_memory_bytes"], matching["peak_memory_bytes"]) / 1e6,
        "index_kb_a_minute": entry["index_bytes"] / 1000 / (record["reference_s"] / 60),
        "version": entry["description"]["version"],
        "resumed": indexing["resumed"] or matching["resumed"],
    }
