"""The figures of docs/triad.md. About 15 minutes on two cores; the speech needs espeak-ng."""

import json
import pydoc_data.topics
import random
import re
import shutil
import subprocess

import numpy as np
import pandas as pd
import soundfile
from common import generated, headline, index_of, matched, on_every_core, run_sections, show

import afb
from afb.audio.decoding import decode_excerpt
from afb.audio.effects import Stretch, Studio
from afb.audio.extent import measure
from afb.audio.noise import COLORS, colored_noise

RATE_HZ = 22050
SEED = 2027  # never used for tuning
AMBIENT_OR_LOOPED = ("singularity", "warzone2100", "asc")


def speech(options):
    """Recordings of one to six synthetic voices reading Python's manual."""
    folder = options.work / "speech"
    if not (folder / "talk5.wav").exists():
        folder.mkdir(exist_ok=True)
        dice, words = random.Random(SEED), re.findall(r"[A-Za-z,.]+", pydoc_data.topics.topics["execmodel"])

        def voice():
            name = dice.choice(["en-us", "en-gb", "de"]) + "+" + dice.choice(["m1", "m3", "f2", "f4"])
            text = " ".join(words[dice.randrange(len(words) - 300) :][:300])
            subprocess.run(["espeak-ng", "-v", name, "-w", options.work / "voice.wav", "--", text], check=True)
            samples = soundfile.read(options.work / "voice.wav")[0]
            return np.resize(samples / samples.std(), 70 * RATE_HZ)

        for number, voices in enumerate([1, 1, 2, 3, 4, 6]):
            talk = sum(voice() for _ in range(voices))
            soundfile.write(folder / f"talk{number}.wav", 0.9 * talk / np.abs(talk).max(), RATE_HZ)
    return folder


def hard_set(options):
    return generated(options, "hard-1000", num_queries=1000, seed=SEED)


def accuracy(options):
    sparse = [path for path in options.music.iterdir() if path.name.startswith(AMBIENT_OR_LOOPED)] or options.music
    sets = {
        **({"Pex's hard set": options.pex_set} if options.pex_set else {}),
        "our hard, 1,000 chunks": hard_set(options),
        "speech over ambient and looped tracks, 200 chunks": generated(
            options, "speech-200", tracks=sparse, num_queries=200, seed=SEED, noise_dir=speech(options)
        ),
    }
    rows, index_dir = [], index_of(options, "triad")
    for name, folder in sets.items():
        result = afb.evaluate(folder / "annotations.csv", matched(options, folder, index_dir))
        recalls = result.tags.loc["length"].recall
        tags = ("noise:0dB", "pitch:large", "tempo:large", "speed:large")
        rows.append([name, *headline(result), *(recalls.get(tag) for tag in tags)])
    show(rows, "set", "track R", "R", "P", "F1", "R at 0 dB", "pitch:large", "tempo:large", "speed:large")


def clips(options, name, count, length_s, shifted):
    """Clean clips, each with its track, tempo and pitch, and the best row found for it."""
    folder, dice, tracks = options.work / name, random.Random(SEED), sorted(options.music.iterdir())
    (folder / "queries").mkdir(parents=True, exist_ok=True)
    orders = [
        (
            f"clip{number}",
            dice.choice(tracks),
            dice.random(),
            round(100 * 2 ** dice.uniform(-1, 1)),
            dice.randint(-900, 1200),
        )
        for number in range(count)
    ]

    def write(order):
        clip, track, place, tempo, pitch = order
        tempo, pitch = (tempo, pitch) if shifted else (100, 0)
        if not (path := folder / "queries" / f"{clip}.wav").exists():
            source_s = length_s * tempo / 100
            begin_s = 6 + place * (measure(track).duration_s - source_s - 12)
            samples = decode_excerpt(track, RATE_HZ, round(begin_s * RATE_HZ), round(source_s * RATE_HZ))
            samples = Stretch(tempo, pitch).apply(samples, Studio(RATE_HZ)) if shifted else samples
            soundfile.write(path, samples, RATE_HZ, "FLOAT")
        return clip, track.stem, tempo, pitch

    truth = pd.DataFrame(on_every_core(write, orders), columns=["query_id", "reference_id", "percent", "cents"])
    found = pd.read_csv(matched(options, folder, index_of(options, "triad"))).sort_values("score", ascending=False)
    return truth.merge(found.drop_duplicates(["query_id", "reference_id"]), "left")


def shifts(options):
    wide, short = clips(options, "shifted", 200, 15, True), clips(options, "short", 300, 3, False)
    found = wide.dropna()
    rows = [
        ["15 s clips found, tempo 50–200%, pitch −900 to +1200 cents", 100 * len(found) / len(wide)],
        ["of those, tempo within 1%", 100 * ((found.tempo / found.percent - 1).abs() <= 0.01).mean()],
        ["of those, pitch within 20 cents", 100 * ((found.pitch - found.cents).abs() <= 20).mean()],
        ["3 s clips found, unshifted", 100 * short.score.notna().mean()],
    ]
    show(rows, "clean clips", "%")


def calibration(options):
    """Each half of the composers is unknown music to an index of the other half."""
    tracks = sorted(options.music.iterdir())
    families = sorted({track.name.split("_")[0] for track in tracks}, reverse=True)
    halves = [[track for track in tracks if families.index(track.name.split("_")[0]) % 2 == half] for half in (0, 1)]
    other = options.work / "not-music" / "queries"
    shutil.copytree(speech(options), other, dirs_exist_ok=True)
    sounds = {color: 0.3 * colored_noise(color, SEED, 60 * RATE_HZ, RATE_HZ) for color in COLORS}
    sounds |= {f"tone{hz}": 0.5 * np.sin(np.arange(60 * RATE_HZ) * 2 * np.pi * hz / RATE_HZ) for hz in (110, 440, 1000)}
    for name, samples in (sounds | {"silence": np.zeros(60 * RATE_HZ)}).items():
        soundfile.write(other / f"{name}.wav", samples, RATE_HZ)
    jobs = [("speech, noise, tones, silence", other.parent, index_of(options, "triad"))]
    for half in (0, 1):
        index_dir = afb.index(halves[half], options.work / f"index-half{half}").index_dir
        queries = generated(options, f"unknown{half}", tracks=halves[1 - half], num_queries=200, seed=SEED)
        jobs.append(("music of other composers", queries, index_dir))
    results = {}
    for name, folder, index_dir in jobs:
        output = options.work / "calibration.csv"
        run = afb.match(folder / "queries", index_dir, output, parameters={"min_score": 4}, overwrite=True)
        hours, scores = results.get(name, (0, []))
        results[name] = hours + run.duration_s / 3600, [*scores, *pd.read_csv(output).score]
    default = json.loads((index_dir / "index.json").read_text())["parameters"]["min_score"]
    levels = (4, 5, 6, 7, default)
    rows = [
        [name, hours, *(sum(score >= level for score in scores) for level in levels), max(scores, default=None)]
        for name, (hours, scores) in results.items()
    ]
    show(rows, "queries", "hours", *(f"false at {level}" for level in levels), "highest score")


def generator(options):
    """Whether our hard is as hard as Pex's: recall by tag, and the gap in standard errors."""
    if not options.pex_set:
        print("needs --pex-set")
        return
    tags = ["speed:exact", "noise:none", "noise:sample", "noise:white", "noise:pink", "noise:brown", "noise:0dB"]
    tags += ["echo", "reverb", "high-pass", "low-pass", "pitch:medium", "tempo:medium", "speed:medium"]
    tags += ["merge_next:fade", "merge_next:overlap", "merge_next:concat"]
    columns = {}
    for system in ("shazam", "triad"):
        groups = []
        for folder in (options.pex_set, hard_set(options)):
            found = matched(options, folder, index_of(options, system))
            pairs = afb.evaluate(folder / "annotations.csv", found).pairs.loc["length"].explode("tags")
            groups.append(pairs.groupby("tags").recall.agg(["mean", "std", "count"]).reindex(tags))
        theirs, ours = groups
        error = ours["std"] * np.sqrt(1 / theirs["count"] + 1 / ours["count"])
        columns |= {f"{system}: Pex": theirs["mean"], f"{system}: ours": ours["mean"]}
        columns[f"{system}: gap / SE"] = (ours["mean"] - theirs["mean"]) / error
    show(pd.DataFrame(columns), "tag", *columns)


if __name__ == "__main__":
    run_sections(__doc__, [accuracy, shifts, calibration, generator])
