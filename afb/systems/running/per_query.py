"""Run a program once for each query. It may be the client of a paid service, so no finished answer is asked twice."""

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from afb.corpus.tracks import AudioFile
from afb.errors import AfbError, counted
from afb.runtime.staging import digest
from afb.systems.running.measuring import Launch, SystemFailed, Usage, run_measured, total_usage

_LONGEST_WAIT_S = 60


def answer_file(folder: Path, query: AudioFile) -> Path:
    return folder / f"{digest(query.stamp())}.txt"


def ask_each(
    launch: Launch, queries: Sequence[AudioFile], folder: Path, retries: int, check: Callable[[Path], object]
) -> tuple[Usage, Mapping[AudioFile, str]]:
    """Put an answer in the folder for each query that lacks one. Return what that took, and why any query failed.

    `launch` has a command for each query. `check` raises an `AfbError` for an answer that cannot be read.
    """
    folder.mkdir(exist_ok=True)
    commands = dict(zip(queries, launch.commands, strict=True))
    usages = [Usage(0, 0, 0)]
    failures: dict[AudioFile, str] = {}
    for attempt in range(retries + 1):
        # An interrupted run leaves answers that have not been checked yet.
        failures = _unanswered(queries, folder, check, failures)
        if not failures:
            break
        time.sleep(min(_LONGEST_WAIT_S, launch.pause_s * 2**attempt) if attempt else 0)
        outputs = [answer_file(folder, query) for query in failures]
        usage, errors = run_measured(replace(launch, commands=[commands[q] for q in failures], outputs=outputs))
        usages.append(usage)
        failures = {query: errors.get(output, "") for query, output in zip(failures, outputs, strict=True)}
    failures = _unanswered(queries, folder, check, failures)
    if len(failures) == len(queries):
        every = "its query" if len(queries) == 1 else f"all {counted(len(queries), 'query', 'queries')}"
        raise SystemFailed(f"failed on {every}. On {queries[0].id}, it {failures[queries[0]]}")
    return total_usage(usages), failures


def _unanswered(
    queries: Sequence[AudioFile], folder: Path, check: Callable[[Path], object], causes: Mapping[AudioFile, str]
) -> dict[AudioFile, str]:
    """Return why each query has no answer. An answer that cannot be read is set aside."""
    failures = {}
    for query in queries:
        answer = answer_file(folder, query)
        try:
            if not answer.exists():
                failures[query] = causes.get(query, "")
            elif answer.read_bytes().strip():  # to print nothing is to find nothing
                check(answer)
        except AfbError as error:
            failures[query] = f"wrote output that cannot be read: {error}"
            answer.replace(answer.with_suffix(".refused"))
    return failures
