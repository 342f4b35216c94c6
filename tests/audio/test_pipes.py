"""A pipe gives what the same bytes give as a file, and both give the sources' own tones at their own times."""

import contextlib
import os
import tempfile
import threading
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import dominant_hz, ffmpeg

from afb.audio.io.extent import measure
from afb.audio.io.joins import Reader, next_part
from afb.audio.io.pipes import mono_stream
from afb.errors import UnreadableAudio

RATE_HZ = 8000
TONES_HZ = (440, 1000)
LAYOUTS = st.tuples(st.sampled_from([22050, 44100, 48000]), st.sampled_from([1, 2]))
FEW = settings(max_examples=2, deadline=None, derandomize=True, database=None)


def tone(frequency_hz, rate_hz=RATE_HZ, length_s=1):
    return "-f", "lavfi", "-i", f"sine={frequency_hz}:r={rate_hz}:d={length_s}"


def encoded(container, *arguments):
    """`streamed.wav` states no length."""
    if container == "streamed.wav":
        return ffmpeg(*arguments, "-f", "wav", "-")
    with tempfile.TemporaryDirectory() as folder:
        ffmpeg(*arguments, path := Path(folder, f"audio.{container}"))
        return path.read_bytes()


@contextlib.contextmanager
def piped(blocks):
    def write():
        with contextlib.suppress(BrokenPipeError), pipe.open("wb", buffering=0) as file:
            file.writelines(blocks)

    if not hasattr(os, "mkfifo"):
        pytest.skip("Windows has no named pipes in the file system")
    with tempfile.TemporaryDirectory() as folder:
        os.mkfifo(pipe := Path(folder, "pipe"))
        threading.Thread(target=write, daemon=True).start()
        yield pipe


def heard(data, audio_stream=None, padding_s=0):
    """Returns the file's samples, once the pipe has given the same."""
    with piped([data]) as pipe:
        (file := pipe.with_name("file")).write_bytes(data)
        of_file, of_pipe = (np.concatenate(list(mono_stream(path, RATE_HZ, audio_stream))) for path in (file, pipe))
    assert 0 <= len(of_pipe) - len(of_file) <= padding_s * RATE_HZ
    same = len(of_file) - round(padding_s * RATE_HZ)
    np.testing.assert_allclose(of_pipe[:same], of_file[:same], atol=1e-4)
    return of_file


def assert_tones(samples, tones_hz):
    """Each lasts a second."""
    assert len(samples) / RATE_HZ == pytest.approx(len(tones_hz), abs=0.15)
    middles = [samples[second * RATE_HZ :][2000:6000] for second in range(len(tones_hz))]
    assert [dominant_hz(middle, RATE_HZ) for middle in middles] == pytest.approx(tones_hz, abs=5)


@pytest.mark.parametrize("container", ["wav", "streamed.wav", "ogg", "mp3", "ts"])
@FEW
@given(layouts=st.lists(LAYOUTS, min_size=2, max_size=2, unique=True))
def test_joined_parts_each_play_in_their_own_format(container, layouts):
    parts = [
        encoded(container, *tone(tone_hz, rate_hz), "-ac", channels)
        for tone_hz, (rate_hz, channels) in zip(TONES_HZ, layouts, strict=True)
    ]
    assert_tones(heard(b"".join(parts), padding_s=0.1 if container == "mp3" else 0), TONES_HZ)


@pytest.mark.parametrize("container", ["ts", "mkv", "mpg"])
@FEW
@given(layout=LAYOUTS, late_s=st.sampled_from([3, 12]))
def test_sound_that_starts_late_is_late(container, layout, late_s):
    rate_hz, channels = layout
    picture = "-f", "lavfi", "-i", f"color=s=32x32:r=25:d={late_s + 1}"
    samples = heard(encoded(container, *picture, "-itsoffset", late_s, *tone(440, rate_hz), "-ac", channels))
    assert np.argmax(np.abs(samples) > 0.02) / RATE_HZ == pytest.approx(late_s, abs=0.08)
    assert_tones(samples[late_s * RATE_HZ :], [440])


def test_the_default_stream_is_read_unless_another_is_chosen():
    streams = "-map", 0, "-map", 1, "-disposition:a:0", 0, "-disposition:a:1", "default"
    data = encoded("mka", *tone(440), *tone(1000), *streams)
    assert_tones(heard(data), [1000])
    assert_tones(heard(data, audio_stream=1), [440])
    with pytest.raises(UnreadableAudio, match="has 2 audio streams, not 3"), piped([data]) as pipe:
        list(mono_stream(pipe, RATE_HZ, 3))


def test_a_wavs_chunks_are_walked():
    notes = "-write_bext", 1, "-metadata", "description=some data here", "-metadata", f"comment={'data ' * 2001}"
    assert_tones(heard(2 * encoded("wav", *tone(440), *notes)), [440, 440])


@pytest.mark.parametrize("kind", ["outlasting", "cut short", "streamed", "tagged"])
def test_a_wav_ends_where_its_audio_does(kind, tmp_path):
    first, second = (encoded("wav", *tone(tone_hz)) for tone_hz in TONES_HZ)
    second_bytes = 2 * RATE_HZ
    data = {
        "outlasting": first + second[-second_bytes:],
        "cut short": encoded("wav", *tone(440, length_s=2))[: -second_bytes - 1] + second,
        "streamed": b"".join(encoded("streamed.wav", *tone(tone_hz)) for tone_hz in TONES_HZ),
        "tagged": first + b"ID3" + bytes(9000) + second + b"TAG" + bytes(125),
    }[kind]
    assert_tones(heard(data), TONES_HZ)
    (file := tmp_path / "joined.wav").write_bytes(data)
    assert measure(file).duration_s == pytest.approx(2, abs=0.01)


@pytest.mark.parametrize("container", ["wav", "streamed.wav", "ogg"])
def test_a_join_is_found_however_the_bytes_arrive(container):
    part = encoded(container, *tone(440, length_s=0.1))
    data = 3 * part
    for size in (1, 5, 13, 1000):
        reader = Reader(b"", (data[begin : begin + size] for begin in range(0, len(data), size)))
        assert [b"".join(next_part(reader, Path())) for _ in range(4)] == [part, part, part, b""]


def test_icy_metadata_is_named_as_the_cause():
    data = ffmpeg(*tone(440, 44100, 3), "-id3v2_version", 0, "-f", "mp3", "-")
    title = b"\x02" + b"StreamTitle='A - B';".ljust(32, b"\0")
    interleaved = title.join(data[begin : begin + 256] for begin in range(100, len(data), 256))
    with pytest.raises(UnreadableAudio, match="ICY metadata"), piped([interleaved]) as pipe:
        list(mono_stream(pipe, RATE_HZ))


@pytest.mark.parametrize("container", ["ts", "mka", "ogg"])
def test_a_stream_is_heard_before_it_ends(container):
    is_heard, gave_up = threading.Event(), threading.Event()

    def broadcast():
        yield encoded(container, "-f", "lavfi", "-i", "anoisesrc=d=9:seed=1")
        if not is_heard.wait(60):
            gave_up.set()

    frames = 0
    with piped(broadcast()) as pipe:
        for block in mono_stream(pipe, RATE_HZ):
            frames += len(block)
            if frames > 6 * RATE_HZ:
                is_heard.set()
    assert is_heard.is_set() and not gave_up.is_set()


def test_a_long_stream_is_not_kept():
    header, block = encoded("streamed.wav", *tone(440, 192000, 0.001), "-ac", 8), bytes(2**20)
    tracemalloc.start()
    try:
        with piped([header, *[block] * 60]) as pipe:
            assert sum(map(len, mono_stream(pipe, RATE_HZ))) > 20 * RATE_HZ
        _, peak_bytes = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak_bytes < 10 * 2**20
