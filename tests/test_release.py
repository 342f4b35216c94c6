"""What each release exported and stored must keep working. Add to this file and its fixtures; never change them.

The fixtures come from the first pieces of the synthetic demo music. `clip.opus` is 12 to 27 s of the second.
"""

import csv
import io
import json
import re
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest
from support import ROOT, SIX_COLUMNS, ffmpeg, rows_of
from support import afb as run

import afb
from afb.formats.playlists import StoredPlaylist
from afb.generation.difficulty import load_difficulty
from afb.systems.loading.embeddings import described_in
from afb.systems.running.programs import Program

STORED = Path(__file__).parent / "fixtures" / "0.1.0"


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
    assert "index kB a minute" in (tmp_path / "report.html").read_text("utf-8")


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


# Also written by 0.3.0. Its indexes hold 12 to 18 s of the first two pieces, and its pack 12 to 26 s of three.
ADDED = STORED.with_name("0.3.0-added")
FOURTH = STORED.with_name("0.4.0")
# These differ from run to run. A clip's name is a digest of its track's path and time of change.
OF_THE_RUN = {"machine", "version", "query_ms", "extraction_s", "search_s", "clip"}


@pytest.fixture
def added(tmp_path):
    """A copy, with the clip that its files refer to."""
    folder = shutil.copytree(ADDED, tmp_path / "added")
    shutil.copy(STORED / "clip.opus", folder)
    return folder


def values_in(path):
    return json.loads(path.read_text("utf-8")) if path.suffix == ".json" else rows_of(path)


def assert_kept(stored, today, where=""):
    """Keys and columns may have been added, and those of the run only have to be there."""
    if isinstance(stored, dict):
        assert stored.keys() <= today.keys(), where
        for key in stored.keys() - OF_THE_RUN:
            assert_kept(stored[key], today[key], f"{where}/{key}")
    elif isinstance(stored, list):
        assert len(today) == len(stored), where
        for place, pair in enumerate(zip(stored, today, strict=True)):
            assert_kept(*pair, f"{where}/{place}")
    elif not re.fullmatch(r"-?\d+(\.\d+)?(e-?\d+)?", str(stored)):
        assert today == stored, where
    else:
        assert float(today) == pytest.approx(float(stored), rel=1e-6, abs=1e-9), where


@pytest.mark.parametrize("system", ["shazam", "philips", "echoprint", "swatch"])
def test_each_systems_index_of_the_third_release_finds_the_clip(system, added):
    """That of philips has a checked.json, and that of swatch a derived file."""
    (segment,) = afb.identify(added / "clip.opus", added / f"index-{system}").segments["clip"]
    assert segment.reference_id == "synthetic01"
    assert segment.reference_begin_s == pytest.approx(segment.query_begin_s, abs=0.1)


def test_the_third_releases_answers_are_given_again_and_read(added):
    index = "clip.opus", "--index", "index-shazam"
    for name in ("identified.json", "identified.csv"):
        answer = run("identify", *index, "--format", name[11:], "--started", "2026-03-01T14:00+01:00", cwd=added)
        (added / name).write_text(answer.stdout)
    run("match", *index, "--precise", "-o", "precise.csv", "--overwrite", cwd=added)
    for name in ("identified.json", "identified.csv", "precise.csv"):
        assert_kept(values_in(ADDED / name), values_in(added / name), name)
    assert afb.evaluate(ADDED / "identified.csv", ADDED / "precise.csv").totals.f1.iloc[-1] == pytest.approx(100)


def test_the_third_releases_scores_are_written_again(added, tmp_path):
    both_axes = "evaluate", "-a", "pack/annotations.csv", "-m", "bench-both-axes/matches/shazam.csv"
    run(*both_axes, "--json", tmp_path / "scores.json", "-o", tmp_path / "tidy.csv", "--output-format=tidy", cwd=added)
    run(*both_axes, "-o", tmp_path / "listing.csv", cwd=added)
    cues = "-a", "bench-cues/annotations.csv", "-m", "bench-cues/matches/shazam.csv"
    outputs = "--json", tmp_path / "baf-scores.json", "-o", tmp_path / "figures.csv"
    run("evaluate", *cues, "--equivalents", "distinct.pairs.csv", *outputs, cwd=added)
    for name in ("scores.json", "tidy.csv", "baf-scores.json"):
        assert_kept(values_in(ADDED / name), values_in(tmp_path / name), name)
    stored, today = (dict(csv.reader((f / "figures.csv").read_text("utf-8").splitlines())) for f in (ADDED, tmp_path))
    assert_kept(stored, today)
    assert (tmp_path / "listing.csv").read_text("utf-8") == (ADDED / "listing.csv").read_text("utf-8")


@pytest.mark.parametrize(("bench", "mention"), [("bench-both-axes", "philips"), ("bench-cues", "Nobody - Far away")])
def test_a_bench_of_the_third_release_gives_its_summary_and_its_failure(bench, mention, added):
    """The score of the cues rests on their collar and on equivalents.csv."""
    systems = afb.report(None, added / bench, added / "report.html", audio=False).systems
    today = {row["system"]: row for row in csv.DictReader(io.StringIO(systems.to_csv()))}
    for stored in rows_of(ADDED / bench / "summary.csv"):
        # The pooled figures follow another rule now, and so do those that depend on it.
        kept = {
            name: cell for name, cell in stored.items() if re.match("(recall|precision|f_score|f1)$|hours|top", name)
        }
        assert_kept(kept, today[stored["system"]], stored["system"])
    page = (added / "report.html").read_text("utf-8")
    assert mention in page and "matching ended with status 1" in page


def test_a_bench_of_the_third_release_is_a_baseline():
    checked = afb.check(ADDED / "bench-both-axes", ADDED / "bench-both-axes")
    assert checked.regressions == ("broken failed: matching ended with status 1, and wrote no stderr.",)
    assert set(checked.totals.system) == {"shazam", "philips"}


def test_annotations_from_the_third_releases_review_page_are_read():
    """One cue is left, from 0 to 14.84 s. The match covers all but its collars."""
    matches, pairs = ADDED / "bench-cues/matches/shazam.csv", ADDED / "distinct.pairs.csv"
    assert afb.evaluate(ADDED / "reviewed.csv", matches, equivalents=pairs).totals.f1.iloc[-1] == pytest.approx(100)


def test_dedupe_writes_the_third_releases_pairs_again(music, tmp_path):
    copies = [shutil.copy(music / "synthetic01.flac", tmp_path / f"{name}.flac") for name in ("again", "whole")]
    (tmp_path / "m.csv").write_text(f"{SIX_COLUMNS}\nwhole,again,0,52,0,52\n")
    pairs_file = afb.dedupe(copies, tmp_path / "distinct.csv", matches_file=tmp_path / "m.csv").pairs_file
    (stored,) = rows_of(ADDED / "distinct.pairs.csv")
    assert_kept([stored | {"shared_s": 52}], rows_of(pairs_file))  # a matches file counts in whole seconds


def test_a_pack_of_the_third_release_is_packed_again_whole(tmp_path):
    packed = afb.pack(tmp_path / "pack", annotation_file=ADDED / "pack/annotations.csv")
    sums = [set((folder / "SHA256SUMS").read_text("utf-8").splitlines()) for folder in (ADDED / "pack", packed)]
    assert {line for line in sums[0] if line.endswith(".opus")} <= sums[1]
    for name in ("annotations.csv", "tracks.csv"):
        assert_kept(rows_of(ADDED / "pack" / name), rows_of(packed / name), name)
    stored, today = (values_in(folder / "annotations.manifest.json") for folder in (ADDED / "pack", packed))
    assert_kept(stored["queries"], today["queries"])


def test_a_playlist_of_the_third_release_keeps_its_take_beside_a_new_one(added):
    ffmpeg("-i", THIRD / "take.opus", added / "second.wav")
    afb.record(output_dir=added / "recorded", recordings=added / "second.wav")
    assert_kept(values_in(ADDED / "recorded/playlist.json"), values_in(added / "recorded/playlist.json"))
    rows = rows_of(added / "recorded/annotations.csv")
    assert_kept(rows_of(ADDED / "recorded/annotations.csv"), [row for row in rows if row["tag:recording"] == "take"])


@pytest.mark.parametrize("command", ["protocol ranking", "stress --vary length=2,5"])
def test_an_experiment_of_the_third_release_runs_again_in_its_folder(command, added, music):
    name, tracks = command.split()[0], sorted(music.iterdir())[:3]
    tables = [path.name for path in (added / name).glob("*.csv")]
    run(*command.split(), *tracks, "--system", "shazam", "-n", 2, "-o", name, cwd=added)
    stored = values_in(ADDED / name / "results.json")
    if name == "stress":  # its table of intervals is now that of the curves
        stored["tables"]["curves"] = stored["tables"].pop("intervals")
    assert_kept(stored, values_in(added / name / "results.json"))
    for table in tables:
        today = added / name / table.replace("intervals", "curves")
        assert_kept(values_in(ADDED / name / table), values_in(today), table)


def test_the_fourth_releases_entry_is_shown_unranked_by_its_recall(tmp_path):
    ranking = afb.bench_suite("open-1", {"stored": FOURTH / "entry.json"}, tmp_path / "out").ranking
    assert ranking.recall["stored"] == ranking.score["stored"] == pytest.approx(62.6, abs=0.05)
    assert ranking.index[-1] == "stored" and ranking["rank"].isna().sum() == 1


def test_a_users_suite_of_the_fourth_release_keeps_its_row(tmp_path):
    """Its music is not stored, and ranking a row needs none. The row found 28 of 29 s."""
    stored = {"stored": FOURTH / "suite/entries/shazam.json"}
    ranking = afb.bench_suite(FOURTH / "suite/suite.toml", stored, tmp_path / "out").ranking
    assert ranking.score.to_dict() == pytest.approx({"shazam": 100 * 28 / 29, "stored": 100 * 28 / 29})


def test_a_bench_of_the_fourth_release_keeps_a_system_that_was_a_file(tmp_path):
    """By Pex's rule, shazam has 18 of the 19 annotated seconds, and vendor.csv has 9."""
    systems = afb.report(None, FOURTH / "bench", tmp_path / "report.html", audio=False).systems
    stored = {row["system"]: float(row["recall"]) for row in rows_of(FOURTH / "bench/summary.csv")}
    assert systems.recall.to_dict() == pytest.approx(stored) and list(systems.index) == ["shazam", "vendor"]
    shutil.copytree(ADDED / "pack", tmp_path / ADDED.name / "pack")  # the bench names its set by a relative path
    worse = shutil.copytree(FOURTH, tmp_path / "worse") / "bench"
    (worse / "matches/vendor.csv").write_text(
        "reference_id,query_id,reference_begin,reference_end,query_begin,query_end"
    )
    assert {message.split(":")[0] for message in afb.check(FOURTH / "bench", worse).regressions} == {"vendor"}


def test_a_test_on_own_queries_of_the_fourth_release_runs_again_in_its_folder(tmp_path):
    folder = shutil.copytree(FOURTH / "own", tmp_path / "own")
    # Without its manifest, the set has the rounded times that the stored run went by.
    rounded = shutil.copytree(ADDED / "pack", tmp_path / "pack", ignore=shutil.ignore_patterns("*.manifest.json"))
    run("protocol", "clips", rounded, "--own-queries", "--system", "shazam", "-o", folder)
    for table in ("own_hit_rates.csv", "answers/shazam.csv"):
        assert_kept(values_in(FOURTH / "own" / table), values_in(folder / table), table)
    assert_kept(*(values_in(one / "results.json")["tables"] for one in (FOURTH / "own", folder)))


FIFTH = STORED.with_name("0.5.0")


def test_a_bench_of_the_fifth_release_gives_its_figures_and_plays(tmp_path):
    comparison = afb.report(None, FIFTH / "bench", tmp_path / "report.html", audio=False)
    (stored,) = rows_of(FIFTH / "bench/summary.csv")
    for figure in ("pooled_recall", "pooled_precision", "recall", "precision"):
        assert comparison.systems[figure]["shazam"] == pytest.approx(float(stored[figure]))
    assert list(comparison.plays.reference_id) == [row["reference_id"] for row in rows_of(FIFTH / "bench/plays.csv")]
    assert afb.check(FIFTH / "bench", FIFTH / "bench").regressions == ()


def test_a_suites_folder_of_the_fifth_release_gives_its_row(tmp_path):
    ranking = afb.report(None, FIFTH / "suite", tmp_path / "report.html", audio=False).ranking
    stored = {row["system"]: float(row["score"]) for row in rows_of(FIFTH / "suite/leaderboard.csv")}
    assert ranking.score["echoprint"] == pytest.approx(stored["echoprint"])


def test_a_users_layout_of_the_fifth_release_is_read():
    """It has 4 s of one track, and a row of talk."""
    results = f"{FIFTH / 'hits.json'},layout={FIFTH / 'layout.toml'}"
    airplay = afb.compare(ADDED / "pack/annotations.csv", {"vendor": results}).airplay
    reported_s = dict(zip(airplay.reference_id, airplay.reported_s, strict=True))
    assert reported_s == {"synthetic00": 0, "synthetic01": 4, "synthetic02": 0}
