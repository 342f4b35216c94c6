"""Track lists and duplicates."""

from itertools import combinations, pairwise

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from support import afb, decoded, ffmpeg, needs_unix, refusal, rows_of, table, write_wav

from afb.corpus.copies import find_copies
from afb.corpus.finding import find_audio
from afb.corpus.tracks import measure_tracks
from afb.datasets.equivalents import with_copies_merged
from afb.datasets.similar import fewest_to_drop
from afb.formats.annotations import read_annotations
from afb.formats.matches import parse_matches
from afb.formats.similar_pairs import PAIRS, SimilarPair
from afb.formats.table import read_table
from afb.runtime.workers import Job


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


@needs_unix("/dev/fd")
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
def test_dedupe_leaves_no_pair_and_drops_no_track_without_need(pairs):
    def is_enough(gone):
        return all(first in gone or second in gone for first, second in pairs)

    assert is_enough(gone := fewest_to_drop(pairs)) and not any(is_enough(gone - {name}) for name in gone)


def test_dedupe_keeps_the_first_of_copies_and_every_other_link_of_a_chain():
    assert fewest_to_drop([*combinations("cab", 2), *pairwise("zvxwy")]) == set("bcvw")


def test_each_play_of_a_frequent_spot_is_credited_once_to_the_copy_that_is_annotated(tmp_path):
    begins_s = range(0, 3000 * 37, 37)
    names = ("spot,q,0,20", "padded,q,5,25")
    truth = table(tmp_path / "a.csv", *(f"{names[begin % 2]},{begin},{begin + 20}" for begin in begins_s))
    found = table(tmp_path / "m.csv", *(f"{name},{begin},{begin + 20}" for name in names for begin in begins_s))
    annotations, pairs = read_annotations(truth), [SimilarPair("spot", "padded", "duplicate", None, 5)]
    merged = with_copies_merged(parse_matches(read_table(found, PAIRS)), annotations, pairs)
    assert sorted(row[:3] for row in merged.rows) == sorted(row[:3] for row in annotations.rows)


def test_a_copy_of_an_exact_loop_is_found_at_its_true_offset(music, tmp_path):
    loop = np.tile(decoded(music / "synthetic00.flac", 16000)[160_000:184_000], 20)
    write_wav(tmp_path / "a.wav", loop, 16000)
    ffmpeg("-i", tmp_path / "a.wav", "-af", "adelay=3300:all=1", tmp_path / "b.mp3")
    (pair,) = find_copies(measure_tracks(find_audio(tmp_path), Job(1)), Job(1))
    assert pair[:2] == ("a", "b") and abs(pair.offset_s - 3.3) < 0.01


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


def test_dedupe_finds_every_pair_among_copies_and_an_excerpt(music, tmp_path):
    for name, options in {"a": (), "b": ("-af", "adelay=2000:all=1"), "c": ("-ss", 5, "-t", 10)}.items():
        ffmpeg("-i", music / "synthetic00.flac", *options, tmp_path / f"{name}.flac")
    afb("dedupe", "a.flac", "b.flac", "c.flac", cwd=tmp_path)
    pairs = {row["query_id"] + row["reference_id"]: row for row in rows_of(tmp_path / "distinct_tracks.pairs.csv")}
    assert {ids: row["kind"] for ids, row in pairs.items()} == {"ab": "duplicate", "ac": "similar", "bc": "similar"}
    assert float(pairs["ab"]["offset_s"]) == 2 and 9 < float(pairs["bc"]["shared_s"]) <= 10


def test_dedupe_drops_the_medley_and_keeps_its_parts(music, tmp_path):
    table(tmp_path / "m.csv", *(f"synthetic0{n},synthetic00,0,20,0,20" for n in range(4)))
    assert afb("dedupe", music, "-m", "m.csv", cwd=tmp_path).stdout.count("dropped") == 1
    assert "synthetic00" not in (tmp_path / "distinct_tracks.csv").read_text("utf-8")
