"""Makers' and users' layouts, and the three rules by which a file is read or asked about.

The recording is `radio_2026-05-01_2000`, in Zurich, where 20:00 is 18:00 UTC. Three tracks of 300 s play in turn.
"""

import csv
import datetime
import io
import json
import os

import numpy as np
import pytest
import soundfile
from hypothesis import given, settings
from hypothesis import strategies as st
from support import afb as run
from support import ffmpeg, rows_of, table
from test_logs import plays_of, resolved

import afb
from afb.corpus.credits import Credits, Name
from afb.logs.titles import TitleFinder
from afb.logs.tracks import Resolver

RADIO = "radio_2026-05-01_2000"
TITLES = ("Alpha", "Bravo", "Charlie")
RIGHT = [(RADIO, title, 300 * n, 300 * n + 300) for n, title in enumerate(TITLES)]
HEARD = [(RADIO, title, 300 * n, 300 * n + 100) for n, title in enumerate(TITLES)]
EIGHT = datetime.datetime(2026, 5, 1, 20)


def at(time_s, hours_east=2):
    return EIGHT + datetime.timedelta(hours=hours_east - 2, seconds=time_s)


def lines(header, row, plays=RIGHT):
    return "\n".join([header, *(row(title, begin, end) for _, title, begin, end in plays)])


def xml(elements, plays=RIGHT):
    fields = (element for _, *play in plays for element in elements(*play))
    rows = ("".join(f"<{tag}>{text}</{tag}>" for tag, text in row.items()) for row in fields)
    return f"<log>{''.join(f'<play>{row}</play>' for row in rows)}</log>"


def dates(begin_s, end_s):
    return {"startDate": at(begin_s), "endDate": at(end_s)}


@pytest.fixture
def read(tmp_path):
    """The plays in a file, which must be the same whether it is the annotations or a vendor's results."""

    def plays_in(text, settings="", recordings=None, tracks=None, **options):
        path = tmp_path / "log.txt"
        path.write_text(text if isinstance(text, str) else json.dumps(text), "utf-8")
        (tmp_path / "log.names.csv").unlink(missing_ok=True)
        known = {"recordings": recordings or {RADIO: 900}, "tracks": tracks or dict.fromkeys(TITLES, 300)}
        known |= {"timezone": "Europe/Zurich"} | options
        truth = table(
            tmp_path / "truth.csv",
            *(f"{title},{min(known['recordings'])},0,1" for title in known["tracks"]),
            header="reference_id,query_id,query_begin,query_end",
        )
        if not settings:
            as_annotations = plays_of(resolved(path, **known)[0])
        if "layout" in known or "columns" in known:
            return as_annotations
        rows = resolved(truth, results={"vendor": f"{path}{settings}"}, **known)[1]["vendor"].rows
        as_results = sorted((*row.pair, *row.times_s.query) for row in rows)
        assert settings or as_results == as_annotations
        return as_results

    return plays_in


def acrcloud_row(title, begin, end):
    return {
        "filename": f"/audio/{RADIO}.mp3",
        "status_code": 0 if title else 1001,
        "start_time_ms": 1000 * begin,
        "end_time_ms": 1000 * end,
        "duration_ms": 300_000 if title else None,
        "played_duration_ms": 1000 * (end - begin),
        "title": title,
        "score": 100 if title else None,
        "artists_names": "Band" if title else None,
        "isrc": None,
        "similar_results": [{"title": "Another"}],
    }


def monitored(title, begin, end, kind="music"):
    found = [{"title": title, "artists": [{"name": "Band"}], "external_ids": {}, "score": 90, "duration_ms": 300_000}]
    return {"metadata": {"timestamp_utc": str(at(begin, 0)), "played_duration": end - begin, kind: found}}


def minutes(time_s):
    return f"{time_s // 60:02d}:{time_s % 60:02d}"


MAKERS = {
    "acrcloud": lines(
        "filename,status_code,start_time,end_time,duration_ms,played_duration_ms,title,score,artists_names,isrc,acrid",
        lambda t, b, e: (
            f"{RADIO}.mp3,0,00:{minutes(b)},00:{minutes(e)},300000,100000,{t},100,Band,,9f3c\n"
            f"{RADIO}.mp3,1001,00:{minutes(e)},00:{minutes(e + 200)},,,,,,,"
        ),
        HEARD,
    ),
    "acrcloud as JSON": [acrcloud_row(*row) for _, t, b, e in HEARD for row in ((t, b, e), (None, e, e + 200))],
    "acrcloud-monitoring": {
        "data": [monitored(*HEARD[0][1:]), monitored(*HEARD[1][1:], "custom_files"), monitored(*HEARD[2][1:])]
    },
    "libretime": lines(
        "Start Time,End Time,Title,Creator,Length", lambda t, b, e: f"{at(b)},{at(e)},{t},Band,5:00", HEARD
    ),
    "serato": lines(
        "name,artist,start time,end time,playtime,deck\n5/1/2026,,5/1/2026 11:00:00 AM PDT,5/1/2026 11:15:00 AM PDT,,",
        lambda t, b, e: f"{t},Band,{at(b, -7):%I:%M:%S %p} PDT,{at(e, -7):%I:%M:%S %p} PDT,00:01:40,1",
        HEARD,
    ),
}


NO_RESULT = {"status": {"code": 1001}, "metadata": {"timestamp_utc": str(at(150, 0))}}
MAKERS["acrcloud-monitoring with a gap"] = [NO_RESULT, *MAKERS["acrcloud-monitoring"]["data"]]
MAKERS["acrcloud against one's own files"] = MAKERS["acrcloud"].replace("artists_names,isrc", "audio_id,bucket_id")
MAKERS["serato without artists"] = MAKERS["serato"].replace("artist", "notes")


@pytest.mark.parametrize("maker", MAKERS)
def test_a_makers_file_gives_what_was_heard_and_not_the_tracks_lengths(read, maker):
    assert read(MAKERS[maker]) == read(MAKERS[maker], f",layout={maker.split()[0]}") == HEARD


def test_a_monitored_jingle_does_not_hide_the_song_in_the_same_answer(read):
    both = monitored("Alpha", 0, 100)["metadata"] | monitored("Bravo", 0, 100, "custom_files")["metadata"]
    assert read({"data": [{"metadata": both}]}) == [(RADIO, "Alpha", 0, 100), (RADIO, "Bravo", 0, 100)]


def test_a_folder_of_which_nothing_is_read_is_never_taken_for_no_results(tmp_path):
    (tmp_path / "vendor").mkdir()
    (tmp_path / "vendor" / "mix.jsonl").write_text('{"result": []}\n')
    with pytest.raises(afb.AfbError, match=r"no file that afb reads, but only mix\.jsonl"):
        afb.evaluate(table(tmp_path / "truth.csv", "a,mix,0,9,0,9"), tmp_path / "vendor")


def test_audds_times_count_from_their_chunk(read):
    song = {"artist": "Band", "title": "Alpha", "score": 100, "timecode": "02:30"}
    chunks = [
        {"offset": "00:00", "songs": [song | {"start_offset": 2500, "end_offset": 12000}]},
        {"offset": "00:12", "songs": []},
        {"offset": "05:00", "songs": [song | {"title": "Bravo"}]},
    ]
    assert read({"status": "success", "result": chunks}) == [(RADIO, "Alpha", 2.5, 12), (RADIO, "Bravo", 300, 312)]


@pytest.mark.parametrize("nothing", [[], {"data": []}, {"result": []}, {"result": [{"offset": "00:00", "songs": []}]}])
def test_json_may_say_that_nothing_was_found(read, nothing):
    assert read(nothing) == []


@pytest.mark.parametrize(
    "document", [{"status": "error"}, {"data": [{"other": 1}]}, {"result": [{"other": 1}]}, [{"other": 1}], '{"a": ']
)
def test_other_json_is_never_taken_for_no_results(read, document):
    with pytest.raises(afb.AfbError, match=r"log\.txt"):
        read(document)


@pytest.mark.parametrize("name", ["vendor.json", "vendor.xml", "vendor.tsv"])
def test_a_failed_export_is_never_taken_for_no_results(tmp_path, name):
    (tmp_path / name).touch()
    with pytest.raises(afb.AfbError, match="is empty"):
        afb.evaluate(table(tmp_path / "a.csv", "Alpha,mix,10,40,0,30"), tmp_path / name)


READ = {
    "timestamp_utc": lines("timestamp_utc,title", lambda t, b, e: f"{at(b, 0)},{t}"),
    "UTC in brackets": lines("Timestamp (UTC),Title", lambda t, b, e: f"{at(b, 0)},{t}"),
    "UTC without a date": lines("Time (UTC),Title", lambda t, b, e: f"{at(b, 0):%H:%M:%S},{t}"),
    "an offset in the header": lines("Date,Time (UTC-5),Title", lambda t, b, e: f"{at(b, -5):%Y-%m-%d,%H:%M:%S},{t}"),
    "a zone in the header": lines("Start (Asia/Tokyo),Title", lambda t, b, e: f"{at(b, 9)},{t}"),
    "an end in another zone": lines("Start,End (UTC),Title", lambda t, b, e: f"{at(b)},{at(e, 0)},{t}"),
    "camel case": lines("startMs,endMs,title", lambda t, b, e: f"{1000 * b},{1000 * e},{t}"),
    "PDT": lines("Start,Title", lambda t, b, e: f"{at(b, -7):%I:%M:%S %p} PDT,{t}"),
    "SongRec": lines("song_name,album,track_key,recognition_date", lambda t, b, e: f"Band - {t},X,77,{at(b).ctime()}"),
    "a web server's dates": lines("Time,Title", lambda t, b, e: f"{at(b, 0):%d/%b/%Y:%H:%M:%S} +0000,{t}"),
    "words": lines("Time;Title", lambda t, b, e: f"Friday, May 1st, 2026 at {at(b):%H:%M:%S};{t}"),
    "date_played": lines("date_played,title", lambda t, b, e: f"{at(b)},{t}"),
    "started and ended": lines("Started,Ended,Title", lambda t, b, e: f"{at(b)},{at(e)},{t}"),
    "a length past the next start": lines("Start,Length,Title", lambda t, b, e: f"{at(b)},10:00,{t}"),
    "a jingle with the next start": lines(
        "Time,Title", lambda t, b, e: f"{at(b)},Bravo\n{at(b)},{t}" if not b else f"{at(b)},{t}"
    ),
    "a title every 10 s": lines("Time,Title", lambda t, b, e: "\n".join(f"{at(s)},{t}" for s in range(b, e, 10))),
    "a column of zones": lines("Start,Time Zone,Title", lambda t, b, e: f"{at(b, 1)},Europe/London,{t}"),
    "an end with a date of its own": lines(
        "Start Date,Start Time,End Date,End Time,Title", lambda t, b, e: f"{at(b):%Y-%m-%d,%X},{at(e):%Y-%m-%d,%X},{t}"
    ),
    "UTC without a space": lines("TIMESTAMPUTC,Title", lambda t, b, e: f"{at(b, 0)},{t}"),
    "ISO without colons": lines("Time,Title", lambda t, b, e: f"{at(b, 0):%Y%m%dT%H%M%S}Z,{t}"),
    "Go's times": lines("Time,Title", lambda t, b, e: f"{at(b, 0)} +0000 UTC,{t}"),
    "JavaScript's times": lines("Time,Title", lambda t, b, e: f"{at(b, 9):%a %b %d %Y %X} GMT+0900 (Japan Time),{t}"),
    "a title with the local zone": lines("Zone: Europe/Zurich\nTime,Title", lambda t, b, e: f"{at(b)},{t}"),
    "doubtful columns that show nothing": lines(
        "Time,Title,Studio,Status,Usage,Version", lambda t, b, e: f"{at(b)},{t},1,Played,Background,2"
    ),
    "a playout system's other columns": lines(
        "Time,Duration,Title,Song ID,Event Code,Gain,Era,Hour,Outro,Last Played",
        lambda t, b, e: f"{at(b)},5:00,{t},{4000 + b},{b},-3.5,90s,20,0:08,2026-04-28 10:00",
    ),
    "durations without a colon": lines("Time,Duration,Title", lambda t, b, e: f"{at(b)},0500,{t}"),
    "cue points beside both edges": lines("Start,End,Title,Cue In,Cue Out", lambda t, b, e: f"{b},{e},{t},0:01,4:59"),
    "flat JSON": [{"title": title, "start": begin, "end": end} for _, title, begin, end in RIGHT],
}


@pytest.mark.parametrize("case", READ)
def test_what_a_file_declares_is_read(read, case):
    assert read(READ[case]) == RIGHT


@pytest.mark.parametrize(
    "name",
    [
        *("20260501T180000+00", "20260501T180000Z_north", "a_2026-05-01_1800_utc", "20260501T1300-05"),
        *(
            "utc_20260501_1800",
            "20260501T1800UTC",
            "20260501T180000.000Z",
            "2026-05-01_1900_BST",
            "2026-05-01_2000_WEST",
        ),
    ],
)
def test_a_zone_in_a_recordings_name_is_kept(read, name):
    log = lines("Time,Title", lambda t, b, e: f"{at(b)},{t}")
    assert read(log, recordings={name: 900}) == [(name, *play[1:]) for play in RIGHT]


def test_winters_zone_in_a_recordings_name_counts_only_in_winter(read):
    log, winter = lines("Time,Title", lambda t, b, e: f"{at(b):%X},{t}"), "2026-01-15_1400_EST"
    assert read(log, recordings={winter: 900}) == [(winter, *play[1:]) for play in RIGHT]
    with pytest.raises(afb.AfbError, match="may mean summer time"):
        read(log, recordings={f"{RADIO}_CET": 900})


ASKED = {
    "an unknown end": (lines("Start,Bis,Title", lambda t, b, e: f"{at(b)},{at(e)},{t}"), "'ROLE=Bis'"),
    "an unknown duration": (lines("Start,Played (s),Title", lambda t, b, e: f"{at(b)},100,{t}"), "ROLE=Played"),
    "a column without a header": (lines("Start,,Title", lambda t, b, e: f"{b},{e},{t}"), "column 2"),
    "a monitored track without a title": ({"data": [monitored(None, 0, 100)]}, "names no track"),
    "AudD's song without a title": ({"result": [{"offset": "00:00", "songs": [{"score": 90}]}]}, "names no track"),
    "a service's error": ({"status": "error", "error": {"error_message": "limit reached"}}, "limit reached"),
    "a comma without quotes": (
        lines("Start,End,Title,Artist", lambda t, b, e: f"{b},{e},{t}{', Again' * (t == 'Bravo')},"),
        "line 3: 5 cells",
    ),
    "a first play without a title": (lines("Start,Duration,Title", lambda t, b, e: f"{b},9,{t * (b > 0)}"), "no track"),
    "an end without a start": (lines("Recording,Title,End", lambda t, b, e: f"{RADIO},{t},{e}"), "but no start"),
    "an artist without a title": (lines("Start,Artist,Title", lambda t, b, e: f"{b},Band,{t * (b > 0)}"), "no track"),
    "two durations": (
        lines("Start,duration_ms,played_duration,Title", lambda t, b, e: f"{b},300000,100,{t}"),
        "'duration_ms' and 'played_duration'",
    ),
    "an end against a duration": (
        lines("Start,End,Played Duration,Title", lambda t, b, e: f"{at(b)},{at(e)},100,{t}"),
        "give other plays",
    ),
    "durations in minutes": (lines("Start,Duration,Title", lambda t, b, e: f"{at(b)},4.5,{t}"), "duration-minutes"),
    "an edit list": (lines("In,Out,Record In,Record Out,Title", lambda t, b, e: f"0,300,{b},{e},{t}"), "'Record In'"),
    "durations that are lengths": (lines("Start,Duration,Title", lambda t, b, e: f"{b},600,{t}"), "--column length="),
    "an unknown artist": (lines("Start,Title,Interpret", lambda t, b, e: f"{b},{t},Others"), "ROLE=Interpret"),
    "another artist": (lines("Start,Title,Creator", lambda t, b, e: f"{b},{t},Others"), "'Others - Alpha'"),
    "a station's own ID": (
        lines("Start,Track ID,Title", lambda t, b, e: f"{b},Bravo,{t}"),
        r"\('Alpha' or 'Bravo'\?\)",
    ),
    "two stations": (
        lines("Time,Station,Title", lambda t, b, e: f"{at(b)},North,{t}\n{at(b + 9)},South,Alpha"),
        "'North', 'South'",
    ),
    "stations under an unknown header": (
        lines("Time,Sender,Artist,Title", lambda t, b, e: f"{at(b)},Nord,Band,{t}\n{at(b + 99)},Süd,Band,Alpha"),
        "ROLE is station",
    ),
    "stations under a doubtful header": (
        lines("Time,Source,Title", lambda t, b, e: f"{at(b)},North,{t}\n{at(b + 9)},South,Alpha"),
        "ROLE is station",
    ),
    "stations under a tag's header": (
        lines("Time,Device,Title", lambda t, b, e: f"{at(b)},North,{t}\n{at(b + 9)},South,Alpha"),
        "ROLE is station",
    ),
    "stations under a programme's header": (
        lines("Time,Show,Title", lambda t, b, e: f"{at(b)},North,{t}\n{at(b + 9)},South,Alpha"),
        "ROLE is station",
    ),
    "an end under a doubtful header": (
        lines("Start,Cue Out,Title", lambda t, b, e: f"{at(b)},1:40,{t}"),
        "ROLE is end",
    ),
    "a date under a doubtful header": (
        lines("Day,Time,Title", lambda t, b, e: f"2026-05-02,{at(b):%X},{t}"),
        "ROLE is date",
    ),
    "two days that only their weekday tells apart": (
        lines("Weekday,Time,Title", lambda t, b, e: f"Fri,{at(b):%X},{t}\nSat,{at(b + 9):%X},Alpha"),
        "the column 'Weekday'",
    ),
    "ranges that look like zones": (
        lines("Time,Title", lambda t, b, e: f"{at(b, -12):%H:%M}-{at(e + 300, -12):%H:%M},{t}"),
        "'06:00-' is no date",
    ),
    "starts under a harmless header": (
        lines("Position,Duration,Title", lambda t, b, e: f"{minutes(b)},100,{t}"),
        "ROLE=Position",
    ),
    "a duration among nested values": (
        [{"start": b, "artist": "Band", "title": t, "match": {"duration": 100}} for _, t, b, _ in HEARD],
        "ROLE is end",
    ),
    "a flag for what aired": (lines("Start,End,Title,Played", lambda t, b, e: f"{b},{e},{t},{b > 0}"), "'False' may"),
    "seconds under Usage": (lines("Start,Usage,Title", lambda t, b, e: f"{at(b)},40,{t}"), "ROLE=Usage"),
    "artists as objects": ([{"start": 0, "end": 9, "title": "Alpha", "artists": [{"name": "Band"}]}], "holds objects"),
    "durations in days": (lines("Start,Duration,Title", lambda t, b, e: f"{at(b)},0.001157,{t}"), "under 0.05 s"),
    "dots between thousands": (
        lines("Start (ms);End (ms);Title", lambda t, b, e: f"{b}.000;{e}.000;{t}"),
        "far closer together",
    ),
    "stations beside a maker's headers": (
        lines(
            "Start Time,End Time,Title,Creator,Sender",
            lambda t, b, e: f"{at(b)},{at(e)},{t},Band,Nord\n{at(b + 9)},{at(e)},Alpha,Band,Süd",
        ),
        "ROLE is station",
    ),
    "stations beside another maker's": (
        lines("song_name,recognition_date,Channel", lambda t, b, e: f"{t},{at(b)},North\nAlpha,{at(b + 9)},South"),
        "--column",
    ),
    "stations in XML": (
        xml(lambda t, b, e: [{"idMedia": n, "title": t, "artist": "Band", **dates(b + 9 * n, e)} for n in (1, 2)]),
        "ROLE is station",
    ),
    "a row that did not air": (
        lines("Time,Title,Notes", lambda t, b, e: f"{at(b)},{t},{'Skipped' * (t == 'Bravo')}"),
        "line 3, column Notes: 'Skipped' may mean",
    ),
    "another version": (lines("Start,Title,Mix Name", lambda t, b, e: f"{b},{t},Live"), r"'Alpha \(Live\)'"),
    "two streams": (
        lines("Time,stream_id,Title", lambda t, b, e: f"{at(b)},s-1,{t}\n{at(b + 9)},s-2,Alpha"),
        "'s-1', 's-2'",
    ),
    "zones under an unknown header": (lines("Start,Zeitzone,Title", lambda t, b, e: f"{at(b, 0)},UTC,{t}"), "timezone"),
    "a zone in the title": (lines("Times are UTC\nStart,Title", lambda t, b, e: f"{at(b, 0)},{t}"), r"Start \(UTC\)"),
    "a header that is all unknown": (lines("Zeit (UTC);Titel", lambda t, b, e: f"{at(b, 0)};{t}"), "no header"),
    "a duration in words": (lines("Start,Dauer,Title", lambda t, b, e: f"{at(b)},100 Sek.,{t}"), "ROLE is end"),
    "starts in the track": (lines("Start,End,Where,Title", lambda t, b, e: f"0,300,{b + 5},{t}"), "ROLE=Where"),
    "one start for all": (lines("Time,Title", lambda t, b, e: f"03:00,{t}"), "one start"),
    "hours in a CUE sheet": (
        lines("", lambda t, b, e: f'TRACK 1 AUDIO\nTITLE "{t}"\nINDEX 01 00:{minutes(b)}'),
        "--times hh:mm:ss",
    ),
    "a zone that may follow summer": (lines("Time (CET),Title", lambda t, b, e: f"{at(b)},{t}"), "daylight saving"),
    "winter's zone in summer": (lines("Time,TZ,Title", lambda t, b, e: f"{at(b)},CET,{t}"), "may mean summer time"),
    "a zone of several countries": (lines("Time,Title", lambda t, b, e: f"{at(b, -6)} CST,{t}"), "zone CST"),
}


@pytest.mark.parametrize("case", ASKED)
def test_what_could_change_the_score_is_asked_about(read, case):
    text, message = ASKED[case]
    with pytest.raises(afb.AfbError, match=message):
        read(text)


def test_every_field_of_xml_is_accounted_for(read):
    assert read(xml(lambda t, b, e: [{"title": t, "startDate": at(b), "duration": e - b}], HEARD)) == HEARD
    assert read(xml(lambda t, b, e: [{"id": t, "idMedia": 548, "genre": "Pop", **dates(b, e)}], HEARD)) == HEARD


def test_several_logs_may_follow_each_other_in_a_recording_but_not_be_of_two_stations(tmp_path):
    def plays_in(**logs):
        for name, plays in logs.items():
            (tmp_path / f"{name}.csv").write_text(
                lines("Start,End,Title", lambda t, b, e: f"{at(b)},{at(e)},{t}", plays)
            )
        known = {"recordings": {RADIO: 900}, "tracks": dict.fromkeys(TITLES, 300), "timezone": "Europe/Zurich"}
        return plays_of(resolved(tmp_path, **known)[0])

    assert plays_in(early=RIGHT[:1], late=RIGHT[1:]) == RIGHT
    with pytest.raises(afb.AfbError, match=r"early.csv, line 2 and .*south.csv, line 2 both play .* two stations"):
        plays_in(south=[(RADIO, "Charlie", 100, 400), (RADIO, "Alpha", 400, 700)])


def test_a_column_that_the_user_names_is_checked_too(read):
    log = lines("Start,Sendedauer,Title", lambda t, b, e: f"{at(b)},00:01:40,{t}")
    assert read(log, columns=["duration=Sendedauer"]) == HEARD
    assert read(log, columns=["ignore=Sendedauer"]) == RIGHT
    with pytest.raises(afb.AfbError, match="far longer than tracks do"):
        read(log, columns=["end=Sendedauer"])


def test_a_column_of_versions_chooses_between_a_tracks_recordings(read):
    log = "Start,Title,Version\n0,Alpha,\n300,Alpha,Live\n600,Alpha (Live),Live"
    plays = read(log, tracks={"Alpha": 300, "Alpha (Live)": 300})
    assert plays == [(RADIO, "Alpha", 0, 300), (RADIO, "Alpha (Live)", 300, 600), (RADIO, "Alpha (Live)", 600, 900)]


def test_a_version_counts_though_its_letters_are_in_the_title(read):
    assert read("Start,Title,Version\n0,Alive,Live", tracks={"Alive": 900, "Alive (Live)": 900}) == [
        (RADIO, "Alive (Live)", 0, 900)
    ]


def test_each_station_has_the_recordings_that_bear_its_name(read):
    log = lines("Time,Station,Title", lambda t, b, e: f"{at(b)},North,{t}\n{at(b + 9)},South,Alpha")
    north = "north_2026-05-01_2000"
    assert read(log, recordings={north: 900}) == [(north, *play[1:]) for play in RIGHT]


def test_a_file_of_results_has_its_own_zone_and_delay(read):
    log = lines("Start,End,Title", lambda t, b, e: f"{at(b + 25, 0)},{at(e + 25, 0)},{t}")
    assert read(log, ",timezone=UTC,delay_s=25") == RIGHT
    plain = lines("reference_id,query_id,query_begin,query_end", lambda t, b, e: f"{t},{RADIO},{b + 25},{e + 25}")
    assert read(plain, ",delay_s=25") == RIGHT
    with pytest.raises(afb.AfbError, match="takes layout, timezone, delay_s"):
        read(log, ",delay=25")


def test_a_unit_that_is_stated_holds_for_both_axes_of_pexs_layout(tmp_path):
    truth = table(tmp_path / "a.csv", "Alpha,mix,10,40,0,30")
    found = table(tmp_path / "m.csv", "Alpha,mix,10000,40000,0,30000")
    options = afb.CueOptions(result_times="milliseconds")
    assert afb.evaluate(truth, found, cue_options=options).totals.f1.tolist() == [100] * 3


def test_a_users_layout_describes_any_table_or_json(read, tmp_path):
    layout = tmp_path / "ours.toml"
    layout.write_text(
        'rows = "log.items[].{was: was, wann: wann, dauer: dauer.ms, art: art}"\ntimezone = "UTC"\n'
        '[columns]\ntitle = "was"\nstart = "wann"\nduration = "dauer"\n'
        '[forms]\nstart = "%d%m%y-%H%M%S"\nduration = "ms"\n[nothing]\nart = ["Wort"]'
    )
    items = [{"was": t, "wann": f"{at(b, 0):%d%m%y-%H%M%S}", "dauer": {"ms": 100_000}} for _, t, b, _ in RIGHT]
    items.append(items[0] | {"was": "Bravo", "art": "Wort"})
    assert read({"log": {"items": items}}, layout=layout) == HEARD
    text = lines("was;wann;dauer;art;Duration", lambda t, b, e: f"{t};{at(b, 0):%d%m%y-%H%M%S};100000;Musik;300")
    assert read(text, f",layout={layout}") == HEARD
    with pytest.raises(afb.AfbError, match="no column 'dauer'"):
        read(text.replace("dauer", "laenge"), layout=layout)
    with pytest.raises(afb.AfbError, match="the time is missing"):
        read({"log": {"items": [item | {"dauer": {}} for item in items]}}, layout=layout)


@pytest.mark.parametrize(
    ("document", "limit"),
    [([{}] * 2_000_001, "2,000,000 rows"), ([{"title": "a" * 10_001, "start": 0}], "10,000 characters")],
    ids=["rows", "cell"],
)
def test_the_limits_hold_for_json(read, document, limit):
    with pytest.raises(afb.AfbError, match=limit):
        read(document)


def test_music_outside_the_index_is_known_by_its_isrc(tmp_path):
    header = "Start,End,Title,ISRC"
    log = table(tmp_path / "log.csv", "0,60,Alpha,", "60,120,Für Elise,GB-AAA-26-00009", header=header)
    vendor = table(tmp_path / "vendor.csv", "0,60,Alpha,", "60,120,Bagatelle No. 25,GBAAA2600009", header=header)
    rows = resolved(log, results={"vendor": vendor})[1]["vendor"].rows
    assert [row.reference_id for row in rows] == ["Alpha"]


def with_isrcs(tmp_path):
    """A resolver of two tracks, whose IDs are `a` and `b`."""
    tracks = {"a": Credits("Alpha", "Band", "GBAAA2600001"), "b": Credits("Bravo", "Band", "GBAAA2600002")}
    return Resolver("log", tracks, lambda: TitleFinder(tracks), tmp_path / "names.csv", is_complete=True)


@pytest.mark.parametrize("order", [1, -1])
def test_a_title_under_a_second_isrc_is_asked_about_whichever_comes_first(tmp_path, order):
    names = [Name("", Credits("Bravo", "Band", isrc)) for isrc in ("GBAAA2600002", "GBAAA2699999")]
    with pytest.raises(afb.AfbError, match=r"'Band - Bravo \[GBAAA2699999\]' \('b'\?\)"):
        with_isrcs(tmp_path).resolve(names[::order])
    (tmp_path / "names.csv").write_text((tmp_path / "names.csv").read_text().replace(",,", ",none,"))
    assert with_isrcs(tmp_path).resolve(names[::order]) == {names[0]: "b", names[1]: None}


def test_a_title_that_was_corrected_beside_its_old_id_and_isrc_is_asked_about(tmp_path):
    with pytest.raises(afb.AfbError, match=r"'Band - Alpha' \('a' or 'b'\?\)"):
        with_isrcs(tmp_path).resolve([Name("b", Credits("Alpha", "Band", "GBAAA2600002"))])


def test_a_cell_may_list_several_isrcs(tmp_path):
    name = Name("", Credits(isrc="GB-AAA-26-99999; GB-AAA-26-00002"))
    assert with_isrcs(tmp_path).resolve([name]) == {name: "b"}


def test_the_truth_is_the_same_beside_any_system(tmp_path):
    cues = table(tmp_path / "cues.csv", "Band - Alpha,0,60", "Bravo,60,120", header="Title,Start,End")
    written = set()
    for rows in (["alpha,mix,0,60"], ["Bravo,other,0,999", "Band - Alpha,other,0,1"]):
        table(tmp_path / "matches.csv", *rows, header="reference_id,query_id,query_begin,query_end")
        run("evaluate", "-a", cues, "--write-annotations", f"{len(rows)}.csv", cwd=tmp_path)
        written.add((tmp_path / f"{len(rows)}.csv").read_text("utf-8"))
    assert len(written) == 1


# A right file in which every column matters: two titles are alike, and the plays are shorter than their gaps.
COLUMNS = {
    "Date": lambda t, b, e, east: f"{at(b, east):%d.%m.%Y}",
    "Start": lambda t, b, e, east: f"{at(b, east):%H:%M:%S}",
    "End": lambda t, b, e, east: f"{at(e, east):%H:%M:%S}",
    "Duration": lambda t, b, e, east: e - b,
    "Artist": lambda t, b, e, east: "Band",
    "Title": lambda t, b, e, east: t,
}
HARMLESS = {"Album": "Best of", "Year": 1999, "Genre": "Pop", "BPM": 120, "Notes": "at 12:30", "Label": "Ours"}
unknown_headers = st.text("bcdfghjkqvwxz", min_size=3, max_size=6)
any_cells = st.sampled_from(["", "7", "250.5", "4:10", "20:03:00", "Others", "2026-05-02", "GBAAA2600001", "x y"])


def csv_of(columns, east=2):
    text = io.StringIO()
    rows = ([cell(*play[1:], east) for cell in columns.values()] for play in HEARD)
    csv.writer(text).writerows([list(columns), *rows])
    return text.getvalue()


@settings(max_examples=150)
@given(st.data(), st.sampled_from(["End", "Duration"]), st.integers(-11, 12))
def test_a_renamed_header_an_added_column_or_a_shifted_zone_gives_the_same_plays_or_a_refusal(
    read, data, left_out, east
):
    columns = {name: cell for name, cell in COLUMNS.items() if name != left_out}
    change = data.draw(st.sampled_from(["rename", "add", "shift"]))
    if change == "rename":
        old, new = data.draw(st.sampled_from(list(columns))), data.draw(unknown_headers)
        columns = {new if name == old else name: cell for name, cell in columns.items()}
    elif change == "add":
        name, text = (
            data.draw(unknown_headers | st.sampled_from(["Time", "Length", "Name", "In"])),
            data.draw(any_cells),
        )
        columns[name] = lambda *_: text
    else:
        columns = {f"{name} (UTC{east:+})" if name in ("Start", "End") else name: c for name, c in columns.items()}
    try:
        assert read(csv_of(columns, east if change == "shift" else 2)) == HEARD
    except afb.AfbError:
        assert change != "shift"


@settings(max_examples=30)
@given(
    st.sets(st.sampled_from(list(HARMLESS))), st.sampled_from([["End"], ["Duration"], ["End", "Duration", "Artist"]])
)
def test_usual_headers_and_harmless_columns_are_never_refused(read, extras, left_out):
    columns = {name: cell for name, cell in COLUMNS.items() if name not in left_out}
    columns |= {name: lambda *_, name=name: HARMLESS[name] for name in sorted(extras)}
    assert read(csv_of(columns)) == (RIGHT if len(left_out) > 1 else HEARD)


def test_a_bench_takes_a_vendors_json_and_a_program_that_prints_it(tmp_path):
    (tmp_path / "music").mkdir()
    (tmp_path / "recordings").mkdir()
    for title in TITLES:
        soundfile.write(tmp_path / f"music/Band - {title}.wav", np.zeros(100 * 12, np.int16), 100)
    soundfile.write(tmp_path / "recordings/monday.wav", np.zeros(100 * 24, np.int16), 100)
    ffmpeg(
        "-f",
        "lavfi",
        "-i",
        "color=s=64x64:d=24",
        "-f",
        "lavfi",
        "-i",
        "sine=d=24:r=48000",
        tmp_path / "recordings/tuesday.mxf",
    )
    table(tmp_path / "cues.csv", "monday,Alpha,12,24", "tuesday,Bravo,12,24", header="Recording,Title,Start,End")
    (tmp_path / "audd").mkdir()
    for day, title in (("monday", "Alpha"), ("tuesday", "Bravo")):
        answer = {"result": [{"offset": "00:12", "songs": [{"artist": "Band", "title": title, "score": 90}]}]}
        (tmp_path / f"audd/{day}.json").write_text(json.dumps(answer))
    (tmp_path / "client.py").write_text(
        "import pathlib, sys; print((pathlib.Path(sys.argv[0]).parent / 'audd' / pathlib.Path(sys.argv[1]).name)"
        ".with_suffix('.json').read_text())"
    )
    (tmp_path / "live.toml").write_text('match = ["{python}", "{here}/client.py", "{query}"]\noutput_format = "audd"')
    systems = ["--system", "audd,layout=audd", "--system", f"audd{os.sep}monday.json", "--system", "live.toml"]
    run(
        "bench",
        "recordings",
        "-a",
        "cues.csv",
        "--references",
        "music",
        *systems,
        "-o",
        "out",
        "--no-audio",
        cwd=tmp_path,
    )
    recalls = {row["system"]: float(row["pooled_recall"]) for row in rows_of(tmp_path / "out/summary.csv")}
    assert recalls == {"audd": 100, "live": 100, "monday": 50}
