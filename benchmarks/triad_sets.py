"""The sets on which triad is tuned: clips and longer queries from all the music, each with its exact truth.

There are three indexes. One has every track. The two halves have every second track, so that each query is known music
to one half, and unknown music by the same composers to the other.
"""

import argparse
import json
import random
import shutil
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd
import soundfile
import soxr
from common import on_every_core, quietly

import afb
from afb.audio import limited
from afb.audio.effects.basic import Folders, RenderSettings, Stretch
from afb.audio.effects.noise import COLORS, Ambience, ColoredNoise
from afb.audio.effects.shaping import Crop
from afb.corpus.shared_audio import MIN_COHERENCE, coherences
from afb.corpus.tracks import AudioFile
from afb.generation.drawing import RandomStream
from afb.generation.recordings import Listening, open_material
from afb.protocols.cutting import AnyNoise, AnyPhone, AnyRoom, AnySpeech, Draw
from afb.protocols.stress import FACTORS
from afb.runtime.ffmpeg import executable
from afb.runtime.workers import Job

RATE_HZ = 16000
TIMES = ["reference_begin", "reference_end", "query_begin", "query_end"]
CHUNKS = {"hard": 200, "extreme": 200, "broadcast": 120, "mix": 24, "edits": 200}
FAINT_SNR_BOUNDS_DB = (-16, -6)
SUMS, SUM_S, QUIETER_GAIN = 60, 20, 10 ** (-10 / 20)
INTERRUPTIONS, INTERRUPTED_S, ADVERT_BOUNDS_S = 60, 40, (5, 15)
# Clean excerpts of each track: one that stands for what a monitor hears, and many clips, as few of them are answered.
EXCERPTS_S = {"excerpts": (30,), "clean": (3, 3, 3, 3, 8, 8, 8, 8)}


def parser_for(description):
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("music", nargs="+", type=Path, help="folders of music")
    parser.add_argument("--work", type=Path, default=Path(__file__).parent / "work" / "tuning")
    for kind in ("speech", "noise", "room", "microphone"):
        parser.add_argument(f"--{kind}-dir", type=Path, required=True, help="real recordings")
    return parser


def tracks(options):
    """Return the music as mono WAV files, in order of their names."""
    folder = options.work / "music"
    if not folder.exists():
        (unfinished := options.work / ".music").mkdir(parents=True, exist_ok=True)

        def decode(path):
            target = unfinished / f"{path.stem}.wav"
            quietly(executable(), "-nostdin", "-y", "-i", path, "-ac", 1, "-ar", RATE_HZ, target)

        on_every_core(decode, [path for music in options.music for path in music.iterdir()])
        unfinished.rename(folder)
    return sorted(folder.iterdir())


def index_dirs(options):
    """Return the folders of the indexes `all`, `even` and `odd`."""
    parts = {"all": tracks(options), "even": tracks(options)[::2], "odd": tracks(options)[1::2]}
    for name, files in parts.items():
        if not (options.work / f"index-{name}").exists():
            afb.index(files, options.work / f"index-{name}")
    return {name: options.work / f"index-{name}" for name in parts}


def samples_of(path, rate_hz):
    samples, own_rate_hz = soundfile.read(path, dtype="float32", always_2d=True)
    return soxr.resample(samples.mean(axis=1), own_rate_hz, rate_hz)


def truth_of(options, name, seed):
    """Return a set's plays, with `path`, `reference_id`, `condition` and the `TIMES` in seconds. It is made once."""
    folder = options.work / f"{name}-{seed}"
    if not (folder / "truth.csv").exists():
        shutil.rmtree(folder, ignore_errors=True)
        (folder / "queries").mkdir(parents=True)
        makers = {"sums": _make_sums, "adverts": _make_adverts}
        makers |= dict.fromkeys(RECIPES, _make_clips) | dict.fromkeys(EXCERPTS_S, _make_excerpts)
        makers.get(name, _generate)(options, name, seed, folder).to_csv(folder / "truth.csv", index=False)
    truth = pd.read_csv(folder / "truth.csv")
    return truth.assign(path=[str(folder / "queries" / f"{query_id}.wav") for query_id in truth.query_id])


def _generate(options, name, seed, folder):
    recordings = {"noise_dir": options.noise_dir}
    if name == "broadcast":
        recordings["speech_dir"] = options.speech_dir
    afb.generate(
        tracks(options),
        difficulty=name,
        num_queries=CHUNKS[name],
        seed=seed,
        annotation_file=folder / "annotations.csv",
        query_dir=folder / "queries",
        codec="wav",
        sample_rate_hz=RATE_HZ,
        **recordings,
        **({} if name == "hard" else {"unknown_share": 0}),
    )
    truth = pd.read_csv(folder / "annotations.csv").dropna(subset="reference_id")
    truth = truth.assign(**{time: truth[f"exact_{time}_s"] for time in TIMES if f"exact_{time}_s" in truth})
    return truth[["query_id", "reference_id", *TIMES]].assign(condition=name)


def _excerpt(path, length_s, dice):
    """Return the start in seconds and the samples of an excerpt that sounds, or None if the track is too short."""
    frames, total = round(length_s * RATE_HZ), soundfile.info(path).frames
    for _ in range(10 if total > frames else 0):
        begin = dice.randrange(total - frames)
        samples, _ = soundfile.read(path, frames, begin, dtype="float32")
        if min(part.std() for part in np.array_split(samples, 4)) > 0.002:
            return begin / RATE_HZ, samples
    return None


def _recipes(dice):
    """Yield one track's clips, each as its condition, length in seconds, tempo, effects and a lead-in that is cut."""
    for length_s in (3, 3, 8, 8, dice.choice([1, 2])):
        yield f"clean {length_s} s", length_s, 1, [], 0
    for length_s in (1, 2, 3, 5, 10):
        yield f"papers {length_s} s", length_s, 1, [AnyNoise(dice.choice([0, 5, 10])), AnyRoom()], 1
    for length_s in (2, 5, 10):
        yield f"phone {length_s} s", length_s, 1, [AnyPhone()], 1
    yield "speech", dice.choice([3, 5, 10]), 1, [AnySpeech(dice.choice([-20, -15, -10, -5, 0]))], 0
    points = [(name, value) for name, factor in FACTORS.items() for value in factor.values]
    for name, value in dice.sample(points, 4):
        effect = FACTORS[name].effect_of(value)
        if name == "snr":
            effect = ColoredNoise(dice.choice(COLORS), dice.randrange(2**31), value)
        tempo = value / 100 if FACTORS[name].changes_tempo else 1
        yield f"stress {name} {value}", value if name == "length" else 8, tempo, [effect] if effect else [], 0


def _shifted_recipes(dice):
    """Yield shifted clips of every length, most of them in noise. Otherwise, a score could take any such for chance."""
    for length_s in (2, 3, 5, 10):
        name = dice.choice(["tempo", "pitch", "speed"])
        octaves = dice.triangular(-0.6, 0.6)
        value = round(1200 * octaves) if name == "pitch" else round(100 * 2**octaves)
        noise = [AnyNoise(dice.choice([-5, 0, 5, 10]))] if dice.random() < 0.75 else []
        tempo = value / 100 if FACTORS[name].changes_tempo else 1
        yield f"shifted {length_s} s", length_s, tempo, [*filter(None, [FACTORS[name].effect_of(value)]), *noise], 0


def _faint_recipes(dice):
    """Yield phone clips that lie deep in the noise, where a match is hard to tell from chance."""
    for length_s in (2, 3, 5, 5, 5, 10):
        yield f"phone, faint, {length_s} s", length_s, 1, [AnyPhone(dice.uniform(*FAINT_SNR_BOUNDS_DB))], 1


def _stretched_recipes(dice):
    """Yield long clips at another tempo under babble, which are hard to tell from another track with the same loop."""
    for _ in range(4):
        percent, snr_db = round(100 * 2 ** dice.gauss(0, 0.3)), dice.choice([-4, 0, 0, 0, 5])
        voices = dice.choice([[Ambience("people", dice.randrange(2**31), snr_db)], [AnySpeech(snr_db + 4)] * 2])
        yield "stretched", dice.randint(8, 18), percent / 100, [Stretch(percent), *voices], 0


RECIPES = {"clips": _recipes, "shifted": _shifted_recipes, "faint": _faint_recipes, "stretched": _stretched_recipes}


def _clips_of(recipes, material, seed, folder, path):
    dice, rows = random.Random(f"{seed} {path.stem}"), []
    settings = RenderSettings(RATE_HZ, "ffmpeg", material.folders)
    listening = Listening(RATE_HZ, lambda *_: -20.0)
    for number, (condition, length_s, tempo, effects, lead_s) in enumerate(recipes(dice)):
        if not (excerpt := _excerpt(path, (lead_s + length_s) * tempo, dice)):
            continue
        begin_s, samples = excerpt[0] + lead_s, np.column_stack([excerpt[1]] * 2)
        for effect in [*effects, Crop(length_s, lead_s)]:
            if isinstance(effect, Draw):
                effect = effect.effect(RandomStream(dice.randrange(2**31), "clip"), material, len(samples), listening)
            samples = effect.apply(samples, settings)
        soundfile.write(folder / "queries" / f"{path.stem}-{number}.wav", limited(samples.mean(axis=1), 0.99), RATE_HZ)
        rows.append((f"{path.stem}-{number}", path.stem, begin_s, begin_s + length_s * tempo, 0, length_s, condition))
    return rows


def _as_truth(rows):
    return pd.DataFrame(rows, columns=["query_id", "reference_id", *TIMES, "condition"])


def _make_clips(options, name, seed, folder):
    kinds = ("noise", "speech", "room", "microphone")
    material = open_material(Folders.of(**{kind: getattr(options, f"{kind}_dir") for kind in kinds}), Job())
    with ProcessPoolExecutor() as pool:
        by_track = pool.map(partial(_clips_of, RECIPES[name], material, seed, folder), tracks(options))
        return _as_truth(row for rows in by_track for row in rows)


def _make_sums(options, _, seed, folder):
    """Write sums of two tracks, of which the second is 10 dB under the first."""
    dice, rows = random.Random(seed), []
    while len(rows) < 2 * SUMS:
        paths, query_id = dice.sample(tracks(options), 2), f"sum{len(rows) // 2}"
        excerpts = [_excerpt(path, SUM_S, dice) for path in paths]
        if all(excerpts):
            louder, quieter = (samples / samples.std() for _, samples in excerpts)
            mix = limited(0.1 * (louder + QUIETER_GAIN * quieter), 0.99)
            soundfile.write(folder / "queries" / f"{query_id}.wav", mix, RATE_HZ)
            for path, (begin_s, _), condition in zip(paths, excerpts, ("louder", "quieter"), strict=True):
                rows.append((query_id, path.stem, begin_s, begin_s + SUM_S, 0, SUM_S, condition))
    return _as_truth(rows)


def _make_adverts(options, _, seed, folder):
    """Write excerpts in which another track replaces the middle. The first track then goes on in step."""
    dice, rows = random.Random(seed), []
    while len(rows) < 3 * INTERRUPTIONS:
        (track, other), query_id = dice.sample(tracks(options), 2), f"advert{len(rows) // 3}"
        advert_s = dice.randint(*ADVERT_BOUNDS_S)
        excerpts = _excerpt(track, INTERRUPTED_S, dice), _excerpt(other, advert_s, dice)
        if all(excerpts):
            (begin_s, samples), (other_begin_s, advert) = excerpts
            cut_s = (INTERRUPTED_S - advert_s) // 2
            back_s = cut_s + advert_s
            samples[cut_s * RATE_HZ : back_s * RATE_HZ] = advert
            soundfile.write(folder / "queries" / f"{query_id}.wav", samples, RATE_HZ)
            rows.append((query_id, track.stem, begin_s, begin_s + cut_s, 0, cut_s, "before"))
            rows.append((query_id, other.stem, other_begin_s, other_begin_s + advert_s, cut_s, back_s, "advert"))
            rows.append(
                (query_id, track.stem, begin_s + back_s, begin_s + INTERRUPTED_S, back_s, INTERRUPTED_S, "after")
            )
    return _as_truth(rows)


def _make_excerpts(options, name, seed, folder):
    dice, rows = random.Random(seed), []
    for path in tracks(options):
        for number, length_s in enumerate(EXCERPTS_S[name]):
            if excerpt := _excerpt(path, length_s, dice):
                (begin_s, samples), query_id = excerpt, f"{path.stem}-{number}"
                soundfile.write(folder / "queries" / f"{query_id}.wav", samples, RATE_HZ)
                rows.append((query_id, path.stem, begin_s, begin_s + length_s, 0, length_s, f"clean {length_s} s"))
    return _as_truth(rows)


def sharing_audio(options, pairs):
    """Return those pairs of track IDs whose waveforms show shared audio. Each pair is compared only once."""
    path = options.work / "coherences.json"
    known = json.loads(path.read_text("utf-8")) if path.exists() else {}

    @cache
    def file_of(track_id):
        return AudioFile(track_id, options.work / "music" / f"{track_id}.wav")

    def key_of(pair):
        return " ".join(sorted(pair))

    new = [tuple(map(file_of, sorted(pair))) for pair in pairs if key_of(pair) not in known]
    known |= {key_of(pair): value for pair, value in coherences(new, Job()).items()}
    path.write_text(json.dumps(known))
    return {pair for pair in pairs if known[key_of(pair)] >= MIN_COHERENCE}
