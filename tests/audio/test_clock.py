"""A second is the time that a player shows, in every stage. The sources' own samples are the truth."""

import shutil
import struct
import tempfile
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import soundfile
from support import afb, decoded, ffmpeg, lag_s, rows_of, table

from afb.audio.io.decoding import decode_excerpt, decode_mono, stereo_blocks
from afb.audio.io.extent import measure
from afb.errors import AfbError

RATE_HZ = 8000
PICTURE = ["-f", "lavfi", "-i", "color=s=32x32:r=5:d=43"]
QUICK_ENCODING = {
    **dict.fromkeys((".aac", ".m4a", ".mp4"), ("-aac_coder", "fast")),
    **dict.fromkeys((".opus", ".webm"), ("-compression_level", 0)),
    ".mp3": ("-compression_level", 9),
}
DROP_OUT = ["-af", "aselect='not(between(t,15,22))'"]


@pytest.fixture
def sources(made_once, music):
    """`a` has 40 s of stereo at 44.1 kHz, and `b` 20 s of mono at 22.05 kHz."""

    def build(folder):
        folder.mkdir()
        ffmpeg("-t", 40, "-i", music / "synthetic00.flac", "-ar", 44100, folder / "a.wav")
        ffmpeg("-t", 20, "-i", music / "synthetic01.flac", "-ar", 22050, "-ac", 1, folder / "b.wav")

    folder = made_once("clock", build)
    return folder / "a.wav", folder / "b.wav"


@cache
def samples_of(source):
    return decoded(source, RATE_HZ)


@cache
def _encoded(options, suffix):
    with tempfile.TemporaryDirectory() as folder:
        ffmpeg(*options, path := Path(folder, f"encoded{suffix}"))
        return path.read_bytes()


def encode(*arguments):
    """Write the file that FFmpeg's last argument names. The same options are encoded only once."""
    *options, path = arguments
    path.write_bytes(_encoded((*options, *QUICK_ENCODING.get(path.suffix, ())), path.suffix))


def assert_plays(path, duration_s, source, source_s, at_s, audio_stream=None):
    """Read whole, measured, and read by seeking, the file has this second of the source at this time."""
    wanted = samples_of(source)[source_s * RATE_HZ :][: 3 * RATE_HZ]
    whole, extent = decode_mono(path, RATE_HZ, audio_stream), measure(path, audio_stream)
    assert [len(whole) / RATE_HZ, extent.duration_s] == pytest.approx([duration_s] * 2, abs=0.15)
    assert lag_s(whole, wanted, RATE_HZ) == pytest.approx(at_s, abs=0.08)
    excerpt = decode_excerpt(path, RATE_HZ, (at_s - 1) * RATE_HZ, 5 * RATE_HZ, extent.seekable, audio_stream)
    assert lag_s(excerpt.mean(axis=1), wanted, RATE_HZ) == pytest.approx(1, abs=0.08)


def joined(folder, extension, *inputs):
    for number, arguments in enumerate(inputs):
        encode("-i", *arguments, folder / f"{number}.{extension}")
    path = folder / f"joined.{extension}"
    path.write_bytes(b"".join((folder / f"{n}.{extension}").read_bytes() for n in range(len(inputs))))
    return path


@pytest.mark.parametrize("extension", ["mkv", "mp4", "ts", "mpg", "flv", "ogv"])
def test_sound_that_starts_after_the_picture_is_late(sources, tmp_path, caplog, extension):
    encode(*PICTURE, "-itsoffset", 3, "-i", sources[0], "-r", 25, path := tmp_path / f"late.{extension}")
    assert_plays(path, 43, sources[0], 30, 33)
    assert not caplog.messages


@pytest.mark.parametrize("extension", ["flac", "mp3", "ts"])
def test_a_plain_file_has_its_length_and_no_notice(sources, tmp_path, caplog, extension):
    encode("-t", 14, "-i", sources[0], path := tmp_path / f"plain.{extension}")
    assert len(decode_mono(path, RATE_HZ)) / RATE_HZ == pytest.approx(14, abs=0.06) and not caplog.messages


@pytest.mark.parametrize(
    ("layout", "extension"), [("6c|c3=c0", "wav"), ("3c|c2=c0", "wav"), ("8c|c7=c0", "wav"), ("5.1|LFE=c0", "oga")]
)
def test_sound_in_any_one_channel_is_heard(sources, tmp_path, layout, extension):
    encode("-i", sources[1], "-af", f"pan={layout}", path := tmp_path / f"one.{extension}")
    assert np.corrcoef(decode_mono(path, RATE_HZ), decoded(sources[1], RATE_HZ))[0, 1] > 0.99


@pytest.mark.parametrize("channel_count", [9, 16, 32])
def test_sound_in_the_last_of_many_channels_is_heard(sources, tmp_path, channel_count):
    mono = samples_of(sources[1])
    channels = np.zeros((len(mono), channel_count), np.float32)
    channels[:, -1] = mono
    soundfile.write(path := tmp_path / "many.wav", channels, RATE_HZ)
    assert np.corrcoef(decode_mono(path, RATE_HZ), mono)[0, 1] > 0.99


def test_one_absurd_float_spoils_no_other_sample(sources, tmp_path):
    mono = samples_of(sources[1]).copy()
    mono[100] = 1e30
    soundfile.write(path := tmp_path / "spike.wav", mono, RATE_HZ, "FLOAT")
    mono[100] = 0
    assert np.corrcoef(decode_mono(path, RATE_HZ), mono)[0, 1] > 0.99


def test_a_transport_stream_goes_on_after_junk(sources, tmp_path):
    encode("-i", sources[0], path := tmp_path / "junk.ts")
    data = bytearray(path.read_bytes())
    data[len(data) // 3 : len(data) // 3 + 400_000] = bytes(400_000)
    path.write_bytes(data)
    whole = decode_mono(path, RATE_HZ)
    assert lag_s(whole, samples_of(sources[0])[30 * RATE_HZ : 33 * RATE_HZ], RATE_HZ) == pytest.approx(30, abs=0.08)


def test_a_transport_stream_may_gain_more_streams(sources, tmp_path):
    encode("-stream_loop", 5, "-i", sources[0], first := tmp_path / "first.ts")
    encode("-i", sources[0], *["-map", 0] * 6, "-output_ts_offset", 240, second := tmp_path / "second.ts")
    encode("-stream_loop", 5, "-i", sources[0], "-output_ts_offset", 280, third := tmp_path / "third.ts")
    (path := tmp_path / "all.ts").write_bytes(b"".join(part.read_bytes() for part in (first, second, third)))
    assert len(decode_mono(path, RATE_HZ)) / RATE_HZ == pytest.approx(520, abs=0.2)


@pytest.mark.parametrize("extension", ["ogg", "opus"])
@pytest.mark.parametrize("first_timestamp_s", [0, 3, 9000])
def test_ogg_read_whole_has_the_samples_of_its_excerpts(sources, tmp_path, caplog, extension, first_timestamp_s):
    """A recording of a radio station begins at a late timestamp."""
    path = tmp_path / f"it's [live], a=b;.{extension}"
    encode("-t", 8, "-i", sources[1], "-output_ts_offset", first_timestamp_s, path)
    whole, excerpt = decode_mono(path, RATE_HZ), decode_excerpt(path, RATE_HZ, 0, 7 * RATE_HZ)
    assert len(whole) / RATE_HZ == pytest.approx(8, abs=0.06) and not caplog.messages
    assert whole[: 7 * RATE_HZ] == pytest.approx(excerpt.mean(axis=1), abs=1e-6)


def test_ogg_goes_on_in_step_after_a_damaged_page(sources, tmp_path, caplog):
    encode("-i", sources[0], path := tmp_path / "damaged.ogg")
    data = bytearray(path.read_bytes())
    data[len(data) // 2 : len(data) // 2 + 100] = bytes(100)
    path.write_bytes(data)
    assert_plays(path, 40, sources[0], 30, 30)
    assert "some audio may be missing" in caplog.text


@pytest.mark.parametrize("extension", ["ts", "mkv", "m4a", "ogg"])
def test_a_drop_out_is_silence_and_is_announced(sources, tmp_path, caplog, extension):
    encode("-i", sources[0], *DROP_OUT, path := tmp_path / f"gap.{extension}")
    assert_plays(path, 40, sources[0], 30, 30)
    assert not decode_mono(path, RATE_HZ)[16 * RATE_HZ : 20 * RATE_HZ].any()
    assert "has no audio at 1" in caplog.text


@pytest.mark.parametrize("extension", ["ogg", "opus", "wav", "mp3", "aac", "ts", "webm"])
def test_joined_files_of_different_rates_are_read_whole(sources, tmp_path, extension):
    assert_plays(joined(tmp_path, extension, [sources[0]], [sources[1]]), 60, sources[1], 10, 50)


@pytest.mark.parametrize("extension", ["aac", "ac3"])
def test_a_change_from_stereo_to_mono_loses_no_audio(sources, tmp_path, extension):
    """The stereo part is shorter than one of the blocks that are resampled."""
    stereo, mono = ["-ss", 10, "-i", sources[0], "-t", 0.6], ["-i", sources[0], "-t", 5, "-ac", 1]
    encode(*stereo, first := tmp_path / f"first.{extension}")
    encode(*mono, second := tmp_path / f"second.{extension}")
    (path := tmp_path / f"both.{extension}").write_bytes(first.read_bytes() + second.read_bytes())
    heard, played = decode_mono(path, RATE_HZ), samples_of(sources[0])[10 * RATE_HZ :]
    assert heard[: RATE_HZ // 2].std() == pytest.approx(played[: RATE_HZ // 2].std(), rel=0.35)


@pytest.mark.parametrize("kind", ["hours.ts", "hours.mkv", "back.ts"])
def test_a_jump_by_hours_or_backwards_adds_no_silence(sources, tmp_path, caplog, kind):
    if kind == "back.ts":
        path = joined(tmp_path, "ts", [sources[0], "-t", 20, "-output_ts_offset", 500], [sources[0], "-ss", 20])
    else:
        encode("-i", sources[0], "-af", "asetpts='PTS+gt(T,20)*20000/TB'", path := tmp_path / kind)
    assert_plays(path, 40, sources[0], 30, 30)
    assert "timestamps jump at 20" in caplog.text


def test_many_long_gaps_add_only_so_much_silence(sources, tmp_path):
    encode("-i", sources[0], "-af", "asetpts='PTS+floor(T/2)*1000/TB'", path := tmp_path / "gaps.mkv")
    assert measure(path).duration_s == pytest.approx(1040, abs=1)


def test_one_damaged_timestamp_moves_nothing(sources, tmp_path):
    encode("-i", sources[0], path := tmp_path / "glitch.ts")
    data = bytearray(path.read_bytes())
    data[data.index(b"\x00\x00\x01\xc0", len(data) // 3) + 10] ^= 4  # a bit of a packet's time that is worth 186 s
    path.write_bytes(data)
    assert_plays(path, 40, sources[0], 30, 30)


def test_the_default_audio_stream_is_used_unless_another_is_chosen(sources, index_of, tmp_path):
    streams = ["-map", 0, "-map", 1, "-disposition:a:0", 0, "-disposition:a:1", "default"]
    encode("-i", sources[0], "-i", sources[1], *streams, path := tmp_path / "two.mkv")
    assert_plays(path, 20, sources[1], 10, 10)
    assert_plays(path, 40, sources[0], 30, 30, audio_stream=1)
    afb("match", path, "--index", index_of("shazam"), "--audio-stream", 1, cwd=tmp_path)
    assert [row["reference_id"] for row in rows_of(tmp_path / "matches.csv")] == ["synthetic00"]
    assert "has 2 audio streams, not 3" in afb("tracks", path, "--audio-stream", 3, cwd=tmp_path, status=2).stderr


@pytest.mark.parametrize("kind", ["cut.flac", "cut.mp3", "cut.wav", "holed.m4a", "joined.m4a", "longer.wav"])
def test_whatever_is_not_read_gets_one_notice_from_a_command(sources, tmp_path, kind):
    encode("-i", sources[0], path := tmp_path / kind)
    data = path.read_bytes()
    third = len(data) // 12 * 4
    damaged = {"cut": data[: 2 * third + 2], "holed": data[:third] + bytes(9000) + data[third + 9000 :]}
    path.write_bytes((damaged | {"joined": data + data, "longer": data + data[third:]})[path.stem])
    stderr = afb("index", kind, "--system", "shazam", cwd=tmp_path).stderr
    assert f"afb: {kind}: " in stderr and len(set(stderr.splitlines())) == len(stderr.splitlines())


# Counts the samples of the first audio stream, as other people's programs do, and says that each query ends
# with the 40 s of the first reference.
COUNTING = """import subprocess, sys, numpy
print("reference_id,query_id,reference_begin,reference_end,query_begin,query_end")
data = subprocess.run(["ffmpeg", "-i", sys.argv[2], "-map", "0:a:0", "-ac", "1", "-ar", "100", "-f", "f32le", "-"],
                      capture_output=True).stdout
end_s = round(len(data) / 400)
print(f"{open(sys.argv[1]).readline().strip()},{sys.argv[2]},0,40,{end_s - 40},{end_s}")
"""


def test_an_outside_program_gets_the_same_clock(sources, tmp_path):
    for folder in ("queries", "references"):
        (tmp_path / "set" / folder).mkdir(parents=True)
    shutil.copy(sources[0], tmp_path / "set/references")
    encode(*PICTURE, "-itsoffset", 3, "-i", sources[0], tmp_path / "set/queries/q.ts")
    table(tmp_path / "set/annotations.csv", "a,q,0,40,3,43")
    (tmp_path / "tool.py").write_text(COUNTING)
    (tmp_path / "tool.toml").write_text('match = ["{python}", "tool.py", "{reference_list}", "{query}"]')
    afb("bench", "set", "--system", "tool.toml", "-o", "out", cwd=tmp_path)
    [match] = (list(row.values()) for row in rows_of(tmp_path / "out/matches/tool.csv"))
    assert match[:2] == ["a", "q"] and list(map(float, match[2:6])) == [0, 40, 3, 43]


def test_chunks_are_annotated_in_the_players_time(music, tmp_path):
    (tmp_path / "videos").mkdir()
    for number, extension in enumerate(["mkv", "ts", "mp4"]):
        video = tmp_path / "videos" / f"{number}.{extension}"
        encode(*PICTURE, "-itsoffset", 3, "-t", 40, "-i", music / f"synthetic0{number}.flac", "-r", 25, video)
    (tmp_path / "plain.toml").write_text(
        'shift_sigma = 0.1\nnoise_snr_db = [0]\nnoise_chance = 0\njoins = ["concat"]\n[modifications]\n'
    )
    afb("generate", "videos", "-d", "plain.toml", "-n", 3, "-c", "wav", "-r", RATE_HZ, cwd=tmp_path)
    query = decoded(tmp_path / "queries/query0000.wav", RATE_HZ)
    for row in rows_of(tmp_path / "annotations.csv"):
        middle = query[(int(row["query_begin"]) + 1) * RATE_HZ :][: 3 * RATE_HZ]
        place_s = 3 + lag_s(decoded(music / f"synthetic0{row['reference_id']}.flac", RATE_HZ), middle, RATE_HZ)
        assert np.abs(place_s - int(row["reference_begin"]) - 1) < 1.1


def test_mxf_is_read(sources, tmp_path, caplog):
    picture = "-f", "lavfi", "-i", "color=s=32x32:r=25:d=20"
    encode(*picture, "-i", sources[1], "-ar", 48000, path := tmp_path / "broadcast.mxf")
    assert_plays(path, 20, sources[1], 10, 10)
    assert not caplog.messages


def test_an_mp4_ends_without_its_encoders_padding(sources, tmp_path):
    encode("-t", 3, "-i", sources[0], path := tmp_path / "a.m4a")
    assert len(decode_mono(path, 44100)) == 3 * 44100 and measure(path).duration_s == 3


@pytest.mark.parametrize("extension", ["flac", "ogg", "wav"])
def test_an_excerpt_after_a_seek_has_the_samples_of_the_whole(sources, tmp_path, extension):
    encode("-i", sources[1], path := tmp_path / f"a.{extension}")
    excerpt = decode_excerpt(path, RATE_HZ, 100_001, RATE_HZ)
    assert excerpt[:, 0] == pytest.approx(decode_mono(path, RATE_HZ)[100_001:][:RATE_HZ], abs=1e-6)


@pytest.mark.parametrize(("rate_hz", "first_timestamp_s"), [(8000, 0), (11025, -0.003)])
def test_vorbis_excerpts_are_exact_where_long_and_short_blocks_alternate(tmp_path, rate_hz, first_timestamp_s):
    """FFmpeg's timestamp of a short block after a long one is 448 samples late. Some files begin before 0."""
    clicks = "aevalsrc='0.1*sin(2000*t)+random(0)*lt(mod(t,0.13),0.004)':s=44100:d=8"
    encode(
        "-f",
        "lavfi",
        "-i",
        clicks,
        "-output_ts_offset",
        first_timestamp_s,
        "-avoid_negative_ts",
        0,
        path := tmp_path / "clicks.ogg",
    )
    whole = np.concatenate(list(stereo_blocks(path, rate_hz)))
    for begin in range(2 * rate_hz, 6 * rate_hz, 1013):
        np.testing.assert_allclose(decode_excerpt(path, rate_hz, begin, 500), whole[begin:][:500], atol=1e-6)


@pytest.mark.parametrize("options", [("-c:a", "pcm_u8"), ("-c:a", "libvorbis", "-ac", 8)])
def test_a_drop_out_is_silent_in_any_sample_format(sources, tmp_path, options):
    encode("-t", 24, "-i", sources[0], *DROP_OUT, "-ar", RATE_HZ, *options, path := tmp_path / "gap.mka")
    heard = decode_mono(path, RATE_HZ)
    assert not heard[16 * RATE_HZ : 21 * RATE_HZ].any() and heard[23 * RATE_HZ :].any()


@pytest.mark.parametrize("extension", ["ogg", "mka", "wav"])
def test_a_tag_that_is_not_utf_8_stops_nothing(sources, tmp_path, extension):
    (tags := tmp_path / "tags.txt").write_bytes(b";FFMETADATA1\ntitle=Caf\xe9\n")  # no Windows argument holds that
    encode("-t", 1, "-i", sources[1], "-i", tags, "-map_metadata", 1, path := tmp_path / f"a.{extension}")
    assert b"Caf\xe9" in path.read_bytes()
    assert len(decode_mono(path, RATE_HZ)) == pytest.approx(RATE_HZ, rel=0.05)


def test_25_hours_are_refused_before_any_sample_is_given(tmp_path):
    size_bytes = 25 * 3600 * 100
    layout = struct.pack("<4sIHHIIHH", b"fmt ", 16, 1, 1, 100, 100, 1, 8)  # 100 bytes a second
    header = struct.pack("<4sI4s24s4sI", b"RIFF", 36 + size_bytes, b"WAVE", layout, b"data", size_bytes)
    (path := tmp_path / "long.wav").write_bytes(header + bytes(size_bytes))
    with pytest.raises(AfbError, match="longer than the limit of 24 hours"):
        next(stereo_blocks(path, RATE_HZ))


def test_a_jump_by_25_hours_is_not_taken_for_length(sources, tmp_path):
    encode("-i", sources[1], "-af", "asetpts='PTS+gt(T,10)*90000/TB'", path := tmp_path / "jump.mka")
    assert len(decode_mono(path, RATE_HZ)) / RATE_HZ == pytest.approx(20, abs=0.15)
