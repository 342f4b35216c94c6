"""Logs, cue sheets and vendors' results as they are really kept give the right plays, or a refusal.

Unless a test says otherwise, the recording `mix` lasts 120 s. Alpha plays in its first minute, and Bravo in its second.
"""

import datetime
import json
import time

import numpy as np
import openpyxl
import pytest
import soundfile
from hypothesis import given, settings
from hypothesis import strategies as st
from support import afb as run
from support import refusal, rows_of, table

import afb
from afb.corpus.tracks import AudioFile
from afb.formats.times import clock_text
from afb.logs.audio import KnownAudio
from afb.logs.moments import parse_start, start_in_name
from afb.logs.options import LogFile
from afb.logs.results import read_results
from afb.logs.sheets import check_named_columns, open_sheets
from afb.logs.truth import read_truth

RIGHT = [("mix", "Alpha", 0, 60), ("mix", "Bravo", 60, 120)]
LENGTHS_S = {"Alpha": 60, "Bravo": 60}
MATCHES_HEADER = "reference_id,query_id,query_begin,query_end,score"


def resolved(path, recordings=None, tracks=None, results=None, **options):
    """The annotations and the results, given only the recordings' lengths and the tracks' lengths and tags."""
    tracks = LENGTHS_S if tracks is None else tracks
    files = [AudioFile(name, path.with_name(name), None, (("title", name), ("artist", "Band"))) for name in tracks]
    known = KnownAudio({"mix": 120} if recordings is None else recordings, files, track_lengths_s=dict(tracks))
    options = afb.CueOptions(**options)
    sheets = open_sheets(LogFile(path, options.layout, times=options.times, is_results=False), options)
    truth = read_truth(sheets, path, known, options)
    files = {name: LogFile.of_results(named) for name, named in (results or {}).items()}
    check_named_columns([*sheets, *(sheet for file in files.values() for sheet in open_sheets(file, options))], options)
    return truth, {name: read_results(f, open_sheets(f, options), truth, known, options) for name, f in files.items()}


@pytest.fixture
def read(tmp_path):
    def plays_in(text, saved_as="utf-8", **settings):
        (tmp_path / "log.txt").write_text(text, saved_as)
        return plays_of(resolved(tmp_path / "log.txt", **settings)[0])

    return plays_in


def plays_of(plays):
    return sorted((one.recording_id, one.track_id, *(round(t, 2) for t in one.times_s.query)) for one in plays.indexed)


def rekordbox_sheet(starts, remark='REM RECORDED_BY "rekordbox-dj"\n'):
    tracks = (
        f'\tTRACK {n:02d} AUDIO\n\t\tTITLE "{title}"\n\t\tPERFORMER "Band"\n\t\tFILE "C:/Music/{title}.mp3" WAVE\n'
        f"\t\tINDEX 01 {start}\n"
        for n, (title, start) in enumerate(starts, 1)
    )
    return f'REM DATE 2026-05-01 09:00 PM\n{remark}TITLE "REC"\nFILE "mix.wav" WAVE\n{"".join(tracks)}'


MINUTES = [("Alpha", "00:00:00"), ("Bravo", "00:01:00")]
READABLE = {
    "rekordbox": (rekordbox_sheet(MINUTES), {}),
    "rekordbox without its remark": (rekordbox_sheet(MINUTES, ""), {}),
    "VirtualDJ": ("21:00 : Alpha\n21:01 : Bravo", {"timecode_start": "21:00"}),
    "VirtualDJ with dates": (
        "VirtualDJ History 2026/04/30\n---------\n21:00 : Bravo\n\nVirtualDJ History 2026/05/01\n---------\n"
        "23:59 : Band - Alpha\n00:00 : Band - Bravo",
        {"started": "2026-05-01T23:59"},
    ),
    "minutes and seconds with a dot": ("Title,Start,End\nAlpha,0.00,1.00\nBravo,1.0,2", {"times": "m.ss"}),
    "a jingle over a track": ("Start,Title,Length\n0:00,Alpha,1:08\n0:03,ID,6\n1:00,Bravo,1:00\n1:02,ID,6", {}),
    "seconds beside m.ss": ("Start,Title,Duration (mm:ss)\n0,Alpha,1.00\n60,Bravo,1.00", {}),
    "rows that say no match": ("Start,Title\n0:00,Alpha\n1:00,Bravo\n2:00,No match", {"recordings": {"mix": 200}}),
    "a TV cue sheet": ("Cue Title,Time In,Time Out,PRO\nAlpha,0:00,1:00,ASCAP\nBravo,1:00,2:00,BMI", {}),
    "starts over midnight": ("Title,Start\nAlpha,23:59:00\nBravo,00:00:00", {"timecode_start": "23:59:00"}),
    "ranges over midnight": (
        "Title,Start,End\nAlpha,23:59:40,00:00:40\nBravo,0:00:40,0:01:40",
        {"started": "23:59:40"},
    ),
    "a broadcast day": (
        "Date,Time,Title\n01.05.2026,23:59:00,Alpha\n01.05.2026,24:00:00,Bravo",
        {"started": "2026-05-01 23:59"},
    ),
    "AM and PM": (
        "Date,Time,Title\n5/1/2026,11:59:00 AM,Alpha\n5/1/2026,12:00:00 PM,Bravo",
        {"started": "2026-05-01T11:59"},
    ),
    "the day first": (
        "Date,Time,Title\n1/5/2026,06:00:10,Alpha\n1/5/2026,06:01:10,Bravo",
        {"started": "2026-05-01T06:00:10"},
    ),
    "a spreadsheet's number for the date": (
        "Date,Time,Title\n46143,06:00:00,Alpha\n46143,06:01:00,Bravo",
        {"started": "2026-05-01T06:00"},
    ),
    "dates in words": (
        "Played at,Title\n1 May 2026 06:00:10,Alpha\n1 May 2026 06:01:10,Bravo",
        {"started": "06:00:10"},
    ),
    "no header": ("2026-05-01,06:00:00,Band,Alpha\n2026-05-01,06:01:00,Band,Bravo", {"started": "06:00"}),
    "six o'clock": ("Title,Start\nAlpha,06:00:00\nBravo,06:01:00", {"timecode_start": "06:00"}),
    "six minutes": ("Title,Start\nAlpha,6:00\nBravo,7:00", {"timecode_start": "06:00"}),
    "elapsed, though started": ("0:00 Alpha\n1:00 Bravo", {"started": "21:00"}),
    "UTC": (
        "Title,Start\nAlpha,2026-05-01T04:00:00Z\nBravo,2026-05-01T04:01:00Z",
        {"started": "2026-05-01T06:00+02:00"},
    ),
    "Unix time": ("Title,Timestamp\nAlpha,1777608000\nBravo,1777608060", {"started": "2026-05-01T04:00Z"}),
    "a start in a column": (
        "Recording,Recording Start,Title,Start\n"
        "mix,2026-05-01 06:00,Alpha,06:00:00\nmix,2026-05-01 06:00,Bravo,06:01:00",
        {},
    ),
    "markers without length": ("Name\tStart\tDuration\nAlpha\t0:00.000\t0:00.000\nBravo\t1:00.000\t0:00.000", {}),
    "markers in samples": ("Name\tStart\tDuration\tTime Format\nAlpha\t0\t0\t8000 Hz\nBravo\t480000\t0\t8000 Hz", {}),
    "digits": (
        "mix_id,i_track,track_id,timestamp,artist,title,filename\nmix,0,x7,0000,Band,Alpha,Alpha.mp3\n"
        "mix,1,y8,0100,Band,Bravo,Bravo.mp3",
        {},
    ),
    "the tracks' files": ("Start,Title,Filename\n0:00,Alpha,Alpha.mp3\n1:00,Bravo,Bravo.mp3", {}),
    "named columns": ("Was,Wann\nAlpha,0:00\nBravo,1:00", {"columns": ["title=Was", "start=wann"]}),
    "the time last": ("Band - Alpha 0:00\nBand - Bravo 1:00", {}),
    "the time in brackets": ("1. Alpha (0:00)\n2. Bravo (1:00)", {}),
    "milliseconds": ("Title,Start,End\nAlpha,0,60000\nBravo,60000,120000", {}),
    "a spreadsheet's minutes, on request": (
        "Title,Start,End\nAlpha,0:00:00,1:00:00\nBravo,1:00:00,2:00:00",
        {"times": "mm:ss:00"},
    ),
    "placeholders for ISRCs": ("Title,ISRC,Start\nAlpha,000000000000,0:00\nBravo,000000000000,1:00", {}),
    "Quaero": (
        "<?xml version='1.0' encoding='UTF-8'?>\n<transcription>"
        + "".join(
            f"<MusicTrack><id>{n}</id><title>{title}</title><artist>Band</artist>\n"
            f"<startDate>2026-05-01 06:0{n}:00</startDate><endDate>2026-05-01 06:0{n + 1}:00</endDate></MusicTrack>\n"
            for n, title in enumerate(LENGTHS_S)
        )
        + "</transcription>",
        {"started": "2026-05-01T06:00"},
    ),
}


@pytest.mark.parametrize("layout", READABLE)
def test_each_layout_is_read_as_annotations_and_as_results(read, tmp_path, layout):
    text, options = READABLE[layout]
    assert read(text, **options) == RIGHT
    truth = table(tmp_path / "truth.csv", "Alpha,mix,0,60", "Bravo,mix,60,120", header=MATCHES_HEADER[:-6])
    if "timecode_start" not in options:  # which would be about those annotations too
        options = {name.replace("times", "result_times"): value for name, value in options.items()}
        _, results = resolved(truth, results={"vendor": tmp_path / "log.txt"}, **options)
        assert [(*row.pair, *row.times_s.query) for row in results["vendor"].rows] == RIGHT


def test_premieres_drop_frame_markers_need_no_rate(read):
    text = "Marker Name\tDescription\tIn\tOut\tDuration\nAlpha\t\t00;00;00;00\t00;00;00;00\t00;00;00;00\n"
    text += "Bravo\t\t00;01;00;02\t00;01;00;02\t00;00;00;00"
    assert read(text, "utf-16") == [("mix", "Alpha", 0, 60.06), ("mix", "Bravo", 60.06, 120)]  # frame 1,800


REFUSED = {
    "times of day without a start": ("Title,Start\nAlpha,06:00:10\nBravo,06:01:10", {}, "--started"),
    "midnight without a start": ("Title,Start\nAlpha,23:59:00\nBravo,00:00:00", {"recordings": {}}, "--started"),
    "VirtualDJ in a long recording": ("21:00 : Alpha\n21:01 : Bravo", {"recordings": {"mix": 7200}}, "--started"),
    "a ditto mark": ('Title,Start,End\nAlpha,0:00,0:30\n"""",0:40,1:00', {}, "names no track"),
    "a duration that may be a faded track's length": (
        "Start,Title,Duration\n0:00,Alpha,1:00\n1:00,Bravo,1:00\n1:30,Alpha,1:00\n2:30,Bravo,1:00",
        {"recordings": {"mix": 210}},
        "length=NAME",
    ),
    "minutes or minutes and seconds": ("Title,Start,End\nAlpha,0.00,0.55\nBravo,0.55,1.50", {}, "--times m.ss"),
    "a log of another day": ("Date,Time,Title\n2026-05-02,06:00:00,Alpha", {"started": "2026-05-01T06:00"}, "within"),
    "a log of two days": (
        "Date,Time,Title\n2026-05-01,06:00:00,Alpha\n2026-05-02,06:00:00,Bravo",
        {"started": "06:00"},
        "more than once",
    ),
    "a duration in minutes": (
        "Title,Start,Duration\nAlpha,0,0:50:00\nBravo,60,0:50:00",
        {},
        "--times seconds,duration",
    ),
    "the same, with no audio": (
        "Title,Start,Duration\nAlpha,0,0:15:00\nBravo,60,0:15:00",
        {"recordings": {}, "tracks": {}},
        "60 times too large",
    ),
    "minutes that fit as seconds": ("Title,Start,End\nAlpha,0,1\nBravo,1,2", {}, "0:00 to 1:00 .* --times minutes"),
    "elapsed or of the day": (
        "Title,Start,End\nAlpha,00:12:00,00:13:00",
        {"recordings": {"mix": 3600}, "started": "00:10"},
        "12:00 to 13:00 .* 2:00 to 3:00 .* --times time-of-day",
    ),
    "an empty start": ("Title,TC In,TC Out\nAlpha,0:00,1:00\nBravo,,2:00", {}, "line 3, column TC In"),
    "two columns of recordings": (
        "Show,File,Title,Start\nmix,b,Alpha,0:00",
        {"recordings": {"mix": 120, "b": 120}},
        "--column recording=File",
    ),
    "a column that is not there": ("Title,Start\nAlpha,0:00", {"columns": {"end": "Bis"}}, "no file has the column"),
    "one start for two": (
        "Title,Start\nAlpha,06:00:00",
        {"recordings": {"a": 9, "b": 9}, "started": "6:00"},
        "NAME=TIME",
    ),
    "two stations": (
        "Title,Start\nAlpha,06:00:00",
        {"recordings": {"north 2026-05-01 06-00": 120, "south 2026-05-01 06-00": 120}},
        "overlap",
    ),
    "too many lines": ("0:00 a\n" * 2_100_000, {}, "limit of 2,000,000 rows"),
    "too long a line": ("0:00 " + "a - " * 500_000, {}, "limit of 10,000 characters"),
}


@pytest.mark.parametrize("fault", REFUSED)
def test_what_cannot_be_told_is_refused_with_its_remedy(read, fault):
    text, settings, message = REFUSED[fault]
    with pytest.raises(afb.AfbError, match=message):
        read(text, **settings)


@pytest.mark.parametrize("tracks", [LENGTHS_S, {}])
@pytest.mark.parametrize(
    "text",
    ["#\tTrack Title\tArtist\tBPM\tTime\n1\tAlpha\t\t120\t01:00\n2\tBravo\t\t99\t01:00", "Alpha (1:00)\nBravo (1:00)"],
)
def test_the_tracks_lengths_are_not_taken_for_starts(read, text, tracks):
    assert read(text, tracks=tracks) == [("mix", "Alpha", 0, 0), ("mix", "Bravo", 0, 0)]


def test_a_track_ends_at_a_jingle_if_the_next_track_follows_that(read):
    log = "Start,Title,Length\n0:00,Alpha,1:00\n0:30,ID,0:06\n0:36,Bravo,1:00"
    assert read(log) == [("mix", "Alpha", 0, 30), ("mix", "Bravo", 36, 96)]


def test_no_match_by_an_artist_is_a_title(read):
    assert read("Start,End,Artist,Title\n0,60,Band,No Match", tracks={"No Match": 60}) == [("mix", "No Match", 0, 60)]


@pytest.mark.parametrize("cells", [(60, "=C2-B2"), ("=B2+D2", 60)])
def test_a_formula_without_a_value_does_no_harm_where_it_is_not_needed(tmp_path, cells):
    book = openpyxl.Workbook()
    for row in (("Title", "Start", "End", "Duration"), ("Alpha", 0, *cells), (None, None, None, "=SUM(D2:D2)")):
        book.active.append(row)
    book.save(tmp_path / "mix.xlsx")
    assert plays_of(resolved(tmp_path / "mix.xlsx")[0]) == RIGHT[:1]


def test_a_header_that_says_mmss_is_not_read_as_seconds(read):
    log, settings = "Start,Title,Duration (mmss)\n0:00,Alpha,100\n5:00,Bravo,105", {"recordings": {"mix": 600}}
    assert read(log, **settings) == [("mix", "Alpha", 0, 60), ("mix", "Bravo", 300, 365)]
    with pytest.raises(afb.AfbError, match="duration-mmss"):  # without the tracks' lengths, nothing tells
        read(log, tracks={}, **settings)


def test_a_log_covers_many_recordings_and_a_play_ends_with_its_track(read, caplog):
    recordings = {"2026-05-01_23-55-00": 300, "2026-05-02_00-00-00": 300, "2026-05-02_09-00-00": 300}
    log = "Date,Time,Title\n2026-05-01,12:00:00,Unheard\n2026-05-01,23:59:30,Alpha\n2026-05-02,00:04:30,Bravo"
    first, second, third = recordings
    assert read(log, recordings=recordings) == [
        (first, "Alpha", 270, 300),
        (second, "Alpha", 0, 30),
        (second, "Bravo", 270, 300),
    ]
    assert f"no cue for 1 recording, so any match there is false: {third!r}" in caplog.text


def test_a_log_is_followed_over_both_changes_of_daylight_saving(read):
    berlin = {"timezone": "Europe/Berlin"}
    assert read("Time,Title\n01:59:00,Alpha\n03:00:00,Bravo", started="2026-03-29T01:59", **berlin) == RIGHT
    assert read("Time,Title\n02:59:00,Alpha\n02:00:00,Bravo", started="2026-10-25T02:59+02:00", **berlin) == RIGHT
    night = {"recordings": {"2026-10-25_01-00": 3 * 3600}, **berlin}
    assert read("Time,Title\n02:40:00,Alpha\n02:10:00,Bravo", **night) == [
        ("2026-10-25_01-00", "Alpha", 6000, 6060),
        ("2026-10-25_01-00", "Bravo", 7800, 7860),
    ]
    with pytest.raises(afb.AfbError, match="came twice"):
        read("Date,Time,Title\n2026-10-25,02:40:00,Alpha", **night)
    with pytest.raises(afb.AfbError, match="does not exist"):
        read("Date,Time,Title\n2026-03-29,02:00:30,Alpha", started="2026-03-29T01:59", **berlin)


def test_this_machines_zone_is_the_default(read, monkeypatch):
    if not hasattr(time, "tzset"):
        pytest.skip("Windows has no time zone for a single process")
    with monkeypatch.context() as patch:
        patch.setenv("TZ", "Europe/Berlin")
        time.tzset()
        try:
            plays = read("Time,Title\n01:59:00,Alpha\n03:00:00,Bravo", started="2026-03-29T01:59")
        finally:
            patch.undo()
            time.tzset()
    assert plays == RIGHT


@pytest.mark.parametrize(
    "name",
    ["2026-05-01_23-55-00", "north-20260501T2355", "20260501235500_b", "2026/05/01/23.55", "2026-05-01 at 11.55.00 PM"],
)
def test_a_start_is_found_in_a_name(name):
    assert start_in_name(name)[:2] == ("2026-05-01", 23 * 3600 + 55 * 60)
    assert start_in_name("query20260501") is start_in_name("2026-13-01_23-55") is None


@pytest.mark.parametrize(
    ("code_page", "title"),
    [
        ("cp1250", "Płonąca stodoła"),
        ("cp1253", "Αγάπη"),
        ("cp1255", "שלום"),
        ("cp932", "ソラの表"),
        ("cp1251", "Песня"),
    ],
)
def test_a_code_page_is_asked_for_where_a_title_names_no_track(read, code_page, title):
    text, tracks = f"0:00 {title}\n1:00 Bravo", {title: 60, "Bravo": 60}
    with pytest.raises(afb.AfbError, match="--encoding"):
        read(text, code_page, tracks=tracks)
    assert read(text, code_page, tracks=tracks, encoding=code_page) == sorted([("mix", title, 0, 60), RIGHT[1]])


def test_a_western_code_page_needs_no_flag_where_the_titles_name_tracks(read):
    assert read("0:00 Café\n1:00 Bravo", "cp1252", tracks={"Café": 60, "Bravo": 60}) == [
        RIGHT[1],
        ("mix", "Café", 0, 60),
    ]


def test_a_workbooks_dates_and_times_are_read(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Title", "Start", "End"])
    for minutes, title in enumerate(LENGTHS_S):
        start = datetime.datetime(2026, 5, 1, 23, 59) + datetime.timedelta(minutes=minutes)
        book.active.append([title, start, start + datetime.timedelta(minutes=1)])
    book.save(tmp_path / "log.xlsx")
    assert plays_of(resolved(tmp_path / "log.xlsx", started="2026-05-01T23:59")[0]) == RIGHT


@pytest.fixture
def station(tmp_path):
    """Audio for the commands: silent, with the tracks' names in a list."""
    for name, length_s in (("recordings/2026-05-01_06-00-00", 120), ("a", 60), ("b", 60)):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        soundfile.write(tmp_path / f"{name}.wav", np.zeros(100 * length_s, np.int16), 100)
    tracks = "a,a.wav,Alpha,Band,GBAAA2600001", "b,b.wav,Bravo,Band,GBAAA2600002"
    table(tmp_path / "tracks.csv", *tracks, header="track_id,track_file,title,artist,isrc")
    log = "2026-05-01,06:00:00,Band,Alpha,GBAAA2600001", "2026-05-01,06:01:00,Band,Bravo,GBAAA2600002"
    table(tmp_path / "log.csv", *log, header="Date,Time,Artist,Title,ISRC")
    return tmp_path


@pytest.mark.parametrize("has_references", [True, False])
@pytest.mark.parametrize(
    ("header", "row"),
    [
        (MATCHES_HEADER, "Band - {title},{recording},{begin},{end},90"),
        (MATCHES_HEADER, "GB-AAA-26-0000{number},{recording},{begin},{end},90"),
        ("Recording,Title,Artist,ISRC,Start,End,Confidence", "{recording}.wav,{title},Band,,{begin},{end},90%"),
        ("ISRC,Start,Duration,Score", "GBAAA260000{number},2026-05-01 06:0{minute}:00,60,90"),
    ],
)
def test_a_vendors_results_name_tracks_in_any_way(station, header, row, has_references):
    values = [
        {"title": title, "number": n + 1, "minute": n, "begin": 60 * n, "end": 60 * n + 60}
        for n, title in enumerate(LENGTHS_S)
    ]
    table(
        station / "vendor.csv", *(row.format(recording="2026-05-01_06-00-00", **one) for one in values), header=header
    )
    audio = {"queries": station / "recordings", "references": station / "tracks.csv" if has_references else ()}
    assert afb.evaluate(station / "log.csv", station / "vendor.csv", min_score=80, **audio).totals.f1.iloc[-1] == 100


def test_an_isrc_that_contradicts_its_title_is_asked_about(station):
    table(station / "cues.csv", "Alpha,GBAAA2600001,0:00", "Bravo,GBAAA2600001,1:00", header="Title,ISRC,Start")
    assert "'Bravo' ('b' or 'a'?)" in refusal(
        "evaluate",
        "-a",
        "cues.csv",
        "-m",
        "cues.csv",
        "--references",
        "tracks.csv",
        "--queries",
        "recordings",
        cwd=station,
    )


def test_files_that_share_no_query_are_refused(station):
    table(station / "cues.csv", "monday,a,0,60", header="Recording,Title,Start,End")
    table(station / "m.csv", "a,tuesday,0,60,9", header=MATCHES_HEADER)
    assert "share no query" in refusal("evaluate", "-a", "cues.csv", "-m", "m.csv", cwd=station)


def test_a_file_of_results_stands_beside_a_live_system_in_every_command(station):
    (station / "live.toml").write_text('match = ["{python}", "-S", "-c", "print(\'' + MATCHES_HEADER + "')\"]")
    table(station / "log.csv", "06:00:00,Alpha", "06:01:00,Elsewhere", header="Time,Title")
    rows = (
        "Alpha,06:00:00,06:01:00,90",
        "Elsewhere,06:01:00,06:01:30,90",
        "Bravo,06:01:30,06:02:00,40",
        "=Odd,06:01:50,06:02:00,9",
    )
    table(station / "vendor.csv", *rows, header="Title,Start,End,Confidence")
    command = "bench recordings -a log.csv --references tracks.csv --system vendor.csv --system live.toml -o out"
    run(*command.split(), "--false-alarms-an-hour", 1, "--no-audio", cwd=station)
    vendor, live = rows_of(station / "out/summary.csv")
    assert (vendor["system"], live["system"]) == ("vendor", "live")
    # The collar leaves 50 s of Alpha. Bravo and Odd are false, but Elsewhere is annotated.
    assert [float(vendor[name]) for name in ("pooled_recall", "pooled_precision")] == pytest.approx([100, 500 / 9])
    assert (vendor["false_alarms"], float(vendor["min_score_at_budget"])) == ("2", 65)
    assert "indexing" not in json.loads((station / "out/bench.json").read_text("utf-8"))["systems"][1]
    assert [row["system"] for row in rows_of(station / "out/charts/accuracy-against-speed.csv")] == ["live"]
    assert "No regression" in run("check", "out", "out", cwd=station).stdout
    assert "2 places" in run("review", "out", cwd=station).stdout


def hms(time_s):
    return f"{time_s // 3600:02d}:{time_s // 60 % 60:02d}:{time_s % 60:02d}"


def sheet(header, row):
    """A writer for a table. `row` gets a play's title, its begin and end in the recording, and its time of day."""
    return lambda plays: "\n".join([header, *(row(*play) for play in plays)]).strip()


def excel(time_s):
    """What a spreadsheet makes of a typed m:ss."""
    return str(datetime.timedelta(minutes=time_s)).replace(",", "") if time_s < 3600 else hms(time_s)


AS_WRITTEN = {
    "seconds": sheet("Title,Start,End", lambda title, begin, end, _: f"{title},{begin},{end}"),
    "durations": sheet("Title;Start;Duration", lambda title, b, e, _: f"{title};{clock_text(b)};{clock_text(e - b)}"),
    "timecode": sheet("Title,TC In,TC Out", lambda title, b, e, _: f"{title},{hms(36000 + b)}:00,{hms(36000 + e)}:00"),
    "labels": sheet("", lambda title, begin, end, _: f"{begin:.6f}\t{end:.6f}\t{title}"),
    "CUE": sheet(
        'FILE "mix.wav" WAVE',
        lambda title, begin, *_: f'TRACK 01 AUDIO\nTITLE "{title}"\nINDEX 01 {begin // 60:02d}:{begin % 60:02d}:00',
    ),
    "rekordbox": lambda plays: rekordbox_sheet((title, hms(begin)) for title, begin, *_ in plays),
    "tracklist": sheet("", lambda title, begin, *_: f"{clock_text(begin)} Band - {title}"),
    "time last": sheet("", lambda title, begin, *_: f"Band - {title} {clock_text(begin)}"),
    "markers": sheet("Name\tStart\tDuration", lambda title, begin, *_: f"{title}\t{clock_text(begin, 3)}\t0:00.000"),
    "log": sheet("Date,Time,Artist,Title", lambda title, *times: f"{times[-1]:%Y-%m-%d,%H:%M:%S},Band,{title}"),
    "US log": sheet("Date,Time,Artist,Title", lambda title, *times: f"{times[-1]:%m/%d/%Y,%I:%M:%S %p},Band,{title}"),
}
WITH_MISHAPS = {
    "milliseconds": sheet("Title,Start,End", lambda title, begin, end, _: f"{title},{1000 * begin},{1000 * end}"),
    "minutes": sheet("Title,Start,End", lambda title, begin, end, _: f"{title},{begin / 60:.6f},{end / 60:.6f}"),
    "days": sheet("Title,Start,End", lambda title, b, e, _: f"{title},{b / 86400:.9f},{e / 86400:.9f}"),
    "no colon": sheet(
        "Title,Timestamp", lambda title, begin, *_: f"{title},{hms(begin).replace(':', '').removeprefix('00')}"
    ),
    "no colon or zeros": sheet(
        "Title,Timestamp", lambda title, begin, *_: f"{title},{int(hms(begin).replace(':', ''))}"
    ),
    "typed starts": sheet("Title,Start,End", lambda title, begin, end, _: f"{title},{excel(begin)},{excel(end)}"),
    "typed durations": sheet("Title,Start,Duration", lambda title, b, e, _: f"{title},{hms(b)},{excel(e - b)}"),
    "durations in ms": sheet("Title,Start,Duration", lambda title, b, e, _: f"{title},{hms(b)},{1000 * (e - b)}"),
    "rekordbox, no remark": lambda plays: rekordbox_sheet(((title, hms(begin)) for title, begin, *_ in plays), ""),
    "log without dates": sheet("Time,Title", lambda title, *times: f"{times[-1]:%H:%M:%S},{title}"),
    "day first": sheet("Date,Time,Title", lambda title, *times: f"{times[-1]:%d/%m/%Y,%H:%M:%S},{title}"),
    "newest first": lambda plays: AS_WRITTEN["log"](plays[::-1]),
}
TITLES = ("Alpha", "Bravo", "Charlie", "Delta", "Echo", "Foxtrot", "Golf", "Hotel")


@pytest.mark.parametrize("layout", [*AS_WRITTEN, *WITH_MISHAPS])
@settings(max_examples=12)
@given(
    lengths_s=st.lists(st.integers(30, 600), min_size=2, max_size=len(TITLES)),
    started=st.datetimes(datetime.datetime(2026, 1, 1), datetime.datetime(2026, 12, 31)),
    is_start_known=st.booleans(),
)
def test_drawn_plays_are_read_back_or_refused_and_never_become_other_plays(
    read, layout, lengths_s, started, is_start_known
):
    started, ends_s = started.replace(microsecond=0), np.cumsum(lengths_s).tolist()
    plays = [
        (title, end_s - length_s, end_s, started + datetime.timedelta(seconds=end_s - length_s))
        for title, length_s, end_s in zip(TITLES, lengths_s, ends_s, strict=False)
    ]
    options = {"started": started, "timezone": "UTC"} if is_start_known or "log" in layout else {}
    known = {"recordings": {"mix": ends_s[-1]}, "tracks": dict(zip(TITLES, lengths_s, strict=False))}
    try:
        found = read((AS_WRITTEN | WITH_MISHAPS)[layout](plays), **known, **options)
    except afb.AfbError:
        assert layout in WITH_MISHAPS
        return
    assert found == [("mix", title, begin_s, end_s) for title, begin_s, end_s, _ in plays]


def test_an_offset_west_of_greenwich_is_kept_or_the_name_gives_no_start():
    five_hours_west = datetime.timezone(datetime.timedelta(hours=-5))
    assert parse_start("20260301T1400-0500", "--started")[:3] == ("2026-03-01", 14 * 3600, five_hours_west)
    assert parse_start("20260301T140030.5", "--started")[:3] == ("2026-03-01", 14 * 3600 + 30.5, None)
    assert start_in_name("rec_20260301T1400-0500")[:3] == ("2026-03-01", 14 * 3600, five_hours_west)
    assert start_in_name("rec_20260301T1400-1500")[:3] == ("2026-03-01", 14 * 3600, None)
    assert start_in_name("rec_20260301T0400-0500") is None
