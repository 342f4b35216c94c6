import contextlib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import afb as run
from support import refusal, rows_of

import afb

OUTPUTS = {
    "audfprint": (
        "Mon Jan  1 10:00:00 2024 Reading hash table db\n"
        "Matched    9.5 s starting at   -0.2 s in in/my q.opus to time   20.1 s in m/a with b.ogg with    36 of   88 "
        "common hashes at rank  3\nNOMATCH in/z.wav 5.6 sec 204 raw hashes\n",
        "a with b,my q,20,30,0,10,36",
    ),
    "panako": (
        "Index; Total ; Query path;Query start (s);Query stop (s); Match path;Match id; a; b; c; d; e; f\n"
        "2 ; 2 ; z.wav ; 0.0 ; 5.0 ; null ; null ; -1.000 ; -1.000 ; -1 ; -1.000 % ; -1.000 %; 0.00\n"
        "1 ; 2 ; in/q.wav-20.0_45.0 ; 1.5 ; 7.25 ; m/r.wav ; 77 ; 11.5 ; 17.25 ; 93 ; 1.020 % ; 0.990 %; 1.00\n",
        "r,q,11,18,21,28,93,1.02,0.99",
    ),
    "olaf": (
        "1, 2, in/q, live.wav, 10, 41, 0.5, 6.5, m/r, mix.mp3, 9912, 30.5, 36.5\n"
        "2, 2, in/z.wav, 0, 0, 0.0, 0.0, , 0, 0.0, 0.0\n",
        "r, mix,q, live,30,37,10,17,41",
    ),
    "baf": (
        "query,reference,query_start,query_end,ref_start,ref_end,score\nq.wav,r.wav,1.5,4.0,7.0,9.5,12\n",
        "r,q,7,10,1,4,12",
    ),
    "mirex": ("/query/q.wav\t/references/r.mp3\n/query/z.wav\t\n", "r,q,"),
}


@pytest.mark.parametrize("name", OUTPUTS)
def test_each_format_is_converted_whether_named_or_not(tmp_path, name):
    text, expected = OUTPUTS[name]
    (tmp_path / "out.txt").write_text(text)
    for options in (["--from", name], ["--overwrite"]):
        run("convert", "out.txt", *options, cwd=tmp_path)
        assert [",".join(row.values()) for row in rows_of(tmp_path / "matches.csv")] == [expected]


PANAKO = "1 ; 1 ; in/show.wav-{}.0_{}.0 ; {} ; {} ; m/r.wav ; 7 ; {} ; {} ; {} ; 1.000 % ; 1.000 %; 0.80\n".format
OLAF_HEADER = "query_index, total_queries, query_path, query_offset, match_count, query_start, query_stop, path\n"
OLAF = "1 ,1 ,in/show.wav, 0.000, {} ,{} ,{}, {}, 7, {}, {}\n".format
OLAF_JSON = (
    '{{\n "query_path": "in/show.wav",\n "query_offset": 0.000,\n'
    ' "matches": [\n  {{"match_count": {}, "query_start": {},'
    ' "query_stop": {}, "path": "{}", "reference_start": {}, "reference_stop": {}}}\n ]\n}}\n'
).format
FRAGMENTS = [(0, 0, 0, "", 0, 0), (90, 14.4, 29.5, "m/r.wav", 25.4, 40.5), (40, 0.5, 6.5, "m/r.wav", 41.5, 47.5)]
# In each, seconds 44.4 to 66.5 of the query are 25.4 to 47.5 of the reference.
WINDOWED = {
    "panako, from each window's start": PANAKO(45, 55, 1, 9, 27, 35, 90)
    + PANAKO(40, 50, 4.4, 9, 25.4, 30, 35)
    + PANAKO(50, 60, 1, 9, 32, 40, 50)
    + PANAKO(60, 70, 0.5, 6.5, 41.5, 47.5, 50),
    "panako, cached": PANAKO(40, 50, 44.4, 50, 25.4, 31, 90)
    + PANAKO(45, 55, 45, 55, 26, 36, 9)
    + PANAKO(55, 67, 55, 66.5, 36, 47.5, 9),
    "olaf, in fragments": "".join(OLAF_HEADER + OLAF(*row) for row in FRAGMENTS),
    "olaf, as JSON": "a log line\n" + OLAF_JSON(90, 44.4, 66.5, "m/r.wav", 25.4, 47.5),
    "olaf, as JSON in fragments": "".join(OLAF_JSON(*row) for row in FRAGMENTS),
    "audfprint, precomputed": "12:00:01 INFO Matched 22.1 s starting at 44.4 s in in/show.afpt to time 25.4 s in "
    "m/r.afpt with 90 of 99 common hashes at rank 0\n",
    "peakfp": '"Query","Query begin time","Query end time","Reference","Reference begin time","Reference end time",'
    '"Confidence"\n"","","","","","",""\n"show.wav","44.4","66.5","r.wav","25.4","47.5","90.0"\n',
}


@pytest.mark.parametrize("name", WINDOWED)
def test_one_stretch_is_one_row_at_its_true_time(tmp_path, name):
    (tmp_path / "out.txt").write_text(WINDOWED[name])
    afb.convert(tmp_path / "out.txt", tmp_path / "m.csv")
    assert [",".join(list(row.values())[:7]) for row in rows_of(tmp_path / "m.csv")] == ["r,show,25,48,44,67,90"]
    counts = {}
    for format in ("audfprint", "panako", "olaf", "mirex", "csv"):
        with contextlib.suppress(afb.AfbError):
            counts[format] = afb.convert(tmp_path / "out.txt", tmp_path / "m.csv", format=format, overwrite=True)
    own_format = name.partition(",")[0].replace("peakfp", "csv")
    assert counts == {own_format: 1}  # and every other format refuses


def test_another_place_in_the_track_stays_a_row_and_a_threshold_drops_it(tmp_path):
    (tmp_path / "out.txt").write_text(PANAKO(40, 50, 4, 9, 25, 30, 35) + PANAKO(45, 55, 1, 9, 87, 95, 9))
    assert afb.convert(tmp_path / "out.txt", tmp_path / "a.csv") == 2
    assert "1 match" in run("convert", "out.txt", "--min-score", 10, cwd=tmp_path).stdout


def test_a_cut_line_or_the_wrong_format_is_refused(tmp_path):
    (tmp_path / "out.txt").write_text(OUTPUTS["audfprint"][0][:100])
    assert "out.txt, line 2" in refusal("convert", "out.txt", "--from", "audfprint", cwd=tmp_path)
    assert "no line of olaf output" in refusal("convert", "out.txt", "--from", "olaf", cwd=tmp_path)


@settings(max_examples=400)
@given(
    st.sampled_from(list(OUTPUTS)),
    st.lists(st.tuples(st.integers(0, 260), st.text("0123456789.,;- \t\nenaif", max_size=4)), max_size=4),
)
def test_damaged_output_is_converted_or_refused_but_never_crashes(tmp_path, name, edits):
    text = OUTPUTS[name][0]
    for place, replacement in edits:
        text = text[:place] + replacement + text[place + 1 :]
    (tmp_path / "out.txt").write_text(text)
    try:
        count = afb.convert(tmp_path / "out.txt", tmp_path / "m.csv", format=name, overwrite=True)
    except afb.AfbError as error:
        assert "out.txt" in str(error)
    else:
        assert count == len(rows_of(tmp_path / "m.csv"))


def test_an_id_keeps_its_folders(tmp_path):
    (tmp_path / "m.csv").write_text("reference_id,query_id\nQueen/01 Intro,/clips/q\n")
    afb.convert(tmp_path / "m.csv", tmp_path / "c.csv")
    assert (tmp_path / "c.csv").read_text().splitlines()[1].startswith("Queen/01 Intro,q,")
