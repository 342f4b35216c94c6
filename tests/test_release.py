"""What each release exported and stored must keep working. Add to this file and its fixtures; never change them.

The fixtures come from the first pieces of the synthetic demo music. `clip.opus` is 12 to 27 s of the second.
"""

import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest
from support import ROOT, rows_of

import afb
import fingerprinters
from afb.formats.playlists import StoredPlaylist
from afb.generation.difficulty import load_difficulty
from afb.systems.contestants.programs import Program
from afb.systems.loading.embeddings import described_in

STORED = Path(__file__).parent / "fixtures" / "0.1.0"


def test_the_exported_names():
    exported = {
        afb: "AfbError BenchRun Comparison DataSet DedupeRun Evaluation IndexRun MatchRun ProtocolRun TrackList bench "
        "cluster compare convert dedupe evaluate evaluate_baf generate index list_tracks "
        "match pack protocol rebuild report "
        "CheckRun IdentifyRun check identify stress",
        fingerprinters: "Fingerprint Fingerprinter FingerprinterError Hits Index Segment aligned_segments create "
        "Embedder",
    }
    for package, names in exported.items():
        assert set(names.split()) <= set(package.__all__)
        assert all(callable(getattr(package, name)) for name in names.split())


@pytest.mark.parametrize("system", ["triad", "shazam", "philips", "echoprint"])
def test_a_stored_index_matches_and_takes_more_tracks(system, music, tmp_path):
    folder = shutil.copytree(STORED / f"index-{system}", tmp_path / "index")
    assert afb.index(music / "synthetic05.flac", folder).track_count == 3
    afb.match(STORED / "clip.opus", folder, tmp_path / "m.csv")
    (row,) = rows_of(tmp_path / "m.csv")
    assert row["reference_id"] == "synthetic01"
    assert int(row["reference_end"]) - int(row["query_end"]) == pytest.approx(12, abs=1)


def test_a_stored_manifest_rebuilds_its_set(music, tmp_path):
    afb.rebuild(
        STORED / "annotations.manifest.json", music, annotation_file=tmp_path / "a.csv", query_dir=tmp_path / "q"
    )
    assert rows_of(tmp_path / "a.csv") == rows_of(STORED / "annotations.csv")


def test_a_stored_bench_result_gives_its_report(tmp_path):
    systems = afb.report(None, STORED / "bench", tmp_path / "report.html").systems
    stored = rows_of(STORED / "bench" / "summary.csv")
    assert systems.f1.to_dict() == pytest.approx({row["system"]: float(row["f1"]) for row in stored})
    assert "index kB a minute" in (tmp_path / "report.html").read_text()


def test_a_wheel_holds_every_file_of_both_packages(tmp_path):
    subprocess.run([sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path], cwd=ROOT, check=True)
    files = (path for package in ("afb", "fingerprinters") for path in (ROOT / package).rglob("*"))
    wanted = {path.relative_to(ROOT).as_posix() for path in files if path.is_file() and "__pycache__" not in path.parts}
    assert wanted <= set(zipfile.ZipFile(next(tmp_path.glob("*.whl"))).namelist())


@pytest.mark.parametrize("system", ["triad", "swatch"])
def test_an_index_of_the_second_release_matches_and_changes(system, music, tmp_path):
    folder = shutil.copytree(STORED.with_name("0.2.0") / f"index-{system}", tmp_path / "index")
    assert afb.index(music / "synthetic05.flac", folder, remove="synthetic00").track_count == 2
    (segment,) = afb.identify(STORED / "clip.opus", folder).segments["clip"]
    assert segment.reference_id == "synthetic01"
    assert segment.reference_begin_s - segment.query_begin_s == pytest.approx(12, abs=0.05)


def test_a_scene_and_a_bench_of_the_second_release_open(music, tmp_path):
    stored = STORED.with_name("0.2.0")
    afb.rebuild(
        stored / "annotations.manifest.json", music, annotation_file=tmp_path / "a.csv", query_dir=tmp_path / "q"
    )
    assert rows_of(tmp_path / "a.csv") == rows_of(stored / "annotations.csv")
    systems = afb.report(None, stored / "bench", tmp_path / "report.html").systems
    assert systems.f1.to_dict() == pytest.approx(
        {r["system"]: float(r["f1"]) for r in rows_of(stored / "bench/summary.csv")}
    )


def test_the_second_releases_toml_files_are_read():
    stored = STORED.with_name("0.2.0")
    scene = load_difficulty(str(stored / "scene.toml"))
    assert (scene.scene, scene.music_to_speech_db, scene.max_chunk_s) == ("broadcast", [-5, -15], 12)
    name, settings = described_in(stored / "vectors.toml")
    assert (name, settings["embeddings"], settings["hop_s"]) == ("stored", stored / "vectors", 0.25)
    program = Program.read(stored / "program.toml")
    assert program.min_score == 10 and list(program.for_clips().match) == ["tool", "query", "{query}"]


THIRD = STORED.with_name("0.3.0")


def test_the_third_releases_names_are_exported():
    names = {"CueOptions", "Identified", "RecordRun", "ReviewRun", "record", "review"}
    assert names <= set(afb.__all__) and all(callable(getattr(afb, name)) for name in names)


def test_an_index_of_the_third_release_keeps_its_names_and_changes(music, tmp_path):
    folder = shutil.copytree(THIRD / "index-triad", tmp_path / "index")
    assert afb.index(music / "synthetic05.flac", folder, remove="synthetic00", verify=True).track_count == 2
    (segment,) = afb.identify(STORED / "clip.opus", folder).segments["clip"]
    assert (segment.reference_id, segment.artist, segment.title) == ("synthetic01", "afb", "Second piece")
    assert segment.reference_begin_s - segment.query_begin_s == pytest.approx(12, abs=0.05)


def test_a_phone_set_and_a_bench_of_cues_of_the_third_release_open(music, tmp_path):
    files = {"annotation_file": tmp_path / "a.csv", "query_dir": tmp_path / "q"}
    afb.rebuild(THIRD / "annotations.manifest.json", music, **files)
    assert rows_of(tmp_path / "a.csv") == rows_of(THIRD / "annotations.csv")
    comparison = afb.report(None, THIRD / "bench", tmp_path / "report.html")
    stored = {row["system"]: float(row["f1"]) for row in rows_of(THIRD / "bench/summary.csv")}
    assert comparison.systems.f1.to_dict() == pytest.approx(stored)
    assert any("recall counts only" in remark for remark in comparison.remarks)


def test_a_playlist_of_the_third_release_is_found_in_its_recording(tmp_path):
    """The recording is of play.wav itself, and begins half a second late."""
    folder = shutil.copytree(THIRD / "recorded", tmp_path / "recorded")
    assert afb.record(output_dir=folder, recordings=THIRD / "take.opus").missing == {"take": []}
    assert StoredPlaylist.read(folder).takes["take"].begins_s == pytest.approx([2.5, 6.8], abs=0.02)


def test_the_third_releases_tracklists_and_names_file_are_read(tmp_path):
    for name in ("clip.cue", "clip.txt", "titles.csv"):
        scores = afb.evaluate(THIRD / name, THIRD / "bench/matches/triad.csv", references=THIRD / "tracks.csv")
        assert scores.totals.f1.iloc[-1] > 98
