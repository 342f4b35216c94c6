"""Programs that print their keys, scripts that are started indirectly, and users who work inside afb's folders."""

import json
import shutil
import sys

import numpy as np
import pytest
import soundfile
from support import afb, refusal, rows_of, table
from workspaces import RIGHT

KEY = "k3y" + "0123456789abcdef" * 4
PHRASE = "correct horse battery staple"
HEADER = "reference_id,query_id,reference_begin,reference_end,query_begin,query_end,score"


def bench(folder, description, status=0):
    (folder / "mine.toml").write_text(description)
    afb("bench", "set", "--system", "mine.toml", "--no-audio", "-o", "out", cwd=folder, status=status)
    return float(rows_of(folder / "out/summary.csv")[0]["pooled_recall"])


@pytest.mark.parametrize("queries", ["{query}", "{queries}"])
def test_a_key_that_a_program_prints_beside_its_results_is_stored_nowhere(benched, queries):
    (benched / "chatty.py").write_text(
        f"import os, sys\nprint('{HEADER},debug')\nprint('{RIGHT[0]},' + sys.argv[1] + ' ' + os.environ['PHRASE'])"
    )
    # The last argument is no secret, and the results need that word.
    words = json.dumps(["{python}", "-S", "{here}/chatty.py", KEY, "reference_id"])[:-1]
    assert bench(benched, f'index = {words}]\nmatch = {words}, "{queries}"]\n[environment]\nPHRASE = "{PHRASE}"') > 0
    for path in filter(lambda path: path.is_file() and path.stem != "ffmpeg", (benched / "out").rglob("*")):
        assert KEY[:24].encode() not in path.read_bytes() and b"horse" not in path.read_bytes(), path


PRINTERS = {
    "as it is": "key.encode()",
    "its end": "key[4:].encode()",
    "in an address": "urllib.parse.urlencode({'token': key}).encode()",
    "in JSON": "json.dumps({'token': key}).encode()",
    "in UTF-16": "key.encode('utf-16')",
}


@pytest.mark.parametrize("key", ["Zq9a/Xk2+abc/7w==", "p!x7Rt#92kL$;a", "Tr0ub4dor3.xyz", 'Zä\\ss"Wo%20rd?'])
def test_a_key_of_any_alphabet_is_hidden_however_it_is_printed(benched, key):
    printed = " + b' (between) ' + ".join(PRINTERS.values())
    script = "import json, sys, urllib.parse\nkey = sys.argv[1].partition('=')[2]\n"
    (benched / "loud.py").write_text(f"{script}sys.stderr.buffer.write({printed})\nsys.exit(1)")
    (benched / "mine.toml").write_text(f"match = {json.dumps(['{python}', '{here}/loud.py', f'--token={key}'])}")
    systems = ("--system", "mine.toml", "--system", "answers.csv")
    stderr = afb("bench", "set", *systems, "--no-audio", "-o", "out", cwd=benched, status=3).stderr
    [log] = benched.glob("out/**/match.stderr")
    [failed, _] = json.loads((benched / "out/bench.json").read_bytes())["systems"]
    for text in (stderr, failed["error"], log.read_text("utf-8", "replace")):
        assert text.replace("\0", "").count("[hidden]") == len(PRINTERS)
        assert not any(key[begin:][:4] in text.replace("\0", "") for begin in range(len(key) - 3))


def test_a_key_in_an_error_that_is_read_as_a_track_is_stored_nowhere(benched):
    (benched / "chatty.py").write_text(
        f"import sys; print('{HEADER}'); print('{RIGHT[0]}'); print(f'bad key {{sys.argv[1]}},q1,0,10,0,10,9')"
    )
    assert bench(benched, f"match = {json.dumps(['{python}', '{here}/chatty.py', KEY])}") == 50
    assert "bad key [hidden]" in (benched / "out/matches/mine.csv").read_text()
    for path in filter(lambda path: path.is_file() and path.stem != "ffmpeg", (benched / "out").rglob("*")):
        assert KEY[:12].encode() not in path.read_bytes(), path


@pytest.mark.parametrize("command", [f'"tool --key {KEY}"', f'["tool --key {KEY}"]', f'["KEY={KEY}", "tool"]'])
def test_a_mistake_in_a_command_does_not_show_its_key(benched, command):
    (benched / "mine.toml").write_text(f"match = {command}")
    stderr = afb("bench", "set", "--system", "mine.toml", "-o", "out", cwd=benched, status=2).stderr
    assert ("cannot start" in stderr or "Write it as a [list]" in stderr) and KEY[:12] not in stderr


def test_hiding_changes_no_name_that_is_scored_and_keeps_the_header_in_a_message(benched):
    names = ["Song (catalogue)", "first-key-0001", "other-key-0002"]
    (benched / "answers.csv").write_text("\n".join([HEADER, *(f"{name},q1,0,5,0,5,9" for name in names)]))
    words = ["{python}", "-c", "print(open('answers.csv').read())", "catalogue", "reference_db", *names[1:]]
    bench(benched, f"match = {json.dumps(words)}")
    scored = {row["reference_id"] for row in rows_of(benched / "out/matches/mine.csv")}
    assert len(scored) == 3 and names[0] in scored
    (benched / "answers.csv").write_text(f"{HEADER}\nr0,q0,abc,10,0,10,9")
    stderr = afb("bench", "set", "--system", "mine.toml", "-o", "out", cwd=benched, status=2).stderr
    assert "column reference_begin: 'abc'" in stderr


def test_output_in_which_a_word_was_hidden_is_not_reused_for_a_layout_that_needs_it(benched):
    (benched / "answers.csv").write_text("song,file,begins,wrong_end,true_finish\nr0,q0,0,5,10\nr1,q1,0,5,10")
    words = json.dumps(["{python}", "-c", "print(open('answers.csv').read())", "true_finish"])
    for end, recall in (("wrong_end", 50), ("true_finish", 100)):
        layout = f'[columns]\ntitle = "song"\nrecording = "file"\nstart = "begins"\nend = "{end}"'
        (benched / "layout.toml").write_text(layout)
        assert bench(benched, f'match = {words}\noutput_format = "layout.toml"\nfiles_read = []') == recall


def test_a_word_that_marks_a_row_of_nothing_is_not_hidden(benched):
    (benched / "answers.csv").write_text("song,file,begins,ends,kind\nr0,q0,0,10,music\nr1,q1,0,10,speech")
    columns = '[columns]\ntitle = "song"\nrecording = "file"\nstart = "begins"\nend = "ends"'
    (benched / "layout.toml").write_text(f'{columns}\n[nothing]\nkind = ["speech"]')
    words = json.dumps(["{python}", "-c", "print(open('answers.csv').read())", "--detect", "speech"])
    assert bench(benched, f'match = {words}\noutput_format = "layout.toml"') == 50


def test_a_match_of_another_reference_is_not_respelled_as_the_annotated_one(benched):
    for name in ("7", "007"):
        shutil.copy(benched / "set/references/r1.wav", benched / f"set/references/{name}.wav")
    table(benched / "set/annotations.csv", "r0,q0,0,10,0,10", "7,q1,0,10,0,10")
    table(benched / "answers.csv", "r0,q0,0,10,0,10", "007,q1,0,10,0,10")
    afb("bench", "set", "--system", "answers.csv", "--no-audio", "-o", "out", cwd=benched)
    assert float(rows_of(benched / "out/summary.csv")[0]["pooled_recall"]) == 50


@pytest.mark.parametrize("name", [["{here}/no_such_matcher.py"], ["no_such_matcher.py"], ["-m", "no_such_matcher"]])
def test_a_mistyped_script_is_named(benched, name):
    (benched / "mine.toml").write_text(f"match = {json.dumps(['{python}', *name])}")
    assert "no_such_matcher" in afb("bench", "set", "--system", "mine.toml", "-o", "out", cwd=benched, status=2).stderr


def test_a_program_may_drop_an_ids_leading_zeros(benched):
    (benched / "set/references/r1.wav").rename(benched / "set/references/007.wav")
    table(benched / "set/annotations.csv", "r0,q0,0,10,0,10", "007,q1,0,10,0,10")
    table(benched / "answers.csv", "r0,q0,0,10,0,10", "7,q1,0,10,0,10")
    assert bench(benched, """match = ["{python}", "-c", "print(open('answers.csv').read())"]""") == 100


def test_a_message_that_shows_the_begin_of_a_key_hides_it(benched):
    (benched / "chatty.py").write_text(f"import sys; print('{HEADER}'); print('r0,q0,' + sys.argv[1] + ',10,0,10,9')")
    (benched / "mine.toml").write_text(f"match = {json.dumps(['{python}', '{here}/chatty.py', KEY, '{query}'])}")
    stderr = afb("bench", "set", "--system", "mine.toml", "-o", "out", cwd=benched, status=2).stderr
    assert "'[hidden]' is not a number" in stderr and KEY[:24] not in stderr


@pytest.mark.parametrize(
    "command",
    [
        ["{python}", "-m", "prog"],
        pytest.param(
            ["sh", "-c", "{python} {here}/prog.py"], marks=pytest.mark.skipif(sys.platform == "win32", reason="no sh")
        ),
    ],
)
def test_a_script_that_is_started_indirectly_is_run_again_after_a_change(benched, command):
    recalls = []
    for rows in ([HEADER, RIGHT[0]], [HEADER]):
        (benched / "prog.py").write_text(f"print(*{rows}, sep='\\n')")
        recalls.append(bench(benched, f"files_read = []\nmatch = {json.dumps(command)}"))
    assert recalls[0] > recalls[1] == 0


@pytest.fixture
def three_tracks(music, tmp_path):
    (tmp_path / "music").mkdir()
    for path in sorted(music.glob("*.flac"))[:3]:
        shutil.copy(path, tmp_path / "music")
    (tmp_path / "nothing.toml").write_text("""match = ["{python}", "-S", "-c", "print('reference_id,query_id')"]""")
    return tmp_path


def test_a_fresh_bench_leaves_the_users_files_in_its_generated_set(three_tracks):
    command = ["bench", "music", "-d", "easy", "-n", 3, "--system", "nothing.toml", "--no-audio", "-o", "out"]
    afb(*command, cwd=three_tracks)
    (home,) = three_tracks.glob("out/set-*/*/")
    own = [home.parent / "notes.txt", home / "corrected.csv", home / "queries/notes.txt"]
    for path in own:
        path.write_text("mine")
    for flags in ([], ["--fresh"]):
        afb(*command, *flags, cwd=three_tracks)
        assert [path.read_text() for path in own] == ["mine"] * 3


def test_a_changed_clip_is_rendered_again(three_tracks):
    command = ["stress", "music", "--system", "nothing.toml", "--vary", "snr=10", "-n", 2, "-o", "out"]
    afb(*command, cwd=three_tracks)
    rendered = (clip := min(three_tracks.glob("out/clips/*.wav"))).read_bytes()
    samples, rate_hz = soundfile.read(clip)
    soundfile.write(clip, np.zeros_like(samples), rate_hz)
    afb(*command, cwd=three_tracks)
    assert clip.read_bytes() == rendered


def test_an_index_keeps_the_users_files_and_takes_a_lists_new_titles(three_tracks):
    track = min((three_tracks / "music").iterdir()).name
    for title in ("Old", "New"):
        table(three_tracks / "list.csv", f"one,music/{track},{title}", header="track_id,track_file,title")
        afb("index", "list.csv", "--system", "shazam", cwd=three_tracks)
        if title == "Old":
            shutil.copy(three_tracks / "index/000001.shard", three_tracks / "index/backup.shard")
    assert (three_tracks / "index/backup.shard").is_file()
    assert ": New (one) at" in afb("identify", f"music/{track}", cwd=three_tracks).stdout


def test_no_table_replaces_a_track(benched):
    audio = (benched / "set/references/r0.wav").read_bytes()
    assert "is audio" in refusal("tracks", "set/references", "-o", "set/references/r0.wav", "--overwrite", cwd=benched)
    assert (benched / "set/references/r0.wav").read_bytes() == audio
