"""What all protocols do: render clips, ask the systems, and keep the answers as one table."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from afb.audio.effects.basic import Folders, Stretch
from afb.audio.effects.stretching import choose_stretcher
from afb.corpus.shared_audio import MIN_COHERENCE, coherences
from afb.corpus.tracks import Track
from afb.errors import AfbError, counted, notices
from afb.evaluation.mistakes import ranked_tracks
from afb.formats.similar_pairs import SimilarPair
from afb.formats.spans import NO_TIMES, Row
from afb.generation.drawing import RandomStream, Source, draw_sources
from afb.generation.recordings import Material
from afb.protocols.cutting import RATE_HZ, Clip, ClipSettings, Condition, render_clips
from afb.runtime.files import Paths
from afb.runtime.workers import Job
from afb.systems.running.measuring import SystemFailed
from afb.systems.running.system import Step, SystemUnderTest, Task

Tables = dict[str, pd.DataFrame]

_ANSWERS_COMPARED = 3  # of each unknown track, the commonest first; a system may name hundreds


@dataclass(frozen=True)
class Options:
    """What the user asks of a protocol. `afb.protocol` explains each."""

    seed: int
    num_queries: int | None
    folders: Folders  # of recorded noise, speech and impulse responses
    unknown_share: float | None = None  # None indexes every track
    parameters: Mapping[str, Any] | None = None
    sweep: Mapping[str, Sequence[Any]] | None = None
    snr_by: str = "loudness"  # or `rms`; or `phone`, for the ratios of that difficulty
    audio_stream: int | None = None
    similar_file: Path | None = None
    clip_dir: Path | None = None
    clip_rate_hz: int | None = None
    export_dir: Path | None = None
    recordings_dir: Path | None = None

    def __post_init__(self) -> None:
        if self.clip_rate_hz is not None and not self.clip_dir:
            raise AfbError("--export-rate is the rate of the exported clips. Add --export-clips, or leave it out.")
        if self.clip_rate_hz is not None and not 1000 <= self.clip_rate_hz <= 192000:
            raise AfbError(f"--export-rate is {self.clip_rate_hz}. Give a rate from 1000 to 192000 Hz.")


@dataclass
class Experiment:
    """One run of a protocol. Known tracks are indexed, and unknown ones are held out."""

    tracks: Paths  # as the user named them
    systems: list[SystemUnderTest]
    material: Material
    folder: Path
    options: Options
    job: Job
    known: list[Track] = field(default_factory=list)
    unknown: list[Track] = field(default_factory=list)
    similar_pairs: Sequence[SimilarPair] = ()
    conditions: list[Condition] = field(default_factory=list)  # that have been rendered so far
    clips: list[Clip] = field(default_factory=list)  # likewise
    settings: dict[str, Any] = field(default_factory=dict)  # for results.json
    answers_by_system: Tables = field(default_factory=dict)  # too many for results.json, so each gets a file
    kept_systems: dict[str, Any] = field(default_factory=dict)  # described by the earlier run whose rows stay

    def sources(self, max_default_count: int, **position: Any) -> list[Source]:
        """Draw excerpts from known and unknown tracks, in proportion. By default there is one for each known track."""
        count = self.options.num_queries or min(max_default_count, len(self.known))
        unknown_count = math.ceil(count * len(self.unknown) / len(self.known))
        random = RandomStream(self.options.seed, "sources")
        known = draw_sources(self.known, count, True, random, **position)
        return known + draw_sources(self.unknown, unknown_count, False, random, **position)

    def render(self, sources: Sequence[Source], conditions: Sequence[Condition], rate_hz: int = RATE_HZ) -> list[Clip]:
        """Return a clip of each excerpt under each condition, and note them for the results."""
        stretches = any(isinstance(effect, Stretch) for condition in conditions for effect in condition.effects)
        stretcher = choose_stretcher("auto") if stretches else "ffmpeg"
        settings = ClipSettings(self.folder / "clips", stretcher, self.material, rate_hz)
        clips = render_clips(sources, conditions, settings, self.job)
        if not clips:
            raise AfbError("found no audible excerpt in the tracks. Use music that is longer, and not silent.")
        if silent := len(sources) * len(conditions) - len(clips):
            notices.warning(
                f"left out {counted(silent, 'clip')} for which the track had no audible excerpt that was long enough."
            )
        self.conditions += conditions
        self.clips += clips
        return clips

    def clip_table(self) -> pd.DataFrame:
        rows = [(clip.file.id, clip.condition, clip.source.track.id, clip.begin_s) for clip in self.clips]
        return pd.DataFrame(rows, columns=["clip", "condition", "track", "begin_s"])

    def index(self, system: SystemUnderTest, tracks: Sequence[Track]) -> Step:
        with naming_failures(system):
            return system.index([track.file for track in tracks], self.folder, self.job)

    def ask(
        self, system: SystemUnderTest, clips: Sequence[Clip], ranked: bool = False, known: Sequence[Track] | None = None
    ) -> pd.DataFrame:
        """Return a row for each clip. `rank` is the right track's place among those answered, or infinite."""
        verb = "ranking the tracks for" if ranked else "answering"
        notices.progress(f"{system.name}: {verb} {counted(len(clips), 'query', 'queries')}")
        references = [track.file for track in known or self.known]
        queries = list(dict.fromkeys(clip.file for clip in clips))  # two draws can give the same clip
        indexing = self.index(system, known or self.known)
        with naming_failures(system):
            result = system.match(indexing, references, queries, self.job, Task.RANKING if ranked else Task.CLIPS)
        matches = defaultdict(list)
        for match in result.rows:
            matches[match.query_id].append(match)
        rows = [
            {"system": system.name, **_graded(clip, matches[clip.file.id]), **times._asdict()}
            for clip in clips
            if (times := result.query_times.get(clip.file.id))  # the others were skipped as unreadable
        ]
        return pd.DataFrame(rows)

    def ask_all(self, clips: Sequence[Clip], ranked: bool = False) -> pd.DataFrame:
        return pd.concat([self.ask(system, clips, ranked) for system in self.systems], ignore_index=True)

    def tracks_with_shared_audio(self, answers: pd.DataFrame) -> set[str]:
        """Return the unknown tracks that one system answers with a track whose waveform shows the same audio."""
        return {track for track, _ in self.pairs_with_shared_audio(answers)}

    def pairs_with_shared_audio(self, answers: pd.DataFrame) -> set[tuple[str, str]]:
        """Return each `track` with those of its commonest answers whose waveform shows the same audio."""
        files = {track.id: track.file for track in (*self.known, *self.unknown)}
        counts = answers[answers.answer != ""].groupby(["track", "answer"]).size().reset_index(name="clips")
        commonest = counts.sort_values("clips", ascending=False, kind="stable").groupby("track").head(_ANSWERS_COMPARED)
        pairs = [
            (files[track], files[answer])
            for track, answer in zip(commonest.track, commonest.answer, strict=True)
            if answer in files
        ]
        return {pair for pair, coherence in coherences(pairs, self.job).items() if coherence >= MIN_COHERENCE}


@contextmanager
def naming_failures(system: SystemUnderTest) -> Iterator[None]:
    try:
        yield
    except SystemFailed as error:
        raise AfbError(f"{system.name} {error}") from None


def _graded(clip: Clip, matches: Sequence[Row]) -> dict[str, object]:
    """Return the columns of `answers.csv` that compare a clip's matches with its true track and position."""
    truth = clip.source.track.id
    ranking = ranked_tracks(((match.reference_id, match.score or 0) for match in matches), truth)
    answer, start_error_s = best_answer(matches, truth, clip.begin_s, clip.tempo)
    return {
        "condition": clip.condition,
        "clip": clip.file.id,
        "track": truth,
        "is_known": clip.source.is_known,
        "answer": answer,
        "rank": ranking.index(truth) + 1 if truth in ranking else math.inf,
        "start_error_s": start_error_s,
        "has_fractions": any(not match.times_s.are_whole for match in matches),
    }


def best_answer(matches: Sequence[Row], truth: str, true_start_s: float, tempo: float) -> tuple[str, float]:
    """Return the best track, and if that is right, how much too late it puts the clip's start.

    Of several best matches, the worst counts.
    """
    ranking = ranked_tracks(((match.reference_id, match.score or 0) for match in matches), truth)
    if ranking[:1] != [truth]:
        return next(iter(ranking), ""), math.nan
    best_score = max(match.score or 0 for match in matches)
    best = [match for match in matches if (match.score or 0) == best_score]
    return truth, max((_start_s(match, tempo) - true_start_s for match in best), key=abs)


def _start_s(match: Row, tempo: float) -> float:
    """Return where in the track the clip begins according to this match, or NaN if it has no times."""
    if match.times_s == NO_TIMES:
        return math.nan
    return (sum(match.times_s.reference) - tempo * sum(match.times_s.query)) / 2


def by_condition(answers: pd.DataFrame, figures: Callable[[pd.DataFrame], Mapping[str, object]]) -> pd.DataFrame:
    """Return a row for each system and condition, with the columns that `figures` makes of their answers."""
    groups = answers.groupby(["system", "condition"], sort=False)
    return pd.DataFrame(
        [{"system": system, "condition": condition, **figures(group)} for (system, condition), group in groups]
    )


class Outcomes(NamedTuple):
    """Numbers of clips, by their best answer."""

    right: int
    wrong: int  # known music, answered with another track
    missed: int  # known music, not answered
    accepted: int  # unknown music, answered
    rejected: int  # unknown music, not answered


def outcomes(answers: pd.DataFrame) -> Outcomes:
    known = answers.is_known
    answered = answers.answer != ""
    right = answers["rank"] == 1
    return Outcomes(
        right=int(right.sum()),
        wrong=int((known & answered & ~right).sum()),
        missed=int((known & ~answered).sum()),
        accepted=int((~known & answered).sum()),
        rejected=int((~known & ~answered).sum()),
    )


def share(part: float, whole: float) -> float:
    return part / whole if whole else math.nan
