"""Each command once, in a new interpreter that starts its own workers, as a user's run does.

The other tests start copies of the test process instead, which is quicker, but has every library loaded already.
"""

from support import afb, decoded, rows_of, write_wav

from afb.cli import COMMANDS

# In an order in which each finds what the earlier ones wrote. `demo` is a `bench` on music that takes long to make.
RUNS = (
    "tracks music -o tracks.csv",
    "generate tracks.csv -d easy -n 2 -s 1 -c wav -r 8000",
    "index music --system shazam",
    "match queries",
    "identify music/0.wav",
    "convert matches.csv -o converted.csv",
    "evaluate -m converted.csv",
    "pex evaluate_matches.py",
    "pack -o packed",
    "bench packed --system shazam -o results",
    "report results --no-audio",
    "check results results",
    "review results",
    "dedupe tracks.csv -o distinct.csv",
    "record music -n 2 -o recorded",
    "stress music --system shazam --vary snr=20 -n 1 -o stress",
    "protocol clips packed --own-queries --system shazam -o clips",
    "demo --help",
)


def test_every_command_works_from_a_new_interpreter(music, tmp_path):
    assert {run.split()[0] for run in RUNS} == set(COMMANDS)
    for number in range(3):
        write_wav(tmp_path / f"music/{number}.wav", decoded(music / f"synthetic0{number}.flac", 8000), 8000)
    for run in RUNS:
        afb(*run.split(), cwd=tmp_path, new_interpreter=True)
    assert float(rows_of(tmp_path / "results/summary.csv")[0]["pooled_recall"]) > 80
    assert all("<svg" in path.read_text("utf-8") for path in (tmp_path / "results/charts").glob("*.svg"))
