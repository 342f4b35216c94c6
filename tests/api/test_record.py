"""No real phone is used: the recordings are simulated from play.wav, so their true times are known."""

import shutil

import numpy as np
import pytest
import soundfile
import soxr
from scipy.signal import fftconvolve
from support import afb, contents, decoded, ffmpeg, refusal, rows_of, write_wav

import afb as api
from afb.audio.playback import Playlist, numbers_text
from afb.formats.playlists import StoredPlaylist

RATE_HZ = 16000
COUNT, LENGTH_S = 8, 4
BEGINS_S = 3 + 6.3 * np.arange(COUNT)  # after 1 s of silence; a marker takes 2 s, and a pause 0.3 s


@pytest.fixture(scope="module")
def written(made_once, music):
    return made_once("playlist", lambda folder: api.record(music, folder, num_excerpts=COUNT, length_s=LENGTH_S))


@pytest.fixture
def folder(written, tmp_path):
    """The copy is as deep as the original, so its track list still leads to the music."""
    copy = shutil.copytree(written, written.with_name(f"playlist-{tmp_path.name}"))
    yield copy
    shutil.rmtree(copy)


def recorded(play_file, snr_db=5, drift_ppm=0, seed=0):
    """In a room whose echoes are louder than the direct sound."""
    rng, played = np.random.default_rng(seed), decoded(play_file, RATE_HZ)
    room = rng.standard_normal(RATE_HZ // 2) * 1000 ** -np.linspace(0, 1, RATE_HZ // 2) * 0.12
    room[:100], room[0] = 0, 1
    heard = fftconvolve(played, room)[: len(played)]
    music_level = np.median([heard[int(at_s * RATE_HZ) :][: LENGTH_S * RATE_HZ].std() for at_s in BEGINS_S])
    heard += rng.standard_normal(len(heard)) * music_level * 10 ** (-snr_db / 20)
    return soxr.resample(heard / np.abs(heard).max() * 0.8, 1, 1 + drift_ppm / 1e6)


def as_aac(path, samples):
    ffmpeg("-i", write_wav(path.with_suffix(".wav"), samples, RATE_HZ), "-b:a", "48k", path)
    return path


def begins_s(folder, name):
    return StoredPlaylist.read(folder).takes[name].begins_s


def test_recordings_become_a_set_with_true_times_that_bench_takes(folder, music, tmp_path):
    car = as_aac(tmp_path / "car.m4a", np.r_[np.zeros(3 * RATE_HZ), recorded(folder / "play.wav", drift_ppm=400)])
    shop = as_aac(tmp_path / "=shop.m4a", recorded(folder / "play.wav", seed=1))
    assert "car: 8 of 8 excerpts" in afb("record", "-o", folder, "--recording", car).stdout
    run = api.record(output_dir=folder, recordings=shop)
    assert run.query_count == 16 and run.drift_ppm == pytest.approx({"car": 400, "=shop": 0}, abs=150)
    assert begins_s(folder, "car") == pytest.approx(3 + BEGINS_S * 1.0004, abs=0.02)
    rows = rows_of(folder / "annotations.csv")
    known = [row for row in rows if row["reference_id"]]
    assert (len(rows), len(known)) == (16, 12)
    for row in known[:3]:
        query = decoded(folder / "queries" / f"{row['query_id']}.flac", RATE_HZ)
        track = decoded(next(music.glob(f"{row['reference_id']}.*")), RATE_HZ)
        first = max(0, int(float(row["reference_begin"])) - 1)
        around = track[first * RATE_HZ :][: (LENGTH_S + 3) * RATE_HZ]
        # By the phases alone, as the strongest notes would favour some echo.
        cross = np.fft.rfft(around, 2**18) * np.fft.rfft(query, 2**18).conj()
        lag_s = np.fft.irfft(cross / (abs(cross) + 1e-9)).argmax() / RATE_HZ
        assert lag_s == pytest.approx(float(row["reference_begin"]) - first, abs=0.05)
    listed = {row["track_id"] for row in rows_of(folder / "annotations.references.csv")}
    assert not listed & {excerpt.track_id for excerpt in StoredPlaylist.read(folder).excerpts if not excerpt.is_known}
    bench = api.bench(folder, ["triad"], tmp_path / "results", audio=False)
    assert bench.comparison.systems.precision["triad"] > 90
    assert "recording:car" in bench.report_file.read_text("utf-8") and "recording:=shop" in bench.report_file.read_text(
        "utf-8"
    )


def test_excerpts_far_under_the_noise_are_still_placed(folder, tmp_path):
    api.record(output_dir=folder, recordings=as_aac(tmp_path / "loud.m4a", recorded(folder / "play.wav", -18, -800)))
    assert begins_s(folder, "loud") == pytest.approx(BEGINS_S * 0.9992, abs=0.05)


def test_a_late_start_a_pause_and_an_early_stop_lose_only_the_excerpts_that_they_touch(folder, tmp_path):
    heard = recorded(folder / "play.wav")
    start, pause, stop = (round(time_s * RATE_HZ) for time_s in (4, BEGINS_S[3] + 1, BEGINS_S[7] + 2))
    broken = as_aac(tmp_path / "broken.m4a", np.r_[heard[start:pause], np.zeros(RATE_HZ // 5), heard[pause:stop]])
    assert "left out: 1, 4, 8." in afb("record", "-o", folder, "--recording", broken).stderr
    expected = [None, *(BEGINS_S[1:3] - 4), None, *(BEGINS_S[4:7] - 3.8), None]
    assert begins_s(folder, "broken") == pytest.approx(expected, abs=0.02)
    assert len(list((folder / "queries").iterdir())) == len(rows_of(folder / "annotations.csv")) == 5


def test_a_drowned_marker_is_bridged(folder, tmp_path):
    heard = recorded(folder / "play.wav")
    heard[round((BEGINS_S[4] - 2.1) * RATE_HZ) : round(BEGINS_S[4] * RATE_HZ)] = 0
    api.record(output_dir=folder, recordings=write_wav(tmp_path / "gap.wav", heard, RATE_HZ))
    assert begins_s(folder, "gap") == pytest.approx(BEGINS_S, abs=0.02)


def test_what_would_spoil_the_set_is_refused_and_changes_nothing(folder, music, tmp_path):
    take = write_wav(tmp_path / "take.wav", recorded(folder / "play.wav"), RATE_HZ)
    api.record(output_dir=folder, recordings=take)
    before = contents(folder)
    sounds = (np.zeros((LENGTH_S * 44100, 1), np.float32) for _ in range(COUNT))
    Playlist("another", [LENGTH_S] * COUNT).write(tmp_path / "other.wav", sounds, 1)
    for other in (tmp_path / "other.wav", next(music.iterdir())):
        assert "something else" in refusal("record", "-o", folder, "--recording", other)
    assert "count twice" in refusal("record", "-o", folder, "--recording", shutil.copy(take, tmp_path / "copy.wav"))
    write_wav(take, recorded(folder / "play.wav", seed=2), RATE_HZ)
    assert "--overwrite" in refusal("record", "-o", folder, "--recording", take)
    assert "another playlist" in refusal("record", music, "-n", 5, "-o", folder)
    assert "no playlist yet" in refusal("record", "-o", tmp_path / "new", "--recording", take)
    assert {name: data for name, data in contents(folder).items() if name in before} == before
    assert soundfile.info(folder / "play.wav").duration == pytest.approx(1 + 6.3 * COUNT + 2)


def test_a_protocol_takes_one_recording_of_all_its_excerpts(music, tmp_path):
    arguments = ("ranking", music, ["shazam"], tmp_path / "results")
    api.protocol(*arguments, num_queries=3, export_dir=tmp_path / "export")
    write_wav(tmp_path / "takes" / "hall.wav", decoded(tmp_path / "export-play.wav", RATE_HZ)[4000:], RATE_HZ)
    answers = api.protocol(*arguments, num_queries=3, recordings_dir=tmp_path / "takes").tables["answers"]
    own = answers[answers.condition == "recorded"]
    assert len(own) == 3 and list(own.answer) == list(own.track)


def test_missing_excerpts_are_named_in_runs():
    assert numbers_text({0, 1, 2, 6, 8, 9}) == "1-3, 7, 9-10"


def test_annotations_that_were_corrected_by_hand_outlast_another_recording(folder, tmp_path):
    car, shop = (
        write_wav(tmp_path / f"{seed}.wav", recorded(folder / "play.wav", seed=seed), RATE_HZ) for seed in (0, 1)
    )
    api.record(output_dir=folder, recordings=car)
    corrected = (folder / "annotations.csv").read_bytes().replace(b"excerpt 1,", b"a cough,")
    (folder / "annotations.csv").write_bytes(corrected)
    with pytest.raises(api.AfbError, match="changed since afb wrote it"):
        api.record(output_dir=folder, recordings=shop)
    assert (folder / "annotations.csv").read_bytes() == corrected


def test_a_query_that_was_edited_by_hand_outlasts_its_recording_being_added_again(folder, tmp_path):
    car = write_wav(tmp_path / "car.wav", recorded(folder / "play.wav"), RATE_HZ)
    api.record(output_dir=folder, recordings=car)
    (folder / "queries/car-002.flac").write_bytes(b"without the cough")
    with pytest.raises(api.AfbError, match=r"car-002\.flac has been changed"):
        api.record(output_dir=folder, recordings=car)
    assert (folder / "queries/car-002.flac").read_bytes() == b"without the cough"
