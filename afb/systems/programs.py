"""An outside matcher, described in a few lines of TOML. docs/your-matcher.md lists the keys."""

import os
import re
import shutil
import subprocess
import sys
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path

from afb.corpus.tracks import AudioFile
from afb.errors import AfbError
from afb.files import replacing
from afb.formats.converters import FORMATS
from afb.formats.settings import read_settings

READY_MADE = Path(str(files("afb.systems") / "descriptions"))
_PLACEHOLDER = re.compile(r"\{([a-z_]+)\}")
_COMMON = ("index", "threads", "here", "python")
_PLACEHOLDERS = {
    "index": (*_COMMON, "reference", "references", "reference_list"),
    "match": (*_COMMON, "query", "queries", "query_list", "output", "reference_list"),
    "version": ("here", "python"),
}
_KEYS: dict[str, type | tuple[type, ...]] = {
    "name": str,
    "index": list,
    "match": list,
    "version": list,
    "output_format": str,
    "best_row_only": bool,
    "results_on_stderr": bool,
    "timeout_s": (int, float),
    "files_read": list,
}


@dataclass(frozen=True)
class Program:
    name: str
    here: Path
    match: list[str]
    index: Sequence[str] = ()
    version: Sequence[str] = ()
    output_format: str = "csv"
    timeout_s: float | None = None
    best_row_only: bool = False
    results_on_stderr: bool = False
    files_read: Sequence[str] | None = None

    @staticmethod
    def read(path: Path) -> "Program":
        settings = read_settings(path, _KEYS, required=("match",))
        for step, allowed in _PLACEHOLDERS.items():
            command = settings.get(step, [""])
            if not command or not all(isinstance(argument, str) for argument in command):
                raise AfbError(f'{path}: {step} must be a list of quoted arguments, such as ["tool", "{{index}}"].')
            if unknown := sorted(set(_PLACEHOLDER.findall(" ".join(command))) - set(allowed)):
                raise AfbError(f"{path}: {step} has no placeholder {{{unknown[0]}}}. It has {', '.join(allowed)}.")
        program = Program(**{"name": path.stem, "here": path.parent.absolute(), **settings})
        if program.output_format not in FORMATS:
            raise AfbError(
                f"{path}: there is no output_format {program.output_format!r}. Choose from {', '.join(FORMATS)}."
            )
        if not all(isinstance(name, str) for name in program.files_read or ()):
            raise AfbError(f'{path}: files_read must be a list of quoted paths, such as ["weights.bin"].')
        if missing := [place for place in program.vouched_paths or () if not place.exists()]:
            raise AfbError(f"{path}: files_read names {missing[0]}, which does not exist. Correct it.")
        if program.timeout_s is not None and not program.timeout_s > 0:
            raise AfbError(f"{path}: timeout_s is {program.timeout_s}. Give a number above 0, or leave it out.")
        if program.writes_output and program.results_on_stderr:
            raise AfbError(f"{path}: the results go to {{output}}, so results_on_stderr does not apply. Remove one.")
        if program.writes_output and "{query}" in " ".join(program.match):
            raise AfbError(f"{path}: run once for each {{query}}, match would overwrite its {{output}}. Use stdout.")
        return program

    @property
    def writes_output(self) -> bool:
        return any("{output}" in argument for argument in self.match)

    def commands(
        self, template: Sequence[str], values: Mapping[str, object], noun: str, paths: Sequence[Path]
    ) -> list[list[str]]:
        """One command, or one for each path if the template names a single `{reference}` or `{query}`."""
        if not any(f"{{{noun}}}" in argument for argument in template):
            return [self._filled(template, values, paths)] if template else []
        return [self._filled(template, {**values, noun: path}, paths) for path in paths]

    def _filled(self, template: Sequence[str], values: Mapping[str, object], paths: Sequence[Path]) -> list[str]:
        known = {"here": self.here, "python": sys.executable, **values}
        command: list[str] = []
        for argument in template:
            if argument in ("{references}", "{queries}"):
                command += map(str, paths)
            else:
                command.append(_PLACEHOLDER.sub(lambda found: str(known.get(found[1], found[0])), argument))
        # A program installed beside afb is found even where that environment is not activated.
        search_path = os.pathsep.join([os.environ.get("PATH", ""), str(Path(sys.executable).parent)])
        return [shutil.which(command[0], path=search_path) or command[0], *command[1:]]

    def resolved(self, template: Sequence[str]) -> list[str]:
        """With all that is known before a run filled in."""
        return self._filled(template, {}, []) if template else []

    @property
    def vouched_paths(self) -> list[Path] | None:
        """All that its author says it reads beyond what afb can see, if that is said."""
        if self.files_read is None:
            return None
        return [self.here / Path(name.replace("{here}", ".")).expanduser() for name in self.files_read]

    @staticmethod
    def named_files(command: Sequence[str]) -> list[Path]:
        """The program, and any script, settings or weights among its arguments."""
        texts = (text for argument in command for text in (argument, argument.partition("=")[2]))
        return [Path(text) for text in texts if os.path.isfile(text)]  # noqa: PTH113 (never raises)

    def reported_version(self) -> str:
        if not self.version:
            return ""
        try:
            command = self._filled(self.version, {}, [])
            result = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, timeout=60, check=False)
        except (OSError, subprocess.TimeoutExpired):
            return ""
        return (result.stdout or result.stderr).decode(errors="replace").strip().partition("\n")[0][:200]


def is_python(program: str) -> bool:
    if Path(program).name.lower().startswith("python"):
        return True
    with suppress(OSError), Path(program).open("rb") as file:
        return bool(re.match(rb"#!.*python", file.readline(300)))
    return False


def write_path_list(path: Path, audio: Sequence[AudioFile]) -> Path:
    """An absolute path a line, as MIREX has it."""
    with replacing(path) as temporary:
        temporary.write_bytes(b"".join(os.fsencode(file.path.absolute()) + b"\n" for file in audio))
    return path
