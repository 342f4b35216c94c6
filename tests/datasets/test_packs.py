"""Packed data sets."""

import hashlib
import json
import shutil
import zipfile

import numpy as np
from support import MAY_MAKE_LINKS, afb, contents, decoded, ffmpeg, refusal, rows_of, write_wav


def test_an_extreme_set_packs_and_rebuilds_elsewhere(music, tmp_path):
    home, away = tmp_path / "home", tmp_path / "away"
    shutil.copytree(music, home / "music")
    write_wav(home / "noises" / "hum.wav", 0.2 * np.sin(np.arange(24000)), 8000)
    shares = ["--unknown-share", 0.3, "--noise-only-share", 0.3, "--unused-share", 0.2]
    afb(
        "generate",
        "music",
        "-d",
        "extreme",
        "-n",
        16,
        "-r",
        16000,
        "-c",
        "wav",
        "--noise-dir",
        "noises",
        *shares,
        cwd=home,
    )

    rows, manifest = (
        rows_of(home / "annotations.csv"),
        json.loads((home / "annotations.manifest.json").read_text("utf-8")),
    )
    chunks = [(query["query_id"], chunk) for query in manifest["queries"] for chunk in query["chunks"]]
    unknown = {chunk["reference_id"] for _, chunk in chunks if not chunk["is_known"]}
    references = {row["track_id"] for row in rows_of(home / "annotations.references.csv")}
    assert len(references) == 5 and len({row["reference_id"] for row in rows}) <= 4
    assert "" in unknown and len(unknown) > 1 and unknown.isdisjoint(references)
    assert len(rows) == sum(chunk["is_known"] for _, chunk in chunks)
    assert list(rows[0])[22:] == [
        "independent_shift",
        "acoustic_distance_m",
        "codec",
        "codec_kbps",
        "modification_count",
    ]
    query_id, noise = next(item for item in chunks if not item[1]["reference_id"])
    heard = decoded(home / "queries" / f"{query_id}.wav", 16000)[noise["query_begin_sample"] :][
        : noise["query_samples"]
    ]
    assert heard.std() > 0.005
    tags = afb("evaluate", "-m", "annotations.csv", "--summary", cwd=home).stdout
    assert all(tag in tags for tag in ("codec:", "acoustic", "modifications:2"))

    afb("pack", "-o", tmp_path / "set.zip", cwd=home)
    original = contents(home / "queries")
    shutil.rmtree(home)
    zipfile.ZipFile(tmp_path / "set.zip").extractall(away)
    sums = dict(reversed(line.split("  ")) for line in (away / "set" / "SHA256SUMS").read_text("utf-8").splitlines())
    files = contents(away / "set")
    assert sums == {
        name.as_posix(): hashlib.sha256(data).hexdigest() for name, data in files.items() if name.name != "SHA256SUMS"
    }
    assert {path.stem for path in (away / "set" / "references").iterdir()} == references
    afb("generate", "--from-manifest", "set/annotations.manifest.json", cwd=away)
    assert contents(away / "queries") == original


def test_pack_copies_or_links_and_takes_pexs_arguments(data_set, tmp_path):
    annotations = data_set / "annotations.csv"
    afb("pack", "-a", annotations, "-o", tmp_path / "copied")
    afb("pack", "-a", annotations, "-o", tmp_path / "linked", "--links")
    assert contents(tmp_path / "copied") == contents(tmp_path / "linked")
    assert [(tmp_path / kind / "references/synthetic00.flac").is_symlink() for kind in ("copied", "linked")] == [
        False,
        MAY_MAKE_LINKS,
    ]
    assert "already exists" in refusal("pack", "-a", annotations, "-o", tmp_path / "copied")
    afb("pack", "--annotation-file", annotations, "--reference-dir", tmp_path / "r", tmp_path / "copied" / "tracks.csv")
    assert {path.stem for path in (tmp_path / "r").iterdir()} == {row["reference_id"] for row in rows_of(annotations)}


def test_a_set_that_lacks_a_query_is_not_packed(data_set, tmp_path):
    queries = shutil.copytree(data_set / "queries", tmp_path / "queries")
    (first := min(queries.glob("query*"))).rename(first.with_stem("other"))
    assert first.stem in refusal("pack", "-a", data_set / "annotations.csv", "-q", queries, "-o", tmp_path / "pack")


def test_pack_builds_a_small_set_of_a_users_own_difficulty(music, tmp_path):
    text = 'shift_sigma = 0.1\nnoise_snr_db = [7]\nnoise_chance = 0\njoins = ["concat"]\n'
    text += "min_chunk_s = 1\nmax_chunk_s = 1\n[modifications]\n"
    (tmp_path / "mine.toml").write_text(text + "echo = 1\n")
    afb("pack", music, "--size", "small", "-d", "mine.toml", "-o", "sets", cwd=tmp_path)
    rows = rows_of(tmp_path / "sets" / "afb_mine_small" / "annotations.csv")
    assert len(rows) == 100 and all(row["echo_delay"] and len(row) == 22 for row in rows)
    again = ("pack", music, "--size", "small", "-d", "mine.toml", "-o", "sets")
    assert "reusing" in afb(*again, cwd=tmp_path).stderr
    (tmp_path / "mine.toml").write_text(text + "reverb = 1\n")
    assert "already exists" in refusal(*again, cwd=tmp_path)
    assert rows_of(tmp_path / "sets" / "afb_mine_small" / "annotations.csv") == rows
    for mistake, cause in (("flanger = 1", "no modification 'flanger'"), ("echo = 0.7\npitch = 0.7", "more than 1")):
        (tmp_path / "mine.toml").write_text(text + mistake)
        assert cause in refusal("generate", music, "-d", "mine.toml", cwd=tmp_path)


def test_a_set_takes_its_track_in_another_codec_but_not_other_music_of_that_length(small_set, music, tmp_path):
    shutil.copytree(small_set, tmp_path / "set")
    track = min((tmp_path / "set" / "references").iterdir())
    samples = decoded(track, 16000)
    commands = [
        ("bench", "set", "--system", "shazam", "--no-audio", "-o", "results"),
        ("generate", "--from-manifest", "set/annotations.manifest.json", "-a", "again/a.csv", "-q", "again/queries"),
        ("pack", "-a", "set/annotations.csv", "-q", "set/queries", "-o", "packed"),
    ]
    write_wav(tmp_path / "other.wav", np.resize(decoded(max(music.iterdir()), 16000), len(samples)), 16000)
    ffmpeg("-i", tmp_path / "other.wav", track)
    for command in commands:
        assert f"{track.name} is not what the set was made from" in refusal(*command, cwd=tmp_path)

    write_wav(tmp_path / "quieter.wav", samples / 2, 16000)
    ffmpeg("-i", tmp_path / "quieter.wav", tmp_path / "lossy.mp3")
    ffmpeg("-i", tmp_path / "lossy.mp3", "-metadata", "title=New", track)
    for command in commands:
        afb(*command, cwd=tmp_path)


def test_a_set_refuses_other_noise_under_the_same_name(music, tmp_path):
    write_wav(tmp_path / "noises/hum.wav", 0.2 * np.sin(np.arange(80000)), 8000)
    afb("generate", music, "-d", "phone", "-n", 2, "--noise-dir", "noises", cwd=tmp_path)
    rebuild = ("generate", "--from-manifest", "annotations.manifest.json", "-a", "again/a.csv", "-q", "again/queries")
    afb(*rebuild, cwd=tmp_path)
    write_wav(tmp_path / "noises/hum.wav", 0.2 * np.sin(np.arange(80000) / 3), 8000)
    for command in ((*rebuild, "--overwrite"), ("pack", "-o", "packed")):
        assert "hum.wav. Put that back" in refusal(*command, cwd=tmp_path)
