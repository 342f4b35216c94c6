"""Names, formats, times of day, queries in memory, and several streams."""

import io
import json
import os
import queue
import re
import subprocess
import threading
import time
from datetime import UTC, datetime, timedelta
from pathlib import Path
from types import SimpleNamespace
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from support import FORKED_AFB, afb, decoded, environment, ffmpeg, needs_unix, refusal, rows_of, table, write_wav
from workspaces import ISRC, TITLE

import afb as library
from afb.cli.identify import _stated_starts
from afb.corpus.tracks import AudioFile
from afb.logs.moments import as_datetime
from afb.systems.searching.searcher import Searcher
from afb.systems.searching.streams import StreamClock

RATE_HZ = 16000


def identified(station, *options):
    return afb("identify", "show.wav", *options, cwd=station).stdout


def test_names_are_on_the_screen_in_json_and_in_the_list(station):
    assert f"Björk and co - {TITLE} (one) at 0:05" in identified(station).replace("at 0:04.9", "at 0:05")
    row = json.loads(identified(station, "--format=json").splitlines()[0])
    assert (row["reference_id"], row["artist"], row["title"], row["isrc"]) == ("one", "Björk and co", TITLE, ISRC)
    assert "\"'=1+1" in afb("index", "--list", cwd=station).stdout


def test_started_gives_times_of_day_across_midnight(station):
    assert identified(station, "--started", "23:59:49.5").splitlines()[1].startswith("show 00:00:09-00:00:19: ")
    row = json.loads(identified(station, "--format=json", "--started", "2026-12-31T23:59:49.5+01:00").splitlines()[1])
    assert row["heard_from"].startswith("2027-01-01T00:00:09") and row["heard_from"].endswith("+01:00")
    assert "14:00" in refusal("identify", "show.wav", "--started", "noon", cwd=station)


def test_each_query_has_its_own_start_in_the_order_of_the_arguments(station, tmp_path):
    for name in ("b.wav", "folder/a.wav"):
        write_wav(tmp_path / name, decoded(station / "show.wav", RATE_HZ)[: 8 * RATE_HZ], RATE_HZ)
    (tmp_path / "folder/notes.pdf").touch()
    starts = "--started", "06:00:00.5", "--started", "18:00:00.5"
    result = afb("identify", "b.wav", "folder", *starts, "--index", station / "index", "-T", 1, cwd=tmp_path)
    assert [line[:10] for line in result.stdout.splitlines()] == ["a 18:00:02", "b 06:00:02"]
    assert result.stderr.count("left out 1 file") == 1
    assert "2 starts for 2 queries" in refusal("identify", ".", *starts, cwd=tmp_path)
    noon = datetime(2026, 1, 1, 12)
    for started, cause in ((noon, "one start for 2 queries"), ({"c": noon}, "no query's ID")):
        with pytest.raises(library.AfbError, match=cause):
            library.identify(tmp_path, station / "index", started=started)


def test_a_start_is_from_a_flag_or_else_a_track_list_or_else_the_name(station, tmp_path):
    names = "2026-03-29_01-59-59", "2026-05-01_06-00-00", "2026-05-01_07-00-00", "2026-10-25_02-30-00", "plain"
    for name in names:
        write_wav(tmp_path / f"{name}.wav", decoded(station / "show.wav", RATE_HZ)[: 8 * RATE_HZ], RATE_HZ)
    rows = [f"{name},{name}.wav,{'12:00' if '05-01' in name else ''}" for name in names]
    table(tmp_path / "list.csv", *rows, header="track_id,track_file,started")
    options = "--index", station / "index", "-T", 1, "--timezone", "Europe/Berlin"
    result = afb(
        "identify", "list.csv", *options, "--format=json", "--started", f"{names[2]}=2026-05-01T06:00Z", cwd=tmp_path
    )
    heard = [json.loads(line).get("heard_from", "") for line in result.stdout.splitlines()]
    expected = ["2026-03-29T03:00+02:00", "12:00", "2026-05-01T08:00+02:00", "", ""]
    assert [re.sub(r":\d\d\.\d+", "", time) for time in heard] == expected
    assert "came twice" in result.stderr
    assert "came twice" not in afb("identify", f"{names[3]}.wav", *options, "--format", "cue", cwd=tmp_path).stderr
    (found,) = library.identify(tmp_path / f"{names[1]}.wav", station / "index", timezone="UTC").segments[names[1]]
    assert f"{found.heard_from:%F %H:%M %z}" == "2026-05-01 06:00 +0000"


@pytest.mark.parametrize(
    "text",
    [
        *("2026-03-01", "20260301", "2026-03-01T14", "2026-03-01 14:00:30,5", "2026-03-01T1400", "2026-W09-7T14:00"),
        *("20260301T140030.5-0500", "20260301T14:00Z", "2026-03-01T14+01", "2026-03-01_14:00", "2026-03-01t14:00"),
    ],
)
def test_started_takes_each_form_of_iso_8601(text):
    (start,) = _stated_starts([text], [], [AudioFile("show", Path("show.wav"))]).values()
    assert as_datetime(start).isoformat() == datetime.fromisoformat(text).isoformat()


@pytest.fixture
def in_berlin():
    if not hasattr(time, "tzset"):
        pytest.skip("Windows has no time zone for a single process")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("TZ", "Europe/Berlin")
        time.tzset()
        yield
    time.tzset()


@pytest.mark.parametrize("zone", ["none", "named", "local offset"])
@pytest.mark.parametrize(
    ("start", "expected"),
    [
        ("2026-03-29T01:59:50.5", ["01:59:52 +0100", "03:00:04 +0200", "03:00:10 +0200", "03:00:20 +0200"]),
        ("2026-10-25T01:59:50.5", ["01:59:52 +0200", "02:00:04 +0200", "02:00:10 +0200", "02:00:20 +0200"]),
    ],
)
def test_times_of_day_follow_daylight_saving(station, in_berlin, zone, start, expected):
    naive = datetime.fromisoformat(start)
    zones = {
        "none": naive,
        "named": naive.replace(tzinfo=ZoneInfo("Europe/Berlin")),
        "local offset": naive.astimezone(),
    }
    found = library.identify(station / "show.wav", station / "index", started={"show": zones[zone]}).segments["show"]
    heard = [moment for segment in found for moment in (segment.heard_from, segment.heard_until)]
    assert [f"{moment:%H:%M:%S} {moment.astimezone():%z}" for moment in heard] == expected
    # The clocks go back at 01:00 UTC, an hour after a start at 02:00 in summer time.
    long = library.Identified("one", 0, 3660, 0, 3660, 1, heard_from=zones[zone])
    if naive.month == 10:
        assert f"{long.heard_until:%H:%M} {long.heard_until.astimezone():%z}" == "02:00 +0100"


@pytest.mark.parametrize(("start", "cause"), [("2026-03-29T02:30", "not exist"), ("2026-10-25T02:30", "came twice")])
def test_a_local_start_that_is_no_one_moment_is_refused(station, in_berlin, start, cause):
    with pytest.raises(library.AfbError, match=rf"{cause}.* offset: .*{start}:00\+02:00"):
        library.identify(station / "show.wav", station / "index", started=datetime.fromisoformat(start))


def test_names_come_from_a_track_list_and_tracks_from_a_playlist(music, station, tmp_path):
    listed = table(tmp_path / "l.csv", f"x,{music / 'synthetic00.flac'},Listed", header="track_id,track_file,Title")
    assert library.identify(station / "show.wav", references=listed).segments["show"][0].title == "Listed"
    (tmp_path / "l.m3u").write_text(f"#EXTM3U\r\n#EXTINF:40,Some\r\n{(music / 'synthetic01.flac').as_uri()}\r\n")
    assert (
        library.identify(station / "show.wav", references=tmp_path / "l.m3u").segments["show"][0].reference_id
        == "synthetic01"
    )
    (tmp_path / "l.m3u").write_text("https://example.invalid/radio\n")
    assert "line 1" in refusal("identify", tmp_path / "l.m3u", cwd=station)


def test_samples_bytes_and_open_files_are_queries(station):
    samples, data = decoded(station / "show.wav", RATE_HZ), (station / "show.wav").read_bytes()
    arrays = samples.astype(np.float16), np.stack([samples, -samples]), (samples[:, None] * 20000).astype(np.int16)
    for query in (samples, np.stack([samples, samples]), *arrays, data, io.BytesIO(data)):
        rate_hz = RATE_HZ if isinstance(query, np.ndarray) else None
        found = library.identify(query, station / "index", sample_rate_hz=rate_hz).segments["audio"]
        assert [(one.reference_id, round(one.query_begin_s)) for one in found] == [("one", 2), ("two", 20)]
    with pytest.raises(library.AfbError, match="sample_rate_hz"):
        library.identify(samples, station / "index")


@needs_unix("named pipes in the file system")
def test_a_stream_that_stalls_or_ends_holds_up_no_other(station, tmp_path):
    data, lines = ffmpeg("-i", station / "show.wav", "-f", "wav", "-"), queue.Queue()
    for name in ("unopened", "stalled", "junk", "playing"):
        os.mkfifo(tmp_path / name)
    command = [
        *FORKED_AFB,
        "identify",
        "unopened",
        "stalled",
        "junk",
        "playing",
        "--index",
        station / "index",
        "--format=json",
    ]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, cwd=tmp_path, env=environment(), **pipes) as process:
        threading.Thread(target=lambda: list(map(lines.put, process.stdout)), daemon=True).start()
        try:
            with (tmp_path / "stalled").open("wb", buffering=0) as stalled:
                stalled.write(data[:50000])
                (tmp_path / "junk").write_bytes(b"not audio")
                (tmp_path / "playing").write_bytes(data)
                rows = [json.loads(lines.get(timeout=200)) for _ in range(2)]
                stalled.write(data[50000:])
            rows += [json.loads(lines.get(timeout=60)) for _ in range(2)]
            (tmp_path / "unopened").write_bytes(data[:50000])
            assert process.wait(60) == 3
            said = process.stderr.read()
            assert b"junk" in said and b"playing: has ended" in said
        finally:
            process.kill()
    expected = [(stream, track) for stream in ("playing", "stalled") for track in ("one", "two")]
    assert [(row["query_id"], row["reference_id"]) for row in rows] == expected
    assert abs(datetime.fromisoformat(rows[0]["heard_from"]) - datetime.now(UTC)) < timedelta(minutes=5)


@needs_unix("named pipes in the file system")
def test_match_reads_pipes_together_so_one_program_can_write_them_all(station, tmp_path):
    for name in ("a", "b"):
        os.mkfifo(tmp_path / name)
    outputs = [part for name in ("a", "b") for part in ("-f", "wav", "-y", tmp_path / name)]
    writer = threading.Thread(target=ffmpeg, args=("-i", station / "show.wav", *outputs), daemon=True)
    writer.start()
    afb("match", "a", "b", "--index", station / "index", "-o", "m.csv", cwd=tmp_path)
    pairs = [(row["query_id"], row["reference_id"]) for row in rows_of(tmp_path / "m.csv")]
    assert pairs == [("a", "one"), ("a", "two"), ("b", "one"), ("b", "two")]


def fed(pipe, data):
    os.mkfifo(pipe)
    threading.Thread(target=pipe.write_bytes, args=(data,), daemon=True).start()
    return pipe


@needs_unix("named pipes in the file system")
def test_a_pipe_gives_the_files_segments(station, tmp_path):
    data = ffmpeg("-i", station / "show.wav", "-t", 17, "-ac", 2, "-f", "wav", "-")
    data += ffmpeg("-ss", 17, "-i", station / "show.wav", "-ar", 22050, "-f", "wav", "-")
    (file := tmp_path / "show.wav").write_bytes(data)
    library.match([file, fed(tmp_path / "piped", data)], station / "index", tmp_path / "m.csv", precise=True, threads=1)
    rows = {"show": [], "piped": []}
    for row in rows_of(tmp_path / "m.csv"):
        rows[row.pop("query_id")].append(row)
    assert rows["piped"] == rows["show"]
    for query in (file, fed(tmp_path / "live", data)):
        (found,) = library.identify(query, station / "index").segments.values()
        assert [(one.reference_id, one.query_begin_s, one.query_end_s) for one in found] == [
            (track, *(pytest.approx(time_s, abs=0.5) for time_s in times_s))
            for track, *times_s in [("one", 2, 14), ("two", 20, 30)]
        ]


@needs_unix("named pipes in the file system")
def test_a_reopened_pipe_outlasts_its_writers_and_counts_the_wait(station, tmp_path, monkeypatch, caplog):
    """The first writer sends 10 s, the second nothing, and the third begins 1,000 s after the first."""
    data, now = ffmpeg("-i", station / "show.wav", "-t", 10, "-f", "wav", "-"), SimpleNamespace(time_s=1.0)
    monkeypatch.setattr(
        "afb.systems.searching.streams.time", SimpleNamespace(monotonic=lambda: now.time_s, sleep=time.sleep)
    )
    pipe, later_writers = fed(tmp_path / "radio", data), [data, b""]

    def write_after_an_end(record):
        if "Waiting for a new writer" in record.getMessage():
            if not later_writers:
                raise KeyboardInterrupt
            now.time_s += 500
            threading.Thread(target=pipe.write_bytes, args=(later_writers.pop(),), daemon=True).start()
        return True

    monkeypatch.setattr(caplog.handler, "filters", [write_after_an_end])
    caplog.set_level("INFO", "afb")
    noon = datetime(2026, 1, 1, 12, tzinfo=UTC)
    found = library.identify(pipe, station / "index", reopen=True, started=noon).segments["radio"]
    assert [(one.heard_from - noon).total_seconds() for one in found] == pytest.approx([2, 1002], abs=0.5)
    assert "nothing came" in caplog.text
    with pytest.raises(library.AfbError, match="named pipes"):
        library.identify(station / "show.wav", station / "index", reopen=True)


def test_a_streams_clock_follows_a_stall_but_not_a_delay_that_is_made_up():
    clock, start = StreamClock(), datetime(2026, 1, 1, tzinfo=UTC)
    for stream_s, arrived_s in [(0, 0), (10, 10), (11, 31), (31, 31), (40, 40), (41, 101), (50, 110)]:
        clock.note(stream_s, start + timedelta(seconds=arrived_s))
    assert [(clock.at(stream_s) - start).total_seconds() for stream_s in (5, 20, 35, 45)] == [5, 20, 35, 105]


@needs_unix("/dev/fd")
@pytest.mark.parametrize(("search_s", "warning_count"), [(0, 0), (100, 1)])
def test_falling_behind_is_said_only_if_a_search_is_slower_than_the_stream(
    station, monkeypatch, caplog, search_s, warning_count
):
    now_s, search = [1000.0], Searcher.search_window

    def search_slowly(searcher, task):
        now_s[0] += search_s * (now_s[0] == 1000)
        return search(searcher, task)

    clock = SimpleNamespace(monotonic=lambda: now_s[0], sleep=time.sleep)
    monkeypatch.setattr("afb.systems.searching.streams.time", clock)
    monkeypatch.setattr(Searcher, "search_window", search_slowly)
    with subprocess.Popen(["cat", station / "show.wav"], stdout=subprocess.PIPE) as cat:
        library.identify(f"/dev/fd/{cat.stdout.fileno()}", station / "index")
    assert caplog.text.count("falling behind") == warning_count
