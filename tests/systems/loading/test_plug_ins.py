"""A plug-in's parameters, mistakes and times."""

import enum
import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

import pytest
from support import ROOT, afb, manual_example, refusal, rows_of

from fingerprinters import FingerprinterError
from fingerprinters.parameters import parameters_of, typed_settings


class Mode(enum.Enum):
    FAST = "quick"


@dataclass
class Settings:
    weights: Path
    top_k: "int | None" = None
    min_score: float = 30
    bands: tuple[int, ...] = (1,)
    names: list[str] = field(default_factory=list)
    window: Literal[256, 512] = 256
    mode: Mode = Mode.FAST
    whiten: bool = False
    size: str | int = "auto"


@pytest.mark.parametrize(
    ("key", "text", "value"),
    [
        ("top_k", "5", 5),
        ("top_k", "none", None),
        ("min_score", "20.5", 20.5),
        ("bands", "1,2,3", (1, 2, 3)),
        ("names", "a,b", ["a", "b"]),
        ("window", "512", 512),
        ("mode", "quick", Mode.FAST),
        ("whiten", "yes", True),
        ("size", "7", 7),
        ("weights", str(ROOT / "w.npy"), ROOT / "w.npy"),
    ],
)
def test_text_takes_the_fields_type_and_survives_being_stored(key, text, value):
    made = Settings(**typed_settings(Settings, "mine", {"weights": str(ROOT / "a"), key: text}))
    assert getattr(made, key) == value and type(getattr(made, key)) is type(value)
    assert Settings(**typed_settings(Settings, "mine", json.loads(json.dumps(parameters_of(made))))) == made


@pytest.mark.parametrize(
    ("settings", "cause"),
    [({"top_k": "5.5"}, "top_k cannot be"), ({"window": "3"}, "one of 256, 512")],
)
def test_a_value_that_does_not_fit_is_refused(settings, cause):
    with pytest.raises(FingerprinterError, match=cause):
        typed_settings(Settings, "mine", settings)


def test_the_manuals_example_takes_a_threshold_when_matching(music, tmp_path):
    (tmp_path / "my_matcher.py").write_text(manual_example("python", "Loudest"))
    track = music / "synthetic00.flac"
    afb("index", track, "--system", "my_matcher:Loudest", "--set", "min_score=20.5", cwd=tmp_path)
    for min_score, count in ((20, 1), (1e6, 0)):
        afb("match", track, "--set", f"min_score={min_score}", "--overwrite", cwd=tmp_path)
        assert len(rows_of(tmp_path / "matches.csv")) == count


PLUG_IN = """import pathlib, threading, time
from dataclasses import dataclass
import numpy as np
from fingerprinters import Fingerprint, Fingerprinter, Segment

@dataclass(frozen=True)
class Mine(Fingerprinter):
    sample_rate_hz = 8000
    answer: pathlib.Path

    def fingerprint(self, samples):
        return Fingerprint(np.arange(3), np.arange(3))

    def search(self, query, index):
        return eval(self.answer.read_text("utf-8"))

def in_a_thread():
    thread = threading.Thread(target=time.sleep, args=[0.5])
    thread.start()
    thread.join()
    return []
"""


def test_a_plug_ins_mistakes_get_a_message(music, tmp_path):
    (tmp_path / "mine.py").write_text(PLUG_IN)
    track = music / "synthetic00.flac"
    assert "no default for answer" in refusal("index", track, "--system", "mine:Mine", cwd=tmp_path)
    afb("index", track, "--system", "mine:Mine,answer=answer.txt", cwd=tmp_path)
    for answer, cause in [
        ("1 / 0", "ZeroDivisionError: division by zero (" + str(tmp_path / "mine.py") + ", line 15)"),
        ("[Segment(0, 0, 1, 0, 1, 1)]", "names no track of the index"),
        ("[Segment('synthetic00', 0, 1, 0, float('nan'), 1)]", "not a number"),
        ("[Segment('synthetic00', 20, 5, 0, 5, 1)]", "ends before it begins"),
    ]:
        (tmp_path / "answer.txt").write_text(answer)
        assert cause in refusal("match", track, cwd=tmp_path)


def index_with(arguments, tracks, folder):
    """The arguments that index these tracks with a plug-in, which prints a line for each."""
    plug_in = PLUG_IN.replace("np.arange(3))", f"np.arange(3), print('called') or {arguments})")
    (folder / "mine.py").write_text(plug_in)
    return "index", *tracks, "--system", "mine:Mine,answer=answer.txt", "-T", 1


def test_arrays_in_the_place_of_details_are_refused_at_the_first_track(music, tmp_path):
    said = afb(*index_with("{'samples': samples}", [music], tmp_path), cwd=tmp_path, status=2).stderr
    assert f"({tmp_path / 'mine.py'}, line 12) has a single dict as details" in said and "arrays={" in said
    assert said.count("called") <= 2  # the worker may have begun the next


def test_arrays_with_time_on_the_second_axis_are_refused_at_their_line(music, tmp_path):
    tracks = sorted(music.iterdir())[:2]
    message = refusal(*index_with("None, {'samples': samples[None]}", tracks, tmp_path), cwd=tmp_path)
    assert f"({tmp_path / 'mine.py'}, line 12)" in message and "only the first axis" in message


def test_an_index_keeps_no_line_of_its_plug_in(music, tmp_path):
    afb(*index_with("np.arange(3)", [music / "synthetic00.flac"], tmp_path), cwd=tmp_path)
    assert b"mine.py" not in (tmp_path / "index/000001.shard").read_bytes()


def test_work_in_a_thread_counts_as_query_time(music, tmp_path):
    (tmp_path / "mine.py").write_text(PLUG_IN)
    (tmp_path / "answer.txt").write_text("in_a_thread()")
    tracks = sorted(music.iterdir())[:2]
    afb(
        "protocol", "ranking", *tracks, "--system", "mine:Mine", "--set", "answer=answer.txt", "-o", "out", cwd=tmp_path
    )
    assert all(float(row["query_ms"]) >= 500 for row in rows_of(tmp_path / "out/ranking.csv"))
