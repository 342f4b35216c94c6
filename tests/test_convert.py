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
