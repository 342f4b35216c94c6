"""A station's files of ten minutes, from 10:00 on. Every track lasts 200 s."""

from itertools import pairwise

import numpy as np
import pytest
import soundfile
from support import afb as run
from support import rows_of, table

import afb

HEADER = "Start,End,Artist,Title"
HOURS = ("radio_2026-05-01_1000", "radio_2026-05-01_1010")


def play(begin, end, title, artist="Band"):
    return f"2026-05-01 {begin},2026-05-01 {end},{artist},{title}"


def record(folder, *names):
    (folder / "recordings").mkdir()
    for name in names:
        soundfile.write(folder / f"recordings/{name}.wav", np.zeros(100 * 600, np.int16), 100)


@pytest.fixture
def radio(tmp_path):
    for number in (1, 2, 3):
        soundfile.write(tmp_path / f"{number}.wav", np.zeros(100 * 200, np.int16), 100)
    rows = (f"{title},{n}.wav,Band,{title},GBAAA260000{n}" for n, title in enumerate(("Alpha", "Bravo", "Charlie"), 1))
    table(tmp_path / "tracks.csv", *rows, header="track_id,track_file,artist,title,isrc")
    (tmp_path / "logs").mkdir()
    return tmp_path


def bench(radio, *answers, annotations="log.csv", header=HEADER, **options):
    """Recall, precision, the plays found and the false alarms of a vendor who gives these answers."""
    vendor = table(radio / "vendor.csv", *answers, header=header)
    run = afb.bench(
        radio / "recordings",
        [str(vendor)],
        radio / "out",
        annotations=radio / annotations,
        references=radio / "tracks.csv",
        audio=False,
        cue_options=afb.CueOptions(**{"timezone": "UTC"} | options),
    )
    return figures(run.comparison, "vendor")


def figures(comparison, system):
    row = comparison.systems.loc[system]
    return round(row.pooled_recall, 1), round(row.pooled_precision, 1), row.plays_found, row.false_alarms


@pytest.mark.parametrize(
    ("answers", "false_alarms"),
    [
        ([play("10:06:41", "10:10:01", "Alpha")], 0),
        ([play("10:06:38", "10:10:09", "Alpha")], 1),
        ([play("10:06:38", "10:09:58", "Alpha"), play("10:09:00", "10:11:00", "Bravo")], 1),
    ],
    ids=["3 s late", "11 s too long", "a wrong track"],
)
def test_a_detection_that_crosses_into_the_next_recording_is_one(radio, answers, false_alarms):
    record(radio, *HOURS)
    table(radio / "log.csv", play("10:06:38", "10:09:58", "Alpha"), header=HEADER)
    assert bench(radio, *answers)[2:] == (1, false_alarms)
    assert sum(int(row["plays_reported"]) for row in rows_of(radio / "out/airplay.csv")) == len(answers)


def test_a_plays_errors_reach_into_the_next_recording(radio):
    record(radio, *HOURS)
    table(radio / "log.csv", play("10:06:38", "10:09:58", "Alpha"), header=HEADER)
    bench(radio, play("10:06:38", "10:10:58", "Alpha"))
    (row,) = rows_of(radio / "out/plays.csv")
    assert [float(row[name]) for name in ("start_s", "start_error_s", "duration_error_s")] == [398, 0, 60]


def test_a_benchs_annotations_keep_their_titles_and_their_clock(radio):
    record(radio, "a", "b")
    table(radio / "log.csv", play("10:00:00", "10:03:20", "Alpha"), header=HEADER)
    answers = play("10:00:00", "10:03:20", "Alpha"), play("10:09:00", "10:11:00", "Alpha")
    assert bench(radio, *answers, started={"a": "2026-05-01T10:00", "b": "2026-05-01T10:10"}) == (100, 62.5, 1, 1)
    files = radio / "out/annotations.csv", [radio / "vendor.csv"], radio / "r.html"
    assert figures(afb.report(*files, queries=radio / "recordings", audio=False), "vendor") == (100, 62.5, 1, 1)


def test_daily_logs_may_hand_over_in_the_middle_of_a_play(radio):
    record(radio, "radio_2026-05-01_2355")
    table(radio / "logs/playout_2026-05-01.csv", "23:59:00,Alpha", header="Time,Title")
    table(radio / "logs/playout_2026-05-02.csv", "00:01:00,Bravo", header="Time,Title")
    answers = "23:59:00,00:01:00,Band,Alpha", "00:01:00,00:04:20,Band,Bravo"
    assert bench(radio, *answers, annotations="logs") == (100, 100, 2, 0)


def test_a_days_log_may_open_with_the_play_that_crosses_its_midnight(radio):
    record(radio, "radio_2026-05-02_1000")
    table(radio / "playout_2026-05-02.csv", "23:59:00,Bravo", "10:00:00,Alpha", header="Time,Title")
    assert bench(radio, "10:00:00,10:03:20,Band,Alpha", annotations="playout_2026-05-02.csv") == (100, 100, 1, 0)


@pytest.mark.parametrize(("end", "precision", "false_alarms"), [("10:06:50", 100, 0), ("10:10:00", 50, 1)])
def test_music_outside_the_index_is_false_where_it_does_not_play(radio, end, precision, false_alarms):
    record(radio, HOURS[0])
    inside = play("10:00:00", "10:03:20", "Alpha")
    table(radio / "log.csv", inside, play("10:03:20", "10:06:40", "Outside", "Nobody"), header=HEADER)
    assert bench(radio, inside, play("10:03:20", end, "Outside", "Nobody")) == (100, precision, 1, false_alarms)


def test_two_stations_recordings_are_not_joined(radio):
    record(radio, "radio1_2026-05-01_1000", "radio2_2026-05-01_1010")
    table(radio / "log.csv", play("10:00:00", "10:03:20", "Alpha"), header=HEADER)
    assert bench(radio, play("10:09:00", "10:11:00", "Bravo"))[3] == 2


@pytest.mark.parametrize(
    ("header", "first", "second", "end"),
    [
        (HEADER, play("10:08:20", "10:11:40", "Alpha"), play("10:11:40", "10:15:00", "Bravo"), "10:11:40"),
        ("Time,Title", "10:08:20,Alpha", "10:11:40,Bravo", "10:11:40"),
        ("Time,Title", "10:08:20,Alpha", "10:10:30,Bravo", "10:10:30"),
    ],
    ids=["with ends", "only starts", "faded out early"],
)
def test_the_last_play_of_one_recordings_log_goes_on_in_the_next(radio, header, first, second, end):
    record(radio, *HOURS)
    for name, row in zip(HOURS, (first, second), strict=True):
        table(radio / f"logs/{name}.csv", row, header=header)
    last_end = "10:15:00" if end == "10:11:40" else "10:13:50"
    answers = play("10:08:20", end, "Alpha"), play(end, last_end, "Bravo")
    assert bench(radio, *answers, annotations="logs") == (100, 100, 2, 0)


def test_rows_that_meet_where_two_recordings_do_are_one_play(radio):
    record(radio, *HOURS)
    table(radio / "log.csv", f"{HOURS[0]},500,600,Alpha", f"{HOURS[1]},0,100,Alpha", header="Recording,Start,End,Title")
    assert bench(radio, play("10:08:20", "10:11:40", "Alpha")) == (100, 100, 1, 0)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("radio_20260501T0800Z", {"timezone": "Europe/Berlin"}),
        ("radio_2026-05-01_0958", {"started": "2026-05-01T10:00"}),
        ("radio", {"started": "10:00"}),
    ],
)
def test_a_report_reads_another_file_as_its_bench_would(radio, name, options):
    record(radio, name)
    plays = play("10:00:00", "10:03:20", "Alpha"), play("10:03:20", "10:06:40", "Outside", "Nobody")
    table(radio / "log.csv", *plays, header=HEADER)
    assert bench(radio, *plays, **options) == (100, 100, 1, 0)
    other = table(radio / "other.csv", *plays, header=HEADER)
    assert figures(afb.report(None, [radio / "out", other], radio / "r.html", audio=False), "other") == (100, 100, 1, 0)


def test_the_date_in_a_logs_name_is_that_of_its_times(radio):
    record(radio, HOURS[0], "radio_2026-05-02_1000")
    table(radio / "logs/playout_2026-05-01.csv", "10:00:00,Alpha", header="Time,Title")
    table(radio / "logs/playout_2026-05-02.csv", "10:05:00,Bravo", header="Time,Title")
    answers = play("10:00:00", "10:03:20", "Alpha"), play("10:05:00", "10:08:20", "Bravo").replace("05-01", "05-02")
    assert bench(radio, *answers, annotations="logs") == (100, 100, 2, 0)


@pytest.mark.parametrize(
    ("name", "lines", "message"),
    [
        ("playout_2026-05-02.csv", ["Time,Title", "10:00:00,Alpha"], "any date in its name"),
        ("log_UTC.csv", ["Time,Title", "10:00:00,Alpha"], "has the zone UTC"),
        (
            "log.csv",
            ["Date,Time,Title", "1.5.2026,10:00:00,Alpha", "1.5.2026,23:58:00,Bravo", "1.5.2026,00:01:00,Alpha"],
            "give the plays after midnight their own date",
        ),
        ("log.csv", ["Start,Artist,Title,ISRC", "0,Nobody,Outside,GBAAA2600001"], r"'Nobody - Outside' \('Alpha'\?\)"),
    ],
)
def test_a_log_that_contradicts_itself_or_its_name_is_refused(radio, name, lines, message):
    record(radio, HOURS[0])
    table(radio / name, *lines[1:], header=lines[0])
    with pytest.raises(afb.AfbError, match=message):
        bench(radio, play("10:00:00", "10:03:20", "Alpha"), annotations=name, timezone="Europe/Berlin")


@pytest.mark.parametrize("station", ["Radio 1", "South"])
def test_a_vendors_file_of_one_station_stays_out_of_anothers_recording(radio, station):
    record(radio, "radio1_2026-05-01_1000", "Radio 1 Xtra_2026-05-01_1010")
    late = play("10:15:00", "10:18:20", "Bravo")
    rows = f"Radio 1 Xtra,{play('10:10:00', '10:13:20', 'Alpha')}", f"Radio 1,{late}", f"South,{late}"
    table(radio / "log.csv", f"Radio 1,{play('10:04:00', '10:07:20', 'Alpha')}", *rows, header=f"Station,{HEADER}")
    early = play("10:00:00", "10:03:20", "Charlie")
    false_alarms = bench(radio, f"{station},{late}", f"{station},{early}", header=f"Station,{HEADER}")[3]
    assert false_alarms == (station == "Radio 1")


@pytest.mark.parametrize(
    ("artist", "title", "false_alarms"),
    [("Nobody", "Outside (feat. X)", 0), ("Outside", "Nobody feat. X", 0), ("Nobody feat. X", "Another", 1)],
)
def test_music_outside_the_index_may_be_billed_in_another_way(radio, artist, title, false_alarms):
    record(radio, HOURS[0])
    inside = play("10:00:00", "10:03:20", "Alpha")
    table(radio / "log.csv", inside, play("10:03:20", "10:06:40", "Outside", "Nobody feat. X"), header=HEADER)
    assert bench(radio, inside, play("10:03:20", "10:06:40", title, artist))[3] == false_alarms


@pytest.mark.parametrize(("end", "false_alarms"), [("10:10:03", 0), ("10:10:09", 1)])
def test_music_outside_the_index_may_be_heard_a_little_into_the_next_recording(radio, end, false_alarms):
    record(radio, *HOURS)
    inside = play("10:00:00", "10:03:20", "Alpha")
    table(radio / "log.csv", inside, play("10:06:38", "10:09:58", "Outside", "Nobody"), header=HEADER)
    assert bench(radio, inside, play("10:06:43", end, "Outside", "Nobody"))[3] == false_alarms


def test_written_annotations_keep_the_music_outside_the_index(radio):
    record(radio, HOURS[0])
    plays = play("10:00:00", "10:03:20", "Alpha"), play("10:03:20", "10:06:40", "Outside", "Nobody")
    table(radio / "log.csv", *plays, header=HEADER)
    audio = "--queries", "recordings", "--references", "tracks.csv", "--timezone", "UTC"
    run("evaluate", "-a", "log.csv", "-m", "log.csv", *audio, "--write-annotations", "read.csv", cwd=radio)
    assert bench(radio, *plays, annotations="read.csv") == (100, 100, 1, 0)


def test_a_system_within_the_budget_keeps_all_its_recall(radio):
    """One false alarm in 50 minutes keeps to 1.3 an hour, though it would not in 40 minutes."""
    record(radio, *(f"radio_2026-05-01_10{n}0" for n in range(5)))
    plays = [play(f"10:{n}0:00", f"10:{n}3:20", "Alpha") for n in range(5)]
    log = table(radio / "log.csv", *plays, header=HEADER)
    answers = *(f"{row},50" for row in plays), f"{play('10:05:00', '10:06:00', 'Bravo')},90"
    vendor = table(radio / "vendor.csv", *answers, header=f"{HEADER},Score")
    audio = {"queries": radio / "recordings", "references": radio / "tracks.csv"}
    row = afb.compare(log, {"vendor": vendor}, **audio, false_alarms_an_hour=1.3).systems.loc["vendor"]
    assert (row.recall_at_budget, row.false_alarms_an_hour_at_budget) == pytest.approx((100, 1.2))


def test_a_wider_collar_in_the_new_bench_hides_no_regression(radio):
    record(radio, "radio")
    header = "Start,End,Title"
    log = table(radio / "log.csv", "100,140,Alpha", header=header)
    for name, row, collar_s in (("old", "100,140,Alpha", None), ("new", "104,136,Alpha", 5)):
        systems = {"vendor": table(radio / f"{name}.csv", row, header=header)}
        audio = {"references": radio / "tracks.csv", "audio": False}
        afb.bench(radio / "recordings", systems, radio / name, annotations=log, collar_s=collar_s, **audio)
    assert "fell by 11.11 points" in afb.check(radio / "old", radio / "new").regressions[0]
    assert figures(afb.report(None, [radio / "new", radio / "old"], radio / "r.html"), "new/vendor")[0] == 80


def test_daily_logs_may_cover_more_days_than_were_recorded(radio):
    record(radio, "radio_2026-05-02_1000")
    for day, title in ((1, "Bravo"), (2, "Alpha"), (3, "Charlie")):
        table(radio / f"logs/playout_2026-05-0{day}.csv", f"10:00:00,{title}", header="Time,Title")
    assert bench(radio, "10:00:00,10:03:20,Band,Alpha", annotations="logs") == (100, 100, 1, 0)
    (radio / "logs/playout_2026-05-02.csv").unlink()
    with pytest.raises(afb.AfbError, match="none of its plays is within a recording"):
        bench(radio, "10:00:00,10:03:20,Band,Alpha", annotations="logs")


def test_a_days_results_in_a_zone_that_they_do_not_state_are_refused(radio):
    record(radio, HOURS[0])

    def hours(*titles_by_hour):
        edges = ("00:00", "03:20", "06:40", "09:59")
        return [
            play(f"{hour}:{begin}", f"{hour}:{end}", title)
            for hour, titles in titles_by_hour
            for (begin, end), title in zip(pairwise(edges), titles, strict=True)
        ]

    aired, later = ("Alpha", "Bravo", "Charlie"), ("Unknown",) * 3
    table(radio / "log.csv", *hours((10, aired)), header=HEADER)
    with pytest.raises(afb.AfbError, match="2 h earlier"):
        bench(radio, *hours(("08", aired), (10, later)))
    assert bench(radio, *hours(("08", aired), (10, aired))) == (100, 100, 3, 0)
