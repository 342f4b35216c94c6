"""Titles and artists from tags and from playlists, and the files that a playlist names."""

import struct

import pytest
from support import ffmpeg

from afb.corpus.credits import Credits, read_credits
from afb.corpus.finding import find_audio
from afb.corpus.tracks import AudioFile
from afb.formats.track_lists import read_track_list
from afb.logs.titles import TitleFinder


def with_id3(path, *frames):
    """Write a file that has only an ID3v2.3 tag, whose texts are marked as Latin-1."""
    body = b"".join(name + struct.pack(">IH", len(text) + 1, 0) + b"\0" + text for name, text in frames)
    path.write_bytes(b"ID3\3\0\0" + bytes([0, 0, len(body) >> 7, len(body) & 127]) + body + bytes(200))
    return AudioFile("a", path)


@pytest.mark.parametrize(
    ("name", "option"), [("a.webm", "-metadata"), ("a.wv", "-metadata"), ("a.mka", "-metadata:s:a")]
)
def test_tags_that_only_ffmpeg_sees_are_read(tmp_path, name, option):
    tags = (option, "title=Café: Noir", option, "artist=Band", option, "ISRC=GBAAA2600001")
    ffmpeg("-f", "lavfi", "-i", "sine=d=0.1", *tags, tmp_path / name)
    assert read_credits(AudioFile("a", tmp_path / name)) == ("Café: Noir", "Band", "GBAAA2600001")


def test_a_streams_label_is_no_title_and_a_damaged_file_has_none(tmp_path):
    ffmpeg("-f", "lavfi", "-i", "sine=d=0.1", "-metadata:s:a", "title=Stereo", tmp_path / "a.mka")
    (tmp_path / "b.mka").write_bytes(b"not audio")
    assert [read_credits(file) for file in find_audio(tmp_path)] == [Credits(), Credits()]


@pytest.mark.parametrize(
    ("title", "artist", "encoding"),
    [
        ("Группа крови", "Кино", "cp1251"),
        ("Płonąca stodoła", "Czesław Niemen", "cp1250"),
        ("さくら", "森山直太朗", "cp932"),
        ("Jóga", "Björk", "utf-8"),
        ("Þú ert á leið", "Sigur Rós", None),
    ],
)
def test_a_tag_is_read_in_the_code_page_that_is_named(tmp_path, title, artist, encoding):
    frames = (b"TIT2", title.encode(encoding or "latin-1")), (b"TPE1", artist.encode(encoding or "latin-1"))
    assert read_credits(with_id3(tmp_path / "a.mp3", *frames), encoding) == (title, artist, "")


@pytest.mark.parametrize(("title", "code_page"), [("ירושלים של זהב", "cp1255"), ("月亮代表我的心", "gbk")])
def test_a_code_page_is_not_guessed(tmp_path, title, code_page):
    data = title.encode(code_page)
    assert read_credits(with_id3(tmp_path / "a.mp3", (b"TIT2", data))).title == data.decode("latin-1")


@pytest.mark.parametrize("artist", ["Ann & Bob", "Ann, Bob", "Ann and Bob", "Ann feat. Bob", "Ann; Bob", "Ann"])
def test_a_cue_may_name_both_artists_or_the_first(tmp_path, artist):
    flac = tmp_path / "a.flac"
    ffmpeg("-f", "lavfi", "-i", "sine=d=0.1", "-metadata", "artist=Ann", "-metadata", "second=Bob", flac)
    flac.write_bytes(flac.read_bytes().replace(b"second=", b"ARTIST="))
    credits = read_credits(AudioFile("a", flac, None, (("title", "Duet"),)))
    assert credits.artist == "Ann; Bob"
    finder = TitleFinder({"a": credits, "b": Credits("Duet", "Cy")})
    assert finder.certain(Credits("Duet", artist)) == finder.certain(Credits(f"{artist} - Duet")) == "a"


def test_the_first_artist_alone_means_the_solo_track_if_there_is_one():
    finder = TitleFinder({"trio": Credits("Song", "Ann; Bob; Cy"), "solo": Credits("Song", "Ann")})
    assert [finder.certain(Credits("Song", artist)) for artist in ("Ann", "Ann, Bob & Cy")] == ["solo", "trio"]


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("A%20-%20One.flac", "A - One.flac"),
        ("100%25.flac", "100%25.flac"),
        ("file://nas/music/a%20b.mp3", "//nas/music/a b.mp3"),
        ("file:////nas/music/a.mp3", "//nas/music/a.mp3"),
        ("file://localhost/music/a.mp3", "/music/a.mp3"),
        ("FILE:///music/No #1?.mp3", "/music/No #1?.mp3"),
    ],
)
def test_a_playlist_may_quote_its_paths(tmp_path, line, expected):
    for name in ("A - One.flac", "100%25.flac", "100%.flac"):
        (tmp_path / name).touch()
    (tmp_path / "l.m3u").write_text(line)
    assert [tmp_path / row.path for row in read_track_list(tmp_path / "l.m3u")] == [tmp_path / expected]


def test_a_playlists_titles_name_the_tracks_without_tags(tmp_path):
    for name in "abc":
        (tmp_path / f"{name}.mp3").touch()
    with_id3(tmp_path / "d.mp3", (b"TIT2", b"Delta"), (b"TPE1", b"Band"))
    lines = '#EXTINF:60 group="x,y",Band - One, Two', "a.mp3", "b.mp3", "#EXTINF:-1,Solo", "c.mp3"
    (tmp_path / "l.m3u").write_text("\n".join([*lines, "#EXTINF:9,Delta - Band", "d.mp3"]))
    credits = [read_credits(file) for file in find_audio(tmp_path / "l.m3u")]
    assert credits == [Credits("One, Two", "Band"), Credits(), Credits("Solo"), Credits("Delta", "Band")]


def test_a_cue_may_have_a_web_pages_entities():
    finder = TitleFinder({"a": Credits("Don't", "Ann & Bob")})
    assert finder.certain(Credits("Don&#39;t", "Ann &amp; Bob")) == "a"
