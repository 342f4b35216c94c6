"""Find the track that a title means, whatever its case, accents, dashes, or order of artist and title.

A title is only ever taken as a track whose name has the same letters. Anything less is a suggestion for the user.
"""

import html
import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from functools import cache, cached_property, lru_cache
from heapq import nlargest
from itertools import islice
from typing import NamedTuple

from afb.corpus.credits import ARTIST_SEPARATOR, DASH, Credits
from afb.formats.file_names import Spelling

_SPELLED_OUT = str.maketrans(
    {"&": " and ", "+": " and ", "#": " sharp ", "♯": " sharp ", "♭": " flat ", "'": "", "’": ""}
    | {"ø": "o", "ł": "l", "đ": "d", "ð": "d", "þ": "th", "æ": "ae", "œ": "oe", "\u0131": "i"}
)
_ENTITY = re.compile(r"&#?\w{2,8};")  # such as &amp;, in a log that came from a web page
_ACCENTS = re.compile("[\u0300-\u036f]")
_NO_LETTER_OR_DIGIT = re.compile(r"[^\w ]|_")
_SPACE_OUTSIDE_NUMBERS = re.compile(r" (?:(?<![0-9] )|(?![0-9]))")
_TRACK_NUMBER = re.compile(r"^(?:[0-9]{1,2}-)?(?:0[0-9]{1,2}[\s._-]+|[0-9]{1,3}(?:\.|\s*-|_)[\s_]*|[0-9]{2} )(?=\D)")
_RECORD_LABEL = re.compile(r"\s*\[([^\[\]]*)\]$")
_ASIDE = re.compile(r"(?i)\s*[(\[].*|\s+(?:feat|ft|featuring)\b.*")
_VERSION_WORDS = {
    *("remix", "rmx", "mix", "edit", "live", "version", "remaster", "remastered", "acoustic", "instrumental", "dub"),
    *("radio", "extended", "cover", "demo", "reprise", "part", "pt", "bootleg", "rework", "vip", "mashup", "flip"),
    *("karaoke", "unplugged", "mono", "stereo", "take", "acapella", "slowed", "sped"),
}
ISRC = re.compile(r"(?i)[A-Z]{2}-?[A-Z0-9]{3}-?[0-9]{2}-?[0-9]{5}")
_PLACEHOLDER = re.compile(r"(.)\1*|[A-Z]{0,5}0+|[XZ]+[0-9]*|123456789.*|UNKNOWN|NOISRC|NOTAVAILABLE|PENDING|TB[ACD]")
_ARTIST_JOINS = (", ", " & ", " feat. ", " ft. ", " featuring ", " with ", " x ", " vs. ")
_MOST_DASHES = 8  # at which a name is split, as each split costs a pass over it
_NEAR_TITLE, _NEAR_ARTIST = 80, 60  # percent alike, by edit distance
_MOST_SUGGESTIONS = 5
_TITLES_AT_ONCE = 512  # that are compared with the whole library, at a byte for each pair


def _space_unless_a_mark(found: re.Match[str]) -> str:
    """Return a space for punctuation. A combining mark stays, since many scripts write their vowels so."""
    return found[0] if unicodedata.category(found[0]).startswith("M") else " "


@lru_cache(maxsize=2**16)
def name_words(text: str) -> tuple[str, ...]:
    """Return the words in lower case, without accents or punctuation."""
    text = _ENTITY.sub(lambda entity: html.unescape(entity[0]), text)
    plain = _ACCENTS.sub("", unicodedata.normalize("NFKD", text)).casefold().translate(_SPELLED_OUT)
    words = _NO_LETTER_OR_DIGIT.sub(_space_unless_a_mark, plain).split()
    return tuple(words or plain.split())  # a title may be all punctuation


@lru_cache(maxsize=2**16)
def name_key(text: str) -> str:
    """Return the letters and digits alone. Numbers stay apart, as `1-11` is not `11-1`."""
    return _SPACE_OUTSIDE_NUMBERS.sub("", " ".join(name_words(text)))


def isrc_key(isrc: str) -> str:
    """Return an ISRC without its dashes. A placeholder, such as all zeros, gives an empty text."""
    key = re.sub(r"\W|^ISRC", "", isrc.upper())
    return "" if _PLACEHOLDER.fullmatch(key) else key


def credits_in_id(track_id: str) -> Credits:
    """Return what an ID says of its track, which is nothing unless it is an ISRC."""
    return Credits(isrc=track_id if ISRC.fullmatch(isrc_key(track_id)) else "")


def _names_a_version(text: str) -> bool:
    return not _VERSION_WORDS.isdisjoint(name_words(text))


def with_version(title: str, version: str) -> str:
    """Return a title with the version that a column of its own gives, such as `Live`, unless it has that already."""
    is_news = title and _names_a_version(version) and not set(name_words(version)) <= set(name_words(title))
    return f"{title} ({version})" if is_news else title


class _Split(NamedTuple):
    """One way to split a name into its title and its artist."""

    title: str
    artist: str = ""
    is_usual: bool = True  # or else the title was taken to come first


def _splits(credits: Credits) -> list[_Split]:
    title, artist, _ = credits
    texts, splits = [title] if title else [], []
    if (label := _RECORD_LABEL.search(title)) and label.start() and not _names_a_version(label[1]):
        texts.append(title[: label.start()])
    for text in texts:
        splits.append(_Split(text, artist))
        for dash in () if artist else islice(DASH.finditer(text), _MOST_DASHES):
            before, after = text[: dash.start()], text[dash.end() :]
            splits.append(_Split(after, before))
            if not _names_a_version(after):  # `Better - Live` is not `Better` by Live
                splits.append(_Split(before, after, is_usual=False))
    return splits


def _whole_keys(split: _Split) -> set[str]:
    return {name_key(f"{split.artist} {split.title}"), name_key(f"{split.title} {split.artist}")}


@lru_cache(maxsize=2**16)
def loose_keys(credits: Credits) -> frozenset[str]:
    """Return keys of which two names for one moment's music share any, however each lists guests and versions."""
    splits = _splits(credits)
    titles = {_bare_key(split.title) for split in splits if split.is_usual}
    keys = titles.union(*map(_whole_keys, splits), [isrc_key(credits.isrc or credits.title)])
    return frozenset(keys - {""})


def _other_billings(artist: str) -> set[str]:
    """Return how a cue may name a track's several artists: by the first alone, or joined in another way."""
    first, *others = artist.split(ARTIST_SEPARATOR)
    if not others:
        return set()
    *middle, last = others
    rests = {" ".join(others), " & ".join(others), " & ".join(filter(None, [" ".join(middle), last]))}
    return {first} | {first + join + rest for join in _ARTIST_JOINS for rest in rests}


class Meaning(NamedTuple):
    """The track that a name means, or else suggestions. With neither, it is music outside the index."""

    track_id: str | None = None
    suggestions: tuple[str, ...] = ()
    spare_artist: str = ""  # an artist that the title names, and of whom the track says nothing


class TitleFinder:
    def __init__(self, tracks: Mapping[str, Credits], file_names: Mapping[str, str] | None = None) -> None:
        """Both mappings are by ID, and the file names have no extension."""
        self._tracks = tracks
        self._by_isrc, self._by_whole, self._by_title = (defaultdict[str, set[str]](set) for _ in range(3))
        self._by_other_billing = defaultdict[str, set[str]](set)
        self._meaning = cache(self._exact_meaning)
        self._splits: dict[str, list[_Split]] = {}
        for track_id, credits in tracks.items():
            stems = {Spelling.of(track_id).stem, (file_names or {}).get(track_id, "")} - {""}
            names = sorted(stems | {_TRACK_NUMBER.sub("", stem) for stem in stems})
            splits = [split for named in (credits, *map(Credits, names)) for split in _splits(named)]
            self._splits[track_id] = [split._replace(artist=split.artist or credits.artist) for split in splits]
            self._by_isrc[isrc_key(credits.isrc)].add(track_id)
            self._by_whole[name_key(track_id)].add(track_id)
            for split in {*splits, *self._splits[track_id]}:
                for key in _whole_keys(split):
                    self._by_whole[key].add(track_id)
                if split.is_usual:
                    self._by_title[name_key(split.title)].add(track_id)
                for billing in _other_billings(split.artist):
                    for key in _whole_keys(split._replace(artist=billing)):
                        self._by_other_billing[key].add(track_id)

    def meanings(self, cues: Iterable[Credits]) -> dict[Credits, Meaning]:
        """Return what each cue means, with suggestions where that is in doubt."""
        meanings = {cue: self._meaning(cue) for cue in cues}
        unnamed = [cue for cue in meanings if meanings[cue] == Meaning() and not cue._replace(isrc="").is_unknown]
        alike = self._alike_titles({_bare_key(split.title) for cue in unnamed for split in _splits(cue)})
        meanings |= {cue: Meaning(None, self._near(_splits(cue), alike)) for cue in unnamed}
        claims = defaultdict(list)
        for cue, meaning in meanings.items():
            if meaning.track_id and cue.title and isrc_key(cue.isrc):
                claims[meaning.track_id, isrc_key(cue.isrc)].append(cue)
        # An ISRC outweighs a misprinted title. But it may be a filler if several titles have it, or a slip if the
        # artist is given too, and then the name must be like that track's.
        doubted = [
            cue
            for (track_id, _), cues in claims.items()
            for cue in cues
            if len(cues) > 1 or (cue.artist and self.has_title(track_id))
        ]
        by_title = self.meanings(cue._replace(isrc="") for cue in doubted) if doubted else {}
        for cue in doubted:
            track_id, (titled_id, suggestions, _) = str(meanings[cue].track_id), by_title[cue._replace(isrc="")]
            if track_id not in (titled_id, *suggestions):
                meanings[cue] = Meaning(None, (track_id, *suggestions))
        # `A - Intro` and `B - Intro` cannot both be the one track called `Intro`.
        billings = {(meaning.track_id, meaning.spare_artist) for meaning in meanings.values() if meaning.spare_artist}
        artist_counts = Counter(track_id for track_id, _ in billings)
        for cue, (titled_id, _, spare_artist) in meanings.items():
            if titled_id and spare_artist and artist_counts[titled_id] > 1:
                meanings[cue] = Meaning(None, (titled_id,))
        return meanings

    def has_title(self, track_id: str) -> bool:
        """Tell whether more is known of a track's name than an ID without words."""
        return bool(self._tracks[track_id].title) or any(" " in split.title for split in self._splits[track_id])

    def certain(self, cue: Credits) -> str | None:
        """Return the track that a name means beyond doubt. This is quicker than `meanings`, as it suggests none."""
        return self._meaning(cue).track_id

    def _exact_meaning(self, cue: Credits) -> Meaning:
        isrc = isrc_key(cue.isrc)
        keys = {isrc or isrc_key(cue.title), *map(isrc_key, ISRC.findall(cue.isrc))} - {""}  # a cell may list several
        by_isrc = {track_id for key in keys for track_id in self._by_isrc.get(key, ())}
        if not by_isrc and cue._replace(isrc="").is_unknown and cue.title not in self._tracks:
            return Meaning()
        fits, spare_artist = self._fits(cue, _splits(cue))
        if by_isrc and fits and fits.isdisjoint(by_isrc):  # its title names one track, and its ISRC another
            return Meaning(None, (*sorted(fits), *sorted(by_isrc))[:_MOST_SUGGESTIONS])
        if by_isrc:
            fits, spare_artist = fits & by_isrc or by_isrc, ""
        # With another ISRC, the same name is another recording.
        if len(fits) != 1 or (isrc and isrc_key(self._tracks[min(fits)].isrc) not in ("", *keys)):
            return Meaning(None, tuple(sorted(fits)[:_MOST_SUGGESTIONS]))
        return Meaning(min(fits), (), spare_artist)

    def _fits(self, cue: Credits, splits: list[_Split]) -> tuple[set[str], str]:
        for split in splits:  # the whole text comes before any with a part left off
            fits = {track for key in _whole_keys(split) for track in self._by_whole.get(key, ())}
            if not split.artist:
                titled = self._by_title.get(name_key(split.title), set())
                is_id = cue.title in self._tracks and not any(self._tracks[t].title for t in titled - {cue.title})
                fits = {cue.title} if is_id else fits | titled
            if fits:
                return fits, ""
        for split in splits:
            if fits := {track for key in _whole_keys(split) for track in self._by_other_billing.get(key, ())}:
                return fits, ""
        spare_artists: dict[str, str] = {}
        for split in (split for split in splits if split.artist):
            titled = {track for track in self._by_title.get(name_key(split.title), ()) if not self._has_artist(track)}
            if filed := {
                track for track in titled if name_key(split.artist) in map(name_key, Spelling.of(track).folders)
            }:
                return filed, ""
            spare_artists |= dict.fromkeys(titled, name_key(split.artist))
        return set(spare_artists), min(spare_artists.values(), default="")

    def _has_artist(self, track_id: str) -> bool:
        return any(split.artist and not split.artist.isdigit() for split in self._splits[track_id])

    @cached_property
    def _by_bare_title(self) -> dict[str, list[tuple[str, _Split]]]:
        by_title = defaultdict(list)
        for track_id, splits in self._splits.items():
            for split in _most_specific(splits):
                by_title[_bare_key(split.title)].append((track_id, split))
        return by_title

    @cached_property
    def _unsplit_by_word(self) -> dict[str, set[str]]:
        """The tracks whose names do not say which words are the title, by each of their words."""
        by_word = defaultdict(set)
        for track_id in (track_id for track_id in self._tracks if not self._has_artist(track_id)):
            for split in self._splits[track_id]:
                for word in name_words(split.title):
                    by_word[word].add(track_id)
        return by_word

    def _alike_titles(self, keys: set[str]) -> dict[str, list[tuple[float, str]]]:
        """Return the library's bare titles that are most like each of these, after how alike they are in percent."""
        alike = {}
        for first in range(0, len(wanted := list(keys)), _TITLES_AT_ONCE):  # far quicker than one by one
            from rapidfuzz import fuzz, process

            batch, library = wanted[first : first + _TITLES_AT_ONCE], list(self._by_bare_title)
            percents = process.cdist(batch, library, scorer=fuzz.ratio, score_cutoff=_NEAR_TITLE, dtype="uint8")
            for key, row in zip(batch, percents, strict=True):
                alike[key] = nlargest(_MOST_SUGGESTIONS, ((float(row[n]), library[n]) for n in row.nonzero()[0]))
        return alike

    def _near(self, splits: list[_Split], alike: Mapping[str, list[tuple[float, str]]]) -> tuple[str, ...]:
        """Return the tracks that are spelled almost so, or have another version or artist; likeliest first."""
        from rapidfuzz import fuzz

        similarity: defaultdict[str, float] = defaultdict(float)
        for split in splits:
            bare = _bare_key(split.title)
            is_part = split in _most_specific(splits)
            for percent, key in alike[bare]:
                for track_id, other in self._by_bare_title[key] if _have_same_numbers(bare, key) else ():
                    if not (split.artist and other.artist):
                        is_near = is_part or not other.artist
                    elif fuzz.partial_ratio(name_key(split.artist), name_key(other.artist)) >= _NEAR_ARTIST:
                        is_near = split.is_usual or other.is_usual
                    else:
                        is_near = key == bare and split.is_usual and other.is_usual
                    if is_near:
                        whole = fuzz.ratio(
                            name_key(f"{split.artist} {split.title}"), name_key(f"{other.artist} {other.title}")
                        )
                        similarity[track_id] = max(similarity[track_id], percent + whole)
            words = name_words(_ASIDE.sub("", split.title))
            for count in range(1, len(words)) if split.artist and split.is_usual else ():  # words added at the end
                for track_id, other in self._by_bare_title.get(name_key(" ".join(words[:count])), ()):
                    if (
                        other.is_usual
                        and name_key(other.artist) == name_key(split.artist)
                        and not words[count].isdigit()
                    ):
                        similarity[track_id] = max(similarity[track_id], _NEAR_TITLE)
            if is_part and split.is_usual and len(bare) > 3 and words:
                for track_id in set.intersection(*(self._unsplit_by_word.get(word, set()) for word in words)):
                    similarity[track_id] = max(similarity[track_id], _NEAR_TITLE)
        return tuple(sorted(similarity, key=lambda track_id: (-similarity[track_id], track_id))[:_MOST_SUGGESTIONS])


def _most_specific(splits: list[_Split]) -> list[_Split]:
    """Compared whole, any two titles of one artist would look alike."""
    parted = [split for split in splits if split.artist]
    return [split for split in parted if not DASH.search(split.title)] or parted or splits


def _bare_key(title: str) -> str:
    """Return a title's key, less what says which version it is, or who else plays."""
    first, *others = DASH.split(title)
    bare = _ASIDE.sub("", first if others and _names_a_version(others[-1]) else title)
    words = list(name_words(bare or title))
    while len(words) > 1 and words[-1] in _VERSION_WORDS:
        words.pop()
    return name_key(" ".join(words))


def _have_same_numbers(first: str, second: str) -> bool:
    """`Symphony 5` is no misspelling of `Symphony 6`."""
    numbers = [[digits.lstrip("0") for digits in re.findall(r"[0-9]+", key)] for key in (first, second)]
    return not all(numbers) or numbers[0] == numbers[1]
