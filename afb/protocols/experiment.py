"""What all protocols do: hold tracks out, render clips, ask the systems, and keep the answers as one table."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from afb.audio.effects.basic import Stretch
from afb.audio.effects.stretching import choose_stretcher
from afb.corpus.tracks import Track
from afb.errors import AfbError, counted, notices
from afb.evaluation.mistakes import ranked_tracks
from afb.formats.similar_pairs import SimilarPair
from afb.generation.drawing import RandomStream, Source, draw_sources
from afb.generation.recordings import Material
from afb.protocols.cutting import RATE_HZ, Clip, ClipSettings, Condition, render_clips
from afb.runtime.workers import Job
from afb.systems.running.measuring import SystemFailed
from afb.systems.running.system import Step, SystemUnderTest
from fingerprinters import Segment

Tables = dict[str, pd.DataFrame]

SIMILAR_KNOWN_PAIRS, SIMILAR_UNKNOWN_ITEMS = 20, 10  # the least that ITU-R BS.1657 asks for


@dataclass
class Experiment:
    """One run of a protocol."""

    known: list[Track]
    unknown: list[Track]
    systems: list[SystemUnderTest]
    folder: Path
    seed: int
    num_queries: int | None
    job: Job
    similar_pairs: Sequence[SimilarPair] = ()
    export_dir: Path | None = None
    recordings_dir: Path | None = None
    material: Material = field(default_factory=Material)
    snr_by: str = "loudness"  # or `phone`, for clips with the ratios of that difficulty
    rate_hz: int = RATE_HZ
    figure_data: Tables = field(default_factory=dict)  # for the report alone
    conditions: list[Condition] = field(default_factory=list)
    clips: list[Clip] = field(default_factory=list)

    def sources(self, most: int, **place: Any) -> list[Source]:
        """Draws from known and unknown tracks, in proportion. By default each known track once, up to `most`."""
        count = self.num_queries or min(most, len(self.known))
        unknown_count = math.ceil(count * len(self.unknown) / len(self.known))
        random = RandomStream(self.seed, "sources")
        return draw_sources(self.known, count, True, random, **place) + draw_sources(
            self.unknown, unknown_count, False, random, **place
        )

    def render(self, sources: Sequence[Source], conditions: Sequence[Condition]) -> list[Clip]:
        stretches = any(isinstance(effect, Stretch) for condition in conditions for effect in condition.effects)
        stretcher = choose_stretcher("auto") if stretches else "ffmpeg"
        stage = ClipSettings(self.folder / "clips", stretcher, self.material, self.rate_hz)
        clips = render_clips(sources, conditions, stage, self.job)
        if not clips:
            raise AfbError("found no audible excerpt in the tracks. Use music that is longer, and not silent.")
        if silent := len(sources) * len(conditions) - len(clips):
            notices.warning(
                f"left out {counted(silent, 'clip')} for which the track had no audible excerpt that was long enough."
            )
        self.conditions += conditions
        self.clips += clips
        return clips

    def index(self, system: SystemUnderTest, tracks: Sequence[Track]) -> Step:
        return system.index([track.file for track in tracks], self.folder, self.job)

    def ask(
        self, system: SystemUnderTest, clips: Sequence[Clip], ranked: bool = False, known: Sequence[Track] | None = None
    ) -> pd.DataFrame:
        """A row for each clip. `rank` is the right track's place among those answered, or infinite."""
        task = "ranking the tracks for" if ranked else "answering"
        notices.progress(f"{system.name}: {task} {counted(len(clips), 'query', 'queries')}")
        references = [track.file for track in known or self.known]
        try:
            queries = list(dict.fromkeys(clip.file for clip in clips))  # two draws can give the same clip
            answers = system.answer(references, queries, self.folder, ranked, self.job)
        except SystemFailed as error:
            raise AfbError(f"{system.name} {error}") from None
        rows = []
        for clip in (clip for clip in clips if clip.file.id in answers):  # the others were skipped as unreadable
            answer, truth = answers[clip.file.id], clip.source.track.id
            segments = answer.segments
            ranking = ranked_tracks(((segment.reference_id, segment.score) for segment in segments), truth)
            rows.append(
                {
                    "system": system.name,
                    "condition": clip.condition,
                    "clip": clip.file.id,
                    "track": truth,
                    "is_known": clip.source.is_known,
                    "answer": ranking[0] if ranking else "",
                    "rank": ranking.index(truth) + 1 if truth in ranking else math.inf,
                    "start_error_s": _start_error_s(segments, clip) if ranking[:1] == [truth] else math.nan,
                    "has_fractions": any(time_s % 1 > 0 for s in segments for time_s in s.times_s),
                    "extraction_s": answer.extraction_s,
                    "search_s": answer.search_s,
                }
            )
        return pd.DataFrame(rows)

    def ask_all(self, clips: Sequence[Clip], ranked: bool = False) -> pd.DataFrame:
        return pd.concat([self.ask(system, clips, ranked) for system in self.systems], ignore_index=True)


def _start_error_s(segments: Sequence[Segment], clip: Clip) -> float:
    """Return how much too late the best segment puts the clip's start. Of several best ones, the worst counts."""
    best_score = max(segment.score for segment in segments)
    return max((_start_s(one, clip) - clip.begin_s for one in segments if one.score == best_score), key=abs)


def _start_s(segment: Segment, clip: Clip) -> float:
    """Where in the track the clip begins, if this segment is right."""
    return (
        segment.reference_begin_s + segment.reference_end_s - clip.tempo * (segment.query_begin_s + segment.query_end_s)
    ) / 2


def hold_out(
    tracks: Sequence[Track], share: float, seed: int, similar_pairs: Sequence[SimilarPair] = ()
) -> tuple[list[Track], list[Track]]:
    """Known and unknown tracks, with at least one of each. Some similar pairs are split between the two."""
    if not 0 < share < 1:
        raise AfbError(f"--unknown-share is {share}. Give a share between 0 and 1, such as 0.1.")
    if len(tracks) < 2:
        raise AfbError(f"a protocol needs a known and an unknown track, but has {len(tracks)}. Add more music.")
    shuffled = RandomStream(seed, "unknown").shuffled(tracks)
    count = min(len(tracks) - 1, max(1, round(share * len(tracks))))
    ids = {track.id for track in tracks}
    pairs = [pair[:2] for pair in similar_pairs if pair.kind == "similar" and set(pair[:2]) <= ids]
    wanted = min(count, max(math.ceil(len(pairs) / 3), min(SIMILAR_UNKNOWN_ITEMS, len(pairs) - SIMILAR_KNOWN_PAIRS)))
    random, hidden, partners = RandomStream(seed, "similar"), set[str](), set[str]()
    for first, second in (random.shuffled(pair) for pair in random.shuffled(pairs)):
        if len(hidden) < wanted and first not in partners and second not in hidden:
            hidden.add(first)
            partners.add(second)
    similar = {name for pair in pairs for name in pair}  # the other pairs stay whole in the database
    shuffled.sort(key=lambda track: (track.id not in hidden, track.id in partners, track.id in similar))
    return sorted(shuffled[count:]), sorted(shuffled[:count])


def by_condition(answers: pd.DataFrame, figures: Callable[[pd.DataFrame], Mapping[str, object]]) -> pd.DataFrame:
    groups = answers.groupby(["system", "condition"], sort=False)
    return pd.DataFrame([{"system": key[0], "condition": key[1], **figures(group)} for key, group in groups])


def outcomes(answers: pd.DataFrame) -> dict[str, int]:
    """Counts by each clip's best answer: right, wrong, missed; and for unknown music, accepted or rejected."""
    known, answered, right = answers.is_known, answers.answer != "", answers["rank"] == 1
    kinds = {
        "right": right,
        "wrong": known & answered & ~right,
        "missed": known & ~answered,
        "accepted": ~known & answered,
        "rejected": ~known & ~answered,
    }
    return {kind: int(is_kind.sum()) for kind, is_kind in kinds.items()}


def share(part: float, whole: float) -> float:
    return part / whole if whole else math.nan
