"""Track lists, duplicates, packs, and sets beyond `hard`."""

import hashlib
import json
import shutil
import zipfile
from itertools import combinations

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from support import afb, contents, decoded, ffmpeg, refusal, rows_of, table, write_wav

from afb.datasets.similar import fewest_to_drop


def test_tracks_lists_files_folders_and_plain_lists_with_measured_durations(tmp_path):
    for name, seconds in (("a.wav", 2), ("deep/er/b.wav", 3), ("c.wav", 4.5)):
        write_wav(tmp_path / name, np.zeros(int(seconds * 8000)), 8000)
    (tmp_path / "more.txt").write_text("c.wav\n")
    afb("tracks", "--output=list.csv", "a.wav", "deep", "more.txt", cwd=tmp_path)
    assert [(r["track_id"], r["track_duration"]) for r in rows_of(tmp_path / "list.csv")] == [
        ("a", "2.0"),
        ("b", "3.0"),
        ("c", "4.5"),
    ]
    assert "already exists" in refusal("tracks", "-o", "list.csv", "a.wav", cwd=tmp_path)


def test_a_track_list_may_come_through_a_pipe(tmp_path):
    (tmp_path / "piped.csv").symlink_to("/dev/stdin")
    write_wav(tmp_path / "a.wav", np.zeros(16000), 8000)
    afb("tracks", "-o", "list.csv", "piped.csv", cwd=tmp_path, input="track_id,track_file\nsong,a.wav\n")
    assert [(r["track_id"], r["track_duration"]) for r in rows_of(tmp_path / "list.csv")] == [("song", "2.0")]


def test_tracks_keeps_fmas_permissive_licences(tmp_path):
    licences = {
        2: "http://i/l/by-sa.png,",
        3: "http://i/l/by-nc.png,",
        4079: ",http://artlibre.org/licence/lal/en",
        5: ",",
    }
    rows = [f'{n},{licence},99:00,"{"prose " * 3000}\nmore"' for n, licence in licences.items()]
    table(
        tmp_path / "raw.csv",
        *rows,
        header="track_id,license_image_file_large,license_url,track_duration,track_information",
    )
    for number in licences:
        write_wav(tmp_path / "fma" / f"{number:06d}"[:3] / f"{number:06d}.mp3", np.zeros(8000), 8000)
    afb("tracks", "--fma-path=fma", "raw.csv", "fma_tracks.csv", cwd=tmp_path)
    assert [(r["track_id"], r["track_duration"]) for r in rows_of(tmp_path / "fma_tracks.csv")] == [
        ("000002", "1.0"),
        ("004079", "1.0"),
    ]


@given(st.sets(st.sampled_from(list(combinations("abcdefgh", 2)))))
def test_dedupe_keeps_as_many_as_any_choice_could(pairs):
    def is_enough(gone):
        return all(first in gone or second in gone for first, second in pairs)

    fewest = next(n for n in range(9) if any(map(is_enough, combinations("abcdefgh", n))))
    assert is_enough(gone := fewest_to_drop(pairs)) and len(gone) == fewest


def test_dedupe_tells_a_padded_copy_from_a_remix(music, tmp_path):
    ffmpeg("-i", music / "synthetic00.flac", "-af", "adelay=12000:all=1", tmp_path / "the copy.mp3")
    ffmpeg("-i", music / "synthetic01.flac", "-af", "atempo=1.1", tmp_path / "the remix.wav")
    tracks = [*sorted(music.iterdir())[:3], "the copy.mp3", "the remix.wav"]
    output = afb("dedupe", *tracks, cwd=tmp_path).stdout
    assert (
        "dropped the copy: duplicate of synthetic00" in output and "dropped the remix: similar to synthetic01" in output
    )
    assert [row["track_id"] for row in rows_of(tmp_path / "distinct_tracks.csv")] == [
        f"synthetic0{n}" for n in range(3)
    ]
    afb("dedupe", *tracks, "-m", "distinct_tracks.pairs.csv", "--keep-similar", "-o", "b.csv", cwd=tmp_path)
    assert len(rows_of(tmp_path / "b.csv")) == 4


def test_dedupe_drops_the_medley_and_keeps_its_parts(music, tmp_path):
    table(tmp_path / "m.csv", *(f"synthetic0{n},synthetic00,0,20,0,20" for n in range(4)))
    assert afb("dedupe", music, "-m", "m.csv", cwd=tmp_path).stdout.count("dropped") == 1
    assert "synthetic00" not in (tmp_path / "distinct_tracks.csv").read_text()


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

    rows, manifest = rows_of(home / "annotations.csv"), json.loads((home / "annotations.manifest.json").read_text())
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
    sums = dict(reversed(line.split("  ")) for line in (away / "set" / "SHA256SUMS").read_text().splitlines())
    files = contents(away / "set")
    assert sums == {
        str(name): hashlib.sha256(data).hexdigest() for name, data in files.items() if name.name != "SHA256SUMS"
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
        True,
    ]
    assert "already exists" in refusal("pack", "-a", annotations, "-o", tmp_path / "copied")
    afb("pack", "--annotation-file", annotations, "--reference-dir", tmp_path / "r", tmp_path / "copied" / "tracks.csv")
    assert {path.stem for path in (tmp_path / "r").iterdir()} == {row["reference_id"] for row in rows_of(annotations)}


def test_pack_builds_a_small_set_of_a_users_own_difficulty(music, tmp_path):
    text = 'shift_sigma = 0.1\nnoise_snr_db = [7]\nnoise_chance = 0\njoins = ["concat"]\n'
    text += "min_chunk_s = 1\nmax_chunk_s = 1\n[modifications]\n"
    (tmp_path / "mine.toml").write_text(text + "echo = 1\n")
    afb("pack", music, "--size", "small", "-d", "mine.toml", "-o", "sets", cwd=tmp_path)
    rows = rows_of(tmp_path / "sets" / "afb_mine_small" / "annotations.csv")
    assert len(rows) == 100 and all(row["echo_delay"] and len(row) == 22 for row in rows)
    for mistake, cause in (("flanger = 1", "no modification 'flanger'"), ("echo = 0.7\npitch = 0.7", "more than 1")):
        (tmp_path / "mine.toml").write_text(text + mistake)
        assert cause in refusal("generate", music, "-d", "mine.toml", cwd=tmp_path)
