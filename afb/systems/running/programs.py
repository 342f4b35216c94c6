"""An outside matcher, described in a few lines of TOML. docs/your-matcher.md lists the keys."""

import json
import math
import os
import re
import shutil
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from importlib.resources import files
from pathlib import Path

from afb.corpus.tracks import AudioFile
from afb.errors import AfbError
from afb.formats.settings import read_settings
from afb.formats.tools.detection import FORMATS
from afb.logs.layouts import layout_names
from afb.runtime.files import replacing, writing
from afb.systems.loading.sources import named_paths, with_mentioned_modules
from afb.systems.running.conversion import Conversion

READY_MADE = Path(str(files("afb.systems.running") / "descriptions"))
_PLACEHOLDER = re.compile(r"\{([a-z_]+)\}")
_SECRET = re.compile(r"[\w+~!$%*.-]{6,}")
_COMMON = ("index", "work", "threads", "here", "python")
_PLACEHOLDERS: dict[str, tuple[str, ...]] = {
    "index": (*_COMMON, "reference", "references", "reference_list"),
    **dict.fromkeys(("match", "match_clips"), (*_COMMON, "query", "queries", "query_list", "output", "reference_list")),
    "version": ("here", "python"),
}
_KEYS: dict[str, type | tuple[type, ...]] = {
    "name": str,
    "index": list,
    "match": list,
    "version": list,
    "output_format": str,
    "best_row_only": bool,
    "drop_repeats": bool,
    "results_on_stderr": bool,
    "timeout_s": (int, float),
    "retries": int,
    "pause_s": (int, float),
    "files_read": list,
    "match_clips": list,
    "min_score": (int, float),
    "min_score_clips": (int, float),
    "tuned_on_afb": bool,
    "environment": dict,
    "files": dict,
}


@dataclass(frozen=True)
class Program:
    """The keys of a program's TOML file, which lies at `path`."""

    name: str
    path: Path
    match: list[str]
    index: Sequence[str] = ()
    version: Sequence[str] = ()
    output_format: str = "csv"
    timeout_s: float | None = None
    retries: int = 0
    pause_s: float = 0
    best_row_only: bool = False
    drop_repeats: bool = False
    results_on_stderr: bool = False
    files_read: Sequence[str] | None = None
    match_clips: Sequence[str] = ()
    min_score: float | None = None
    min_score_clips: float | None = None
    tuned_on_afb: bool = False
    environment: Mapping[str, str] = field(default_factory=dict)
    files: Mapping[str, str] = field(default_factory=dict)  # templates, by their path below {work}

    @staticmethod
    def read(path: Path) -> "Program":
        settings = read_settings(path, _KEYS, required=("match",))
        for step, allowed in _PLACEHOLDERS.items():
            command = settings.get(step, [""])
            if not command or not all(isinstance(argument, str) for argument in command):
                raise AfbError(f'{path}: {step} must be a list of quoted arguments, such as ["tool", "{{index}}"].')
            if unknown := sorted(set(_PLACEHOLDER.findall(" ".join(command))) - set(allowed)):
                raise AfbError(f"{path}: {step} has no placeholder {{{unknown[0]}}}. It has {', '.join(allowed)}.")
        for key in ("environment", "files"):
            for name, text in settings.get(key, {}).items():
                if not isinstance(text, str):
                    raise AfbError(f"{path}: {name} in [{key}] must be quoted text, and so must a name with a dot.")
                if unknown := sorted(set(_PLACEHOLDER.findall(text)) - set(_COMMON)):
                    raise AfbError(f"{path}: [{key}] has no placeholder {{{unknown[0]}}}. It has {', '.join(_COMMON)}.")
        for name in map(Path, settings.get("files", ())):
            if name.is_absolute() or ".." in name.parts or _PLACEHOLDER.search(str(name).removeprefix("{work}")):
                raise AfbError(f"{path}: [files] are written below {{work}}, so name {name} relative to that.")
        program = Program(**{"name": path.stem, "path": path.absolute(), **settings})
        formats = (*FORMATS, *layout_names())
        if program.output_format not in formats and not (program.layout and Path(program.layout).is_file()):
            raise AfbError(
                f"{path}: there is no output_format {program.output_format!r}. Choose from {', '.join(formats)}, or "
                "name a layout's TOML file."
            )
        if not (program.retries >= 0 and 0 <= program.pause_s < math.inf):
            raise AfbError(f"{path}: retries and pause_s must be 0 or more. Correct them.")
        if (program.retries or program.pause_s) and not program.is_run_for_each_query:
            raise AfbError(f"{path}: retries and pause_s are for a match command with {{query}}. Leave them out.")
        if not all(isinstance(name, str) for name in program.files_read or ()):
            raise AfbError(f'{path}: files_read must be a list of quoted paths, such as ["weights.bin"].')
        if missing := [place for place in program.declared_paths or () if not place.exists()]:
            raise AfbError(f"{path}: files_read names {missing[0]}, which does not exist. Correct it.")
        if program.timeout_s is not None and not program.timeout_s > 0:
            raise AfbError(f"{path}: timeout_s is {program.timeout_s}. Give a number above 0, or leave it out.")
        if program.writes_output and program.results_on_stderr:
            raise AfbError(f"{path}: the results go to {{output}}, so results_on_stderr does not apply. Remove one.")
        if any(one.writes_output and one.is_run_for_each_query for one in (program, program.for_clips())):
            raise AfbError(f"{path}: run once for each {{query}}, match would overwrite its {{output}}. Use stdout.")
        return program

    @property
    def here(self) -> Path:
        return self.path.parent

    @property
    def writes_output(self) -> bool:
        return any("{output}" in argument for argument in self.match)

    @property
    def is_run_for_each_query(self) -> bool:
        return any("{query}" in argument for argument in self.match)

    @property
    def layout(self) -> str | None:
        """The layout of its output, if that is a log or a vendor's results, and not another matcher's lines."""
        if self.output_format.lower().endswith(".toml"):
            return str(self.here / self.output_format.replace("{here}", "."))
        return self.output_format if self.output_format in layout_names() else None

    @property
    def secrets(self) -> list[str]:
        """The words of its arguments and variables that could be a key or a password, and so are kept out of logs."""
        arguments = [
            text for command in (self.index, self.match, self.match_clips, self.version) for text in command[1:]
        ]
        texts = [text for text in (*arguments, *self.environment.values()) if not os.path.exists(self._text(text, {}))]  # noqa: PTH110
        words = {word for text in texts for word in _SECRET.findall(_PLACEHOLDER.sub(" ", text))}
        return [] if self.here == READY_MADE else sorted(word for word in words if not word.startswith("--"))

    def for_clips(self) -> "Program":
        """Return the program with its command and its threshold for queries of a few seconds."""
        min_score = self.min_score if self.min_score_clips is None else self.min_score_clips
        return replace(self, match=list(self.match_clips or self.match), min_score=min_score)

    @property
    def conversion(self) -> Conversion:
        return Conversion(self.output_format, self.min_score, self.best_row_only, self.drop_repeats)

    def prepare(self, values: Mapping[str, object]) -> dict[str, str]:
        """Write its configuration files, and return its environment variables."""
        work = Path(str(values["work"]))
        work.mkdir(exist_ok=True)
        for name, template in self.files.items():
            # A path may hold quotes or backslashes, which these formats want escaped.
            is_quoted = name.lower().endswith((".json", ".toml", ".yaml", ".yml"))
            with writing(work / name.removeprefix("{work}/")) as file:
                file.write(self._text(template, values, is_quoted))
        return {name: self._text(text, values) for name, text in self.environment.items()}

    def _text(self, template: str, values: Mapping[str, object], is_quoted: bool = False) -> str:
        known = {"here": self.here, "python": sys.executable, **values}

        def value_of(found: re.Match[str]) -> str:
            text = str(known.get(found[1], found[0]))
            return json.dumps(text, ensure_ascii=False)[1:-1] if is_quoted else text

        return _PLACEHOLDER.sub(value_of, template)

    def commands(
        self, template: Sequence[str], values: Mapping[str, object], noun: str, paths: Sequence[Path]
    ) -> list[list[str]]:
        """Return one command, or one for each path if the template names a single `{reference}` or `{query}`."""
        if not any(f"{{{noun}}}" in argument for argument in template):
            return [self._filled(template, values, paths)] if template else []
        return [self._filled(template, {**values, noun: path}, paths) for path in paths]

    def _filled(self, template: Sequence[str], values: Mapping[str, object], paths: Sequence[Path]) -> list[str]:
        command: list[str] = []
        for argument in template:
            if argument in ("{references}", "{queries}"):
                command += map(str, paths)
            else:
                command.append(self._text(argument, values))
        # A program installed beside afb is found even where that environment is not activated.
        search_path = os.pathsep.join(
            [
                self._text(self.environment.get("PATH", ""), values) or os.environ.get("PATH", ""),
                str(Path(sys.executable).parent),
            ]
        )
        return [shutil.which(command[0], path=search_path) or command[0], *command[1:]]

    def resolved(self, template: Sequence[str]) -> list[str]:
        """Return the command with the placeholders filled that are known before a run."""
        return self._filled(template, {}, []) if template else []

    def resolved_texts(self, templates: Mapping[str, str]) -> dict[str, str]:
        """Return its variables or configuration files, with the placeholders filled that are known before a run."""
        return {name: self._text(text, {}) for name, text in templates.items()}

    @property
    def declared_paths(self) -> list[Path] | None:
        """The paths in `files_read`, or None if its author has not declared them."""
        if self.files_read is None:
            return None
        return [self.here / Path(name.replace("{here}", ".")).expanduser() for name in self.files_read]

    def files_read_by(self, template: Sequence[str]) -> list[Path]:
        """Return those that it declares, what the command and the variables name, and the modules of any script."""
        arguments = [*self.resolved(template), *self.resolved_texts(self.environment).values()]
        named = named_paths(
            (text for argument in arguments for text in (argument, argument.partition("=")[2])), self.here
        )
        scripts = [path for path in named if path.suffix == ".py"]
        modules = with_mentioned_modules(scripts, (script.parent for script in scripts))
        return list(dict.fromkeys([*named, *modules, *(self.declared_paths or ())]))


def version_line(output: str) -> str:
    """Return the first line with a version number, past any banner."""
    lines = [line.strip() for line in output.splitlines() if line.strip()]
    return next((line for line in lines if re.search(r"\d\.\d", line)), lines[0] if len(lines) == 1 else "")[:200]


def write_path_list(path: Path, audio: Sequence[AudioFile]) -> Path:
    """Write an absolute path on each line, as MIREX does, and return the list's path."""
    with replacing(path) as temporary:
        temporary.write_bytes(b"".join(os.fsencode(file.path.absolute()) + b"\n" for file in audio))
    return path
