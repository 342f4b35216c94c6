"""What all protocols do: split the music, render clips, and ask the systems."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from afb.corpus.tracks import AudioFile, Track
from afb.datasets.library import open_library
from afb.errors import AfbError, counted, notices
from afb.formats.similar_pairs import SimilarPair
from afb.generation.drawing import RandomStream, Source, draw_sources
from afb.generation.recordings import Material
from afb.protocols.answers import by_query, grade, names_same_audio
from afb.protocols.cutting import RATE_HZ, Clip, Condition, render_clips
from afb.runtime.files import Paths
from afb.runtime.workers import Job
from afb.systems.running.measuring import SystemFailed
from afb.systems.running.system import Step, SystemUnderTest, Task

Tables = dict[str, pd.DataFrame]
MAX_DEFAULT_EXCERPTS = 1000
SIMILAR_KNOWN_PAIRS, SIMILAR_UNKNOWN_ITEMS = 20, 10  # the least that ITU-R BS.1657 asks for


@dataclass
class Experiment:
    """One run of a protocol. Known tracks are indexed, and unknown ones are held out."""

    # What the user asks for, which `afb.protocol` explains.
    tracks: Paths
    folder: Path
    job: Job
    seed: int
    num_queries: int | None
    audio_stream: int | None
    unknown_share: float = 0.1
    snr_by: str = "loudness"  # or `rms`; or `phone`, for the ratios of that difficulty
    similar_file: Path | None = None
    export_dir: Path | None = None
    recordings_dir: Path | None = None
    # What the run fills in.
    systems: list[SystemUnderTest] = field(default_factory=list)
    material: Material = field(default_factory=Material)
    known: list[Track] = field(default_factory=list)
    unknown: list[Track] = field(default_factory=list)
    similar_pairs: list[SimilarPair] = field(default_factory=list)
    conditions: list[Condition] = field(default_factory=list)  # that have been rendered so far
    clips: list[Clip] = field(default_factory=list)  # likewise
    settings: dict[str, Any] = field(default_factory=dict)  # for results.json
    answers_by_system: Tables = field(default_factory=dict)  # too many for results.json, so each gets a file
    kept_systems: dict[str, Any] = field(default_factory=dict)  # described by the earlier run whose rows stay

    @property
    def references(self) -> list[AudioFile]:
        return [track.file for track in self.known]

    def load_tracks(self) -> None:
        """Make all the music known, with each recording only once."""
        library = open_library(self.tracks, self.audio_stream, self.folder, self.job)
        self.known, self.similar_pairs = library.tracks, library.copies

    def split_tracks(self) -> None:
        self.load_tracks()
        self.known, self.unknown = hold_out(self.known, self.unknown_share, self.seed)

    def sources(self, **position: Any) -> list[Source]:
        """Draw excerpts from known and unknown tracks, in proportion. By default there is one for each known track."""
        count = self.num_queries or min(MAX_DEFAULT_EXCERPTS, len(self.known))
        unknown_count = math.ceil(count * len(self.unknown) / len(self.known))
        random = RandomStream(self.seed, "sources")
        known = draw_sources(self.known, count, True, random, **position)
        return known + draw_sources(self.unknown, unknown_count, False, random, **position)

    def render(self, sources: Sequence[Source], conditions: Sequence[Condition], rate_hz: int = RATE_HZ) -> list[Clip]:
        """Return a clip of each excerpt under each condition, and note them for the results."""
        clips = render_clips(sources, conditions, self.folder / "clips", self.material, self.job, rate_hz)
        if not any(clip.source.is_known == sources[0].is_known for clip in clips):  # unknown ones come last
            raise AfbError("found no audible excerpt in the tracks. Use music that is longer, and not silent.")
        if silent := len(sources) * len(conditions) - len(clips):
            notices.warning(
                f"left out {counted(silent, 'clip')} for which the track had no audible excerpt that was long enough."
            )
        self.conditions += conditions
        self.clips += clips
        return clips

    def index(self, system: SystemUnderTest, tracks: Sequence[Track]) -> Step:
        with naming_failures(system):
            return system.index([track.file for track in tracks], self.folder, self.job)

    def ask(self, clips: Sequence[Clip], task: Task = Task.CLIPS, known: Sequence[Track] = ()) -> pd.DataFrame:
        """Return every system's `Answer` to each clip, from an index of the known tracks, or of these."""
        known, rows = known or self.known, []
        queries = list(dict.fromkeys(clip.file for clip in clips))  # two draws can give the same clip
        for system in self.systems:
            verb = "ranking the tracks for" if task is Task.RANKING else "answering"
            notices.progress(f"{system.name}: {verb} {counted(len(clips), 'query', 'queries')}")
            indexing = self.index(system, known)
            with naming_failures(system):
                result = system.match(indexing, [track.file for track in known], queries, self.job, task)
            matches = by_query(result.rows)
            for file, condition, source, begin_s, tempo in clips:
                if times := result.query_times.get(file.id):  # the others were skipped as unreadable
                    row = {"system": system.name, "condition": condition, "clip": file.id, "excerpt": source.seed}
                    row |= {"track": source.track.id, "is_known": source.is_known}
                    rows.append(
                        row | grade(matches[file.id], source.track.id, begin_s, tempo)._asdict() | times._asdict()
                    )
        return pd.DataFrame(rows)

    def is_of_a_version(self, answers: pd.DataFrame) -> "pd.Series[bool]":
        """Tell of each unknown clip whether its track shares audio with a reference that the system names for it."""
        is_same = names_same_audio(answers, [track.file for track in (*self.known, *self.unknown)], self.job)
        return is_same.groupby([answers.system, answers.track]).transform("any")


def hold_out(
    tracks: Sequence[Track], share: float, seed: int, similar: Sequence[tuple[str, str]] = ()
) -> tuple[list[Track], list[Track]]:
    """Return the known and the unknown tracks, at least one of each. Some `similar` pairs are split between the two."""
    if not 0 < share < 1:
        raise AfbError(f"--unknown-share is {share}. Give a share between 0 and 1, such as 0.1.")
    if len(tracks) < 2:
        raise AfbError(f"a protocol needs a known and an unknown track, but has {len(tracks)}. Add more music.")
    shuffled = RandomStream(seed, "unknown").shuffled(tracks)
    count = min(len(tracks) - 1, max(1, round(share * len(tracks))))
    ids = {track.id for track in tracks}
    pairs = [pair for pair in similar if set(pair) <= ids]
    wanted = min(count, max(math.ceil(len(pairs) / 3), min(SIMILAR_UNKNOWN_ITEMS, len(pairs) - SIMILAR_KNOWN_PAIRS)))
    random = RandomStream(seed, "similar")
    held_out: set[str] = set()
    partners: set[str] = set()  # of those, which must stay known
    for first, second in (random.shuffled(pair) for pair in random.shuffled(pairs)):
        if len(held_out) < wanted and first not in partners and second not in held_out:
            held_out.add(first)
            partners.add(second)
    paired = {name for pair in pairs for name in pair}  # the other pairs stay whole in the database
    shuffled.sort(key=lambda track: (track.id not in held_out, track.id in partners, track.id in paired))
    return sorted(shuffled[count:]), sorted(shuffled[:count])


@contextmanager
def naming_failures(system: SystemUnderTest) -> Iterator[None]:
    try:
        yield
    except SystemFailed as error:
        raise AfbError(f"{system.name} {error}") from None
