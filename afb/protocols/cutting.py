"""Render excerpts of tracks as clips, under the conditions of a protocol."""

import io
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import soundfile

from afb.audio import Samples, limited
from afb.audio.effects.basic import Effect, RenderSettings
from afb.audio.effects.noise import PowerAmbience, RecordedNoise, RecordedPowerNoise
from afb.audio.io.decoding import to_mono
from afb.corpus.tracks import AudioFile
from afb.errors import AfbError, counted
from afb.generation.difficulty import load_difficulty
from afb.generation.drawing import END_MARGIN_S, RandomStream, Source
from afb.generation.recordings import Listening, Material, draw_phone, draw_rerecording, draw_speech, draw_surroundings
from afb.generation.rendering import Excerpts
from afb.runtime.cache import CacheDir, say_reused
from afb.runtime.files import replacing
from afb.runtime.staging import digest, file_stamp
from afb.runtime.workers import Job

PHONE = "phone"


@dataclass(frozen=True)
class Draw(ABC):
    """An effect whose parameters are drawn for each excerpt. Class names seed the draws, and are stored in results."""

    @abstractmethod
    def effect(self, random: RandomStream, material: Material, frames: int, listening: Listening) -> Effect:
        """Return the effect for a clip of this many frames. `random` is seeded alike for all of an excerpt's clips."""

    def to_record(self) -> dict[str, Any]:
        return {"effect": type(self).__name__, **asdict(self)}


@dataclass(frozen=True)
class AnyNoise(Draw):
    """Noise from one of the user's recordings, or else a synthetic ambience."""

    snr_db: int
    by_power: bool = False  # as the older protocols and the neural papers state the ratio, and not by loudness

    def effect(self, random: RandomStream, material: Material, frames: int, listening: Listening) -> Effect:
        noise = draw_surroundings(random, material, frames, self.snr_db, listening)
        if not self.by_power:
            return noise
        return (RecordedPowerNoise if isinstance(noise, RecordedNoise) else PowerAmbience)(**asdict(noise))


@dataclass(frozen=True)
class AnyRoom(Draw):
    """A room and a microphone."""

    def effect(self, random: RandomStream, material: Material, frames: int, listening: Listening) -> Effect:
        return draw_rerecording(random, material)


@dataclass(frozen=True)
class AnySpeech(Draw):
    snr_db: int

    def effect(self, random: RandomStream, material: Material, frames: int, listening: Listening) -> Effect:
        return draw_speech(random, material, frames / listening.rate_hz, self.snr_db)


@dataclass(frozen=True)
class AnyPhone(Draw):
    """A phone recording as the `phone` difficulty draws it, at this SNR if one is given."""

    snr_db: float | None = None

    def effect(self, random: RandomStream, material: Material, frames: int, listening: Listening) -> Effect:
        phone = draw_phone(random, material, frames, random.choice(load_difficulty(PHONE).noise_snr_db), listening)
        return phone if self.snr_db is None else replace(phone, snr_db=self.snr_db)


def is_phone(difficulty: str | None) -> bool:
    if difficulty not in (None, PHONE):
        raise AfbError(f"--difficulty is {difficulty!r}, but only {PHONE} applies to single clips. Leave it out.")
    return difficulty == PHONE


RATE_HZ = 44100
_QUIET_SHARE = 0.1  # of an excerpt's RMS, below which its start counts as silent


class Condition(NamedTuple):
    """An excerpt of `length_s`, or the whole of a shorter track, through these effects."""

    name: str
    length_s: float
    effects: tuple[Effect | Draw, ...] = ()
    ceiling: float = 0.99  # the excerpt is first turned down to this peak, to leave room for the effects
    lead_s: float = 0  # of `length_s`, that an effect cuts off the front
    tempo: float = 1  # that the effects give it
    is_exact: bool = False  # its length is what is measured, so a shorter track or a silent start will not do

    def to_record(self) -> dict[str, Any]:
        return {"name": self.name, "length_s": self.length_s, "effects": [e.to_record() for e in self.effects]}


class Clip(NamedTuple):
    """A query: one excerpt under one condition."""

    file: AudioFile
    condition: str
    source: Source
    begin_s: float  # in the track
    tempo: float = 1


@dataclass(frozen=True)
class ClipSettings:
    """Where and with what clips are rendered."""

    folder: Path
    stretcher: str = "ffmpeg"
    material: Material = field(default_factory=Material)
    rate_hz: int = RATE_HZ


def _render(conditions: Sequence[Condition], settings: ClipSettings, source: Source) -> list[Clip]:
    """Return one excerpt's clips, and write those whose files are missing. A silent excerpt gives none."""
    track = source.track
    rate_hz = settings.rate_hz
    excerpts = Excerpts(rate_hz)
    listening = Listening(rate_hz, cache(Excerpts(rate_hz).loudness))
    clips = []
    for length_s in dict.fromkeys(condition.length_s for condition in conditions):
        frames = round(min(length_s, track.duration_s - END_MARGIN_S) * rate_hz)
        starts = (round(start_s * rate_hz) for start_s in source.starts_s(length_s))
        of_length = [condition for condition in conditions if condition.length_s == length_s]
        if track.duration_s - END_MARGIN_S < length_s and of_length[0].is_exact:
            continue
        measured = ((start, excerpts.loudness(track, start, frames)) for start in starts)
        audible = ((start, excerpts.take(track, start, frames), lufs) for start, lufs in measured if lufs is not None)
        usable = (
            (start, taken, lufs) for start, taken, lufs in audible if _begins_audibly(taken, of_length[0], rate_hz)
        )
        begin, excerpt, lufs = next(usable, (0, None, 0.0))
        if excerpt is None:
            continue
        listening = listening._replace(passage_lufs=lufs)
        for condition in of_length:
            effects = [_seeded(effect, source, settings, frames, listening) for effect in condition.effects]
            recordings = [settings.material.folders.path(*named) for effect in effects for named in effect.recordings()]
            # Users keep vectors and recordings under these names, so a mere change of permissions must not alter them.
            stamps = [track.id, track.audio_stream, *file_stamp(track.path)], list(map(file_stamp, recordings))
            name = digest(
                [stamps[0], begin, frames, condition.ceiling, effects, stamps[1], settings.stretcher, rate_hz]
            )
            file = AudioFile(name, settings.folder / f"{name}.wav")
            clips.append(Clip(file, condition.name, source, begin / rate_hz + condition.lead_s, condition.tempo))
            changed_ns = max(path.stat().st_ctime_ns for path in (track.path, *recordings))
            if not file.path.exists() or file.path.stat().st_mtime_ns < changed_ns:
                _write(limited(excerpt, condition.ceiling), effects, settings, file.path)
    return clips


def _begins_audibly(excerpt: Samples, condition: Condition, rate_hz: int) -> bool:
    """Return whether the excerpt has sound at its start, which is all that the shortest clips hold."""
    first = excerpt[round(condition.lead_s * rate_hz) :][: rate_hz // 2]
    return not condition.is_exact or bool(first.std() > _QUIET_SHARE * excerpt.std())


def _seeded(effect: Effect | Draw, source: Source, settings: ClipSettings, frames: int, listening: Listening) -> Effect:
    """Return the effect as seeded by the excerpt, which so keeps its noise and room under every condition."""
    if isinstance(effect, Draw):
        return effect.effect(RandomStream(source.seed, type(effect).__name__), settings.material, frames, listening)
    return replace(effect, seed=source.seed) if hasattr(effect, "seed") else effect  # type: ignore[call-arg]


def _write(samples: Samples, effects: Sequence[Effect], settings: ClipSettings, path: Path) -> None:
    for effect in effects:
        samples = effect.apply(samples, RenderSettings(settings.rate_hz, settings.stretcher, settings.material.folders))
    data = io.BytesIO()
    soundfile.write(data, limited(to_mono(samples), 0.99), settings.rate_hz, "PCM_16", format="WAV")
    with replacing(path) as temporary:
        temporary.write_bytes(data.getbuffer())


def render_clips(
    sources: Sequence[Source], conditions: Sequence[Condition], settings: ClipSettings, job: Job
) -> list[Clip]:
    """Return each excerpt's clips. A file is named by a digest of its inputs, and is not made twice."""
    cache_dir = CacheDir.at(settings.folder.absolute(), "clips", job, own_files="[0-9a-f]" * 20 + ".wav")
    earlier = set(cache_dir.folder.glob("*.wav")) if cache_dir.is_from_earlier_run else set()
    render = partial(_render, conditions, replace(settings, folder=cache_dir.folder))
    by_source = dict(job.map(render, sources, "rendering"))
    clips = [clip for source in sources for clip in by_source[source]]
    if reused := sum(clip.file.path in earlier for clip in clips):
        say_reused(counted(reused, "clip"), job)
    return clips
