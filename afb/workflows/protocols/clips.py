"""Choose excerpts, and render each under a protocol's conditions."""

import io
import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import soundfile

from afb.audio import limited
from afb.audio.decoding import to_mono
from afb.audio.effects import Effect, Studio
from afb.corpus.tracks import AudioFile, Track
from afb.errors import counted
from afb.files import replacing
from afb.generation.drawing import Dice
from afb.generation.rendering import Excerpts
from afb.staging import code_digest, digest, say_reused
from afb.workers import Job

RATE_HZ = 44100
_DRAWS = 12
_END_MARGIN_S = 0.05


class Condition(NamedTuple):
    """An excerpt of `length_s`, or the whole of a shorter track, through these effects."""

    name: str
    length_s: float
    effects: tuple[Effect, ...] = ()
    ceiling: float = 0.99  # the excerpt is first turned down to this peak, to leave room for the effects

    def to_record(self) -> dict[str, Any]:
        return {"name": self.name, "length_s": self.length_s, "effects": [e.to_record() for e in self.effects]}


@dataclass(frozen=True)
class Source:
    """One draw from a track. It begins at `begin_s`, or is centred if `centred`, or else lies anywhere."""

    track: Track
    is_known: bool
    seed: int
    begin_s: float | None = None
    centred: bool = False

    def starts_s(self, length_s: float) -> Iterator[float]:
        """The wanted start, then others in case of silence."""
        room_s, dice = max(0, self.track.duration_s - _END_MARGIN_S - length_s), Dice(self.seed, length_s)
        if self.begin_s is not None or self.centred:
            yield room_s / 2 if self.begin_s is None else min(self.begin_s, room_s)
        yield from (dice.uniform(0, room_s) for _ in range(_DRAWS))


class Clip(NamedTuple):
    file: AudioFile
    condition: str
    source: Source
    begin_sample: int


def draw_sources(tracks: Sequence[Track], count: int, is_known: bool, dice: Dice, **place: Any) -> list[Source]:
    """Each track once before any comes twice. A track's later draws lie anywhere in it."""
    return [
        Source(track, is_known, dice.seed(), **(place if number < len(tracks) else {}))
        for number, track in zip(range(count), itertools.cycle(dice.shuffled(tracks)))
    ]


def _render(conditions: Sequence[Condition], folder: Path, stretcher: str, source: Source) -> list[Clip]:
    clips, excerpts, track = [], Excerpts(RATE_HZ), source.track
    for length_s in dict.fromkeys(condition.length_s for condition in conditions):
        frames = round(min(length_s, track.duration_s - _END_MARGIN_S) * RATE_HZ)
        starts = (round(start_s * RATE_HZ) for start_s in source.starts_s(length_s))
        begin = next((start for start in starts if excerpts.is_audible(track, start, frames)), None)
        if begin is None:
            continue
        excerpt = excerpts.take(track, begin, frames)
        for condition in (condition for condition in conditions if condition.length_s == length_s):
            name = digest([track.file.stamp(), begin, frames, condition, source.seed, stretcher])
            clips.append(Clip(AudioFile(name, folder / f"{name}.wav"), condition.name, source, begin))
            if clips[-1].file.path.exists():
                continue
            samples = limited(excerpt, condition.ceiling)
            for effect in condition.effects:  # each clip gets its own noise and room
                own = replace(effect, seed=source.seed) if hasattr(effect, "seed") else effect  # type: ignore[call-arg]
                samples = own.apply(samples, Studio(RATE_HZ, stretcher))
            data = io.BytesIO()
            soundfile.write(data, limited(to_mono(samples), 0.99), RATE_HZ, "PCM_16", format="WAV")
            with replacing(clips[-1].file.path) as temporary:
                temporary.write_bytes(data.getbuffer())
    return clips


def render_clips(
    sources: Sequence[Source], conditions: Sequence[Condition], folder: Path, stretcher: str, job: Job
) -> list[Clip]:
    """A clip's file is named by all that decides its samples, so one that exists is kept."""
    made_by = folder / f".made-by-{code_digest('afb/audio', 'afb/generation', 'afb/workflows/protocols')}"
    if folder not in job.finished and (job.fresh or not made_by.exists()):
        for path in [*folder.glob("[0-9a-f]" * 20 + ".wav"), *folder.glob(".made-by-*")]:
            path.unlink()
    folder.mkdir(parents=True, exist_ok=True)
    made_by.touch()
    earlier = set(folder.absolute().glob("*.wav")) - job.finished
    by_source = dict(job.spread(partial(_render, conditions, folder.absolute(), stretcher), sources, "rendering"))
    clips = [clip for source in sources for clip in by_source[source]]
    job.finished |= {folder, *(clip.file.path for clip in clips)}
    if reused := sum(clip.file.path in earlier for clip in clips):
        say_reused(counted(reused, "clip"))
    return clips
