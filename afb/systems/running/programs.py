"""An outside matcher, described in a few lines of TOML. docs/your-matcher.md lists the keys."""

import json
import math
import os
import re
import shutil
import sys
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from itertools import pairwise
from pathlib import Path
from types import UnionType
from typing import Any, get_args, get_origin

from afb.errors import AfbError
from afb.formats.settings import read_settings
from afb.formats.tools.detection import FORMATS
from afb.logs.layouts import layout_names
from afb.runtime.files import writing
from afb.systems.loading.sources import named_paths, with_mentioned_modules

READY_MADE = Path(__file__).with_name("descriptions")
_PLACEHOLDER = re.compile(r"\{([a-z_]+)\}")
_FLAG = re.compile(r"^--[\w-]+=?")
_PATH = re.compile(r"\{(here|work|index)\}[\w./\\-]*|^[\w./\\-]+\.(py|sh|js|jar|exe)$")  # perhaps mistyped
_COMMON = ("index", "work", "threads", "here", "python")
_PLACEHOLDERS: dict[str, tuple[str, ...]] = {  # of each key that has templates
    "index": (*_COMMON, "reference", "references", "reference_list"),
    **dict.fromkeys(("match", "match_clips"), (*_COMMON, "query", "queries", "query_list", "output", "reference_list")),
    **dict.fromkeys(("environment", "files"), _COMMON),
    **dict.fromkeys(("version", "files_read"), ("here", "python")),
}

Values = Mapping[str, object]  # of placeholders


@dataclass(frozen=True)
class Program:
    """The keys of a program's TOML file, which lies at `path`."""

    path: Path
    name: str
    match: list[str]
    index: list[str] = field(default_factory=list)
    version: list[str] = field(default_factory=list)
    match_clips: list[str] = field(default_factory=list)
    output_format: str = "csv"
    timeout_s: float | None = None
    retries: int = 0
    pause_s: float = 0
    best_row_only: bool = False
    drop_repeats: bool = False
    results_on_stderr: bool = False
    files_read: list[str] | None = None
    min_score: float | None = None
    min_score_clips: float | None = None
    tuned_on_afb: bool = False
    environment: dict[str, str] = field(default_factory=dict)
    files: dict[str, str] = field(default_factory=dict)  # templates, by their path below {work}

    @staticmethod
    def read(path: Path) -> "Program":
        kinds = {key.name: _toml_type(key.type) for key in fields(Program) if key.name != "path"}
        settings = read_settings(path, kinds, required=("match",))
        program = Program(path.absolute(), **{"name": path.stem, **settings})
        if problem := _template_problem(settings) or program._problem():
            raise AfbError(f"{path}: {problem}.")
        return program

    def _problem(self) -> str | None:
        """Return the cause and the remedy, if a value is out of range or two do not go together."""
        formats = (*FORMATS, *layout_names())
        if self.output_format not in formats and not (self.layout and Path(self.layout).is_file()):
            remedy = f"Choose from {', '.join(formats)}, or name a layout's TOML file"
            return f"there is no output_format {self.output_format!r}. {remedy}"
        for name in map(Path, self.files):
            if name.is_absolute() or ".." in name.parts or _PLACEHOLDER.search(str(name).removeprefix("{work}")):
                return f"[files] are written below {{work}}, so name {name} relative to that"
        if missing := [place for place in self._declared_paths if not place.exists()]:
            return f"files_read names {missing[0]}, which does not exist. Correct it"
        if self.timeout_s is not None and not self.timeout_s > 0:
            return f"timeout_s is {self.timeout_s}. Give a number above 0, or leave it out"
        if not (self.retries >= 0 and 0 <= self.pause_s < math.inf):
            return "retries and pause_s must be 0 or more. Correct them"
        if (self.retries or self.pause_s) and not uses(self.match, "query"):
            return "retries and pause_s are for a match command with {query}. Leave them out"
        if uses(self.match, "output") and self.results_on_stderr:
            return "the results go to {output}, so results_on_stderr does not apply. Remove one"
        if any(uses(command, "output") and uses(command, "query") for command in (self.match, self.match_clips)):
            return "run once for each {query}, match would overwrite its {output}. Use stdout"
        return None

    @property
    def layout(self) -> str | None:
        """The layout of its output, if that is a log or a vendor's results, and not another matcher's lines."""
        if self.output_format.lower().endswith(".toml"):
            return str(self.path.parent / self.filled(self.output_format))
        return self.output_format if self.output_format in layout_names() else None

    @property
    def possible_secrets(self) -> list[str]:
        """The parts of its commands and variables that could be a key or a password: all but flags and paths."""

        def written_parts(texts: Iterable[str]) -> list[str]:
            not_paths = (text for text in texts if not os.path.exists(self.filled(text)))  # noqa: PTH110 (never raises)
            return [part for text in not_paths for part in _PLACEHOLDER.split(_PATH.sub("", text))[::2]]

        arguments = []
        for words in filter(None, (self.index, self.match, self.match_clips, self.version)):
            arguments += re.split("[ =]", words[0], maxsplit=1)[1:]  # a careless user's whole command, or `KEY=value`
            arguments += [word for before, word in pairwise(words) if (words[0], before) != ("{python}", "-m")]
        words = [_FLAG.sub("", word) for part in written_parts(arguments) for word in part.split()]
        return [] if self.path.parent == READY_MADE else [*words, *written_parts(self.environment.values())]

    def for_clips(self) -> "Program":
        """Return the program with its command and its threshold for queries of a few seconds."""
        min_score = self.min_score if self.min_score_clips is None else self.min_score_clips
        return replace(self, match=self.match_clips or self.match, min_score=min_score)

    def filled(self, template: str, values: Values | None = None, is_quoted: bool = False) -> str:
        """Return the text with these placeholders filled, and those that are known before a run."""
        known = {"here": self.path.parent, "python": sys.executable, **(values or {})}

        def value(found: re.Match[str]) -> str:
            text = str(known.get(found[1], found[0]))
            return json.dumps(text, ensure_ascii=False)[1:-1] if is_quoted else text

        return _PLACEHOLDER.sub(value, template)

    def command(self, template: Sequence[str], values: Values | None = None, paths: Sequence[Path] = ()) -> list[str]:
        """Return the arguments. `paths` take the place of `{references}` or `{queries}`."""
        words: list[str] = []
        for word in template:
            words += map(str, paths) if word in ("{references}", "{queries}") else [self.filled(word, values)]
        folders = self.filled(self.environment.get("PATH", ""), values) or os.environ.get("PATH", "")
        # A program installed beside afb is found even where that environment is not activated.
        folders += os.pathsep + str(Path(sys.executable).parent)
        return [*(shutil.which(word, path=folders) or word for word in words[:1]), *words[1:]]

    def prepare(self, values: Values) -> dict[str, str]:
        """Write its configuration files, and return its environment variables."""
        (work := Path(str(values["work"]))).mkdir(exist_ok=True)
        for name, template in self.files.items():
            # A path may hold quotes or backslashes, which these formats want escaped.
            is_quoted = name.lower().endswith((".json", ".toml", ".yaml", ".yml"))
            with writing(work / name.removeprefix("{work}/")) as file:
                file.write(self.filled(template, values, is_quoted))
        return {name: self.filled(text, values) for name, text in self.environment.items()}

    @property
    def _declared_paths(self) -> list[Path]:
        return [self.path.parent / Path(self.filled(name)).expanduser() for name in self.files_read or ()]

    def files_read_by(self, template: Sequence[str]) -> list[Path]:
        """Return those that it declares, what the command and the variables name, and the modules of any script."""
        texts = [*self.command(template), *map(self.filled, self.environment.values())]
        # A script or a program may also be named within a shell's command, after `nice`, or as `-m module`.
        words = [word.strip("\"'") for text in texts for word in text.split()]
        within = [word if os.path.isfile(word) else shutil.which(word) for word in words]  # noqa: PTH113 (never raises)
        named = named_paths([*texts, *(text.partition("=")[2] for text in texts), *within], self.path.parent)
        scripts = [path for path in named if path.suffix == ".py"]
        folders = [script.parent for script in scripts]
        if module_names := " ".join(name for flag, name in pairwise(words) if flag == "-m"):
            python_path = self.filled(self.environment.get("PYTHONPATH", os.environ.get("PYTHONPATH", "")))
            folders += map(Path, ["", *python_path.split(os.pathsep)])
        modules = with_mentioned_modules(scripts, folders, module_names.encode())
        return list(dict.fromkeys([*named, *modules, *self._declared_paths]))


def uses(template: Sequence[str], placeholder: str) -> bool:
    return any(f"{{{placeholder}}}" in word for word in template)


def _toml_type(annotation: Any) -> Any:
    kind = get_args(annotation)[0] if isinstance(annotation, UnionType) else annotation
    return (int, float) if kind is float else get_origin(kind) or kind


def _template_problem(settings: Mapping[str, Any]) -> str | None:
    for key, allowed in _PLACEHOLDERS.items():
        texts = settings.get(key, [""])
        if isinstance(texts, dict):
            if wrong := [name for name, text in texts.items() if not isinstance(text, str)]:
                return f"{wrong[0]} in [{key}] must be quoted text, and so must a name with a dot"
            key, texts = f"[{key}]", texts.values()
        elif not all(isinstance(text, str) for text in texts) or not (texts or key == "files_read"):
            example = 'paths, such as ["weights.bin"]' if key == "files_read" else 'arguments, such as ["tool", "-v"]'
            return f"{key} must be a list of quoted {example}"
        if unknown := sorted(set(_PLACEHOLDER.findall(" ".join(texts))) - set(allowed)):
            return f"{key} has no placeholder {{{unknown[0]}}}. It has {', '.join(allowed)}"
    return None
