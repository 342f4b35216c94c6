"""The user's recordings of noise, speech, rooms and microphones, and the effects that are drawn from them."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from afb.audio.effects.basic import Folders
from afb.audio.effects.noise import AMBIENCES, Ambience, Noise, RecordedNoise, Speech, Turn
from afb.audio.effects.rerecording import Phone, Rerecording
from afb.corpus.finding import media_in
from afb.corpus.tracks import AudioFile, Track, measure_tracks, measured
from afb.errors import AfbError, UnreadableAudio, notices
from afb.generation.drawing import RandomStream
from afb.runtime.files import path_to_text
from afb.runtime.workers import Job

MAX_DRAWS = 60
_LONGEST_TURN_S = 15
_SPARE_SPEECH = 1.5  # turns lose the silence at their ends

# A room is as noisy during a quiet passage as during a loud one, but people also set the volume to suit the music.
# So a phone's SNR follows this share of the passage's loudness, counted from a typical one.
_PASSAGE_SHARE = 0.6
_TYPICAL_LUFS = -20.5

# Given a track, a first sample and a number of samples: their loudness in LUFS, or None if they cannot be heard.
Loudness = Callable[[Track, int, int], float | None]


@dataclass(frozen=True)
class Material:
    """The user's recordings, measured. A recording's ID is its path in its folder."""

    folders: Folders = field(default_factory=Folders)
    recordings: Mapping[str, Sequence[Track]] = field(default_factory=dict)  # by the kind's name in `Folders`

    def of(self, kind: str) -> Sequence[Track]:
        return self.recordings.get(kind, ())

    @property
    def has_impulse_responses(self) -> bool:
        return bool(self.of("room") or self.of("microphone"))


def open_material(folders: Folders, job: Job | None, pattern: str | None = None) -> Material:
    """Measure all the audio in each folder, or only the files that match a glob `pattern`.

    Without a job, this process does the work, as a data loader's worker should.
    """
    recordings = {}
    for kind, folder in folders.given().items():
        paths = (sorted(folder.glob(pattern)) if pattern else media_in(folder)) if folder.is_dir() else []
        files = [AudioFile(path_to_text(path.relative_to(folder).as_posix()), path) for path in paths]
        recordings[kind] = measure_tracks(files, job) if job else sorted(_measure_readable(files))
        if not recordings[kind]:
            raise AfbError(f"--{kind}-dir {folder} is not a folder with readable audio. Check the path.")
    return Material(folders, recordings)


def _measure_readable(files: Sequence[AudioFile]) -> Iterator[Track]:
    for file in files:
        try:
            yield measured(file)
        except UnreadableAudio as error:
            notices.warning(f"skipped {error}")


class Listening(NamedTuple):
    """Lets a planner, which opens no file, ask whether an excerpt is audible."""

    rate_hz: int
    loudness: Loudness
    passage_lufs: float = _TYPICAL_LUFS  # of the music that is being drawn for


def draw_surroundings(
    random: RandomStream, material: Material, frames: int, snr_db: int, listening: Listening
) -> Noise:
    """Return one of the recordings of noise, or a synthetic ambience if there are none."""
    if not material.of("noise"):
        return Ambience(random.choice(AMBIENCES), random.seed(), snr_db)
    return _draw_recorded_noise(random, material.of("noise"), frames, snr_db, listening)


def _draw_recorded_noise(
    random: RandomStream, noises: Sequence[Track], frames: int, snr_db: int, listening: Listening
) -> RecordedNoise:
    rate_hz = listening.rate_hz
    for draw in range(MAX_DRAWS):
        noise = random.choice(noises)
        available = min(frames, int((noise.duration_s - 0.05) * rate_hz))
        begin_s = round(random.uniform(0, noise.duration_s - 0.05 - available / rate_hz), 3)
        begin = round(begin_s * rate_hz)
        second = min(available, rate_hz)
        # Silence is cut out when it is mixed, so if no other part of a recording will do, one second of sound does.
        is_last_resort = available < frames or draw >= MAX_DRAWS // 2
        seconds = range(begin, begin + available - second + 1, max(1, second // 2)) if is_last_resort else ()
        stretches = [(begin, available), *((start, second) for start in seconds)]
        if any(listening.loudness(noise, *stretch) is not None for stretch in stretches):
            return RecordedNoise(noise.id, begin_s, snr_db, noise.seekable)
    raise AfbError("the recordings in --noise-dir are silent, or shorter than half a second. Use others.")


def draw_rerecording(random: RandomStream, material: Material) -> Rerecording:
    """Return a room and a microphone: the user's where there are any, and else simulated ones."""
    seed = random.seed()
    rooms, microphones = material.of("room"), material.of("microphone")
    room = random.choice(rooms).id if rooms else None
    return Rerecording(seed, room, random.choice(microphones).id if microphones else None)


def draw_phone(
    random: RandomStream, material: Material, frames: int, typical_snr_db: float, listening: Listening
) -> Phone:
    """Return a phone's recording, whose SNR is `typical_snr_db` for a passage of typical loudness."""
    snr_db = round(typical_snr_db + _PASSAGE_SHARE * (listening.passage_lufs - _TYPICAL_LUFS), 1)
    rerecording = draw_rerecording(random, material)
    phone = Phone(rerecording.seed, snr_db, rerecording.room, rerecording.microphone)
    if not material.of("noise"):
        return phone
    noise = _draw_recorded_noise(random, material.of("noise"), frames, 0, listening)
    return replace(phone, noise=noise.file, noise_begin_s=noise.begin_s)


def draw_speech(random: RandomStream, material: Material, length_s: float, snr_db: int) -> Speech:
    """Return enough turns of recorded speech to fill this time, or synthetic speech if there is none."""
    seed = random.seed()
    turns: list[Turn] = []
    while material.of("speech") and sum(turn.length_s + 0.1 for turn in turns) < _SPARE_SPEECH * length_s + 2:
        recording = random.choice(material.of("speech"))
        turn_s = min(_LONGEST_TURN_S, recording.duration_s)
        begin_s = round(random.uniform(0, recording.duration_s - turn_s), 3)
        turns.append(Turn(recording.id, begin_s, turn_s, recording.seekable))
    return Speech(seed, snr_db, turns)
