import json
import os
import shutil
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import afb as run
from support import contents, refusal, rows_of

import afb
from fingerprinters import Fingerprint, FingerprinterError, Index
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
    record = json.loads((tmp_path / "index" / "index.json").read_text("utf-8"))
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
        "cut catalogue": lambda: catalogue.write_text(catalogue.read_text("utf-8")[:90]),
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
    monkeypatch.setattr("fingerprinters.index.catalogue.ALWAYS_READ_BYTES", 0)
    monkeypatch.setattr("fingerprinters.index.catalogue.is_intact", lambda path: read.append(path) or is_intact(path))
    for _ in range(3):
        Index.open(folder)
    afb.index(index_dir=folder, verify=True)
    (shard,) = set(read)
    assert len(read) == 2
    before, data = shard.stat(), bytearray(shard.read_bytes())
    data[len(data) // 2] ^= 1
    shard.write_bytes(data)
    if os.name != "nt":  # Windows has no time of a status change, so there a forged date needs --verify
        os.utime(shard, ns=(before.st_atime_ns, before.st_mtime_ns))
    for _ in range(2):
        with pytest.raises(FingerprinterError, match="damaged"):
            Index.open(folder)


THREE = np.arange(3)


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"details": {"bands": THREE}}, "a single dict as details. The third argument is `details`"),
        ({"details": np.zeros((3, 1))}, "details of shape (3, 1)"),
        ({"details": np.arange(4)}, "3 hashes but 4 details"),
        ({"details": THREE << 15}, "details from 0 to 65536"),
        ({"details": THREE / 2}, "details that are not whole numbers"),
        ({"hashes": ["a1", "b2", "c3"]}, "hashes that are not whole numbers"),
        ({"hashes": [1, 2, 2**70]}, "which do not fit"),
        ({"hashes": [[1, 2], [3]]}, "rows of unequal lengths in hashes"),
        ({"hashes": None}, "a single NoneType as hashes"),
        ({"frames": THREE - 1}, "frames from -1 to 1"),
        ({"frames": [0, 1, np.nan]}, "frames that are not whole numbers"),
        ({"frames": [0, 1]}, "3 hashes but 2 frames"),
        ({"arrays": THREE}, "arrays of type ndarray"),
        ({"arrays": {"tempo": np.float32(120)}}, "a single float32 as arrays['tempo']"),
        ({"arrays": {"peaks": [{}, {}]}}, "Python objects in arrays['peaks']"),
        ({"arrays": {(1, 2): THREE}}, "the key (1, 2)"),
    ],
)
def test_a_fingerprint_that_cannot_be_stored_is_refused_with_its_origin(fields, cause):
    fingerprint = replace(Fingerprint(THREE, THREE), **fields)
    with pytest.raises(FingerprinterError) as refused:
        Index.of({"song": fingerprint})
    assert str(refused.value).startswith(f"the fingerprint of 'song' ({__file__}, line ")
    assert cause in str(refused.value)


@pytest.mark.parametrize(
    ("second", "cause"),
    [
        ((THREE, THREE), "is of type tuple"),
        (Fingerprint(THREE, THREE), "has no details"),
        (Fingerprint(THREE, THREE, THREE, {"bands": np.ones((3, 2))}), r"\(3, 2\) in arrays\['bands'\], but 'a'"),
        (Fingerprint(THREE, THREE, THREE, {"bands": np.array(["x"])}), "has <U1 of shape"),
        (Fingerprint(THREE, THREE, THREE, {"bands": np.zeros(2, "i4,i4")}), r"but 'a' has int64 of shape \(3,\)"),
    ],
)
def test_a_fingerprint_unlike_the_others_is_refused(second, cause):
    with pytest.raises(FingerprinterError, match=f"of 'b'.*{cause}"):
        Index.of({"a": Fingerprint(THREE, THREE, THREE, {"bands": THREE}), "b": second})


def test_loosely_typed_fingerprints_are_stored():
    index = Index.of(
        {
            "a": Fingerprint([7.0, 5.0], np.array([0, 1], object), np.int16([-1, 2]), {"bands": [1, 2], 0: THREE}),
            "b": Fingerprint([], [], None, {"bands": np.array([0.5])}),
        }
    )
    stored = index.fingerprint(0)
    assert (list(stored.hashes), list(stored.frames), list(stored.details)) == ([5, 7], [1, 0], [2, 65535])
    assert [list(index.array("bands", track)) for track in (0, 1)] == [[1, 2], [0.5]]
    assert Index.of({"a": Fingerprint(THREE, THREE, np.empty(0))}).fingerprint(0).details is None
