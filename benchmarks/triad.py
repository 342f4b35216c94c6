"""The tables of docs/results.md about triad."""

import random
from functools import partial

import numpy as np
import pandas as pd
import soundfile
from common import decoded_music, generated, headline, index_of, kept_rows, markdown, matched, needs, on_every_core
from triad_picture import picture

import afb
from afb.audio.effects.basic import RenderSettings, Stretch
from afb.audio.effects.noise import COLORS, colored_noise
from afb.audio.io.decoding import decode_excerpt
from afb.audio.io.extent import measure
from fingerprinters import create

RATE_HZ = 16000
SEED = 2027  # never used for tuning
SCENE_CHUNKS = {"broadcast": 300, "mix": 40, "edits": 220}
PLACED_WITHIN_S = 2


def scenes(options):
    needs(options, "speech_dir", "noise_dir")
    return {"scenes": markdown(kept_rows(options, "scenes-triad", partial(_measure_scenes, options)))}


def _measure_scenes(options):
    rows = []
    for scene, count in SCENE_CHUNKS.items():
        recordings = {"noise_dir": options.noise_dir} | (
            {"speech_dir": options.speech_dir} if scene == "broadcast" else {}
        )
        folder = generated(
            options, scene, difficulty=scene, num_queries=count, seed=SEED, unknown_share=0, **recordings
        )
        found = matched(options, folder, index_of(options, "triad"))
        truth = _outcomes(pd.read_csv(folder / "annotations.csv"), pd.read_csv(found))
        precision = headline(afb.evaluate(folder / "annotations.csv", found))["P"]
        truth["tag"] = truth.scene_tags.str.split().str[0]
        for tag, own in sorted(truth.groupby("tag"), key=lambda item: (len(item[0]), item[0])):
            figures = {"placed": 100 * own.is_placed.mean(), "seconds": 100 * own.heard_s.sum() / own.length_s.sum()}
            rows.append(
                {"scene and tag": f"`{scene}`, `{tag}`", "chunks": len(own), **figures, "the scene's P": precision}
            )
    return rows


def _outcomes(truth, found):
    """Give each annotation the seconds that matches of its track cover, and whether one is at the right place."""
    outcomes = []
    for row in truth.itertuples():
        own = found[(found.query_id == row.query_id) & (found.reference_id == row.reference_id)]
        begin_s, end_s = row.exact_query_begin_s, row.exact_query_end_s
        own = own[(own.query_begin < end_s) & (own.query_end > begin_s)]
        times_s = np.arange(begin_s, end_s, 0.1)[:, None]
        is_heard = ((times_s >= own.query_begin.to_numpy()) & (times_s < own.query_end.to_numpy())).any(axis=1)
        shares = ((begin_s + end_s) / 2 - own.query_begin) / (own.query_end - own.query_begin)
        places_s = own.reference_begin + shares * (own.reference_end - own.reference_begin)
        errors_s = (places_s - (row.exact_reference_begin_s + row.exact_reference_end_s) / 2).abs()
        outcomes.append((is_heard.mean() * (end_s - begin_s), end_s - begin_s, (errors_s <= PLACED_WITHIN_S).any()))
    return truth.join(pd.DataFrame(outcomes, columns=["heard_s", "length_s", "is_placed"]))


def _shifted_clips(options, count=200, length_s=15):
    """Return clean clips, each with its track, tempo and pitch, and the best row found for it."""
    folder, dice, tracks = options.work / "shifted", random.Random(SEED), sorted(decoded_music(options).iterdir())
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
        if not (path := folder / "queries" / f"{clip}.wav").exists():
            source_s = length_s * tempo / 100
            begin_s = 6 + place * (measure(track).duration_s - source_s - 12)
            samples = decode_excerpt(track, RATE_HZ, round(begin_s * RATE_HZ), round(source_s * RATE_HZ))
            samples = Stretch(tempo, pitch).apply(samples, RenderSettings(RATE_HZ))
            soundfile.write(path, samples, RATE_HZ, "FLOAT")
        return clip, track.stem, tempo, pitch

    truth = pd.DataFrame(on_every_core(write, orders), columns=["query_id", "reference_id", "percent", "cents"])
    found = pd.read_csv(matched(options, folder, index_of(options, "triad"))).sort_values("score", ascending=False)
    return truth.merge(found.drop_duplicates(["query_id", "reference_id"]), "left")


def shifts(options):
    def measure():
        found = (asked := _shifted_clips(options)).dropna()
        shares = {
            "found, of 200": len(found) / len(asked),
            "of those, with the tempo within 1%": ((found.tempo / found.percent - 1).abs() <= 0.01).mean(),
            "of those, with the pitch within 20 cents": ((found.pitch - found.cents).abs() <= 20).mean(),
        }
        return [{"clean 15 s clips, at any tempo and pitch": name, "%": 100 * share} for name, share in shares.items()]

    return {"shifts": markdown(kept_rows(options, "shifts-triad", measure))}


def threshold(options):
    needs(options, "other_music", "speech_dir", "noise_dir")

    def measure(min_score):
        (sounds := options.work / "sounds").mkdir(exist_ok=True)
        made = {color: 0.3 * colored_noise(color, SEED, 60 * RATE_HZ, RATE_HZ) for color in COLORS}
        made |= {
            f"tone{hz}": 0.5 * np.sin(np.arange(60 * RATE_HZ) * 2 * np.pi * hz / RATE_HZ) for hz in (110, 440, 1000)
        }
        for name, samples in (made | {"silence": np.zeros(60 * RATE_HZ)}).items():
            soundfile.write(sounds / f"{name}.wav", samples, RATE_HZ)
        talk = sorted(path for path in options.speech_dir.rglob("*") if path.is_file())[:200]
        queries = {
            "other music": [options.other_music],
            "speech, noise, tones, silence": [*talk, options.noise_dir, sounds],
        }
        for name, own in queries.items():
            output = options.work / f"threshold-{name.split()[0].strip(',')}.csv"
            run = afb.match(
                own, index_of(options, "triad"), output, parameters={"min_score": min_score}, overwrite=True
            )
            scores = pd.read_csv(output).score
            counts = {f"from {level}": int((scores >= level).sum()) for level in (6, 7, 8, 9, 10)}
            yield {"queries": name, "hours": run.duration_s / 3600, **counts, "highest score": scores.max()}

    # A lower threshold also follows more candidates, so its counts do not tell what the default finds.
    low = kept_rows(options, "threshold-triad", lambda: list(measure(6)))
    default = kept_rows(options, "threshold-default-triad", lambda: list(measure(create("triad").min_score)))
    low.insert(2, "default settings", default["from 6"])
    return {"threshold": markdown(low)}


SECTIONS = (picture, scenes, shifts, threshold)
