"""The manual's reference is current, and the examples in the docstrings run."""

import doctest
import runpy
import shutil
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path

import pandas as pd
from support import ROOT, decoded, ffmpeg, rows_of, table, write_wav

import afb
import fingerprinters

RATE_HZ = 8000
NEED_THE_NETWORK = ("bench_suite", "cluster")
MAKE_FILES_FOR_OTHERS = ("generate", "index", "match", "bench")


def test_the_reference_is_current():
    for name, text in runpy.run_path(str(ROOT / "docs" / "make_reference.py"))["pages"]().items():
        is_current = (ROOT / "docs" / name).read_text(encoding="utf-8") == text
        assert is_current, f"docs/{name} is out of date. Run: python docs/make_reference.py"
        assert str(ROOT) not in text


def examples_by_name():
    """Return the examples of every docstring in the two packages, by the name of its function or class."""
    found = {}
    for path in sorted([*ROOT.glob("afb/**/*.py"), *ROOT.glob("fingerprinters/**/*.py")]):
        if ">>> " in path.read_text(encoding="utf-8"):
            module = import_module(".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"))
            tests = doctest.DocTestFinder().find(module)
            found |= {test.name.removeprefix(f"{module.__name__}."): test.examples for test in tests if test.examples}
    return found


def write_cues(path):
    first = rows_of("annotations.csv")[0]
    cue = {"Recording": first["query_id"], "Track ID": first["reference_id"]}
    pd.DataFrame([cue | {"TC In": "00:00:01:12", "TC Out": "00:00:04:00"}]).to_excel(path, index=False)


# The files that a reader would bring. Each is made when an example first names it.
INPUTS = {
    "baseline": lambda path: shutil.copytree("results", path),
    "car.m4a": lambda path: ffmpeg("-i", "in-the-car/play.wav", "-ac", 1, "-ar", 16000, path),
    "clip.mp3": lambda path: ffmpeg("-t", 5, "-i", "music/track0.wav", path),
    "cross_annotations.csv": lambda path: table(
        path, "q,r,0,10,unanimity", header="query,reference,query_start,query_end,x_tag"
    ),
    "cues.xlsx": write_cues,
    "new.csv": lambda path: shutil.copy("matches.csv", path),
    "old.csv": lambda path: shutil.copy("matches.csv", path),
    "panako.txt": lambda path: path.write_text("1; 1; q.wav; 0; 5; music/track0.wav; 1; 0; 5; 40; 1.0 %; 1.0 %; 1\n"),
    "results.csv": lambda path: table(
        path, "q,r,0,10,0,10,9", header="query,reference,query_start,query_end,ref_start,ref_end,score"
    ),
}


def test_the_examples_in_the_docstrings_run(music, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for number, path in enumerate(sorted(music.iterdir())[:3]):
        samples = decoded(path, RATE_HZ)[: 16 * RATE_HZ]
        write_wav(Path("music", f"track{number}.wav"), samples, RATE_HZ)
    shazam = fingerprinters.create("shazam", {"fan_out": 5})
    given = {name: getattr(fingerprinters, name) for name in fingerprinters.__all__}
    given |= {"afb": afb, "dataclass": dataclass, "samples": samples[: 3 * RATE_HZ]}
    given["query"] = shazam.analyse(decoded("music/track0.wav", shazam.sample_rate_hz))

    examples = examples_by_name()
    for name in NEED_THE_NETWORK:
        del examples[name]
    for name in dict.fromkeys([*MAKE_FILES_FOR_OTHERS, *examples]):
        variables = given | {"__name__": __name__}
        for example in examples[name]:
            for file_name, write in INPUTS.items():
                if f'"{file_name}"' in example.source and not Path(file_name).exists():
                    write(Path(file_name))
            exec(compile(example.source, f"the example of {name}", "exec"), variables)
