"""Systems that give vectors: as classes, as objects, and as files."""

import json
import shutil
from dataclasses import dataclass
from functools import partial

import numpy as np
import pytest
import soxr
from numpy.lib.stride_tricks import sliding_window_view
from support import afb, decoded, environment, manual_example, refusal, rows_of, table

import afb as library
from afb.audio.io.decoding import decode_mono
from afb.corpus.synthetic import RATE_HZ, compose
from afb.protocols import itu
from fingerprinters import Embedder, FingerprinterError, Index
from fingerprinters.embedding import calibration, neighbours
from fingerprinters.embedding.neighbours import nearest
from fingerprinters.embedding.vectors import Store, unit_rows
from fingerprinters.registry import changed

EXAMPLE = manual_example("python", "MeanSpectrum(Embedder)")
exec(EXAMPLE, example := {"__name__": __name__})
CRUDE = example["MeanSpectrum"]()


@dataclass(frozen=True)
class Given(Embedder):
    sample_rate_hz = 100
    answer: str = "windows"

    def embed(self, windows):
        return eval(self.answer)


def test_windows_begin_every_hop_and_come_in_batches():
    system = changed(Given("np.c_[windows[:, 0], np.full(len(windows), 1000.0 * len(windows))]"), "", {"batch_size": 4})
    rows = system.fingerprint(np.arange(1, 551, dtype=np.float32)).arrays["vectors"]
    assert rows[:, 0] / rows[:, 1] * np.repeat([4000, 4000, 2000], [4, 4, 2]) == pytest.approx(1 + 50 * np.arange(10))


@pytest.mark.parametrize(("answer", "cause"), [("windows[:1]", "one row for each"), ("windows * np.nan", "NaN")])
def test_a_faulty_embed_is_refused(answer, cause):
    with pytest.raises(FingerprinterError, match=cause):
        Given(answer).fingerprint(np.ones(500, np.float32))


def random_index(system, tracks, rows):
    vectors = unit_rows(np.random.default_rng(0).standard_normal((tracks * rows, 64), np.float32))
    return vectors, Index.of({str(n): system.fingerprint_of(part) for n, part in enumerate(np.split(vectors, tracks))})


def test_exact_neighbours_are_those_of_a_plain_product():
    vectors, index = random_index(Given(), 7, 10_000)  # more than one block
    queries = unit_rows(np.random.default_rng(1).standard_normal((9, 64), np.float32))
    assert np.array_equal(nearest(Store(index, 0.5), queries, 5), np.argsort(-queries @ vectors.T)[:, :5])


@pytest.mark.parametrize("settings", [{}, {"precision": "bits"}, {"precision": "float16"}, {"method": "approximate"}])
def test_lines_are_found_at_any_tempo(settings):
    system, rng = changed(Given(), "", settings), np.random.default_rng(2)
    vectors, index = random_index(system, 10, 200)
    parts = [
        vectors[620:700:2],
        rng.standard_normal((30, 64)),
        np.repeat(vectors[1410:1440], 2, axis=0),
        vectors[50:90],
    ]
    query = np.concatenate(parts).astype(np.float32)
    query = system.query_of(unit_rows(query) + 0.05 * rng.standard_normal(query.shape, np.float32), 85.5)
    segments = system.search(query, index)
    assert [segment.reference_id for segment in segments] == ["3", "7", "0"]
    for segment, expected in zip(segments, [(10, 0, 20, 200), (5, 35, 65, 50), (25, 65, 85.5, 100)], strict=True):
        found = segment.reference_begin_s, segment.query_begin_s, segment.query_end_s, segment.extras["tempo"]
        assert found[:3] == pytest.approx(expected[:3], abs=1.3) and found[3] == pytest.approx(expected[3], abs=2)


class WholeTrack(Embedder):
    sample_rate_hz = 100

    def embed_track(self, samples, starts, is_reference):
        return np.c_[samples[starts] / samples.max(), np.ones(len(starts))]


def test_an_embedder_may_see_the_whole_track():
    rows = changed(WholeTrack(), "", {}).fingerprint(np.arange(1, 201, dtype=np.float32)).arrays["vectors"]
    assert rows[:, 0] / rows[:, 1] == pytest.approx([1 / 200, 51 / 200, 101 / 200])


@pytest.mark.parametrize("whiten", [False, True])
def test_a_ranking_through_faiss_names_the_right_place_with_the_plain_cosine(monkeypatch, whiten):
    monkeypatch.setattr(calibration, "DECOYS", 1)  # they measure chance, which a ranking does not use
    vectors, index = random_index(Given(), 10, 200)
    heard = unit_rows(vectors[620:630] + 0.3 * np.random.default_rng(1).standard_normal((10, 64), np.float32))
    query = Given().query_of(heard, 5.5)
    assert Given().choices(query, index) == {"query_hop_s": 0.5, "method": "exact"}
    exact = Given().rank(query, index)
    if not whiten:  # then FAISS holds the plain vectors, and must do without the exact search
        monkeypatch.delattr(neighbours, "nearest")
    ranking = changed(Given(), "", {"method": "approximate", "whiten": whiten}).rank(query, index)
    best = max(ranking, key=lambda segment: segment.score)
    assert (best.reference_id, best.reference_begin_s - best.query_begin_s) == ("3", 10)
    assert best.score == pytest.approx((heard * vectors[620:630]).sum(axis=1).mean(), abs=1e-3)
    assert not whiten or ranking == exact


def test_faiss_finds_nearly_all_true_neighbours_and_none_that_is_excluded():
    vectors, index = random_index(Given(), 10, 500)
    search = neighbours.ApproximateSearch(Store(index, 0.5), None)
    products = vectors[:50] @ vectors.T
    products[:, :500] = -1
    found = search.nearest(vectors[:50], 5, (0, 500))
    shared = [len(set(row) & set(true)) for row, true in zip(found, np.argsort(-products)[:, :5], strict=True)]
    assert found.min() >= 500 and np.mean(shared) > 4.5


def test_other_versions_in_the_index_do_not_raise_the_threshold():
    rng, system = np.random.default_rng(0), changed(Given(), "", {"whiten": False})
    tunes, own_parts = (
        rng.standard_normal((40, 1, 50, 64), np.float32),
        rng.standard_normal((40, 4, 50, 64), np.float32),
    )

    def score(likeness):
        tracks = (likeness * tunes + own_parts).reshape(-1, 50, 64)
        index = Index.of({f"{n:03d}": system.fingerprint_of(track) for n, track in enumerate(tracks)})
        return max(segment.score for segment in system.search(system.query_of(tracks[7], 25.5), index))

    assert score(0.6) > score(0) / 1.35


def test_a_clip_shorter_than_a_window_gets_no_answer():
    vectors, index = random_index(Given(), 10, 200)
    assert [len(Given().search(Given().query_of(vectors[620:621], length_s), index)) for length_s in (1, 0.5)] == [1, 0]


def test_a_model_gives_the_same_matches_as_a_class_and_as_centred_finer_vectors(small_set, tmp_path):
    for path in small_set.glob("[rq]*/*"):
        hop = 1000 if path.parent.name == "queries" else 4000
        (tmp_path / "vectors" / path.parent.name).mkdir(parents=True, exist_ok=True)
        windows = sliding_window_view(np.pad(decode_mono(path, 8000), (4000, 0)), 8000)[::hop]
        np.save(tmp_path / "vectors" / path.parent.name / f"{path.stem}.npy", CRUDE.embed(windows))
    settings = "query_hop_s = 0.125\nfirst_window_s = -0.5\n"
    (tmp_path / "mine.toml").write_text(manual_example("toml", "embeddings") + settings)
    systems = {"files": tmp_path / "mine.toml", "class": changed(CRUDE, "", {"query_hop_s": 0.125})}
    library.bench(small_set, systems, tmp_path / "out", collar_s=0, audio=False)
    times = ("reference_begin", "reference_end", "query_begin", "query_end")
    found = [
        [float(row[name]) for row in rows_of(tmp_path / f"out/matches/{system}.csv") for name in times]
        for system in systems
    ]
    assert len(found[0]) >= 3 * len(times) and found[0] == pytest.approx(found[1], abs=0.13)


def test_an_untuned_embedder_says_nothing_of_unknown_music():
    pieces = [soxr.resample(compose(seed, 25).mean(axis=1), RATE_HZ, 8000) for seed in range(7)]
    index = Index.of({str(n): CRUDE.fingerprint(piece) for n, piece in enumerate(pieces[:4])})
    found = [[s.reference_id for s in CRUDE.search(CRUDE.analyse(piece[9000:]), index)] for piece in pieces[3:]]
    assert found == [["3"], [], [], []]


ONNX_SYSTEM = """import functools, os
import numpy as np, onnxruntime
from fingerprinters import Embedder

class Net(Embedder):
    sample_rate_hz, display_name = 8000, "my net"

    @functools.cached_property
    def model(self):
        with open("loads.txt", "a") as log:
            print(os.environ.get("OMP_NUM_THREADS"), file=log)
        return onnxruntime.InferenceSession("net.onnx")

    def embed(self, windows):
        return self.model.run(None, {"x": windows[:, None]})[0][:, :, 0]
"""


def test_an_onnx_model_is_loaded_once_by_a_lone_worker_with_all_cores(small_set, tmp_path):
    from onnx import TensorProto, helper, numpy_helper, save

    bank = np.hanning(256) * np.cos(np.outer(np.geomspace(0.08, 2.5, 96), np.arange(256)))
    steps = [helper.make_node("Conv", ["x", "bank"], ["a"], strides=[37]), helper.make_node("Abs", ["a"], ["b"])]
    steps += [helper.make_node("GlobalAveragePool", ["b"], ["c"]), helper.make_node("Log", ["c"], ["y"])]
    ends = [[helper.make_tensor_value_info(name, TensorProto.FLOAT, None)] for name in "xy"]
    graph = helper.make_graph(steps, "net", *ends, [numpy_helper.from_array(bank[:, None].astype(np.float32), "bank")])
    save(helper.make_model(graph, ir_version=9, opset_imports=[helper.make_opsetid("", 17)]), tmp_path / "net.onnx")
    (tmp_path / "net.py").write_text(ONNX_SYSTEM)
    afb(
        "bench",
        small_set,
        "--system",
        "net:Net",
        "-T",
        1,
        "-o",
        "out",
        "--no-audio",
        cwd=tmp_path,
        env={"OMP_NUM_THREADS": "7"},
    )
    (row,) = rows_of(tmp_path / "out/summary.csv")
    assert row["system"] == "my net" and float(row["f1"]) > 85
    assert (tmp_path / "loads.txt").read_text("utf-8").split() == ["7", "7"]  # to index, and to match
    (entry,) = json.loads((tmp_path / "out/bench.json").read_text("utf-8"))["systems"]
    assert entry["description"]["parameters"]["query_hop_s"] in (0.5, 0.25, 0.125, 0.0625)
    assert "my net chose by itself: query_hop_s=" in (tmp_path / "out/report.html").read_text("utf-8")
    assert "data:audio" not in (tmp_path / "out/report.html").read_text("utf-8")


def embed_files(audio, vectors):
    for path in audio.glob("[rq]*/*"):
        (vectors / path.parent.name).mkdir(parents=True, exist_ok=True)
        windows = sliding_window_view(np.pad(decoded(path, 8000), (0, 100)), 8000)[::4000]
        np.save(vectors / path.parent.name / f"{path.stem}.npy", CRUDE.embed(windows))
    (vectors.parent / "mine.toml").write_text(manual_example("toml", "embeddings"))


def test_stored_vectors_are_matched_and_their_faults_are_named(small_set, tmp_path):
    embed_files(small_set, tmp_path / "vectors")
    afb("index", small_set / "references", "--system", "mine.toml", cwd=tmp_path)
    afb("match", small_set / "queries", cwd=tmp_path)
    assert library.evaluate(small_set / "annotations.csv", tmp_path / "matches.csv").totals.f1["length"] > 85
    good = np.load(path := tmp_path / "vectors/queries/query0000.npy")
    faults = [(good[::2], "rows, but the"), (good[:, :9], "9 dimensions"), (good[0], "shape (251,)")]
    for vectors, cause in [*faults, (np.r_[good[:-1], good[-1:] * np.nan], "NaN"), (None, "query0000.npy is missing")]:
        path.unlink() if vectors is None else np.save(path, vectors)
        assert cause in refusal("match", small_set / "queries/query0000.wav", "--overwrite", cwd=tmp_path)


def test_stored_vectors_take_the_clips_protocol_through_exported_clips(music, tmp_path):
    command = "protocol", "clips", *sorted(music.iterdir())[:3], "-n", 1, "-o", "out"
    afb(*command, "--export-clips", "audio", cwd=tmp_path)
    embed_files(tmp_path / "audio", tmp_path / "vectors")
    assert "reusing 30 clips" in afb(*command, "--system", "mine.toml", cwd=tmp_path).stderr
    rates = {(row["length_s"], row["snr_db"]): row for row in rows_of(tmp_path / "out/hit_rates.csv")}
    assert len(rates) == 20 and float(rates["10", "10"]["track"]) == 100
    assert "room is simulated" in (tmp_path / "out/report.html").read_text("utf-8")


def test_stored_vectors_get_itus_report_though_they_have_no_fingerprint_size(music, tmp_path, monkeypatch):
    monkeypatch.setattr(
        itu, "CONDITIONS", [one for one in itu.CONDITIONS if one.name == "3e pink noise at 10 dB, 10 s"]
    )
    monkeypatch.setattr(itu, "UNKNOWN_CONDITIONS", itu.UNKNOWN_CONDITIONS[:1])
    pairs = table(tmp_path / "pairs.csv", "synthetic00,synthetic01,similar", header="query_id,reference_id,kind")
    run = partial(library.protocol, "itu", sorted(music.iterdir())[:2], num_queries=1, similar_file=pairs)
    run([], tmp_path / "out", clip_dir=tmp_path / "audio")
    embed_files(tmp_path / "audio", tmp_path / "vectors")
    rates = run(tmp_path / "mine.toml", tmp_path / "out").tables["identification"].set_index("condition")
    assert rates.mine["1 whole items"] == 100
    assert "size is unknown" in (tmp_path / "out/report.html").read_text("utf-8")


def test_a_notebooks_own_class_is_benched_and_shown_as_a_table(small_set, tmp_path):
    from jupyter_client.manager import start_new_kernel

    shutil.copytree(small_set, tmp_path / "set")
    manager, client = start_new_kernel(cwd=tmp_path, env=environment({"IPYTHONDIR": str(tmp_path / "ipython")}))

    def shown(cell):
        outputs = []
        reply = client.execute_interactive(cell, output_hook=lambda m: outputs.append(m["content"]), timeout=300)
        assert reply["content"]["status"] == "ok", reply["content"]
        return next((output["data"] for output in outputs if "data" in output), None)

    try:
        shown(EXAMPLE + "\nimport afb")
        html = shown("run = afb.bench('set', {'<mine>': MeanSpectrum()}, 'out', audio=False)\nrun")["text/html"]
        assert "<table" in html and "&lt;mine&gt;" in html
        assert float(shown("float(run.comparison.systems.f1['<mine>'])")["text/plain"]) > 85
        shown("afb.index('set/references', system=MeanSpectrum())\nafb.match('set/queries', precise=True)")
    finally:
        client.stop_channels()
        manager.shutdown_kernel(now=True)
    (matches_file,) = (tmp_path / "out/matches").iterdir()
    assert rows_of(tmp_path / "matches.csv") == rows_of(matches_file)
    assert json.loads((tmp_path / "index/index.json").read_text("utf-8"))["system"] == "MeanSpectrum object"
    assert "Pass it in Python" in refusal("match", "set/queries", "--overwrite", cwd=tmp_path)


@pytest.mark.parametrize("sign", [1, -1])
def test_bits_are_refused_for_vectors_of_one_sign(sign):
    class OneSided(Embedder):
        sample_rate_hz, precision = 8000, "bits"

        def embed(self, windows):
            return sign * np.abs(np.fft.rfft(windows)[:, :64])

    with pytest.raises(FingerprinterError, match="nearly all of these have one sign"):
        OneSided().fingerprint(np.random.default_rng(0).normal(0, 0.1, 40000).astype(np.float32))


def test_an_index_without_tracks_gives_no_answer():
    system, index = Given(), Index.of({})
    query = system.analyse(np.ones(500, np.float32))
    assert [search(query, index) for search in (system.search, system.occurrences, system.rank)] == [[], [], []]
    assert "method" not in system.choices(query, index)


def test_changing_a_field_keeps_the_options_that_were_set():
    system = changed(changed(Given(), "", {"neighbours": 50}), "", {"answer": "2 * windows"})
    assert (system.neighbours, system.answer) == (50, "2 * windows")
