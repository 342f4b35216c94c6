"""The facts about this machine that a timing needs beside it."""

import platform
from pathlib import Path

import psutil

from afb.audio import runner
from afb.version import __version__
from afb.workers import core_count


def describe_machine() -> dict[str, object]:
    cpu_file = Path("/proc/cpuinfo")
    lines = cpu_file.read_text().splitlines() if cpu_file.exists() else []
    models = (line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    return {
        "processor": next(models, platform.processor() or platform.machine()),
        "cores": core_count(),
        "memory_gib": round(psutil.virtual_memory().total / 2**30, 1),
        "system": f"{platform.system()} {platform.machine()}",
        "python": platform.python_version(),
        "ffmpeg": runner.version(),
        "afb": __version__,
    }
