"""Start afb's own Python processes as copies of the test process, which has the libraries loaded already.

Starting interpreters would be most of the suite's time. Once this is installed, `subprocess.Popen` forks instead for
`python -P -m afb...` and `python -P -c "...afb..."`, which is how afb starts its workers and its measured steps. The
copy gets the same streams, environment, folder and process group as a new interpreter would.

Any other command starts as usual, and so does everything that it starts. Where there is no `os.fork`, all of them do.
"""

import contextvars
import gc
import getpass
import inspect
import os
import pkgutil
import runpy
import signal
import subprocess
import sys
import tempfile
import traceback
from functools import cache
from importlib import import_module
from pathlib import Path
from types import SimpleNamespace

import numpy as np
from filelock import FileLock

from afb.audio.loudness import loudness_lufs
from afb.reporting.pages import TEMPLATES
from afb.runtime import ffmpeg
from afb.runtime.cache import code_digest
from fingerprinters import Index, create
from fingerprinters.registry import BUILT_IN

_execute_child = subprocess.Popen._execute_child
_PIPE_ENDS = ("p2cread", "p2cwrite", "c2pread", "c2pwrite", "errread", "errwrite")
# afb imports these only when it needs them, so each copy would import them again.
_LATE_IMPORTS = ("scipy.signal", "matplotlib.backends.backend_pdf", "matplotlib.backends.backend_svg", "tinytag")


def install():
    if hasattr(os, "fork"):
        subprocess.Popen._execute_child = _fork_or_execute


def _is_afbs_own(command):
    match command:
        case [sys.executable, "-P", "-m" | "-c", str(program), *_]:
            return "afb" in program
    return False


def _fork_or_execute(process, command, *details):
    if not _is_afbs_own(command):
        return _execute_child(process, command, *details)
    launch = SimpleNamespace(**inspect.signature(_execute_child).bind(process, command, *details).arguments)
    _prepare_for_copies()
    is_set_up, set_up = os.pipe()
    process.pid = os.fork()
    if not process.pid:
        _live_as_the_child(launch)
    os.close(set_up)
    os.read(is_set_up, 1)  # ends once the child has let go of our files, by which time it has its process group
    os.close(is_set_up)
    process._child_created = True
    return process._close_pipe_fds(*(getattr(launch, end) for end in _PIPE_ENDS))


@cache
def _prepare_for_copies():
    """Do once what each copy would otherwise do again."""
    _import_everything()
    for name in TEMPLATES.list_templates(["html"]):
        TEMPLATES.get_template(name)
    code_digest("fingerprinters")
    code_digest("afb", "fingerprinters")
    ffmpeg.version()
    _load_compiled_code()


def _load_compiled_code():
    """Run each built-in system. Only one test process at a time does, so its loops are compiled only once."""
    samples = np.random.default_rng(0).standard_normal(12 * 11025, np.float32)
    loudness_lufs(np.column_stack([samples, samples]), 11025)
    # Two processes begin at opposite ends, so neither waits long for the other.
    for name in sorted(BUILT_IN, key="triad".__eq__, reverse=os.environ.get("PYTEST_XDIST_WORKER") == "gw0"):
        with FileLock(Path(tempfile.gettempdir(), f"afb-tests-{getpass.getuser()}-{name}.lock")):
            system = create(name)
            index = Index.of({"noise": system.fingerprint(samples)})
            system.search(system.analyse(np.r_[samples[::-1], samples]), index)


def _import_everything():
    for name in _LATE_IMPORTS:
        import_module(name)
    for package in map(import_module, ("afb", "fingerprinters")):
        for module in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
            if not module.name.endswith(("__main__", ".remote")):  # the latter would bring Dask along
                import_module(module.name)


def _live_as_the_child(launch):
    """Run the program, and end the process with its status."""
    status = 1
    try:
        gc.freeze()  # the parent's objects are neither walked, which would copy their pages, nor finalised
        _take_settings(launch)
        _take_streams(launch.p2cread, launch.c2pwrite, launch.errwrite)
        contextvars.Context().run(_run_python, *map(str, launch.args[2:]))
        status = 0
    except SystemExit as error:
        if isinstance(error.code, str):
            print(error.code, file=sys.stderr)
        else:
            status = error.code or 0
    except BaseException:
        traceback.print_exc()
    finally:
        try:
            sys.stdout.flush()
            sys.stderr.flush()
        finally:
            os._exit(status)


def _take_settings(launch):
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    if launch.start_new_session:
        os.setsid()
    if launch.process_group == 0:
        os.setpgid(0, 0)
    if launch.cwd:
        os.chdir(launch.cwd)
    if launch.env is not None:
        environment = dict(launch.env)
        os.environ.clear()
        os.environ.update(environment)
    sys.dont_write_bytecode = bool(os.environ.get("PYTHONDONTWRITEBYTECODE"))
    if launch.preexec_fn:
        launch.preexec_fn()


def _take_streams(*descriptors):
    """Make these the standard streams (-1 keeps the parent's), and let go of every other file."""
    for standard, descriptor in enumerate(descriptors):
        if descriptor != -1:
            os.dup2(descriptor, standard)
    # The others are not closed, as the parent's file objects would then point at whatever is opened next.
    nothing = os.open(os.devnull, os.O_RDWR)
    for descriptor in set(map(int, os.listdir("/dev/fd"))) - {0, 1, 2, nothing}:  # noqa: PTH208
        os.dup2(nothing, descriptor, inheritable=False)
    sys.stdin = os.fdopen(0, encoding="utf-8", closefd=False)
    sys.stdout = os.fdopen(1, "w", encoding="utf-8", closefd=False)
    sys.stderr = os.fdopen(2, "w", buffering=1, encoding="utf-8", errors="backslashreplace", closefd=False)


def _run_python(option, program, *arguments):
    sys.argv = [option, *arguments]
    if option == "-c":
        exec(program, {"__name__": "__main__"})
    else:
        if not hasattr(sys.modules.get(program), "__path__"):
            sys.modules.pop(program, None)  # or runpy warns that the module is imported already
        runpy.run_module(program, run_name="__main__")
