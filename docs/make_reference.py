"""Write commands.md and functions.md from the parsers, the signatures and the docstrings.

argparse's help and inspect's signatures change with Python's version and the terminal's width. So the options are laid
out here, and the signatures are read from the source.
"""

import ast
import contextlib
import inspect
import io
import re
import sys
import textwrap
from argparse import Action
from collections.abc import Callable, Iterator
from importlib import import_module
from pathlib import Path

DOCS = Path(__file__).resolve().parent
sys.path.insert(0, str(DOCS.parent))  # describe this checkout, whatever is installed

import afb  # noqa: E402
import fingerprinters  # noqa: E402
from afb.cli import COMMANDS, pex  # noqa: E402
from afb.cli.options import CommandLine  # noqa: E402
from afb.reporting.comparison import Comparison  # noqa: E402

_NOTE = "<!-- Do not edit. `python docs/make_reference.py` writes this page from the source. -->"
_SHARED_GROUP = "how to read annotations and files of results"
_LINE_LENGTH = 100


def pages() -> dict[str, str]:
    """Return the text of each page, by its file's name."""
    blocks = {"commands.md": _commands_page(), "functions.md": _functions_page()}
    return {name: "\n\n".join([_NOTE, *filter(None, page)]) + "\n" for name, page in blocks.items()}


def _commands_page() -> Iterator[str]:
    yield "# Commands"
    yield "These are all the options of each command, as `afb COMMAND --help` lists them."
    yield _table(["command", "purpose"], [(f"[`{name}`](#afb-{name})", c.summary) for name, c in COMMANDS.items()])
    shared: list[Action] = []
    for name, command in COMMANDS.items():
        yield f"## afb {name}"
        if name == "pex":
            yield from _pex_scripts()
            continue
        run = getattr(import_module(f"afb.cli.{command.module}"), f"run_{name}")
        yield " ".join(run.__doc__.split())
        positional, optional, *groups = _declared_by(run)._action_groups
        yield _options_table(positional._group_actions + optional._group_actions[1:])  # the first is --help
        for group in groups:
            if group.title == _SHARED_GROUP:
                shared = group._group_actions
                yield f"It also takes the options that say [{_SHARED_GROUP}](#{_SHARED_GROUP.replace(' ', '-')})."
            else:
                yield f"{group.title[0].upper()}{group.title[1:]}:"
                yield _options_table(group._group_actions)
    yield f"## {_SHARED_GROUP.capitalize()}"
    yield _options_table(shared)


def _declared_by(run: Callable[[CommandLine], int]) -> CommandLine:
    """Return a command's options. Asking for its help stops it before it does anything."""
    command = CommandLine(["--help"])
    with contextlib.redirect_stdout(io.StringIO()), contextlib.suppress(SystemExit):
        run(command)
    return command


def _pex_scripts() -> Iterator[str]:
    yield pex.__doc__
    for name, script in pex.SCRIPTS.items():
        yield f"```text\n{_synopsis(name, _declared_by(script)._actions[1:])}\n```"


def _synopsis(script: str, actions: list[Action]) -> str:
    lines = [f"afb pex {script}.py"]
    for action in actions:
        default = f"by default {action.default}" if type(action.default) in (str, int) else ""
        lines.append(f"    {_spelling(action):38}{(action.help or default) % vars(action)}".rstrip())
    return "\n".join(lines)


def _options_table(actions: list[Action]) -> str:
    rows = []
    for action in actions:
        meaning = (action.help or "") % vars(action)
        if action.option_strings and action.required:
            meaning += " Required."
        rows.append((f"`{_spelling(action)}`", meaning.strip()))
    return _table(["option", "meaning"], rows)


def _spelling(action: Action) -> str:
    value = "{" + ",".join(action.choices) + "}" if action.choices else action.metavar or action.dest.upper()
    value = {0: "", "?": f"[{value}]", "*": f"[{value} ...]", "+": f"{value} ..."}.get(action.nargs, value)
    return f"{', '.join(action.option_strings)} {value}".strip()


def _functions_page() -> Iterator[str]:
    yield "# Functions and classes"
    yield "These are the public names of `afb` and `fingerprinters`. [From Python](python.md) introduces them."
    public = {
        f"{package.__name__}.{name}": getattr(package, name)
        for package in (afb, fingerprinters)
        for name in sorted(package.__all__, key=str.lower)
        if name != "__version__"
    }
    yield ", ".join(f"[`{name}`](#{name.replace('.', '').lower()})" for name in public)
    for name, value in public.items():
        yield f"## {name}"
        yield from _describe(value)
    yield "## What the functions return"
    functions = filter(inspect.isfunction, public.values())
    results = {inspect.signature(function).return_annotation for function in functions} | {Comparison}
    for result in sorted(filter(_is_afbs_class, results), key=lambda result: result.__name__):
        yield f"### {result.__name__}"
        yield from _describe(result)


def _is_afbs_class(annotation: object) -> bool:
    return inspect.isclass(annotation) and annotation.__module__.startswith("afb.")


def _describe(value: object) -> Iterator[str]:
    """Yield the signature and the docstring of a function, or of a class with its fields and documented methods."""
    (node,) = ast.parse(textwrap.dedent(inspect.getsource(value))).body
    lines = _class_lines(node) if isinstance(node, ast.ClassDef) else _function_lines(node)
    yield _python_block("\n".join(lines))
    for paragraph in re.split(r"\n\n(?=\S)", ast.get_docstring(node) or ""):
        heading, _, body = paragraph.partition("\n")
        if heading == "Args:":
            entries = re.findall(r"^ {4}(\w+): (.*(?:\n {8}.*)*)", body, re.MULTILINE)
            yield _table(["argument", "meaning"], [(f"`{name}`", " ".join(text.split())) for name, text in entries])
        elif heading == "Example:":
            yield _python_block(textwrap.dedent(body))
        else:
            yield paragraph


def _function_lines(node: ast.FunctionDef) -> list[str]:
    def parameter(argument: ast.arg, default: ast.expr | None) -> str:
        return ast.unparse(argument) + (f" = {ast.unparse(default)}" if default else "")

    arguments = node.args
    defaults = [None] * (len(arguments.args) - len(arguments.defaults)) + arguments.defaults
    parameters = list(map(parameter, arguments.args, defaults))
    if arguments.kwonlyargs:
        parameters += ["*", *map(parameter, arguments.kwonlyargs, arguments.kw_defaults)]
    end = f") -> {ast.unparse(node.returns)}"
    if len(line := f"def {node.name}({', '.join(parameters)}{end}") <= _LINE_LENGTH:
        return [line]
    return [f"def {node.name}(", *(f"    {text}," for text in parameters), end]


def _class_lines(node: ast.ClassDef) -> Iterator[str]:
    yield f"class {node.name}" + (f"({', '.join(map(ast.unparse, node.bases))})" if node.bases else "")
    for member in node.body:
        if isinstance(member, ast.AnnAssign) and not member.target.id.startswith("_"):
            yield f"    {ast.unparse(member)}"
        elif isinstance(member, ast.FunctionDef) and not member.name.startswith("_") and ast.get_docstring(member):
            summary = ast.get_docstring(member).partition("\n")[0]
            lines = [f"@{ast.unparse(decorator)}" for decorator in member.decorator_list] + _function_lines(member)
            yield ""
            yield from (f"    {line}" for line in lines)
            yield f'        """{summary}"""'


def _python_block(code: str) -> str:
    return f"```python\n{code}\n```"


def _table(header: list[str], rows: list[tuple[str, str]]) -> str:
    lines = ["| " + " | ".join(cell.replace("|", r"\|") for cell in row) + " |" for row in (header, *rows)]
    return "\n".join([lines[0], "|---|---|", *lines[1:]])


if __name__ == "__main__":
    for name, text in pages().items():
        (DOCS / name).write_text(text, encoding="utf-8", newline="\n")
