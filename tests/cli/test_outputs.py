"""No command writes over an input, or over a file of another kind."""

import shutil

import pytest
from command_lines import parser_of
from support import afb as run
from support import refusal, table
from workspaces import RIGHT, bench_answers

from afb.cli import COMMANDS, pex

# Each command with the least that it needs to get as far as writing.
PEX_FILES = "-a set/annotations.csv -m answers.csv"
INVOCATIONS = {
    "demo": "-o set",
    "bench": "set --system absent.toml -o out",
    "stress": "set/references --system absent.toml -o out",
    "protocol": "ranking set/references --system absent.toml -o out",
    "check": "base base",
    "generate": "set/references -D -n 1",
    "index": "set/references/r0.wav --system shazam",
    "match": "set/queries/q0.wav --index stored",
    "identify": "set/queries/q0.wav --index stored",
    "evaluate": PEX_FILES,
    "report": "base --no-audio",
    "review": "base",
    "record": "set/references/r0.wav -o out -n 1",
    "convert": "answers.csv",
    "tracks": "set/references/r0.wav",
    "dedupe": "set/references -m pairs.csv",
    "pack": "set/references -a set/annotations.csv -o out",
    "pex generate_query_audios": "tracks.txt -D -n 1",
    "pex generate_track_list_from_media_files": "set/references/r0.wav -o out.csv",
    "pex generate_track_list_from_fma_dataset": "raw_tracks.csv out.csv",
    "pex filter_non_matching_reference_audios": "base/references.csv out.csv -m pairs.csv",
    "pex symlink_reference_audios": "base/references.csv -a set/annotations.csv",
    "pex evaluate_matches": PEX_FILES,
}


def append_line(path):
    path.write_bytes(path.read_bytes() + b"\n")
    return path.read_bytes()


@pytest.mark.parametrize("command", sorted({*COMMANDS, *(f"pex {name}" for name in pex.SCRIPTS)} - {"pex"}))
def test_no_option_of_any_command_replaces_an_input_or_a_file_of_another_kind(command, benched, index_of):
    """Every option that takes text is pointed at such files, so that a new option cannot be forgotten."""
    shutil.copytree(index_of("shazam"), benched / "stored")
    table(benched / "pairs.csv", "r0,r1", header="reference_id,query_id")
    (benched / "tracks.txt").write_text("set/references/r0.wav\nset/references/r1.wav")
    (benched / "precious.csv").write_text("my,own\nwork,here\n")
    arguments = INVOCATIONS[command].split()
    inputs = [argument for argument in arguments if (benched / argument).is_file()]
    # Pex's scripts replace whatever their output names, except an input.
    spared = inputs if command.startswith("pex ") else ["precious.csv", *inputs]
    before = {name: (benched / name).read_bytes() for name in spared}
    for action in parser_of(command)._actions:
        if action.nargs == 0 or action.choices or action.type in (int, float):
            continue
        for name in before if action.option_strings or action.dest == "output" else ():
            if action.option_strings:
                tried = [*arguments, action.option_strings[-1], name]
            else:
                tried = [name if argument == "out.csv" else argument for argument in arguments]
            existing = set(benched.iterdir())
            run(*command.split(), *tried, cwd=benched, status=None)
            assert {name: (benched / name).read_bytes() for name in before} == before, tried
            for made in set(benched.iterdir()) - existing:  # or the next run would be refused for that
                shutil.rmtree(made) if made.is_dir() else made.unlink()


@pytest.mark.parametrize(
    "command",
    [
        "review base -o F",
        "report base --no-audio -o F",
        "report base --no-audio --markdown F",
        "report base --no-audio --latex F",
        f"evaluate {PEX_FILES} -o F",
        f"evaluate {PEX_FILES} -o F --output-format tidy",
        f"evaluate {PEX_FILES} --json F",
        f"evaluate {PEX_FILES} --write-annotations F",
    ],
)
def test_an_output_replaces_only_what_afb_wrote_and_nobody_changed(command, benched):
    shutil.copy(benched / "answers.csv", benched / "F")
    assert "--overwrite" in refusal(*command.split(), cwd=benched)
    run(*command.split(), "--overwrite", cwd=benched)
    assert (benched / "F").read_bytes() != (benched / "answers.csv").read_bytes()
    run(*command.split(), cwd=benched)
    corrected = append_line(benched / "F")
    assert "changed since afb wrote it" in refusal(*command.split(), cwd=benched)
    assert (benched / "F").read_bytes() == corrected


def test_outputs_spare_each_other_a_linked_input_and_a_folder_of_the_users(benched):
    assert "two outputs" in refusal("evaluate", *PEX_FILES.split(), "-o", "x", "--json", "x", cwd=benched)
    (benched / "link.csv").hardlink_to(benched / "answers.csv")
    assert "also an input" in refusal("evaluate", *PEX_FILES.split(), "-o", "link.csv", "--overwrite", cwd=benched)
    shutil.copytree(benched / "set", benched / "report-charts")
    assert "report-charts" in refusal("report", "base", cwd=benched)
    assert (
        "written anew"
        in bench_answers(benched, "base", options=["--references", "base/references.csv"], status=2).stderr
    )


def test_pexs_scripts_replace_any_output_but_an_input(benched):
    (benched / "out.csv").write_text("my,own\n")
    run("pex", "evaluate_matches.py", *PEX_FILES.split(), "-o", "out.csv", cwd=benched)
    assert "recall" in (benched / "out.csv").read_text()
    assert "also an input" in refusal(
        "pex", "evaluate_matches.py", *PEX_FILES.split(), "-o", "answers.csv", cwd=benched
    )


def test_a_bench_refuses_to_replace_annotations_that_were_corrected_by_hand(benched):
    command = (
        "bench set/queries -a set/annotations.csv --references set/references --system answers.csv -o out --no-audio"
    )
    run(*command.split(), cwd=benched)
    corrected = append_line(benched / "out/annotations.csv")
    assert "changed since afb wrote it" in refusal(*command.split(), cwd=benched)
    assert (benched / "out/annotations.csv").read_bytes() == corrected
    run(*command.split(), "--overwrite", cwd=benched)
    assert (benched / "out/annotations.csv").read_bytes() != corrected and not list(benched.glob("out/kept-*"))


def test_a_bench_keeps_the_results_of_a_release_that_made_no_record(benched):
    for record in list(benched.glob("base/**/.afb-written")):
        record.unlink()
    (benched / "base/.afb-bench").touch()
    corrected = append_line(benched / "base/matches/echo.csv")
    for _ in range(2):
        bench_answers(benched, "base", *RIGHT)
    assert (benched / "base/kept-1/matches/echo.csv").read_bytes() == corrected
    assert not (benched / "base/kept-2").exists()
    (benched / "base/kept-1/matches/echo.csv").write_bytes((benched / "base/matches/echo.csv").read_bytes())
    run("report", "base/kept-1", "--csv", "kept.csv", cwd=benched)
    assert "100" in (benched / "kept.csv").read_text("utf-8")
    assert [path.name for path in (benched / "base/matches").iterdir()] == ["echo.csv"]


def test_a_bench_of_its_own_matches_is_refused_and_stays_readable(benched):
    assert "Copy it elsewhere" in refusal(
        "bench", "set", "--system", "base/matches/echo.csv", "-o", "base", cwd=benched
    )
    assert not (benched / "base/UNFINISHED").exists()


@pytest.mark.parametrize(
    ("command", "edited"),
    [
        ("bench MUSIC -d easy -n 3 --system nothing.toml --no-audio -o out", "out/set-*/*/annotations.csv"),
        ("protocol ranking MUSIC -n 1 --export-clips audio --export-rate 1000 -o out", "audio/queries/*.wav"),
        ("record MUSIC -n 1 --length 3 -o out", "out/annotations.references.csv"),
        ("record MUSIC -n 1 --length 3 -o out", "out/play.wav"),
    ],
)
def test_material_that_was_edited_by_hand_outlasts_a_second_run(command, edited, music, tmp_path):
    (tmp_path / "MUSIC").mkdir()
    for path in sorted(music.glob("*.flac"))[:3]:
        shutil.copy(path, tmp_path / "MUSIC")
    (tmp_path / "nothing.toml").write_text("""match = ["{python}", "-S", "-c", "print('reference_id,query_id')"]""")
    for _ in range(2):
        run(*command.split(), cwd=tmp_path)
    corrected = append_line(path := min(tmp_path.glob(edited)))
    assert path.name in refusal(*command.split(), cwd=tmp_path)
    assert path.read_bytes() == corrected
    path.unlink()
    run(*command.split(), cwd=tmp_path)
    assert path.read_bytes()[64:] == corrected[64:-1]  # a WAV of floats has the date in its header
