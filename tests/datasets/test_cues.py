"""Annotations as people keep them give the score of the clean file, or a message that names the cause."""

import datetime
import json
import shutil

import numpy as np
import openpyxl
import pytest
import soundfile
from hypothesis import given, settings
from hypothesis import strategies as st
from support import afb as run
from support import ffmpeg, refusal, rows_of, table

import afb
from afb.corpus.credits import Credits
from afb.formats.times import clock_s, clock_text
from afb.logs.forms import elapsed_s
from afb.logs.options import LogFile
from afb.logs.sheets import open_sheets
from afb.logs.titles import TitleFinder

QUERY_TIMES = "reference_id,query_id,query_begin,query_end"


def silence(path, duration_s):
    path.parent.mkdir(exist_ok=True)
    soundfile.write(path, np.zeros(100 * duration_s, np.int16), 100)
    return path


@pytest.fixture
def show(tmp_path):
    """
    annotated   10 ==== better ==== 70   100 == Café Noir == 130
    matched        20 = better ==== 70   100 == Café Noir ====== 140     150 = other = 155
    """
    silence(tmp_path / "recordings/show.wav", 180)
    for name in ("better", "Les Trois - Café Noir", "other"):
        silence(tmp_path / f"music/{name}.wav", 1)
    rows = "better,show,20,70,9", "Les Trois - Café Noir,show,100,140,8", "other,show,150,155,3"
    table(tmp_path / "matches.csv", *rows, header=f"{QUERY_TIMES},score")
    return tmp_path


def seconds(folder, annotations, with_audio=True, **options):
    """Found, false and missed."""
    audio = {"queries": folder / "recordings", "references": folder / "music"} if with_audio else {}
    totals = afb.evaluate(folder / annotations, folder / "matches.csv", **audio, **options).totals
    return tuple(totals.loc["query_seconds", ["tp", "fp", "fn"]])


SHEETS = {
    "own columns": f"{QUERY_TIMES}\nbetter,show,10,70\nLes Trois - Café Noir,show,100,130",
    "start and end": "reference_id,query_id,Start,End\nBetter,show,0:10,1:10\nles trois – cafe noir,show,1:40,2:10",
    "titles": "Recording,Title,Artist,Start,End\n"
    "show.wav,Better,Someone,00:00:10.0,0:01:10\nSHOW,Cafe Noir,Les Trois,100,130",
    "preamble": "Cue sheet by title\nProgramme;Evening show\n\n"
    "Title;Start;Duration\nBETTER;10,0;1:00\nCafé Noir - Les Trois;1:40;30",
    "milliseconds": "Title,Start (ms),End (ms)\nbetter,10000,70000\nCafé Noir,100000,130000",
    "whole timecode": "Programme,Title,TC In,TC Out\nshow,better,00:00:10:00,00:01:10:00\n"
    "show,Café Noir,00:01:40:00,00:02:10:00",
    "labels": "10.000000\t70.000000\tbetter\n\\\t100.0\t2000.0\n100,000000\t130,000000\tLes Trois — Café Noir",
    "tracklist with ends": "My show\n1. 0:10 - 1:10 Someone - Better [A Label]\n2. 1:40 - 2:10 Les Trois - Café Noir",
}


@pytest.mark.parametrize("with_audio", [True, False])
@pytest.mark.parametrize("layout", SHEETS)
def test_each_layout_gives_the_same_seconds(show, layout, with_audio):
    (show / "cues.txt").write_text(SHEETS[layout], "utf-8")
    assert seconds(show, "cues.txt", with_audio) == (80, 15, 10)


def test_a_workbook_with_times_merged_cells_and_a_sheet_of_notes(show):
    book = openpyxl.Workbook()
    book.active.append(["Recording", "Title", "Start", "End", "Channel", "Mood"])
    book.active.append(["show", "Better", datetime.time(0, 0, 10), datetime.timedelta(seconds=70), "One", "=calm"])
    book.active.append([None, "Café Noir", 100, "2:10", "Two", None])
    book.active.merge_cells("A2:A3")
    book.create_sheet("notes").append(["made on a Monday"])
    book.save(show / "cues.xlsx")
    assert seconds(show, "cues.xlsx") == (80, 15, 10)
    tags = afb.evaluate(show / "cues.xlsx", show / "matches.csv").tags.loc["query_seconds"]
    assert tags.recall.to_dict() == pytest.approx({"channel:One": 500 / 6, "channel:Two": 100})
    assert "has no column 'Genre'" in refusal("evaluate", "-a", "cues.xlsx", "--tag", "Genre", cwd=show)


STARTS = {
    "tracklist": "[0:10] Someone – Better\n03. 01:10 ID - ID\n1:40 - Les Trois - Café Noir",
    "points": "10\t10\tbetter\n70\t70\tID\n100\t100\tCafé Noir",
    "table": "Title,Start\nbetter,0:10\nID,1:10\nCafé Noir,1:40",
    "cue sheet": 'PERFORMER "A DJ"\nFILE "old name.wav" WAVE\n TRACK 01 AUDIO\n  TITLE "Better"\n  INDEX 01 00:10:00\n'
    ' TRACK 02 AUDIO\n  TITLE "ID"\n  INDEX 00 01:00:00\n  INDEX 01 01:10:00\n'
    ' TRACK 03 AUDIO\n  TITLE "Café Noir"\n  PERFORMER "Les Trois"\n  INDEX 01 01:40:00',
}


@pytest.mark.parametrize("layout", STARTS)
def test_starts_last_until_the_next_and_get_a_collar(show, layout):
    (show / "show.txt").write_text(STARTS[layout], "utf-8")
    assert seconds(show, "show.txt", collar_s=0) == (50 + 40, 5, 10 + 40)
    assert seconds(show, "show.txt") == (45 + 35, 5, 5 + 35)


@pytest.mark.parametrize("text", ["", "Title,Start,End"])
def test_a_file_without_cues_needs_the_recordings_to_mean_anything(show, text):
    (show / "cues.txt").write_text(text)
    assert seconds(show, "cues.txt") == (0, 95, 0)
    with pytest.raises(afb.AfbError, match="no annotated music"):
        seconds(show, "cues.txt", False)


def test_a_collar_never_hides_a_whole_cue(show):
    table(show / "a.csv", "other,show,10,14", header=QUERY_TIMES)
    assert seconds(show, "a.csv", collar_s=5)[2] == 1


def test_timecode_needs_its_rate_and_finds_its_start(show):
    table(show / "a.csv", "better,10:00:10:12,10:01:10:00", header="Title,TC In,TC Out")
    with pytest.raises(afb.AfbError, match=r"line 2, column TC In.*need a rate"):
        seconds(show, "a.csv")
    assert seconds(show, "a.csv", cue_options=afb.CueOptions(frame_rate=24))[::2] == (50, 9.5)
    with pytest.raises(afb.AfbError, match="--timecode-start 10:00:00 or"):
        seconds(show, "a.csv", False, cue_options=afb.CueOptions(frame_rate=24))
    assert seconds(show, "a.csv", False, cue_options=afb.CueOptions(24, "10:00:00"))[::2] == (50, 9.5)


@pytest.mark.parametrize("with_audio", [True, False])
@pytest.mark.parametrize(
    ("times", "unit"),
    [("10000,70000", "milliseconds"), ("0.00011574,0.00081019", "fractions of a day"), ("0:10:00,1:10:00", "60 times")],
)
def test_another_unit_is_named(show, times, unit, with_audio):
    table(show / "a.csv", f"better,show,{times}", header=QUERY_TIMES)
    with pytest.raises(afb.AfbError, match=unit):
        seconds(show, "a.csv", with_audio)


def test_in_a_folder_each_file_is_a_recording_and_one_without_holds_no_music(show):
    silence(show / "recordings/talk.wav", 3420)
    (show / "labels").mkdir()
    (show / "labels/Show.txt").write_text(SHEETS["labels"], "utf-8")
    audio = {"queries": show / "recordings", "references": show / "music"}
    row = afb.compare(show / "labels", {"x": show / "matches.csv"}, **audio).systems.loc["x"]
    assert (row.hours, row.false_alarms_an_hour, row.plays_found, row.plays_missed, row.false_alarms) == (1, 1, 2, 0, 1)
    assert (row.false_alarms_an_hour_low, row.false_alarms_an_hour_high) == pytest.approx((0.0253, 5.572), abs=1e-3)
    (show / "labels/tlak.txt").write_text("1\t5\tbetter")
    with pytest.raises(afb.AfbError, match="Is 'tlak' 'talk'"):
        seconds(show, "labels")


def test_doubtful_titles_are_settled_in_one_file_and_other_music_is_listed(show):
    rows = "Beter,10,70", "Café Noir (Club Remix),100,130", "=Something Else,150,160"
    table(show / "cues.csv", *rows, header="Title,Start,End")
    command = ["evaluate", "-a", "cues.csv", "--references", "music", "--queries", "recordings"]
    for _ in range(2):  # running it again accepts no suggestion
        assert "'Beter' ('better'?)" in refusal(*command, cwd=show)
    asked = rows_of(show / "cues.names.csv")
    assert [list(row.values()) for row in asked] == [
        ["Beter", "", "better"],
        ["Café Noir (Club Remix)", "", "Les Trois - Café Noir"],
    ]
    table(show / "cues.names.csv", "Beter,better", "Café Noir (Club Remix),none", header="title,track_id")
    result = run(*command, "--write-annotations", "understood.csv", "--json", "r.json", cwd=show)
    assert "outside the index" in result.stderr and "'=Something Else'" in result.stderr
    assert json.loads((show / "r.json").read_text("utf-8"))["seconds_precision"] == pytest.approx(100 * 50 / 95)
    assert seconds(show, "understood.csv", False) == (50, 45, 10)


def test_titles_of_which_none_is_a_track_are_refused(show):
    table(show / "a.csv", "A - One,show,0,9,10,70", "B - Two,show,0,9,100,130")
    table(show / "matches.csv", "001,show,0,9,10,70", "002,show,0,9,100,130")
    with pytest.raises(afb.AfbError, match="'A - One', 'B - Two'"):
        afb.evaluate(show / "a.csv", show / "matches.csv")


def test_tags_isrcs_and_a_track_lists_columns_name_tracks(show):
    tags = ["-metadata", "title=Über", "-metadata", "artist=Björk & Co", "-metadata", "ISRC=GBAAA2600001"]
    ffmpeg("-f", "lavfi", "-i", "sine=d=1", *tags, show / "music/001.flac")
    table(
        show / "list.csv",
        "001,music/001.flac,,",
        "002,music/other.wav,Rain,Ann",
        header="track_id,track_file,title,artist",
    )
    rows = "uber,bjork and co,,0,10", "A misprint,,GB-AAA-26-00001,10,20", "Rain - Ann,,,20,30"
    table(show / "a.csv", *rows, header="Title,Artist,ISRC,Start,End")
    scores = afb.evaluate(show / "a.csv", show / "matches.csv", references=show / "list.csv")
    assert scores.references.loc["query_seconds"].fn[["001", "002"]].tolist() == [20, 10]


LIBRARY = {
    "better": Credits(),
    "Abba/01 Intro": Credits(),
    "Blur/01 Intro": Credits(),
    "7": Credits("Rain (Club Mix)", "Ann"),
    "8": Credits("Symphony No. 5", "Ludwig"),
    "Ann - Sunshine": Credits(),
    "03_bob_long_road_128k": Credits(),
}


@pytest.mark.parametrize(
    ("cue", "track_id", "suggestions"),
    [
        (Credits("Intro", "Blur"), "Blur/01 Intro", ()),
        (Credits("Intro"), None, ("Abba/01 Intro", "Blur/01 Intro")),
        (Credits("Ann - Rain"), None, ("7",)),
        (Credits("Rain [Club Mix] - ANN"), "7", ()),
        (Credits("Better - Live"), None, ("better",)),
        (Credits("Someone - Better [Dub Remix]"), None, ("better",)),
        (Credits("Sunshine", "Bob"), None, ("Ann - Sunshine",)),
        (Credits("Ann - Sunshine Orchestral"), None, ("Ann - Sunshine",)),
        (Credits("Ann - Moonlight"), None, ()),
        (Credits("Symphony No. 6", "Ludwig"), None, ()),
        (Credits("Long Road", "Bob"), None, ("03_bob_long_road_128k",)),
    ],
    ids=lambda value: value.name if isinstance(value, Credits) else "",
)
def test_a_title_is_never_guessed(cue, track_id, suggestions):
    assert TitleFinder(LIBRARY).meanings([cue])[cue][:2] == (track_id, suggestions)


def test_two_artists_cannot_both_have_the_one_track_of_that_title():
    meanings = TitleFinder(LIBRARY).meanings([Credits("A - Better"), Credits("B - Better")])
    assert [meaning[:2] for meaning in meanings.values()] == [(None, ("better",))] * 2


def test_sd_rrs_manifest_is_read_as_downloaded(tmp_path):
    for name in ("references/t1.wav", "clips/a.wav", "clips/b.wav"):
        silence(tmp_path / name, 30 if "t1" in name else 10)
    header = "query_id,reference_id,query_path,reference_path,title,tempo,"
    header += "reference_begin_seconds,reference_end_seconds,query_duration_seconds"
    rows = (
        "q1,R7,clips/a.wav,references/t1.wav,x,0,2.345,12.345,10.0",
        "q2,R7,clips/b.wav,references/t1.wav,x,0,15.5,25.5,10",
    )
    table(tmp_path / "manifest.csv", *rows, header=header)
    found = table(tmp_path / "m.csv", "R7,q1,3.4,12.4,1,10", "R7,q2,15.7,25.7,0,10")
    row = afb.compare(tmp_path / "manifest.csv", {"x": found}, queries=tmp_path / "clips").systems.loc["x"]
    assert (row.grade, row.top_1, row.top_1_in_place, row.hours) == ("times on both axes", 100, 50, 20 / 3600)


def test_queries_named_after_their_tracks(tmp_path):
    for name in ("music/pop.1", "music/pop.12", "clips/pop.12-snippet-10-0", "clips/pop.1-snippet", "clips/pop.123"):
        silence(tmp_path / f"{name}.wav", 1)
    found = table(tmp_path / "m.csv", "pop.12,pop.12-snippet-10-0", "pop.12,pop.123", header="reference_id,query_id")
    totals = afb.evaluate(tmp_path / "clips", found, references=tmp_path / "music").totals
    assert tuple(totals.loc["track", ["tp", "fp", "fn"]]) == (1, 1, 1)


def test_a_bench_of_recordings_ranks_reports_and_is_checked(music, tmp_path):
    pieces = [soundfile.read(music / f"synthetic0{n}.flac", 20 * 22050, 5 * 22050)[0] for n in range(4)]
    (tmp_path / "recordings").mkdir()
    (tmp_path / "music").mkdir()
    soundfile.write(tmp_path / "recordings/monday.wav", np.concatenate(pieces), 22050)
    for n in range(3):
        shutil.copy(music / f"synthetic0{n}.flac", tmp_path / f"music/Band - Song {'ABC'[n] * 4}.flac")
    rows = "Song AAAA,0:00,0:20", "Song BBBB,0:20,0:40", "<b>Elsewhere,1:00,1:20"  # the third play is not noted
    table(tmp_path / "cues.csv", *rows, header="Title,Start,End")
    command = ["bench", "recordings", "-a", "cues.csv", "--references", "music", "--system", "shazam", "-o", "out"]
    result = run(*command, "--false-alarms-an-hour", 0.1, "--collar", 2, cwd=tmp_path)
    assert "times in the query only" in result.stdout and "would take 37 hours" in result.stdout
    (row,) = rows_of(tmp_path / "out/summary.csv")
    assert (float(row["recall"]), float(row["false_alarms_an_hour"])) == pytest.approx((100, 45))
    assert [row["reference_id"] for row in rows_of(tmp_path / "out/outside_index.csv")] == ["<b>Elsewhere"]
    page = (tmp_path / "out/report.html").read_text("utf-8")
    assert "data:audio/mpeg" in page and "&lt;b&gt;Elsewhere" in page and "Missed against false alarms" in page
    assert (
        "45 false alarms an hour"
        in run("check", "out", "out", "--max-false-alarms-an-hour", 40, cwd=tmp_path, status=1).stdout
    )
    assert not afb.check(tmp_path / "out", tmp_path / "out", max_false_alarms_an_hour=50).regressions
    table(tmp_path / "cues.csv", *rows, "Song CCCC,0:40,1:00", header="Title,Start,End")
    assert "cues.csv has changed" in run("report", "out", "--no-audio", cwd=tmp_path).stderr
    assert "reusing shazam's matches" in run(*command, "--no-audio", cwd=tmp_path).stderr
    assert float(rows_of(tmp_path / "out/summary.csv")[0]["false_alarms_an_hour"]) == 0


@given(st.integers(0, 10**8))
def test_a_clock_time_reads_back(milliseconds):
    assert clock_s(clock_text(milliseconds / 1000, 3)) == pytest.approx(milliseconds / 1000, abs=1e-9)


def test_drop_frame_timecode_counts_every_frame_once():
    labels = [
        f"00:{minute:02d}:{second:02d};{frame:02d}"
        for minute in range(12)
        for second in range(60)
        for frame in range(30)
        if second or frame > 1 or minute % 10 == 0
    ]
    assert [clock_s(label, 29.97) for label in labels] == pytest.approx(np.arange(len(labels)) * 1001 / 30000)


titles = st.text(st.characters(categories=["L", "N", "P", "S"]) | st.just(" "), min_size=1, max_size=20).map(
    lambda text: " ".join(f"x{text}".split())
)
WRITERS = {
    "labels": lambda n, start, title: f"{start:.6f}\t{start:.6f}\t{title}",
    "tracklist": lambda n, start, title: f"{n:02d}. [{clock_text(start)}] {title}",
    "cue sheet": lambda n, start, title: (
        f'TRACK {n} AUDIO\nTITLE "{title}"\nINDEX 01 {start // 60}:{start % 60:02d}:00'
    ),
}


@settings(max_examples=60)
@given(st.sampled_from(list(WRITERS)), st.dictionaries(st.integers(0, 30000), titles, min_size=1, max_size=5))
def test_what_is_written_in_a_layout_is_read_back(tmp_path, layout, cues):
    lines = [WRITERS[layout](n, start, cues[start]) for n, start in enumerate(sorted(cues), 1)]
    (tmp_path / "r.txt").write_text("\n".join(lines), "utf-8")
    (sheet,) = open_sheets(LogFile(tmp_path / "r.txt"), afb.CueOptions())
    starts_s = elapsed_s(sheet, "start", (*sheet.usual_forms, "seconds")[0])
    assert dict(zip(starts_s, sheet.cells("title"), strict=True)) == cues


@settings(max_examples=300)
@given(
    st.sampled_from([*SHEETS.values(), *STARTS.values()]),
    st.lists(st.tuples(st.integers(0, 200), st.sampled_from([*'",\t\n:;-09[\\', "", "é"])), max_size=4),
)
def test_damaged_cues_are_scored_or_refused_but_never_crash(show, text, edits):
    for place, replacement in edits:
        text = text[:place] + replacement + text[place + 1 :]
    (show / "cues.txt").write_text(text, "utf-8")
    (show / "cues.names.csv").unlink(missing_ok=True)
    try:
        assert afb.evaluate(show / "cues.txt", show / "matches.csv").totals.recall.fillna(0).between(0, 100).all()
    except afb.AfbError as error:
        assert "cues.txt" in str(error)
