"""Run a program once for each query. It may be the client of a paid service, so no finished answer is asked twice."""

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from afb.corpus.tracks import AudioFile
from afb.errors import AfbError, warnings_collected
from afb.runtime.staging import digest
from afb.systems.running.launching import Launch, hide_secrets, without_secrets
from afb.systems.running.measuring import SystemFailed, Usage, total_usage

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

    def fault(query: AudioFile, errors: Mapping[Path, str]) -> str:
        """Return why a query has no answer, if it has none. An answer that cannot be read is set aside."""
        if not (answer := answer_file(folder, query)).exists():
            return errors.get(answer, "was not asked")
        try:
            with warnings_collected([]):  # they come when it is read with the others
                if answer.read_bytes().strip():  # to print nothing is to find nothing
                    check(answer)
        except AfbError as error:
            hide_secrets(answer, launch.secrets)
            refused = answer.replace(answer.with_suffix(".refused"))
            cause = without_secrets(str(error).replace(str(answer), "{}"), launch.secrets).replace("{}", str(refused))
            return f"wrote output that cannot be read: {cause}"
        return ""

    # An interrupted run leaves answers that have not been checked yet.
    failures = {query: why for query in queries if (why := fault(query, {}))}
    usages = [Usage(0.001, 0, 0)]
    for attempt in range(retries + 1):
        if failures:
            time.sleep(min(_LONGEST_WAIT_S, launch.pause_s * 2**attempt) if attempt else 0)
            outputs = [answer_file(folder, query) for query in failures]
            errors, usage = replace(
                launch, commands=list(map(commands.__getitem__, failures)), outputs=outputs
            ).measured()
            usages.append(usage)
            failures = {query: why for query in failures if (why := fault(query, errors))}
    if len(failures) == len(queries):
        others = f", and failed on the other {len(queries) - 1:,} too" if len(queries) > 1 else ""
        raise SystemFailed(f"{failures[queries[0]]} (on the query {queries[0].id}{others})")
    return total_usage(usages), failures
