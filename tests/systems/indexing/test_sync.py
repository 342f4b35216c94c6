"""An index that follows a changing library."""

import os
import shutil
import sys
from itertools import permutations

import numpy as np
import pytest
import threadpoolctl
from support import ROOT, contents, decoded, needs_links, rows_of, tag, write_wav
from support import afb as command

import afb
from afb.systems.indexing.fingerprinting import Fingerprinting
from fingerprinters import Index
from fingerprinters.index.catalogue import Catalogue


@pytest.fixture
def library(made_once, music, tmp_path):
    """Tracks a to d, which are the first four pieces, and their index."""

    def build(folder):
        for number, name in enumerate("abcd"):
            write_wav(folder / f"music/{name}.wav", decoded(music / f"synthetic0{number}.flac", 8000)[:160000], 8000)
        afb.index(folder / "music", folder / "index", system="philips")

    shutil.copytree(made_once("library", build), tmp_path, dirs_exist_ok=True)
    return tmp_path / "music", tmp_path / "index"


def stored(folder):
    index = Index.open(folder)
    prints = (index.fingerprint(track) for track in range(len(index.track_ids)))
    return {
        name: (own.hashes.tobytes(), own.frames.tobytes(), own.arrays["words"].tobytes())
        for name, own in zip(index.track_ids, prints, strict=True)
    }


def test_after_a_sync_the_index_is_what_a_new_one_would_be(library, music, tmp_path):
    folder, index = library
    (folder / "a.wav").rename(folder / "renamed.wav")
    (folder / "b.wav").unlink()
    with (folder / "c.wav").open("r+b") as file:  # the size and the middle stay as they were
        file.seek(8000)
        file.write(bytes(40000))
    os.utime(folder / "d.wav")
    shutil.copy(music / "synthetic05.flac", folder / "new.flac")
    assert "4 tracks (1 new, 1 renamed, 1 changed, 1 removed)" in command("index", "--index", index, "--sync").stdout
    afb.index(folder, tmp_path / "anew", system="philips")
    assert stored(index) == stored(tmp_path / "anew")
    before = contents(index)
    assert afb.index(folder, index, sync=True).added_count == 0 and contents(index) == before


def test_an_edit_under_the_old_date_is_seen_and_a_copy_of_the_library_is_not_taken_for_one(library):
    folder, index = library  # a copy, so every file has a new stamp
    shards = {path: path.read_bytes() for path in index.glob("*.shard")}
    assert afb.index(folder, index).added_count == 0
    assert shards == {path: path.read_bytes() for path in index.glob("*.shard")}
    status = (folder / "c.wav").stat()
    with (folder / "c.wav").open("r+b") as file:
        file.seek(8000)
        file.write(bytes(40000))
    os.utime(folder / "c.wav", ns=(status.st_atime_ns, status.st_mtime_ns))
    with pytest.raises(afb.AfbError, match=r"c.wav has changed.*--sync"):
        afb.index(folder, index)
    assert afb.index(folder, index, sync=True).changed_count == 1


def test_an_index_of_stored_vectors_is_refused_once_those_of_any_track_have_changed(tmp_path):
    rng, description = np.random.default_rng(0), tmp_path / "vectors.toml"
    description.write_text('embeddings = "vectors"\nwindow_s = 1\nhop_s = 1')
    (tmp_path / "vectors/references").mkdir(parents=True)
    for number in range(10):
        write_wav(tmp_path / f"music/{number}.wav", rng.normal(0, 0.1, 12_000), 1000)
        np.save(tmp_path / f"vectors/references/{number}.npy", rng.standard_normal((12, 8)))
    afb.index(tmp_path / "music", tmp_path / "index", system=description)
    (tmp_path / "vectors/notes.txt").touch()
    assert afb.index(tmp_path / "music", tmp_path / "index").track_count == 10
    np.save(tmp_path / "vectors/references/9.npy", rng.standard_normal((12, 8)))
    with pytest.raises(afb.AfbError, match="gives '9' another fingerprint"):
        afb.index(tmp_path / "music", tmp_path / "index")


def test_renamed_and_swapped_files_are_not_fingerprinted_again(library, monkeypatch):
    (folder, index), before = library, stored(library[1])
    monkeypatch.setattr(Fingerprinting, "__call__", None)
    (folder / "a.wav").rename(folder / "z.wav")
    assert afb.index(folder, index).renamed_count == 1  # also without --sync
    for old, new in ("bx", "cb", "xc"):
        (folder / f"{old}.wav").rename(folder / f"{new}.wav")
    assert afb.index(folder.rename(folder.with_name("moved")), index, sync=True).renamed_count == 4
    assert stored(index) == {"z": before["a"], "b": before["c"], "c": before["b"], "d": before["d"]}


@pytest.mark.parametrize("places", list(permutations(["x/a", "y/a", "z/a", "x/b"], 3))[::3], ids=" ".join)
def test_files_that_trade_places_are_followed(library, tmp_path, places):
    folder, index = tmp_path / "nested", tmp_path / "nested index"

    def lay_out(names):
        shutil.rmtree(folder, ignore_errors=True)
        for track, name in zip("abc", names, strict=True):
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy2(library[0] / f"{track}.wav", folder / f"{name}.wav")

    lay_out(["x/a", "y/a", "x/b"])
    afb.index(folder, index, system="philips")
    lay_out(places)
    assert afb.index(folder, index, sync=True).added_count == 0
    files = {name: facts["file"] for name, facts in Catalogue.read(index).tracks.items()}
    wanted = {f"../nested/{name}.wav": stored(library[1])[track] for track, name in zip("abc", places, strict=True)}
    assert {files[name]: own for name, own in stored(index).items()} == wanted


def test_a_file_that_is_retagged_or_missing_from_its_list_is_named(library, tmp_path):
    folder, index = library
    with (folder / "a.wav").open("ab") as file:
        file.write(b"TAG" + bytes(125))
    with pytest.raises(afb.AfbError, match=r"a.wav has changed.*--sync"):
        afb.index(folder, index)
    (tmp_path / "list.txt").write_text("music/b.wav\nmusic/c.wav\n")
    afb.index(tmp_path / "list.txt", tmp_path / "listed", system="philips")
    (folder / "c.wav").unlink()
    assert "c.wav: it is listed, but missing" in afb.index(index_dir=tmp_path / "listed", sync=True).skipped[0]


def test_removing_reclaims_space_and_disturbs_no_reader(library):
    folder, index = library
    reader, size_bytes, stale = Index.open(index), afb.index(folder, index).size_bytes, Catalogue.read(index)
    with pytest.raises(afb.AfbError, match="no track 'typo'"):
        afb.index(index_dir=index, remove=["a", "typo"])
    command("index", "--index", index, "--remove", "a", "c")
    if sys.platform != "win32":  # where a file that is being read can go only at a later change
        assert sum(map(len, contents(index).values())) < 0.55 * size_bytes
    assert len(reader.lookup(reader.fingerprint(0).hashes).rows) > 1000
    stale.check_shards(index)
    listed = command("index", "--index", index, "--list").stdout.splitlines()
    assert listed == ["track_id,track_file,track_duration", *(f"{n},{(folder / n).as_posix()}.wav,20.0" for n in "bd")]
    del reader
    command("index", "--index", index, "--remove", "b")
    assert sum(map(len, contents(index).values())) < 0.3 * size_bytes


@pytest.mark.parametrize("state", ["missing", "empty", pytest.param("link", marks=needs_links)])
def test_an_unmounted_disk_removes_nothing(state, library):
    folder, index = library
    if state == "link":
        (disk := folder.with_name("disk")).mkdir()
        (folder / "a.wav").rename(disk / "a.wav")
        (folder / "more").symlink_to(disk)
        afb.index(folder, index, sync=True)
    before = contents(index)
    shutil.rmtree(disk if state == "link" else folder)
    if state == "empty":
        folder.mkdir()
    with pytest.raises(afb.AfbError, match="not mounted"):
        afb.index(folder, index, sync=True)
    assert contents(index) == before


def test_a_sync_leaves_other_folders_and_unreadable_files_alone(library, music, caplog):
    folder, index = library
    afb.index(music / "synthetic06.flac", index)
    (folder / "a.wav").write_text("being copied")
    with pytest.raises(afb.AfbError, match="--sync"):
        afb.index(folder, index)
    run = afb.index(folder, index, sync=True)
    assert len(run.skipped) == 1 and sorted(stored(index)) == [*"abcd", "synthetic06"]
    assert "'a' stays in the index as it was last read" in caplog.text


def test_a_fresh_index_needs_tracks(library):
    with pytest.raises(afb.AfbError, match="no tracks are named"):
        afb.index((), library[1], fresh=True, verify=True)


def test_an_interruption_leaves_the_old_index(library, monkeypatch):
    (folder, index), before = library, stored(library[1])
    (folder / "a.wav").unlink()
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Catalogue, "write", lambda *_: (_ for _ in ()).throw(KeyboardInterrupt))
        afb.index(folder, index, sync=True)
    assert stored(index) == before
    assert afb.index(folder, index, sync=True).removed_count == 1 and len(list(index.glob("*.shard"))) == 1


def test_a_running_program_sees_each_change_of_the_index_and_of_its_settings(library):
    folder, index = library
    thread_pools = threadpoolctl.threadpool_info()

    def found(**options):
        return [segment.reference_id for segment in afb.identify(folder / "a.wav", index, **options).segments["a"]]

    assert found() == found() == ["a"]
    with pytest.raises(afb.AfbError, match="no_such"):
        found(parameters={"no_such": 1})
    command("index", "--index", index, "--remove", "a")
    assert found() == []
    assert all(pool in threadpoolctl.threadpool_info() for pool in thread_pools)
    for shard in index.glob("*.shard"):
        with shard.open("r+b") as file:
            file.seek(-100, os.SEEK_END)
            file.write(b"damage")
    with pytest.raises(afb.AfbError, match="damaged"):
        found()


def test_tracks_leave_an_index_of_the_first_release_and_one_of_vectors(index_of, music, tmp_path):
    clip = ROOT / "tests/fixtures/0.1.0/clip.opus"
    for source in (ROOT / "tests/fixtures/0.1.0/index-triad", index_of("swatch")):
        index = shutil.copytree(source, tmp_path / source.name)
        afb.index(index_dir=index, remove="synthetic00")
        (segment,) = afb.identify(clip, index).segments["clip"]
        assert (segment.reference_id, round(segment.reference_begin_s - segment.query_begin_s)) == ("synthetic01", 12)


def empty_arrays(index):
    """Return the names of the arrays that an index's only shard keeps, though none of its tracks has any."""
    ((shard, _),) = Index.open(index).shards()
    return {name for name, array in shard.track_arrays.items() if not len(array.rows)}


def test_an_index_of_the_second_release_still_matches_once_its_older_tracks_are_removed(music, tmp_path):
    index = shutil.copytree(ROOT / "tests/fixtures/0.2.0/index-triad", tmp_path / "index")
    afb.index([music / f"synthetic0{number}.flac" for number in (5, 6, 7)], index)
    afb.index(index_dir=index, remove=["synthetic00", "synthetic01"])
    assert "sketches" in empty_arrays(index)
    clip = decoded(music / "synthetic06.flac", 8000)[80_000:160_000]
    (segment,) = afb.identify(clip, index, sample_rate_hz=8000).segments["audio"]
    assert segment.reference_id == "synthetic06"


def test_an_index_of_the_first_release_still_matches_once_its_newer_tracks_are_removed(music, tmp_path):
    index = shutil.copytree(ROOT / "tests/fixtures/0.1.0/index-triad", tmp_path / "index")
    newer = [f"synthetic0{number}" for number in (5, 6, 7)]
    afb.index([music / f"{name}.flac" for name in newer], index)
    assert len(Catalogue.read(index).shards) == 1
    afb.index(index_dir=index, remove=newer)
    assert "partials" in empty_arrays(index)
    (segment,) = afb.identify(ROOT / "tests/fixtures/0.1.0/clip.opus", index).segments["clip"]
    assert segment.reference_id == "synthetic01"


def test_sync_follows_a_retagging_without_fingerprinting_again(music, tmp_path):
    for name, title in (("a", "Old"), ("b", "Kept"), ("c", "Gone")):
        tag(music / f"synthetic0{'abc'.index(name)}.flac", tmp_path / "music" / f"{name}.flac", title=title)
    afb.index(tmp_path / "music", tmp_path / "index")
    shards = {path.name: path.stat().st_mtime_ns for path in (tmp_path / "index").glob("*.shard")}
    tag(music / "synthetic00.flac", tmp_path / "music" / "a.flac", title="New, and longer")
    tag(music / "synthetic02.flac", tmp_path / "music" / "c.flac", title="")
    run = afb.index(index_dir=tmp_path / "index", sync=True)
    assert (run.retagged_count, run.changed_count, run.added_count, run.removed_count) == (2, 0, 0, 0)
    assert shards == {path.name: path.stat().st_mtime_ns for path in (tmp_path / "index").glob("*.shard")}
    (tmp_path / "music" / "b.flac").unlink()
    for name in ("d", "e"):  # retagged and renamed at once, and copied
        tag(music / "synthetic01.flac", tmp_path / "music" / f"{name}.flac", title=name.upper())
    run = afb.index(index_dir=tmp_path / "index", sync=True)
    assert (run.retagged_count, run.added_count, run.removed_count) == (1, 1, 0)
    (tmp_path / "list.csv").write_text(command("index", "--list", cwd=tmp_path).stdout)
    titles = {row["track_id"]: row["title"] for row in rows_of(tmp_path / "list.csv")}
    assert titles == {"a": "New, and longer", "c": "", "d": "D", "e": "E"}
