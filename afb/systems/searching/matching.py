"""Search an index for each query, on every core. Each answer is stored at once, so an interrupted run can go on."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from afb.corpus.tracks import AudioFile
from afb.errors import AfbError, counted
from afb.formats.spans import Row, Times
from afb.runtime.cache import say_reused
from afb.runtime.files import write_json
from afb.runtime.staging import digest
from afb.runtime.workers import Job
from afb.systems.indexing.provenance import system_of_index
from afb.systems.loading.specs import Named, SystemSpec, as_refusals
from afb.systems.searching.searcher import Answer, Searcher
from fingerprinters import Segment
from fingerprinters.index.catalogue import Catalogue

Answers = dict[AudioFile, Answer]


@as_refusals()
def open_searcher(
    folder: Path, system: Named | None, parameters: Mapping[str, Any] | None, all_occurrences: bool
) -> Searcher:
    """Return a searcher with the system that made the index, and with any search parameters changed."""
    given = None if system is None else SystemSpec.of(system, parameters)
    catalogue = Catalogue.read(folder)
    if not catalogue.tracks:
        raise AfbError(f"{folder} holds no tracks. Add some with `afb index`.")
    loaded = system_of_index(folder, catalogue, parameters, given)
    return Searcher(loaded, folder.absolute(), all_occurrences=all_occurrences)


def answers_for(
    searcher: Searcher, files: Sequence[AudioFile], folder: Path, job: Job, reports_reuse: bool = True
) -> Answers:
    """Return the answer to each readable query. Those that the folder has already are not searched for again."""
    # Named beforehand, or the answer for a file that changes meanwhile would pass for that of its new content.
    paths = {file: answer_file(folder, file) for file in files}
    answers = stored_answers(files, folder)
    job.replay(message for answer in answers.values() for message in answer.warnings)
    if answers and reports_reuse:
        say_reused(f"{searcher.system.name}'s answers to {counted(len(answers), 'query', 'queries')}", job)
    unanswered = [file for file in files if file not in answers]
    is_plug_in = not searcher.system.spec.is_built_in
    for file, answer in job.map(
        searcher, unanswered, "matching", size_of=AudioFile.size_bytes, skip_unreadable=True, is_plug_in=is_plug_in
    ):
        answers[file] = answer
        job.replay(answer.warnings)
        write_json(paths[file], asdict(answer))
    return answers


def answer_file(folder: Path, query: AudioFile) -> Path:
    return folder / f"{digest(query.stamp())}.txt"


def stored_answers(files: Sequence[AudioFile], folder: Path) -> Answers:
    """Return the answers that `answers_for` has stored in the folder for any of these queries."""
    records = {file: json.loads(path.read_bytes()) for file in files if (path := answer_file(folder, file)).exists()}
    return {
        file: Answer([Segment(**segment) for segment in record.pop("segments")], **record)
        for file, record in records.items()
    }


def as_rows(answers: Answers) -> list[Row]:
    """Return a row for each segment, in the order of the query IDs."""
    return [as_match(file.id, segment) for file in sorted(answers) for segment in answers[file].segments]


def as_match(query_id: str, segment: Segment) -> Row:
    return Row(query_id, segment.reference_id, Times(*segment.times_s), segment.score, segment.extras)
