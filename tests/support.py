"""What many tests need: running the command, and reading and writing files without afb's help."""

import contextlib
import csv
import os
import re
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import imageio_ffmpeg
import numpy as np
import psutil
import pytest
import soundfile

ROOT = Path(__file__).parents[1]
FFMPEG = imageio_ffmpeg.get_ffmpeg_exe()
AFB = [sys.executable, "-m", "afb"]
FORKED_AFB = [sys.executable, "-P", "-m", "afb"]  # see forking.py
TIMEOUT_S = 300
# A time limit that only a step that hangs will pass. Without forking, each step has to start interpreters too.
PATIENCE_S = 3 if hasattr(os, "fork") else 20
BROWSERS = ("chromium", "chromium-browser", "google-chrome")
SIX_COLUMNS = "reference_id,query_id,reference_begin,reference_end,query_begin,query_end"


def environment(extra=None):
    """Commands run the checkout's code, whatever is installed."""
    return os.environ | {"PYTHONPATH": str(ROOT)} | (extra or {})


def afb(*arguments, cwd=None, status=0, env=None, new_interpreter=False, **options):
    """Run the command, check its status, and return the finished process. `options` go to `subprocess.run`.

    Ask for a `new_interpreter` where it matters how Python starts, or how much memory it holds.
    """
    if "input" not in options:
        options.setdefault("stdin", subprocess.DEVNULL)
    result = subprocess.run(
        [*(AFB if new_interpreter else FORKED_AFB), *map(str, arguments)],
        cwd=cwd,
        env=environment(env),
        capture_output=True,
        encoding="utf-8",
        errors="replace",
        timeout=TIMEOUT_S,
        **options,
    )
    assert "Traceback" not in result.stderr, result.stderr
    assert status in (None, result.returncode), result.stderr
    return result


def refusal(*arguments, **options):
    """Return the one message with which the command refuses."""
    result = afb(*arguments, status=2, **options)
    messages = [line for line in result.stderr.splitlines() if "afb: error: " in line]
    assert len(messages) == 1 and not result.stdout, result.stderr
    return messages[0]


def needs_program(*names):
    """CI installs these programs, so there a missing one fails the test."""
    return pytest.mark.skipif(
        not any(map(shutil.which, names)) and not os.environ.get("CI"), reason=f"{names[0]} is not installed"
    )


def needs_unix(thing):
    """Skip a test on Windows, which lacks this."""
    return pytest.mark.skipif(sys.platform == "win32", reason=f"Windows has no {thing}")


def _may_make_links():
    with tempfile.TemporaryDirectory() as folder, contextlib.suppress(OSError):
        Path(folder, "link").symlink_to(folder)
        return Path(folder, "link").is_symlink()
    return False


MAY_MAKE_LINKS = _may_make_links()
needs_links = pytest.mark.skipif(not MAY_MAKE_LINKS, reason="Windows has no symbolic links without a special right")

# For `Popen`, so that `press_ctrl_c` reaches only that process and those that share its terminal.
OWN_TERMINAL = {"creationflags": subprocess.CREATE_NO_WINDOW} if sys.platform == "win32" else {"process_group": 0}
_PRESS_IN_CONSOLE = """import ctypes, sys
kernel = ctypes.windll.kernel32
kernel.FreeConsole()
kernel.SetConsoleCtrlHandler(None, True)
sys.exit(not (kernel.AttachConsole(int(sys.argv[1])) and kernel.GenerateConsoleCtrlEvent(0, 0)))
"""


def press_ctrl_c(process):
    """Interrupt every process of the terminal, as the keys do."""
    if sys.platform == "win32":
        subprocess.run([sys.executable, "-c", _PRESS_IN_CONSOLE, str(process.pid)], check=True)
    else:
        os.killpg(process.pid, signal.SIGINT)


def limited(**limits):
    """Return a `preexec_fn` that sets limits such as `RLIMIT_CPU=10`. Skip the test where the system has none."""
    resource = pytest.importorskip("resource", reason="Windows has no resource limits")

    def set_limits():
        for name, limit in limits.items():
            resource.setrlimit(getattr(resource, name), (limit, limit))

    return set_limits


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def is_running(pid):
    with contextlib.suppress(psutil.NoSuchProcess):
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    return False


def manual_example(language, holding):
    """Return a block of code from the manual's pages on adding a matcher."""
    text = "".join((ROOT / "docs" / name).read_text(encoding="utf-8") for name in ("new-model.md", "your-matcher.md"))
    blocks = re.findall(rf"```{language}\n(.*?)```", text, re.DOTALL)
    return next(block for block in blocks if holding in block)


def ffmpeg(*arguments):
    command = [FFMPEG, "-nostdin", "-v", "error", "-y", *map(str, arguments)]
    return subprocess.run(command, check=True, capture_output=True).stdout


def decoded(path, rate_hz, channels=1):
    samples = np.frombuffer(ffmpeg("-i", path, "-ac", channels, "-ar", rate_hz, "-f", "f32le", "-"), np.float32)
    return samples if channels == 1 else samples.reshape(-1, channels)


def write_wav(path, samples, rate_hz):
    path.parent.mkdir(parents=True, exist_ok=True)
    soundfile.write(path, samples, rate_hz, "FLOAT", format="WAV")
    return path


def rows_of(path):
    with Path(path).open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def table(path, *rows, header=SIX_COLUMNS):
    path.write_text("\n".join([header, *rows]) + "\n", encoding="utf-8")
    return path


def contents(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def lag_s(later, earlier, rate_hz):
    """Return where in `later` the signal `earlier` fits best."""
    from scipy.signal import correlate

    return (np.argmax(correlate(later, earlier)) - len(earlier) + 1) / rate_hz


def response_db(before, after, rate_hz, frequency_hz):
    from scipy.signal import welch

    frequencies, before_power = welch(before, rate_hz, nperseg=4096)
    return np.interp(frequency_hz, frequencies, 10 * np.log10(welch(after, rate_hz, nperseg=4096)[1] / before_power))


def dominant_hz(samples, rate_hz):
    return np.argmax(np.abs(np.fft.rfft(samples * np.hanning(len(samples))))) * rate_hz / len(samples)


def tag(source, target, **tags):
    """Copy an audio file, and give the copy these tags."""
    target.parent.mkdir(parents=True, exist_ok=True)
    ffmpeg(
        "-i", source, "-c", "copy", *(part for item in tags.items() for part in ("-metadata", "=".join(item))), target
    )
