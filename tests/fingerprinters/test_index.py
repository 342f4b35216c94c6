import json
import os
import shutil

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import afb as run
from support import contents, refusal, rows_of

import afb
from fingerprinters import Fingerprint, FingerprinterError, Index
from fingerprinters.index import checking
from fingerprinters.index.container import is_intact

postings = st.lists(st.tuples(st.sampled_from([0, 1, 2, 7, 2**32 - 1]), st.integers(0, 10**8)), max_size=12)


@given(st.lists(postings, max_size=4), st.lists(st.sampled_from([0, 1, 3, 7, 2**32 - 1]), max_size=5))
def test_lookup_finds_exactly_the_postings_that_were_stored(tracks, asked):
    index = Index.of({str(n): Fingerprint(*np.array(t, np.int64).reshape(-1, 2).T) for n, t in enumerate(tracks)})
    expected = [
        (row, track, frame)
        for row, wanted in enumerate(asked)
        for track, stored in enumerate(tracks)
        for key, frame in stored
        if key == wanted
    ]
    assert sorted(zip(*index.lookup(np.array(asked, np.uint32)), strict=True)) == sorted(expected)


def test_an_extended_index_answers_like_one_built_at_once(data_set, music, index_of, tmp_path):
    tracks = sorted(music.iterdir())
    for part in (tracks[3:], tracks[:1], tracks[:3]):
        made = afb.index(part, tmp_path / "index", system="shazam")
    assert (made.track_count, made.added_count) == (8, 2)
    assert len(list((tmp_path / "index").glob("*.shard"))) == 2  # the two small additions were merged
    afb.match(data_set / "queries", tmp_path / "index", tmp_path / "extended.csv")
    afb.match(data_set / "queries", index_of("shazam"), tmp_path / "whole.csv")
    assert rows_of(tmp_path / "extended.csv") == rows_of(tmp_path / "whole.csv") != []


def test_the_index_records_its_parameters_and_holds_to_them(music, tmp_path):
    track = music / "synthetic00.flac"
    run("index", track, "--system", "shazam", "--set", "fan_out=3", cwd=tmp_path)
    record = json.loads((tmp_path / "index" / "index.json").read_text())
    assert (record["format_version"], record["system"], record["parameters"]["fan_out"]) == (3, "shazam", 3)
    assert "built with fan_out=3, not 4" in refusal("index", music, "--set", "fan_out=4", cwd=tmp_path)
    assert "built with fan_out=3" in refusal("match", track, "--set", "fan_out=4", cwd=tmp_path)
    run("match", track, "--set", "min_score=99999", cwd=tmp_path)
    assert rows_of(tmp_path / "matches.csv") == []
    assert "already exists" in refusal("match", track, cwd=tmp_path)
    run("match", track, "--overwrite", cwd=tmp_path)
    assert [row["reference_id"] for row in rows_of(tmp_path / "matches.csv")] == ["synthetic00"]


def test_bad_requests_are_refused(music, index_of, tmp_path):
    shutil.copytree(index_of("shazam"), tmp_path / "index")
    shutil.copy(music / "synthetic00.flac", tmp_path / "synthetic01.flac")
    before = contents(tmp_path)
    for arguments, cause in [
        (["index", "synthetic01.flac"], "already has another track with the ID 'synthetic01'"),
        (["index", music, "--index", "."], "is not an index"),
        (["index", music, "--index", "new", "--system", "absent"], "no system 'absent'"),
        (["index", music, "--index", "new", "--system", "shazam", "--set", "fan=3"], "no parameter 'fan'"),
        (["index", music, "--index", "new", "--system", "shazam", "--set", "fan_out=x"], "fan_out cannot be 'x'"),
        (["index", music, "--index", "new", "--system", "shazam", "--set", "hop=0"], "hop is 0"),
        (["match", music, "--index", "absent"], "absent is not an index"),
    ]:
        assert cause in refusal(*arguments, cwd=tmp_path)
    assert contents(tmp_path) == before


@pytest.mark.parametrize("damage", ["flipped bit", "cut shard", "lost shard", "cut catalogue", "newer"])
def test_a_damaged_or_newer_index_is_refused(music, index_of, tmp_path, damage):
    folder = shutil.copytree(index_of("shazam"), tmp_path / "index")
    shard, catalogue = next(folder.glob("*.shard")), folder / "index.json"
    data = bytearray(shard.read_bytes())
    data[len(data) // 2] ^= 1
    {
        "flipped bit": lambda: shard.write_bytes(data),
        "cut shard": lambda: shard.write_bytes(data[:5000]),
        "lost shard": shard.unlink,
        "cut catalogue": lambda: catalogue.write_text(catalogue.read_text()[:90]),
        "newer": lambda: catalogue.write_text('{"format": "afb-index", "format_version": 99}'),
    }[damage]()
    for command in ("match", "index"):
        assert ("newer version" if damage == "newer" else "is damaged") in refusal(command, music, cwd=tmp_path)


def test_unreadable_audio_is_skipped_by_index_and_match(music, tmp_path):
    (tmp_path / "broken.wav").write_text("not audio")
    for command in (["index", "--system", "shazam"], ["match"]):
        result = run(*command, music / "synthetic00.flac", "broken.wav", cwd=tmp_path, status=3)
        assert "skipped broken.wav" in result.stderr
    assert len(rows_of(tmp_path / "matches.csv")) == 1


def test_a_large_shard_is_read_again_only_when_it_has_changed_or_on_request(music, tmp_path, monkeypatch):
    folder, read = afb.index(sorted(music.iterdir())[:2], tmp_path / "index").index_dir, []
    monkeypatch.setattr(checking, "ALWAYS_READ_BYTES", 0)
    monkeypatch.setattr(checking, "is_intact", lambda path: read.append(path) or is_intact(path))
    for _ in range(3):
        Index.open(folder)
    afb.index(index_dir=folder, verify=True)
    (shard,) = set(read)
    assert len(read) == 2
    before, data = shard.stat(), bytearray(shard.read_bytes())
    data[len(data) // 2] ^= 1
    shard.write_bytes(data)
    os.utime(shard, ns=(before.st_atime_ns, before.st_mtime_ns))
    for _ in range(2):
        with pytest.raises(FingerprinterError, match="damaged"):
            Index.open(folder)
