"""Tags that old programs wrote in their own code page but marked as Latin-1, so that `Кино` arrives as `Êèíî`.

A tag is too short for a statistical detector, so another code page is taken only on plain evidence.
"""

import re
import unicodedata
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

_CODE_PAGES = (
    *("utf-8", "cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp874", "koi8-r"),
    *("cp932", "gbk", "cp949", "cp950"),
)
_FOLDERS_WITH_NAMES = 2  # the album's and the artist's
_CYRILLIC_VOWELS = "аеёиоуыэюяіїє"


def recoded(tags: Sequence[str], path: Path) -> Sequence[str]:
    """Return one file's tags in the code page that they are evidently in, or else as they are."""
    suspects = [tag for tag in tags if not tag.isascii() and max(tag) <= "\xff"]
    if not suspects:
        return tags
    readings = {}
    for code_page in ("latin-1", *_CODE_PAGES):
        with suppress(UnicodeDecodeError):
            readings[code_page] = [tag.encode("latin-1").decode(code_page) for tag in suspects]
    file_name = _folded("/".join(path.parts[-1 - _FOLDERS_WITH_NAMES :]))
    named = [texts for texts in readings.values() if any(_folded(text) in file_name for text in texts)]
    evident = [texts for code_page, texts in readings.items() if _is_evident(" ".join(texts), code_page)]
    # Bytes are hardly ever valid UTF-8 by chance.
    chosen = readings.get("utf-8") or next(iter(named), evident[0] if len(evident) == 1 else suspects)
    replacements = dict(zip(suspects, chosen, strict=True))
    return [replacements.get(tag, tag) for tag in tags]


def _folded(text: str) -> str:
    return unicodedata.normalize("NFC", text).casefold().strip()


def _is_evident(text: str, code_page: str) -> bool:
    """Return whether the text, as this code page reads it, is spelled as that page's languages are."""
    words = [word for word in re.findall(r"[^\W\d_]+", text) if not word.isascii()]
    if code_page == "cp1251":
        letters = "".join(words).lower()
        vowel_count = sum(letter in _CYRILLIC_VOWELS for letter in letters)
        return _are_words_of(words, "CYRILLIC") and 0.25 <= vowel_count / len(letters) <= 0.65
    if code_page == "cp1253":  # a Greek word of several syllables has just one accent
        accent_counts = {unicodedata.normalize("NFD", word).count("\u0301") for word in words if len(word) > 4}
        return _are_words_of(words, "GREEK") and accent_counts == {1}
    if code_page == "cp1250":  # in Latin-1 these are ³, ¹ and ¿, which no word has inside it
        return bool(re.search(r"[A-Za-z][łąż][a-z]", text))
    if code_page == "cp932":
        return bool(re.search(r"[\u3041-\u30fc]{2}", text))  # kana
    if code_page == "cp1252":  # in Latin-1 its dashes and quotation marks are control characters
        return bool(re.fullmatch(r"[ -~]*([\u2013-\u2026][ -~]*)+", text))
    return False


def _are_words_of(words: Sequence[str], script: str) -> bool:
    """Return whether the words are wholly in this script, with capitals where a name has them."""
    letters = "".join(words)
    return (
        len(letters) >= 4
        and all(unicodedata.name(letter, "").startswith(script) for letter in letters)
        and all(word.istitle() or word.islower() or word.isupper() for word in words)
        and any(word.istitle() and len(word) > 2 for word in words)
    )
