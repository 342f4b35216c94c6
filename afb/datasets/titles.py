"""Which track a title means, whatever its case, accents, dashes, or order of artist and title.

A title is only ever taken as a track whose name has the same letters. Anything less is a suggestion for the user.
"""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property, lru_cache
from typing import NamedTuple

from afb.corpus.credits import DASH, Credits
from afb.formats.file_names import Spelling

_SPELLED_OUT = str.maketrans(
    {"&": " and ", "+": " and ", "#": " sharp ", "♯": " sharp ", "♭": " flat ", "'": "", "’": ""}
    | {"ø": "o", "ł": "l", "đ": "d", "ð": "d", "þ": "th", "æ": "ae", "œ": "oe", "\u0131": "i"}
)
_ACCENTS = re.compile("[\u0300-\u036f]")
_TRACK_NUMBER = re.compile(r"^(?:[0-9]{1,2}-)?(?:0[0-9]{1,2}[\s._-]+|[0-9]{1,3}(?:\.|\s*-|_)[\s_]*|[0-9]{2} )(?=\D)")
_RECORD_LABEL = re.compile(r"\s*\[([^\[\]]*)\]$")
_ASIDE = re.compile(r"(?i)\s*[(\[].*|\s+(?:feat|ft|featuring)\b.*")
_VERSION_WORDS = {
    *("remix", "rmx", "mix", "edit", "live", "version", "remaster", "remastered", "acoustic", "instrumental", "dub"),
    *("radio", "extended", "cover", "demo", "reprise", "part", "pt", "bootleg", "rework", "vip", "mashup", "flip"),
    *("karaoke", "unplugged", "mono", "stereo", "take", "acapella", "slowed", "sped"),
}
_NEAR_TITLE, _NEAR_ARTIST = 80, 60  # percent alike, by edit distance
_MOST_SUGGESTIONS = 5


@lru_cache(maxsize=2**16)
def words_of(text: str) -> tuple[str, ...]:
    plain = _ACCENTS.sub("", unicodedata.normalize("NFKD", text)).casefold().translate(_SPELLED_OUT)
    words = "".join(c if unicodedata.category(c)[0] in "LNM" else " " for c in plain).split()
    return tuple(words or plain.split())  # a title may be all punctuation


@lru_cache(maxsize=2**16)
def key_of(text: str) -> str:
    """The letters and digits alone. Numbers stay apart, as `1-11` is not `11-1`."""
    return re.sub(r"(?<![0-9]) | (?![0-9])", "", " ".join(words_of(text)))


def _isrc_key(isrc: str) -> str:
    return re.sub(r"\W|^ISRC", "", isrc.upper())


def _names_a_version(text: str) -> bool:
    return not _VERSION_WORDS.isdisjoint(words_of(text))


class _Reading(NamedTuple):
    """One way to take a name apart."""

    title: str
    artist: str = ""
    is_usual: bool = True  # or else the title was taken to come first


def _readings(title: str, artist: str) -> Iterator[_Reading]:
    texts = [title]
    if (label := _RECORD_LABEL.search(title)) and label.start() and not _names_a_version(label[1]):
        texts.append(title[: label.start()])
    for text in texts:
        yield _Reading(text, artist)
        for dash in () if artist else DASH.finditer(text):
            before, after = text[: dash.start()], text[dash.end() :]
            yield _Reading(after, before)
            if not _names_a_version(after):  # `Better - Live` is not `Better` by Live
                yield _Reading(before, after, is_usual=False)


def _whole_keys(reading: _Reading) -> set[str]:
    return {key_of(f"{reading.artist} {reading.title}"), key_of(f"{reading.title} {reading.artist}")}


class Meaning(NamedTuple):
    """No track and no suggestions: music outside the index."""

    track_id: str | None = None
    suggestions: tuple[str, ...] = ()
    spare_artist: str = ""  # an artist that the title names, and of whom the track says nothing


class TitleFinder:
    def __init__(self, tracks: Mapping[str, Credits], file_names: Mapping[str, str] | None = None) -> None:
        """Both are by ID. File names have no extension."""
        self._tracks = tracks
        self._by_isrc, self._by_whole, self._by_title = (defaultdict[str, set[str]](set) for _ in range(3))
        self._readings: dict[str, list[_Reading]] = {}
        for track_id, credits in tracks.items():
            stems = {Spelling.of(track_id).stem, (file_names or {}).get(track_id, "")} - {""}
            names = sorted(stems | {_TRACK_NUMBER.sub("", stem) for stem in stems})
            readings = list(_readings(credits.title, credits.artist)) if credits.title else []
            readings += [reading for name in names for reading in _readings(name, "")]
            self._readings[track_id] = [r._replace(artist=r.artist or credits.artist) for r in readings]
            self._by_isrc[_isrc_key(credits.isrc)].add(track_id)
            self._by_whole[key_of(track_id)].add(track_id)
            for reading in {*readings, *self._readings[track_id]}:
                for key in _whole_keys(reading):
                    self._by_whole[key].add(track_id)
                if reading.is_usual:
                    self._by_title[key_of(reading.title)].add(track_id)

    def meanings(self, cues: Iterable[Credits]) -> dict[Credits, Meaning]:
        meanings = {cue: self._meaning(cue) for cue in cues}
        # `A - Intro` and `B - Intro` cannot both be the one track called `Intro`.
        artists = defaultdict(set)
        for meaning in meanings.values():
            if meaning.spare_artist:
                artists[meaning.track_id].add(meaning.spare_artist)
        return {
            cue: Meaning(None, (str(one.track_id),)) if one.spare_artist and len(artists[one.track_id]) > 1 else one
            for cue, one in meanings.items()
        }

    def _meaning(self, cue: Credits) -> Meaning:
        isrc = _isrc_key(cue.isrc or cue.title)
        by_isrc = self._by_isrc.get(isrc, set()) if isrc else set()
        if len(by_isrc) == 1:
            return Meaning(min(by_isrc))
        if cue.is_unknown and cue.title not in self._tracks:
            return Meaning()
        readings = list(_readings(cue.title, cue.artist)) if cue.title else []
        fits, spare_artist = self._fits(cue, readings)
        fits = (fits & by_isrc or by_isrc) if by_isrc else fits
        if len(fits) != 1:
            return Meaning(None, tuple(sorted(fits) or self._near(readings))[:_MOST_SUGGESTIONS])
        own_isrc = _isrc_key(self._tracks[min(fits)].isrc)
        if cue.isrc and own_isrc and own_isrc != isrc:  # the same name, but another recording
            return Meaning(None, tuple(fits))
        return Meaning(min(fits), (), spare_artist)

    def _fits(self, cue: Credits, readings: list[_Reading]) -> tuple[set[str], str]:
        for reading in readings:  # the whole text comes before any with a part left off
            fits = {track for key in _whole_keys(reading) for track in self._by_whole.get(key, ())}
            if not reading.artist:
                titled = self._by_title.get(key_of(reading.title), set())
                is_id = cue.title in self._tracks and not any(self._tracks[t].title for t in titled - {cue.title})
                fits = {cue.title} if is_id else fits | titled
            if fits:
                return fits, ""
        spare_artists: dict[str, str] = {}
        for reading in (reading for reading in readings if reading.artist):
            titled = {track for track in self._by_title.get(key_of(reading.title), ()) if not self._has_artist(track)}
            if filed := {
                track for track in titled if key_of(reading.artist) in map(key_of, Spelling.of(track).folders)
            }:
                return filed, ""
            spare_artists |= dict.fromkeys(titled, key_of(reading.artist))
        return set(spare_artists), min(spare_artists.values(), default="")

    def _has_artist(self, track_id: str) -> bool:
        return any(reading.artist and not reading.artist.isdigit() for reading in self._readings[track_id])

    @cached_property
    def _by_bare_title(self) -> dict[str, list[tuple[str, _Reading]]]:
        by_title = defaultdict(list)
        for track_id, readings in self._readings.items():
            for reading in self._most_telling(readings):
                by_title[_bare_key(reading.title)].append((track_id, reading))
        return by_title

    @cached_property
    def _unparted_by_word(self) -> dict[str, set[str]]:
        """Of the tracks whose names do not say which words are the title."""
        by_word = defaultdict(set)
        for track_id in (track_id for track_id in self._tracks if not self._has_artist(track_id)):
            for reading in self._readings[track_id]:
                for word in words_of(reading.title):
                    by_word[word].add(track_id)
        return by_word

    @staticmethod
    def _most_telling(readings: list[_Reading]) -> list[_Reading]:
        """Compared whole, any two titles of one artist would look alike."""
        parted = [reading for reading in readings if reading.artist]
        return [reading for reading in parted if not DASH.search(reading.title)] or parted or readings

    def _near(self, readings: list[_Reading]) -> list[str]:
        """Likeliest first: tracks that are spelled almost so, or are another version, or are by another artist."""
        from rapidfuzz import fuzz, process

        likeness: defaultdict[str, float] = defaultdict(float)
        for reading in readings:
            bare = _bare_key(reading.title)
            is_part = reading in self._most_telling(readings)
            for key, alike, _ in process.extract(bare, self._bare_titles, scorer=fuzz.ratio, score_cutoff=_NEAR_TITLE):
                for track_id, other in self._by_bare_title[key] if _have_same_numbers(bare, key) else ():
                    if not (reading.artist and other.artist):
                        is_near = is_part or not other.artist
                    elif fuzz.partial_ratio(key_of(reading.artist), key_of(other.artist)) >= _NEAR_ARTIST:
                        is_near = reading.is_usual or other.is_usual
                    else:
                        is_near = key == bare and reading.is_usual and other.is_usual
                    if is_near:
                        whole = fuzz.ratio(*(key_of(f"{one.artist} {one.title}") for one in (reading, other)))
                        likeness[track_id] = max(likeness[track_id], alike + whole)
            words = words_of(_ASIDE.sub("", reading.title))
            for count in range(1, len(words)) if reading.artist and reading.is_usual else ():  # words added at the end
                for track_id, other in self._by_bare_title.get(key_of(" ".join(words[:count])), ()):
                    if other.is_usual and key_of(other.artist) == key_of(reading.artist) and not words[count].isdigit():
                        likeness[track_id] = max(likeness[track_id], _NEAR_TITLE)
            if is_part and reading.is_usual and len(bare) > 3 and words:
                for track_id in set.intersection(*(self._unparted_by_word.get(word, set()) for word in words)):
                    likeness[track_id] = max(likeness[track_id], _NEAR_TITLE)
        return sorted(likeness, key=lambda track_id: (-likeness[track_id], track_id))

    @cached_property
    def _bare_titles(self) -> list[str]:
        return list(self._by_bare_title)


def _bare_key(title: str) -> str:
    """Without what says which version it is, or who else plays."""
    first, *others = DASH.split(title)
    bare = _ASIDE.sub("", first if others and _names_a_version(others[-1]) else title)
    words = list(words_of(bare or title))
    while len(words) > 1 and words[-1] in _VERSION_WORDS:
        words.pop()
    return key_of(" ".join(words))


def _have_same_numbers(one: str, other: str) -> bool:
    """`Symphony 5` is no misspelling of `Symphony 6`."""
    numbers = [[digits.lstrip("0") for digits in re.findall(r"[0-9]+", key)] for key in (one, other)]
    return not all(numbers) or numbers[0] == numbers[1]
