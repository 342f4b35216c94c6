"""Score matches files against annotations of any layout."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

from afb.datasets.data_sets import cues_of, queries_of, references_of
from afb.datasets.matches import MatchFilter
from afb.datasets.resolving import AtHand, CueOptions, Truth, names_file_of, understand, with_collar
from afb.errors import AfbError, notices
from afb.evaluation.scores import LEVEL_CHOICES, Scores, common_grade, score
from afb.formats.annotations import Annotations, read_annotations
from afb.formats.matches import Matches, read_matches
from afb.formats.spans import Grade, grade_of, mention_rounding
from afb.formats.table import Table, TableSource
from afb.runtime.files import Paths
from afb.runtime.results_folders import check_finished
from afb.runtime.workers import Job

if TYPE_CHECKING:
    pass


@dataclass(frozen=True)
class TruthSpec:
    """What a user says about annotations, beside naming them."""

    queries: Paths = ()
    references: Paths = ()
    collar_s: float | None = None
    options: CueOptions = field(default_factory=CueOptions)
    needs_queries: bool = True  # or else they were only found beside the annotations, and may be of no use

    def read(
        self, annotations: TableSource, sources: Mapping[str, TableSource], job: Job
    ) -> tuple[Truth, dict[str, Matches]]:
        """With each system's matches, which may be all that shows which tracks there are."""
        check_finished(annotations, *sources.values())
        path = Path(annotations if isinstance(annotations, str | os.PathLike) else "")
        cues = cues_of(annotations, self.references, self.options)
        wanted = Grade.QUERY_TIMES if self.collar_s is not None else grade_of(cues)
        matches = {name: read_matches(source, wanted) for name, source in sources.items()}
        durations_s = self._durations_s(path, cues, job) if self.queries else None
        references = references_of(path, cues, self.references) if self.references else None
        at_hand = AtHand(durations_s, references, list(matches.values()), job)
        truth = understand(cues, at_hand, self.options, names_file_of(annotations, self.options))
        annotated = with_collar(truth.annotations, self.collar_s)
        if durations_s and (unmeasured := sorted(annotated.query_ids - set(durations_s))):
            notices.warning(
                f"{annotated.source} has queries that --queries lacks, such as {unmeasured[0]!r}, so false alarms an "
                "hour are not worked out."
            )
            annotated = annotated._replace(durations_s=None, hours=float("nan"))
        return truth._replace(annotations=annotated), matches

    def _durations_s(self, annotation_file: Path, cues: Table, job: Job) -> dict[str, float] | None:
        from afb.corpus.tracks import lengths_s

        try:
            return lengths_s(queries_of(annotation_file, cues, self.queries), job)
        except AfbError:
            if self.needs_queries:
                raise
            return None


def score_alike(
    truth: Annotations, matches: Mapping[str, Matches], level: str = "all", pex_exact: bool = False
) -> dict[str, Scores]:
    """At the highest grade that all the tables have."""
    if level not in LEVEL_CHOICES:
        raise AfbError(f"there is no level {level!r}. Choose from {', '.join(LEVEL_CHOICES)}.")
    grade, weakest = common_grade([truth, *matches.values()])
    if grade == Grade.TRACKS and level == "seconds":
        raise AfbError(f"{weakest} has no ranges, so seconds cannot be scored. Use --level files.")
    if grade == Grade.QUERY_TIMES and pex_exact:
        raise AfbError(f"{weakest} has no reference times, so --pex-exact does not apply. Leave it out.")
    if grade == Grade.TRACKS and level == "all":
        notices.warning(f"{weakest} has no ranges, so only the track level is scored.")
    elif grade < truth.grade and level != "files":
        notices.warning(f"{weakest} has no reference times, so only the query's axis is scored.")
    return {name: score(truth, own, grade, level, pex_exact) for name, own in matches.items()}


def mention_fractions(truth: Annotations, matches: Mapping[str, Matches]) -> None:
    tables: list[Annotations | Matches] = [truth, *matches.values()]
    if common_grade(tables)[0] == Grade.BOTH_AXES:
        for table in tables:
            mention_rounding(((row.span, row.times_s) for row in table.rows), table.source)


def score_files(
    annotations: TableSource,
    sources: Mapping[str, TableSource],
    spec: TruthSpec,
    reading: MatchFilter,
    level: str = "all",
) -> tuple[Truth, dict[str, Scores]]:
    truth, matches = spec.read(annotations, sources, Job())
    mention_fractions(truth.annotations, matches)
    taken = {name: reading.apply(own, truth.annotations) for name, own in matches.items()}
    return truth, score_alike(truth.annotations, taken, level)


def score_as_pex(
    annotations: TableSource, matches: TableSource, reading: MatchFilter, level: str
) -> tuple[Annotations, Scores]:
    """Every ID and every time is taken literally."""
    check_finished(annotations, matches)
    truth, found = read_annotations(annotations, literally=True), read_matches(matches, literally=True)
    mention_fractions(truth, {"": found})
    return truth, score_alike(truth, {"": reading.apply(found, truth)}, level, pex_exact=True)[""]


def check_pex_exact(spec: TruthSpec) -> None:
    if spec != TruthSpec():
        raise AfbError(
            "--pex-exact takes the annotations literally, and no option that says how to read them. Leave it out."
        )
