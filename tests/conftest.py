import os
import shutil
import signal
from functools import partial

# Before NumPy loads: the test processes share the cores.
os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
# Most of the tests' time goes into starting processes, so let them keep their bytecode, and start one worker each.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
if hasattr(os, "sched_setaffinity") and "PYTEST_XDIST_WORKER" in os.environ:
    cores = sorted(os.sched_getaffinity(0))
    os.sched_setaffinity(0, [cores[int(os.environ["PYTEST_XDIST_WORKER"].removeprefix("gw")) % len(cores)]])
# A shell's background job ignores Ctrl-C, and so would the commands that the tests interrupt.
signal.signal(signal.SIGINT, signal.default_int_handler)


import forking
import pytest
from filelock import FileLock
from hypothesis import HealthCheck, settings
from matplotlib.figure import Figure
from support import BROWSERS

import afb
from afb.corpus.synthetic import write_demo_music
from afb.runtime.workers import Job

pytest_plugins = ["workspaces"]

_render_figure = Figure.savefig

forking.install()
settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def blank_charts():
    """Charts are plotted, but saved blank, as rendering them takes longer than the rest of a small bench."""
    blanks = {"svg": b'<svg xmlns="http://www.w3.org/2000/svg"/>', "pdf": b""}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Figure, "savefig", lambda _, file, format, **__: file.write(blanks[format]))
        yield


@pytest.fixture
def real_charts(monkeypatch):
    """Charts are rendered in this test, as they are in any new interpreter."""
    monkeypatch.setattr(Figure, "savefig", _render_figure)


@pytest.fixture(scope="session")
def made_once(tmp_path_factory):
    """Build a folder once for all test processes. Tests only read it."""
    base = tmp_path_factory.getbasetemp()
    base = base.parent if "PYTEST_XDIST_WORKER" in os.environ else base

    def make(name, build):
        with FileLock(base / f"{name}.lock"):
            if not (base / f"{name}.done").exists():
                shutil.rmtree(base / name, ignore_errors=True)
                build(base / name)
                (base / f"{name}.done").touch()
        return base / name

    return make


@pytest.fixture(scope="session")
def music(made_once):
    """The first eight pieces of the synthetic demo music."""
    return made_once("music", lambda folder: write_demo_music(folder, Job(), tracks=8))


def write_easy_set(tracks, chunk_count, folder):
    (folder / "references").mkdir(parents=True)
    for path in tracks:
        shutil.copy(path, folder / "references")
    afb.generate(
        folder / "references",
        difficulty="easy",
        num_queries=chunk_count,
        seed=3,
        codec="wav",
        sample_rate_hz=16000,
        annotation_file=folder / "annotations.csv",
        query_dir=folder / "queries",
    )


@pytest.fixture(scope="session")
def data_set(made_once, music):
    """An easy set of twelve chunks, laid out as Pex's are."""
    return made_once("data-set", partial(write_easy_set, sorted(music.iterdir()), 12))


@pytest.fixture(scope="session")
def small_set(made_once, music):
    """The same with three tracks and one query, for tests that run a system several times."""
    return made_once("small-set", partial(write_easy_set, sorted(music.iterdir())[:3], 3))


@pytest.fixture(scope="session")
def index_of(made_once, music):
    return lambda system: made_once(f"index-{system}", lambda folder: afb.index(music, folder, system=system))


@pytest.fixture
def page():
    from playwright.sync_api import sync_playwright

    is_root = hasattr(os, "geteuid") and os.geteuid() == 0
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=next(filter(None, map(shutil.which, BROWSERS))), chromium_sandbox=not is_root
        )
        yield browser.new_context(viewport={"width": 375, "height": 700}, offline=True).new_page()
        browser.close()
