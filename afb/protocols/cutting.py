"""Render excerpts of tracks as clips, under the conditions of a protocol."""

import io
import os
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import soundfile

from afb.audio import Samples, limited
from afb.audio.effects.basic import Effect, RenderSettings, Stretch
from afb.audio.effects.noise import PowerAmbience, RecordedNoise, RecordedPowerNoise
from afb.audio.effects.stretching import choose_stretcher
from afb.audio.io.decoding import to_mono
from afb.corpus.tracks import AudioFile
from afb.errors import AfbError, counted
from afb.generation.difficulty import load_difficulty
from afb.generation.drawing import END_MARGIN_S, RandomStream, Source
from afb.generation.recordings import Listening, Material, draw_phone, draw_rerecording, draw_speech, draw_surroundings
from afb.generation.rendering import Excerpts
from afb.runtime.cache import CacheDir, say_reused
from afb.runtime.files import replacing
from afb.runtime.staging import digest, file_digest, tree_stamps
from afb.runtime.workers import Job

PHONE = "phone"
RATE_HZ = 44100
_QUIET_SHARE = 0.1  # of an excerpt's RMS, below which its start counts as silent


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


def render_clips(
    sources: Sequence[Source],
    conditions: Sequence[Condition],
    folder: Path,
    material: Material,
    job: Job,
    rate_hz: int = RATE_HZ,
) -> list[Clip]:
    """Return each excerpt's clips. A file is named by a digest of its inputs, and is not made twice."""
    cache_dir = CacheDir.at(folder.absolute(), "clips", job, own_files="[0-9a-f]" * 20 + ".wav")
    stored = cache_dir.folder.glob("*.wav") if cache_dir.is_from_earlier_run else ()
    earlier = {path for path in stored if _is_as_rendered(path, cache_dir)}
    stretches = any(isinstance(effect, Stretch) for condition in conditions for effect in condition.effects)
    settings = RenderSettings(rate_hz, choose_stretcher("auto") if stretches else "ffmpeg", material.folders)
    by_source = dict(job.map(partial(_render, conditions, cache_dir, material, settings), sources, "rendering"))
    clips = [clip for source in sources for clip in by_source[source]]
    if reused := sum(clip.file.path in earlier for clip in clips):
        say_reused(counted(reused, "clip"), job)
    return clips


def _is_as_rendered(path: Path, cache_dir: CacheDir) -> bool:
    """Every clip is given one date, so that a changed one is known without reading gigabytes."""
    return path.exists() and path.stat().st_mtime_ns == cache_dir.begun_ns


def _render(
    conditions: Sequence[Condition], cache_dir: CacheDir, material: Material, settings: RenderSettings, source: Source
) -> list[Clip]:
    """Return one source's clips, and write those whose files are missing or changed."""
    track, rate_hz, clips = source.track, settings.rate_hz, []
    excerpt_for, loudness = cache(partial(_audible_excerpt, source, rate_hz)), cache(Excerpts(rate_hz).loudness)
    for condition in conditions:
        if not (excerpt := excerpt_for(condition.length_s, condition.lead_s, condition.is_exact)):
            continue
        begin, samples, lufs = excerpt
        listening = Listening(rate_hz, loudness, lufs)
        effects = [_seeded(effect, source.seed, material, len(samples), listening) for effect in condition.effects]
        inputs = [track.path, *(material.folders.path(*named) for effect in effects for named in effect.recordings())]
        # By content, since users keep vectors under these names: moving the music keeps them, and editing it does not.
        contents = [track.id, track.audio_stream, *(_content(path, digest(tree_stamps([path]))) for path in inputs)]
        name = digest([contents, begin, len(samples), condition.ceiling, effects, settings.stretcher, rate_hz])
        file = AudioFile(name, cache_dir.folder / f"{name}.wav")
        clips.append(Clip(file, condition.name, source, begin / rate_hz + condition.lead_s, condition.tempo))
        if not _is_as_rendered(file.path, cache_dir):
            samples = limited(samples, condition.ceiling)
            for effect in effects:
                samples = effect.apply(samples, settings)
            write_wav(file.path, limited(to_mono(samples), 0.99), rate_hz, "PCM_16")
            os.utime(file.path, ns=(cache_dir.begun_ns,) * 2)
    return clips


@cache
def _content(path: Path, stamp: str) -> str:
    """Return a file's digest. It is read again only if its `stamp` changes."""
    return file_digest(path)


def _audible_excerpt(
    source: Source, rate_hz: int, length_s: float, lead_s: float, is_exact: bool
) -> tuple[int, Samples, float] | None:
    """Return the first frame, the samples and the loudness in LUFS of a `Condition`'s excerpt, if there is one."""
    track, excerpts = source.track, Excerpts(rate_hz)
    if is_exact and track.duration_s - END_MARGIN_S < length_s:
        return None
    frames = round(min(length_s, track.duration_s - END_MARGIN_S) * rate_hz)
    for begin in (round(start_s * rate_hz) for start_s in source.starts_s(length_s)):
        if (lufs := excerpts.loudness(track, begin, frames)) is not None:
            samples = excerpts.take(track, begin, frames)
            start = samples[round(lead_s * rate_hz) :][: rate_hz // 2]  # all that the shortest clips hold
            if not is_exact or start.std() > _QUIET_SHARE * samples.std():
                return begin, samples, lufs
    return None


def _seeded(effect: Effect | Draw, seed: int, material: Material, frames: int, listening: Listening) -> Effect:
    """Return the effect as seeded by the excerpt, which so keeps its noise and room under every condition."""
    if isinstance(effect, Draw):
        return effect.effect(RandomStream(seed, type(effect).__name__), material, frames, listening)
    return replace(effect, seed=seed) if hasattr(effect, "seed") else effect  # type: ignore[call-arg]


def write_wav(path: Path, samples: Samples, rate_hz: int, subtype: str) -> None:
    data = io.BytesIO()  # Python writes the file, as libsndfile would not say that the disk is full
    soundfile.write(data, samples, rate_hz, subtype, format="WAV")
    with replacing(path) as temporary:
        temporary.write_bytes(data.getbuffer())
