"""Keep a description's arguments and variables, which may hold a key, out of what its program has printed."""

import json
import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from urllib.parse import quote_plus

from afb.errors import AfbError, warnings_collected
from afb.evaluation.ranges import union

_FEWEST_CHARACTERS = 6  # shorter runs occur by chance
_KEY = re.compile(rb"(?=.*\d)\S{12,}|\S{20,}")  # unlike any word of a title
_HIDDEN = "[hidden]"
_ENCODINGS = ("utf-8", "utf-16-le")  # PowerShell prints the second


class Secrets:
    """Hides each run of characters that is also in one of the texts, as it is or escaped.

    So a key is hidden whatever its alphabet, and also where only a part of it or of its argument is printed. A run that
    is in `public` too, such as a part of a track's name, is no secret.
    """

    def __init__(self, texts: Iterable[str] = (), public: str = "") -> None:
        spellings = set[str]()
        for text in texts:
            spellings |= {text, repr(text)[1:-1], json.dumps(text)[1:-1], quote_plus(text)}
        runs = {text[begin:][:_FEWEST_CHARACTERS] for text in spellings for begin in range(len(text))}
        self._runs = [run for run in runs if len(run) == _FEWEST_CHARACTERS and run not in public]

    def hidden(self, printed: bytes) -> bytes:
        for secret, mark in self._found_in(printed):
            printed = printed.replace(secret, mark)
        return printed

    def hidden_in_text(self, text: str) -> str:
        return self.hidden(text.encode("utf-8", "surrogateescape")).decode("utf-8", "surrogateescape")

    def hide_in_file(self, output: Path, read: Callable[[Path, bool], object] = lambda *_: None) -> bool:
        """Hide each secret, unless that changes the results which `read` finds there. Return whether any was hidden.

        An argument may just as well be a word that the results need. `read` is told whether this one looks like a key.
        """

        def results(is_key: bool) -> object:
            with suppress(AfbError), warnings_collected([]):
                return read(output, is_key)
            return None

        printed = original = output.read_bytes()
        found = [(secret, mark, bool(_KEY.fullmatch(secret))) for secret, mark in self._found_in(printed)]
        before = {is_key: results(is_key) for is_key in {is_key for _, _, is_key in found}}
        for secret, mark, is_key in found:
            output.write_bytes(hidden := printed.replace(secret, mark))
            if before[is_key] is None or results(is_key) == before[is_key]:
                printed = hidden
            else:
                output.write_bytes(printed)
        return printed != original

    def _found_in(self, printed: bytes) -> list[tuple[bytes, bytes]]:
        """Return each secret in these bytes, longest first, with the mark that takes its place."""
        marks: dict[bytes, bytes] = {}
        for encoding in _ENCODINGS:
            places = []
            for run in (run.encode(encoding) for run in self._runs):
                begin = -1
                while (begin := printed.find(run, begin + 1)) >= 0:
                    places.append((begin, begin + len(run)))
            marks |= {printed[int(begin) : int(end)]: _HIDDEN.encode(encoding) for begin, end in union(places)}
        return sorted(marks.items(), key=lambda found: len(found[0]), reverse=True)
