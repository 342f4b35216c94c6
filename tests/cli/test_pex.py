"""A shell script written for Pex's toolkit, with `afb pex` in the place of `python`."""

import shutil

import numpy as np
import pandas as pd
from support import ROOT, afb, refusal, rows_of, table, write_wav

FMA = "track_id,artist_name,license_image_file_large,license_title,license_url,track_duration,track_file,notes"


def test_from_fmas_table_to_a_scored_set_with_its_links(music, tmp_path):
    rows = [f'{n}000,Artist {n},http://i/l/by.png,CC BY,,99:00,x.mp3,"{"prose " * 3000}"' for n in range(1, 6)]
    table(tmp_path / "raw_tracks.csv", *rows, header=FMA)
    for n in range(1, 6):
        (tmp_path / f"fma/00{n}").mkdir(parents=True)
        shutil.copy(music / f"synthetic0{n}.flac", tmp_path / f"fma/00{n}/00{n}000.mp3")
    write_wav(tmp_path / "noise/hum.wav", 0.2 * np.sin(np.arange(24000)), 8000)
    write_wav(tmp_path / "noise/deeper/unused.wav", 0.2 * np.sin(np.arange(24000)), 8000)
    table(tmp_path / "self.csv", "001000,005000", "002000,005000", "003000,003000", header="reference_id,query_id")
    shutil.copy(ROOT / "tests/fixtures/0.1.0/annotations.csv", tmp_path)  # from an earlier run
    for line in [
        "generate_track_list_from_fma_dataset.py -f fma raw_tracks.csv all.csv",
        "./tools/filter_non_matching_reference_audios.py all.csv fma_tracks.csv --matches self.csv",
        "generate_query_audios fma_tracks.csv -s 1 -d easy -n 8 -c aac -r 8000 -T 2 -t tmp",
        "symlink_reference_audios.py fma_tracks.csv",
        "symlink_reference_audios.py fma_tracks.csv -a annotations.csv -r references",
    ]:
        afb("pex", *line.split(), cwd=tmp_path)
    listed, annotations = rows_of(tmp_path / "fma_tracks.csv"), rows_of(tmp_path / "annotations.csv")
    assert [row["track_id"] for row in listed] == [f"00{n}000" for n in range(1, 5)] and set(FMA.split(",")) == set(
        listed[0]
    )
    assert (listed[0]["track_file"], listed[0]["artist_name"]) == ("fma/001/001000.mp3", "Artist 1")
    assert 45 < float(listed[0]["track_duration"]) < 60 and listed[0]["notes"] == "prose " * 3000
    assert {row["noise_file"] for row in annotations} == {"", "hum.wav"}
    assert (tmp_path / "queries/query0000.aac").read_bytes()[:2] == b"\xff\xf1"
    assert (tmp_path / "references/004/004000.mp3").samefile(tmp_path / "fma/004/004000.mp3")

    assert "not using the folder noise/" in afb("generate", "fma_tracks.csv", "-D", "-a", "b.csv", cwd=tmp_path).stderr
    afb("pack", "-o", "packed", cwd=tmp_path)
    packed = rows_of(tmp_path / "packed/tracks.csv")[0]
    assert (packed["artist_name"], packed["license_title"]) == ("Artist 1", "CC BY")


def test_its_ids_lose_every_lower_case_extension(tmp_path):
    for name in ("b.mp3.wav", "A.WAV", "x/c.d.wav", "x/b.wav"):
        write_wav(tmp_path / name, np.zeros(8000), 8000)
    (tmp_path / "names").write_text("x/c.d.wav\n")
    command = ["pex", "generate_track_list_from_media_files.py", "b.mp3.wav", "A.WAV"]
    afb(*command, "-i", "names", "--output=list.csv", cwd=tmp_path)
    assert [tuple(row.values()) for row in rows_of(tmp_path / "list.csv")] == [
        ("b", "b.mp3.wav", "1.0"),
        ("A.WAV", "A.WAV", "1.0"),
        ("c.d", "x/c.d.wav", "1.0"),
    ]
    assert "would both get the ID 'b'" in refusal(*command, "x/b.wav", "-o", "list.csv", cwd=tmp_path)
    assert "unrecognized arguments" in refusal(*command, "-o", "list.csv", "--overwrite", cwd=tmp_path)


def test_its_evaluator_is_exact_and_forgives_missing_ranges(tmp_path):
    table(tmp_path / "annotations.csv", "R1,Q,15,40,20,45")
    table(tmp_path / "matches.csv", "R2,Q,30,45,33,51", "R1.wav,Q,15,16,20,21")
    assert afb("pex", "evaluate_matches.py", "-l", "seconds", cwd=tmp_path).stdout.split()[-4:-2] == ["16", "FN"]
    table(tmp_path / "matches.csv", "R1,Q", header="reference_id,query_id")
    assert not afb("pex", "evaluate_matches.py", "-l", "seconds", cwd=tmp_path).stdout


def test_tidy_results_are_one_table(tmp_path):
    table(tmp_path / "annotations.csv", "R1,Q,15,40,20,45")
    table(tmp_path / "matches.csv", "R1,Q,30,45,33,51")
    afb("evaluate", "-o", "results.csv", "--output-format", "tidy", cwd=tmp_path)
    results = pd.read_csv(tmp_path / "results.csv")
    assert results.query("level == 'length' and group == 'pair'").iloc[0][
        ["recall", "precision", "tp", "reference_id"]
    ].tolist() == [
        40,
        62.5,
        10,
        "R1",
    ]
    assert len(results) == 3 * (1 + 6 + 1 + 1)
