"""The annotations are true of the audio: every claim is measured in the rendered files."""

import json

import numpy as np
import pyloudnorm
import pytest
from scipy.signal import correlate, welch
from support import decoded, dominant_hz, lag_s, needs_program, response_db, write_wav

import afb
from afb.audio.effects.basic import RenderSettings
from afb.audio.effects.shaping import BandLimit
from afb.audio.loudness import loudness_lufs

RATE_HZ = 32000
CHUNK_S = 8
BEEPS_S = np.array([0.5, 1.7, 3.1, 4.0, 5.6, 7.2])


@pytest.fixture
def render(tmp_path):
    """Render one query from a manifest written here: a chunk for each list of effects."""
    time_s = np.arange(12 * RATE_HZ) / RATE_HZ
    gate = sum((time_s >= 2 + at_s) & (time_s < 2.3 + at_s) for at_s in BEEPS_S)
    sources = {
        "hiss": 0.1 * np.random.default_rng(0).standard_normal(len(time_s)),
        "beeps": (0.3 * gate + 0.02) * np.sin(2 * np.pi * 1000 * time_s),
        "tone": 0.3 * np.sin(2 * np.pi * 440 * time_s),
    }
    for name, samples in sources.items():
        write_wav(tmp_path / f"{name}.wav", samples, RATE_HZ)

    def rendered(*chunks, stretcher="ffmpeg", join="concat", join_s=0, codec="wav"):
        records, end = [], 0
        for source, effects in chunks:
            percent = next((e.get("tempo_percent", e.get("percent", 100)) for e in effects), 100)
            overlap = join_s * RATE_HZ if records else 0
            records.append(
                {
                    "reference_id": source,
                    "reference_begin_sample": 2 * RATE_HZ,
                    "reference_samples": CHUNK_S * RATE_HZ,
                    "query_begin_sample": end - overlap,
                    "query_samples": round(CHUNK_S * RATE_HZ * 100 / percent),
                    "join": join if records else "",
                    "join_samples": overlap,
                    "effects": effects,
                }
            )
            end += records[-1]["query_samples"] - overlap
        manifest = {
            "format": "afb-manifest",
            "format_version": 1,
            "seed": 0,
            "difficulty": {},
            "versions": {},
            "codec": codec,
            "sample_rate_hz": RATE_HZ,
            "stretcher": stretcher,
            "noise_dir": ".",
            "tracks": [{"id": n, "file": f"{n}.wav", "duration_s": 12, "seekable": True} for n in sources],
            "queries": [{"query_id": "query0000", "chunks": records}],
        }
        (tmp_path / "m.json").write_text(json.dumps(manifest))
        afb.rebuild(tmp_path / "m.json", annotation_file=tmp_path / "a.csv", query_dir=tmp_path / "q")
        query = decoded(next((tmp_path / "q").iterdir()), RATE_HZ, 2)[:, 0]
        return [query[r["query_begin_sample"] :][: r["query_samples"]] for r in records]

    return rendered


def onsets_s(samples):
    level = np.convolve(np.abs(samples), np.ones(160) / 160, "same")
    rises_s = np.flatnonzero(np.diff((level > 0.4 * level.max()).astype(int)) > 0) / RATE_HZ
    loud_s = np.flatnonzero(level > 0.4 * level.max()) / RATE_HZ
    return np.array([at for at in rises_s if not np.any((loud_s > at - 0.15) & (loud_s < at))])


@pytest.mark.parametrize(
    "stretcher", ["ffmpeg", "atempo", pytest.param("pyrubberband", marks=needs_program("rubberband"))]
)
def test_tempo_and_pitch_are_as_stated(render, stretcher):
    shifts = [(130, 0), (75, 0), (100, 500), (100, -350), (120, -200)]
    chunks = [("beeps", [{"effect": "Stretch", "tempo_percent": t, "pitch_cents": p}]) for t, p in shifts]
    speed = ("beeps", [{"effect": "Speed", "percent": 125}])
    for samples, (tempo, cents) in zip(render(*chunks, speed, stretcher=stretcher), [*shifts, (125, 386)], strict=True):
        assert onsets_s(samples) == pytest.approx(BEEPS_S * 100 / tempo, abs=0.05)
        assert 1200 * np.log2(dominant_hz(samples, RATE_HZ) / 1000) == pytest.approx(cents, abs=10)


def test_filters_have_two_poles_at_the_stated_cut_off(render):
    plain, high, low = render(
        ("hiss", []),
        ("hiss", [{"effect": "HighPass", "cutoff_hz": 400}]),
        ("hiss", [{"effect": "LowPass", "cutoff_hz": 3000}]),
    )
    passed, cut_off, octave, two_octaves = response_db(plain, high, RATE_HZ, [5000, 400, 200, 100])
    assert (cut_off - passed, two_octaves - octave) == pytest.approx((-3, -11.8), abs=0.4)
    passed, cut_off = response_db(plain, low, RATE_HZ, [200, 3000])
    assert cut_off - passed == pytest.approx(-3, abs=0.3)


def test_echo_and_reverb_have_the_stated_responses(render):
    plain, echo, reverb = render(
        ("hiss", []),
        ("hiss", [{"effect": "Echo", "delay_ms": 230, "decay": 0.4}]),
        ("hiss", [{"effect": "Reverb", "seed": 1, "decay_s": 2.0}]),
    )
    response = correlate(echo, plain)[len(plain) - 1 :]
    assert 1 + np.argmax(response[1:]) == 0.23 * RATE_HZ
    assert response[1:].max() / response[0] == pytest.approx(0.4 / 0.8, abs=0.03)
    response = correlate(reverb, plain)[len(plain) - 1 :]
    early, late = (welch(response[int(at * RATE_HZ) :][:3200], RATE_HZ)[1][1:12].sum() for at in (0.05, 0.35))
    assert 10 * np.log10(early / late) == pytest.approx(60 * 0.3 / 2.0, abs=2)


def test_noise_has_the_stated_loudness_colour_and_pulse(render):
    noises = [
        *({"effect": "ColoredNoise", "color": c, "seed": 1, "snr_db": 5} for c in ("white", "pink", "brown")),
        {"effect": "ColoredNoise", "color": "pink", "seed": 2, "snr_db": 0, "pulsating": True},
        *({"effect": "Ambience", "scene": s, "seed": 3, "snr_db": 10} for s in ("park", "street", "people")),
        {"effect": "RecordedNoise", "file": "hiss.wav", "begin_s": 9, "snr_db": 15},
    ]
    music, *mixes = render(("tone", []), *(("tone", [noise]) for noise in noises))
    meter = pyloudnorm.Meter(RATE_HZ)
    for noise, mix in zip(noises, mixes, strict=True):
        snr_db = meter.integrated_loudness(music) - meter.integrated_loudness(mix - music)
        assert snr_db == pytest.approx(noise["snr_db"], abs=0.5)
    for mix, db_an_octave in zip(mixes, (0, -3, -6), strict=False):
        frequencies_hz, power = welch(mix - music, RATE_HZ, nperseg=1024)
        band = (frequencies_hz > 500) & (frequencies_hz < 5000)
        slope = np.polyfit(np.log2(frequencies_hz[band]), 10 * np.log10(power[band]), 1)[0]
        assert slope == pytest.approx(db_an_octave, abs=0.4)
    levels = (mixes[3] - music).reshape(CHUNK_S, RATE_HZ).std(axis=1)
    assert levels[1::2].max() < 0.01 * levels[0::2].min()


@pytest.mark.parametrize(("join", "gains"), [("fade", [0.875, 0.625, 0.375, 0.125]), ("overlap", [1, 1, 1, 1])])
def test_a_fade_is_linear_and_an_overlap_is_a_plain_sum(render, join, gains):
    tone, _ = render(("tone", []), ("hiss", []), join=join, join_s=4)
    probe = np.exp(2j * np.pi * 440 * np.arange(RATE_HZ) / RATE_HZ)
    levels = np.abs(tone.reshape(CHUNK_S, RATE_HZ) @ probe)
    assert levels[4:] / levels[0] == pytest.approx(gains, abs=0.02)


@pytest.mark.parametrize("codec", ["mp3", "aac", "flac", "opus"])
def test_codecs_keep_time_and_nothing_clips(render, codec):
    loud = [{"effect": "Ambience", "scene": "people", "seed": 3, "snr_db": -25}]
    beeps, noisy = render(("beeps", []), ("tone", loud), codec=codec)
    assert onsets_s(beeps) == pytest.approx(BEEPS_S, abs=0.01)
    assert 0.5 < np.abs(noisy).max() < 1


def test_chunks_lie_where_the_manifest_says_late_in_a_long_query(music, tmp_path):
    afb.generate(music, num_queries=16, seed=2, annotation_file=tmp_path / "a.csv", query_dir=tmp_path / "q")
    checked_at_s = []
    for query in json.loads((tmp_path / "a.manifest.json").read_text("utf-8"))["queries"]:
        samples = decoded(tmp_path / "q" / f"{query['query_id']}.mp3", 4410)
        for chunk in query["chunks"]:
            if not {effect["effect"] for effect in chunk["effects"]} & {"Stretch", "Speed", "Reverb"}:
                begin, length = chunk["reference_begin_sample"] // 10, chunk["reference_samples"] // 10
                source = decoded(music / f"{chunk['reference_id']}.flac", 4410)[begin : begin + length]
                checked_at_s.append(chunk["query_begin_sample"] / 44100)
                found_s = lag_s(np.diff(samples), np.diff(source), 4410)
                assert found_s == pytest.approx(checked_at_s[-1], abs=0.005)
    assert len(checked_at_s) >= 8 and max(checked_at_s) > 60


@pytest.mark.parametrize("rate_hz", [22050, 48000])
def test_loudness_agrees_with_pyloudnorm_and_the_standards_tone(music, rate_hz):
    samples = decoded(music / "synthetic00.flac", rate_hz, 2)[: 10 * rate_hz].copy()
    samples[: 3 * rate_hz] *= 0.01  # for the gate to remove
    expected_lufs = pyloudnorm.Meter(rate_hz).integrated_loudness(samples)
    assert loudness_lufs(samples, rate_hz) == pytest.approx(expected_lufs, abs=0.15)
    tone = np.sin(2 * np.pi * 997 * np.arange(3 * rate_hz) / rate_hz)
    assert loudness_lufs(np.stack([tone, 0 * tone], 1), rate_hz) == pytest.approx(-3.01, abs=0.05)


@pytest.mark.parametrize(("sound_s", "silence_s"), [(2, 3), (10, 10)])
def test_a_noise_with_silence_in_it_covers_the_whole_chunk(tmp_path, sound_s, silence_s):
    time_s = np.arange(20 * 8000) / 8000
    write_wav(tmp_path / "music/tone.wav", 0.3 * np.sin(2 * np.pi * 1000 * time_s), 8000)
    hiss = 0.1 * np.random.default_rng(0).standard_normal(sound_s * 8000)
    write_wav(tmp_path / "noise/padded.wav", np.pad(hiss, (0, silence_s * 8000)), 8000)
    afb.stress(
        tmp_path / "music",
        [],
        tmp_path / "out",
        vary={"snr": [0]},
        num_excerpts=4,
        noise_dir=tmp_path / "noise",
        clip_dir=tmp_path / "clips",
    )
    clips = [decoded(path, 8000) for path in (tmp_path / "clips/queries").iterdir()]
    assert len(clips) == 4
    for clip in clips:
        powers = np.abs(np.fft.rfft(clip[: 8 * 8000].reshape(-1, 4000))) ** 2
        noise_shares = powers[:, 600:].sum(axis=1) / powers.sum(axis=1)
        assert noise_shares.min() > 0.7 * noise_shares.max() > 0.1


@pytest.mark.parametrize("limit_hz", [150, 350, 4000])
def test_a_band_limit_leaves_no_trace_for_a_matcher_to_hear(limit_hz):
    times_s = np.arange(48_000, dtype=float)[:, None] / 16000
    below, above = (
        BandLimit(limit_hz).process(np.sin(2 * np.pi * share * limit_hz * times_s), RenderSettings(16000))[16000:32000]
        for share in (0.9, 1.9)
    )
    assert below.max() == pytest.approx(1, abs=0.05)
    assert np.abs(above).max() < 2**-15 / 20  # far under one step of 16 bits
