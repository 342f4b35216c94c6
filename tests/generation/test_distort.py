"""`afb.distort` gives an array the generator's distortions, within the caller's process."""

import multiprocessing
import subprocess
from functools import partial

import numpy as np
import pytest
from support import ffmpeg, write_wav

import afb
from afb.audio.effects.basic import Effect, RenderSettings
from afb.audio.effects.noise import colored_noise

RATE_HZ = 8000
CLIP = 0.05 * np.random.default_rng(1).standard_normal(RATE_HZ, np.float32)


def own_difficulty(folder, modifications="", noise_chance=1):
    path = folder / "mine.toml"
    path.write_text(
        f'format_version = 1\nshift_sigma = 0.2\njoins = ["concat"]\nnoise_snr_db = [6]\nstacked = true\n'
        f"noise_chance = {noise_chance}\n[modifications]\n{modifications}"
    )
    return path


@pytest.fixture
def folders(tmp_path):
    write_wav(tmp_path / "noise" / "hum.wav", 0.2 * np.sin(2 * np.pi * np.arange(9 * RATE_HZ) / 8), RATE_HZ)
    write_wav(tmp_path / "rooms" / "hall.wav", np.r_[0.5, np.zeros(399), 0.2, np.zeros(3600)], RATE_HZ)
    return {"noise_dir": tmp_path / "noise", "room_dir": tmp_path / "rooms"}


@pytest.mark.parametrize(
    "dtype, silence, full_scale", [("f8", 0, 1), ("i2", 0, 2**15), ("i4", 0, 2**31), ("u1", 128, 128)]
)
@pytest.mark.parametrize("shape", [(-1,), (-1, 1), (1, -1), (-1, 2), (2, -1), (6, -1)])
def test_the_result_is_an_array_like_the_one_given(dtype, silence, full_scale, shape):
    steps = np.rint(CLIP * 128) / 128  # which every type holds exactly
    given = np.broadcast_to(steps.reshape([min(n, 1) for n in shape]), [RATE_HZ if n < 0 else n for n in shape])
    given = (given * full_scale + silence).astype(dtype)
    heard = afb.distort(given, RATE_HZ, seed=1)
    assert (heard.shape, heard.dtype) == (given.shape, given.dtype)
    channels = (heard.T if shape[0] < 0 else heard).reshape(-1, RATE_HZ).astype(float)
    assert np.abs((channels - silence) / full_scale - afb.distort(steps, RATE_HZ, seed=1)).max() < 1e-5 + 0.5 / 128


def test_a_seed_repeats_a_result_and_the_effects_tell_how_it_came_about():
    heard, (record,) = afb.distort(CLIP, RATE_HZ, seed=np.int64(3), return_effects=True)
    assert np.array_equal(heard, afb.distort(CLIP, RATE_HZ, seed=3))
    assert not np.array_equal(heard, afb.distort(CLIP, RATE_HZ, seed=4))
    assert not np.array_equal(afb.distort(CLIP, RATE_HZ), afb.distort(CLIP, RATE_HZ))
    again = Effect.from_record(record).apply(np.c_[CLIP, CLIP], RenderSettings(RATE_HZ))[:, 0]
    assert np.corrcoef(heard, again)[0, 1] > 0.9999 and abs(np.corrcoef(heard, CLIP)[0, 1]) < 0.9


@pytest.mark.parametrize("frames, gain", [(8000, 1), (800, 1), (8000, 1e-4)])
def test_the_music_keeps_its_level_and_the_noise_its_ratio(tmp_path, frames, gain):
    clip, difficulty = CLIP[:frames] * gain, own_difficulty(tmp_path)
    results = (afb.distort(clip, RATE_HZ, difficulty, seed, return_effects=True) for seed in range(200))
    heard = next(heard for heard, (noise,) in results if noise.get("color") == "white" and not noise["pulsating"])
    assert 20 * np.log10(clip.std() / (heard - clip).std()) == pytest.approx(6, abs=0.5)


@pytest.mark.parametrize("modification", ["speed", "tempo"])
def test_the_length_follows_the_tempo(tmp_path, modification):
    difficulty = own_difficulty(tmp_path, f"{modification} = 1\ncodec = 1", noise_chance=0)
    heard, (change, _) = afb.distort(CLIP, RATE_HZ, difficulty, seed=1, return_effects=True)
    assert len(heard) == round(RATE_HZ * 100 / change.get("percent", change.get("tempo_percent"))) != RATE_HZ


def test_own_recordings_are_heard_and_their_folders_are_scanned_once(folders):
    heard, (phone,) = afb.distort(CLIP / 20, RATE_HZ, seed=1, return_effects=True, **folders)
    assert (phone["noise"], phone["room"]) == ("hum.wav", "hall.wav")
    assert np.abs(np.fft.rfft(heard)).argmax() == 1000
    write_wav(folders["noise_dir"] / "later.wav", np.tile(CLIP, 3), RATE_HZ)
    drawn = [afb.distort(CLIP, RATE_HZ, seed=seed, return_effects=True, **folders)[1][0] for seed in range(12)]
    assert {phone["noise"] for phone in drawn} == {"hum.wav"}


def test_no_process_starts_without_a_codec_or_a_stretch(tmp_path, folders, monkeypatch):
    names = ("speed", "high_pass", "low_pass", "echo", "reverb", "acoustic")
    difficulty = own_difficulty(tmp_path, "".join(f"{name} = 0.5\n" for name in names))
    monkeypatch.setattr(subprocess.Popen, "__init__", lambda *_, **__: pytest.fail("a process was started"))
    drawn = set()
    for seed in range(12):
        for name, options in (("phone", {}), ("phone", folders), (difficulty, {}), (difficulty, folders)):
            _, effects = afb.distort(CLIP, RATE_HZ, name, seed, return_effects=True, **options)
            drawn |= {effect["effect"] for effect in effects}
    assert drawn >= {"Phone", "ColoredNoise", "Ambience", "RecordedNoise", "Rerecording", "Speed", "Acoustic"}


@pytest.mark.parametrize("color", ["white", "pink", "brown"])
def test_coloured_noise_is_that_of_the_ffmpeg_program(color):
    expected = ffmpeg("-f", "lavfi", "-i", f"anoisesrc=r=8000:c={color}:seed=4000000000:d=3", "-f", "f32le", "-")
    assert colored_noise(color, 4_000_000_000, 24000, 8000)[:, 0] == pytest.approx(np.frombuffer(expected, "<f4"))


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("method", sorted({"fork", "spawn"} & set(multiprocessing.get_all_start_methods())))
def test_a_data_loaders_workers_give_the_same_results(folders, method):
    distort = partial(afb.distort, CLIP, RATE_HZ, "phone", **folders)
    expected = [distort(seed) for seed in range(3)]
    with multiprocessing.get_context(method).Pool(1) as pool:  # its workers are daemons, as a DataLoader's are
        assert np.array_equal(pool.map_async(distort, range(3)).get(120), expected)


@pytest.mark.parametrize("dtype", ["float32", "bfloat16", "int16"])
def test_a_tensor_comes_back_as_a_tensor(dtype):
    torch = pytest.importorskip("torch", reason="PyTorch is not installed")
    steps = np.rint(CLIP * 128) / 128  # which every type holds exactly
    full_scale = 2**15 if dtype == "int16" else 1
    given = torch.tensor(steps[None] * full_scale, requires_grad=True).to(getattr(torch, dtype))
    heard = afb.distort(given, RATE_HZ, seed=torch.tensor(1))
    assert (heard.shape, heard.dtype) == (given.shape, given.dtype)
    assert heard[0].double().numpy() / full_scale == pytest.approx(afb.distort(steps, RATE_HZ, seed=1), abs=2e-3)


def test_silence_comes_back_as_it_is():
    heard, effects = afb.distort(np.full(500, 128, np.uint8), RATE_HZ, return_effects=True)
    assert heard.tolist() == [128] * 500 and effects == []


@pytest.mark.parametrize(
    "change, message",
    [
        ({"samples": np.r_[CLIP, np.nan]}, "NaN"),
        ({"samples": CLIP * 32768}, "scaled to ±1"),
        ({"samples": np.zeros(0)}, "empty"),
        ({"samples": np.zeros((64, RATE_HZ))}, "not one clip"),
        ({"samples": np.zeros((2, 2, RATE_HZ))}, "not one clip"),
        ({"samples": "song.wav"}, "not audio"),
        ({"sample_rate_hz": 8}, "from 8000"),
        ({"seed": 0.5}, "whole numbers"),
        ({"difficulty": "mix"}, "several tracks"),
        ({"difficulty": "easy", "room_dir": "rooms"}, "would not be used"),
        ({"noise_dir": "no such folder"}, "not a folder"),
    ],
)
def test_bad_input_is_refused_with_its_cause(change, message):
    with pytest.raises(afb.AfbError, match=message):
        afb.distort(**{"samples": CLIP, "sample_rate_hz": RATE_HZ} | change)
