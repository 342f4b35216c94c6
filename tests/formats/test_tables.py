"""Tables as people really save them give the clean file's result, or a message that names the cause."""

import gzip
import math
from collections import namedtuple

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import SIX_COLUMNS, limited, refusal, table
from support import afb as run

import afb
from afb.formats.annotations import read_annotations
from afb.formats.matches import read_matches
from afb.formats.table import TableKind, table_of_text
from afb.formats.track_lists import read_track_list

MATCHES = f"{SIX_COLUMNS},score\n053963,café,10,20,0,10,7.5\nNA,q2,5,9,1,5,12\n"
ANNOTATIONS = f"{SIX_COLUMNS},tempo,echo_decay,noise_snr\n053963,café,10,20,0,10,90,0.5,5\nNA,q2,5,9,1,5,,,\n"
TRACKS = "track_id,track_file,track_duration\n053963,café.mp3,20.5\nNA,b.mp3,31\n"


def each_line(change):
    return lambda text: "".join(change(n, line) + "\n" for n, line in enumerate(text.splitlines())).encode()


def header(change):
    return each_line(lambda n, line: line if n else change(line))


FORMS = {
    **{
        name: (lambda t, name=name: t.encode(name)) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")
    },
    **{f"separator {s!r}": (lambda t, s=s: t.replace(",", s).encode()) for s in (";", "\t", "|", " , ")},
    **{f"line end {e!r}": (lambda t, e=e: t.replace("\n", e).encode()) for e in ("\r\n", "\r", "\r\r\n", "\n,,\n\n")},
    "gzip": lambda text: gzip.compress(text.encode()),
    "decimal comma": lambda text: text.replace(",", ";").replace(".5", ",5").encode(),
    "quoted decimal comma": lambda text: text.replace("7.5", '"7,5"').replace(",0.5", ',"0,5"').encode(),
    "all quoted": each_line(lambda _, line: '"' + line.replace(",", '" , "') + '"'),
    "title": lambda text: f'sep=,\n"My run, "final"\n\n{text}'.encode(),
    "title case": header(lambda line: line.replace("_", " ").title()),
    "other words": header(lambda line: line.replace("reference", "ref").replace("_begin", "Start (s)")),
    "reversed": each_line(lambda _, line: ",".join(reversed(line.split(",")))),
    "index column": each_line(lambda n, line: f"{n or ''},{line}"),
    "R's row numbers": each_line(lambda n, line: f"{n},{line}" if n else line),
    "repeated header": lambda text: text.replace("\nNA", "\n\ufeff" + text.partition("\n")[0] + "\nNA").encode(),
    "trailing separator": each_line(lambda n, line: line + "," * bool(n)),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_saved_form_reads_as_the_clean_file_does(tmp_path, form):
    path = tmp_path / "table.csv"
    path.write_bytes(FORMS[form](MATCHES))
    assert [row[:4] for row in read_matches(path).rows] == [
        ("café", "053963", (10, 20, 0, 10), 7.5),
        ("q2", "NA", (5, 9, 1, 5), 12),
    ]
    path.write_bytes(FORMS[form](ANNOTATIONS))
    assert [(*row[:3], *row.details[:3]) for row in read_annotations(path).rows] == [
        ("café", "053963", (10, 20, 0, 10), 90, 0, 5),
        ("q2", "NA", (5, 9, 1, 5), 100, 0, None),
    ]
    path.write_bytes(FORMS[form](TRACKS))
    assert [row[:2] for row in read_track_list(path)] == [("053963", tmp_path / "café.mp3"), ("NA", tmp_path / "b.mp3")]


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["70", "1.200"], None),
        (["0.500", "70", "1.200"], [0.5, 70, 1.2]),
        (["70.000", "1.200"], [70, 1.2]),
        (["1,200.5", "1.300,5", "1\xa0400,25"], [1200.5, 1300.5, 1400.25]),
    ],
)
def test_thousands_are_told_from_decimals_or_refused(cells, expected):
    text = "name;time\n" + "".join(f"a;{cell}\n" for cell in cells)
    read = table_of_text(text, "t.csv", TableKind("A table", ("name", "time")))
    if expected:
        assert read.times_s("time") == expected
    else:
        with pytest.raises(afb.AfbError, match=r"line 3.*thousands"):
            read.times_s("time")


def test_fractional_seconds_round_outward_with_one_notice(tmp_path, caplog):
    found = table(tmp_path / "m.csv", "r,q,30.2,40.1,0.9,10.0", "r,q,1.5,2,1,2")
    assert [row.span for row in read_matches(found).rows] == [(30, 41, 0, 10), (1, 2, 1, 2)]
    afb.evaluate(table(tmp_path / "a.csv", "r,q,30,41,0,10"), found)
    assert len(caplog.messages) == 1 and "2 rows were rounded outward" in caplog.text


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("r,q,1,2,x,4", "line 3, column query_begin: 'x' is not a number"),
        ("r,q,1,inf,3,4", "line 3, column reference_end: 'inf' is not a number"),
        ("r,q,1,2,3", "line 3, column query_end: the time is missing"),
        (",q,1,2,3,4", "line 3, column reference_id: the cell is empty"),
        ("r,q,1,2,5,3,4", "line 3: 7 cells, but the header has 6"),
        ('r,q,1,"1,234",3,4', "line 3, column reference_end: '1,234' could be a decimal"),
        ('"r,q,1,2,3,4\nr,q,1,2,3,4', "line 3: a quoted cell is not closed"),
        ("r,q,1,1e12,3,4", "past the limit of 10,000,000 s"),
        ("r" * 10_001 + ",q,1,2,3,4", "longer than the limit of 10,000 characters"),
    ],
    ids=lambda value: value[:20],
)
def test_a_bad_value_is_refused_with_its_place(tmp_path, row, message):
    with pytest.raises(afb.AfbError, match=message):
        read_matches(table(tmp_path / "m.csv", "r,q,1,2,3,4", row))


@pytest.mark.parametrize("spelling", ["53963,café", "refs/053963.MP3,C:\\q\\café.wav", "53963.0,cafe\u0301"])
def test_a_mangled_id_is_taken_as_the_annotated_one(tmp_path, caplog, spelling):
    truth, found = table(tmp_path / "a.csv", "053963,café,0,9,0,9"), table(tmp_path / "m.csv", f"{spelling},0,9,0,9")
    assert afb.evaluate(truth, found).totals.recall["length"] == 100
    assert len(caplog.messages) == 1
    assert afb.evaluate(truth, found, pex_exact=True).totals.recall["length"] == 0


def test_an_ambiguous_id_is_refused(tmp_path):
    truth = table(tmp_path / "a.csv", "01,q,0,9,0,9", "001,q,0,9,9,18")
    with pytest.raises(afb.AfbError, match="'1' could mean any of '001', '01'"):
        afb.evaluate(truth, table(tmp_path / "m.csv", "1,q,0,9,0,9"))


@pytest.mark.parametrize(
    ("row", "warning"),
    [("r,other,0,9,0,9", "share no query"), ("q,r,0,9,0,9", "look swapped"), ("r,q,0,9000,0,9000", "milliseconds")],
)
def test_pexs_script_scores_files_that_do_not_fit_with_a_warning(tmp_path, caplog, row, warning):
    afb.evaluate(table(tmp_path / "a.csv", "r,q,0,9,0,9"), table(tmp_path / "m.csv", row), pex_exact=True)
    assert warning in caplog.text


def test_an_id_like_a_formula_stays_text_in_the_results(tmp_path):
    for name in ("annotations.csv", "matches.csv"):
        table(tmp_path / name, "=1+1,@q,0,9,0,9")
    run("evaluate", "-o", "results.csv", cwd=tmp_path)
    assert "100.00,100.00,100.00,1,0,0,0,'@q,'=1+1," in (tmp_path / "results.csv").read_text("utf-8")


@pytest.mark.parametrize("kind", ["rows", "field", "bomb", "huge"])
def test_past_the_limits_the_refusal_needs_little_memory_and_time(tmp_path, kind):
    cap = limited(RLIMIT_AS=2**30, RLIMIT_CPU=10)
    table(tmp_path / "annotations.csv", "r,q,0,9,0,9")
    with (tmp_path / "matches.csv").open("wb") as file:
        start = f"{SIX_COLUMNS}\n".encode()
        if kind == "huge":
            file.truncate(2**33)
        elif kind == "bomb":
            file.write(gzip.compress(b"0" * 2**24) * 200)
        else:
            file.write(start + (b"r,q,0,9,0,9\n" * 2_000_001 if kind == "rows" else b"r" * 10**8))

    assert "limit of" in refusal("evaluate", cwd=tmp_path, preexec_fn=cap, new_interpreter=True)


@settings(max_examples=300)
@given(
    st.sampled_from([MATCHES, ANNOTATIONS, TRACKS]),
    st.lists(st.tuples(st.integers(0, 190), st.binary(max_size=3) | st.sampled_from([b'"', b",", b"\n", b"-", b"e9"]))),
)
def test_a_damaged_table_is_read_or_refused_but_never_crashes(tmp_path, text, edits):
    data = bytearray(text.encode())
    for place, replacement in edits[:4]:
        data[place : place + 1] = replacement
    (tmp_path / "t.csv").write_bytes(data)
    for reader in (read_matches, read_annotations):
        try:
            assert all(row.span.query_begin <= row.span.query_end for row in reader(tmp_path / "t.csv").rows)
        except afb.AfbError as error:
            assert "t.csv" in str(error)


def test_fixed_words_may_be_typed_in_any_case(tmp_path):
    path = table(
        tmp_path / "a.csv", "r,q,0,9,0,9,Sample,FADE.,TRUE", header=f"{SIX_COLUMNS},noise_type,merge_prev,reverb"
    )
    assert {"noise:sample", "merge_prev:fade", "reverb"} < set(read_annotations(path).rows[0].details.tags)


@pytest.mark.parametrize("off", ["", "0", "0.0", "False", "no"])
def test_a_flag_that_is_off_leaves_its_play_in_the_score(off):
    flags = {"outside_index": off, "found_by_review": off}
    plays = [PLAY, PLAY | {"reference_id": "missed"} | flags]
    assert afb.evaluate(plays, [PLAY]).totals.recall["length"] == 50
    assert not any(row.details.is_reviewed for row in read_annotations(plays).rows)


def test_a_stray_byte_in_utf8_is_refused_with_its_line(tmp_path):
    (tmp_path / "m.csv").write_bytes(f"{SIX_COLUMNS}\nété,éléphant,0,9,0,9\n".encode() + b"r\xe9,q,0,9,0,9\n")
    with pytest.raises(afb.AfbError, match="line 3: this is not valid text"):
        read_matches(tmp_path / "m.csv")


PLAY = {
    "reference_id": "a",
    "query_id": "q",
    "reference_begin": 0,
    "reference_end": 10,
    "query_begin": 0,
    "query_end": 10,
}


@pytest.mark.parametrize("as_row", [dict, lambda cells: namedtuple("Row", cells)(**cells)])
def test_a_list_of_rows_is_scored_as_a_file_is(as_row):
    plays = [as_row(PLAY | {"tempo": None}), as_row(PLAY | {"reference_id": "b", "query_id": "r", "tempo": math.nan})]
    found = [as_row(PLAY | {"reference_end": 4.0, "query_end": 4.0, "score": 1.234})]
    assert afb.evaluate(plays, found).totals.loc["length", "recall"] == pytest.approx(20)
    assert afb.evaluate(plays, found, equivalents=[]).totals.loc["length", "precision"] == pytest.approx(100)
    assert afb.evaluate(plays, []).totals.loc["length", "recall"] == 0
    assert len(afb.compare(plays, {"some": found, "none": []}).differences) == 1


@pytest.mark.parametrize(
    "rows, message",
    [
        ([tuple(PLAY.values())], "row 1: a tuple names no columns"),
        ([PLAY, PLAY | {"query_end": "soon"}], "row 2, column query_end"),
        ([PLAY | {"query_id": math.nan}, PLAY], "row 1, column query_id"),
        ([{"colour": "red"}], "found: colour"),
    ],
)
def test_a_bad_row_of_a_list_is_named(rows, message):
    with pytest.raises(afb.AfbError, match=message):
        afb.evaluate([PLAY], rows)


def test_a_dataframe_is_scored_as_its_saved_file_is():
    row = {"reference_id": "a", "query_id": "q"}
    matches = pd.DataFrame([row | {"score": 0.7}]).astype({"score": "float32"})
    assert afb.evaluate([row], matches, min_score=0.7).totals.recall.tolist() == [100]
    assert afb.evaluate([row], pd.DataFrame([])).totals.recall.tolist() == [0]
