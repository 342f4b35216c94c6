"""What every built-in fingerprinter must do."""

from functools import cache

import numpy as np
import pytest
import soxr

from afb.audio.effects.basic import RenderSettings, Stretch
from afb.corpus.synthetic import RATE_HZ, compose
from fingerprinters import Index, create
from fingerprinters.registry import BUILT_IN

every_system = pytest.mark.parametrize("name", BUILT_IN)


@cache
def piece(seed, rate_hz):
    return soxr.resample(compose(seed).mean(axis=1), RATE_HZ, rate_hz)


def found(system, index, *parts):
    return system.search(system.analyse(np.concatenate(parts).astype(np.float32)), index)


@every_system
def test_every_segment_of_a_query_is_reported_with_its_ranges(name, index_of):
    system = create(name)
    rate_hz = system.sample_rate_hz
    cuts = [(2, 10.3, 30.3), (99, 0, 12), (5, 21.7, 43.7), (2, 2.1, 20.1)]  # piece 99 is not in the index
    parts = [piece(seed, rate_hz)[int(begin * rate_hz) : int(end * rate_hz)] for seed, begin, end in cuts]
    segments = found(system, Index.open(index_of(name)), *parts)
    assert [segment.reference_id for segment in segments] == ["synthetic02", "synthetic05", "synthetic02"]
    for segment, expected in zip(segments, [(10.3, 0, 20), (21.7, 32, 54), (2.1, 54, 72)], strict=True):
        reference_begin_s, query_begin_s, query_end_s = expected
        offset_s = segment.reference_begin_s - segment.query_begin_s
        assert offset_s == pytest.approx(reference_begin_s - query_begin_s, abs=0.1)
        assert (segment.query_begin_s, segment.query_end_s) == pytest.approx((query_begin_s, query_end_s), abs=3)


@every_system
def test_nothing_is_found_in_unknown_music_silence_noise_or_a_tone(name):
    system = create(name)
    rate_hz = system.sample_rate_hz
    silence = np.zeros(15 * rate_hz, np.float32)
    tracks = {str(seed): np.concatenate([silence, piece(seed, rate_hz)]) for seed in range(4)}
    index = Index.of({track: system.fingerprint(samples) for track, samples in tracks.items()})
    noise = 0.1 * np.random.default_rng(1).standard_normal(20 * rate_hz)
    tone = 0.5 * np.sin(2 * np.pi * 440 * np.arange(20 * rate_hz) / rate_hz)
    for samples in (piece(50, rate_hz), piece(51, rate_hz), silence, noise, tone, silence[:100], noise[:1]):
        assert found(system, index, samples) == []
    assert [segment.reference_id for segment in found(system, index, piece(3, rate_hz))] == ["3"]


def test_shazams_parameters_shape_its_hashes():
    samples = piece(0, 11025)
    few, many = (create("shazam", {"fan_out": n, "max_delta_frames": 200}).fingerprint(samples) for n in (1, 4))
    assert len(many.hashes) == pytest.approx(4 * len(few.hashes), rel=0.05)
    assert (create("shazam", {"max_delta_frames": 20}).fingerprint(samples).hashes % 1024).max() == 20
    for sparser in ({"min_distance": 15}, {"threshold_rel": 0.2}):
        assert len(create("shazam", {"fan_out": 1, **sparser}).fingerprint(samples).hashes) < 0.7 * len(few.hashes)


@pytest.mark.parametrize("name", ["shazam", "philips"])
def test_a_slightly_faster_chunk_is_one_row(name, index_of):
    system = create(name)
    rate_hz = system.sample_rate_hz
    chunk = np.repeat(piece(2, rate_hz)[5 * rate_hz : 35 * rate_hz, None], 2, axis=1)
    (segment,) = found(system, Index.open(index_of(name)), Stretch(102).apply(chunk, RenderSettings(rate_hz))[:, 0])
    times_s = segment.reference_begin_s, segment.reference_end_s, segment.query_begin_s, segment.query_end_s
    assert times_s == pytest.approx((5, 35, 0, 29.4), abs=2)
