"""SD-RR's whole path, on a stand-in with its manifest's columns that comes from a server on loopback."""

import csv
import hashlib
import io
import json
import re
import shutil
import threading
import zipfile
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from types import SimpleNamespace

import pytest
from support import afb as command
from support import ffmpeg, refusal, rows_of

import afb
from afb.errors import notices
from afb.suites.definition import BUILT_IN_DIR, load_suite
from afb.suites.recorded import fetch_recorded

COLUMNS = """query_id reference_id query_number split query_path query_sha256 query_size_bytes query_duration_seconds
query_sample_rate_hz query_channels query_sample_width_bits reference_path reference_file_name source_track_id
source_relative_path reference_sha256 work_title creator source_url license_family license_name license_url
license_has_noncommercial license_has_sharealike license_has_noderivatives publishable_academic modification_notice
reference_begin_seconds reference_end_seconds source_window_rms_dbfs acquisition recording_id
recording_query_start_seconds playback_to_recording_intercept_seconds playback_to_recording_scale alignment_warning
playback_leveling normalization_gain_db normalized_output_rms_dbfs normalized_output_peak_dbfs
normalization_peak_limited qc_expected_rank qc_expected_similarity qc_best_candidate qc_margin_over_best_other
qc_rms_dbfs"""
TRACKS, STARTS_S = ("002", "003", "007", "010"), (1, 8, 15)
# It looks each clip up by its audio, prints the rows that it was given for it, and fails where it has none.
ORACLE = """
import hashlib, json, sys
from pathlib import Path

answers, query = json.loads(Path(sys.argv[1]).read_text()), Path(sys.argv[2])
Path(sys.argv[0]).with_name("asked.txt").open("a").write(f"{query.resolve()}\\n")
print("query_id,reference_id,reference_begin,reference_end,query_begin,query_end,score")
for track, start_s, score in answers[hashlib.sha256(query.read_bytes()).hexdigest()]:
    print(query, track, start_s + 2, start_s + 9, 2, 9, score, sep=",")
"""


def checksum(path):
    return hashlib.sha256(path.read_bytes()).hexdigest()


@pytest.fixture(scope="module")
def release(music, tmp_path_factory):
    """The files as they are published, and the manifest's rows."""
    folder, rows = tmp_path_factory.mktemp("sd-rr"), []
    for name in ("references", "queries"):
        (folder / name).mkdir()
    for track, source in zip(TRACKS, sorted(music.glob("synthetic*")), strict=False):
        reference = f"references/{track}.mp3"
        ffmpeg("-t", 26, "-i", source, folder / reference)
        for number, start_s in enumerate(STARTS_S, 1):
            query = f"queries/{track}-q{number}.wav"
            ffmpeg("-ss", start_s, "-t", 10, "-i", source, "-ac", 1, folder / query)
            row = {"query_id": Path(query).stem, "reference_id": track, "query_number": number}
            row |= {"query_path": query, "query_sha256": checksum(folder / query), "query_duration_seconds": "10.000"}
            row |= {"reference_path": reference, "reference_sha256": checksum(folder / reference)}
            row |= {"reference_begin_seconds": start_s, "reference_end_seconds": start_s + 10}
            rows.append(row | {"creator": "Zoë, and friends", "recording_query_start_seconds": 99})
    manifest = csv.DictWriter(text := io.StringIO(), COLUMNS.split())
    manifest.writeheader()
    manifest.writerows(rows)
    for name, content in (("manifest.csv", text.getvalue()), ("attribution.csv", "ours"), ("LICENSES.md", "free")):
        (folder / name).write_bytes(content.encode())
    for name in ("references", "queries"):
        with zipfile.ZipFile(folder / f"sdrr-v1.0-{name}.zip", "w") as archive:
            for path in sorted((folder / name).iterdir()):
                archive.write(path, f"{name}/{path.name}")
            archive.writestr(f"{name}/../../../stray", "not in the manifest")
        shutil.rmtree(folder / name)
    return SimpleNamespace(folder=folder, rows=rows)


@pytest.fixture
def served(release, tmp_path, monkeypatch):
    """The real suite's file, with the stand-in's address, sizes and checksums."""
    state = SimpleNamespace(requests=[], file=tmp_path / "suite.toml")

    class Handler(SimpleHTTPRequestHandler):
        def log_message(self, *_):
            state.requests.append(self.path)

    def pinned(found):
        path = release.folder / found[1]
        return f'file_name = "{found[1]}"{found[2]}size_bytes = {path.stat().st_size}, sha256 = "{checksum(path)}"'

    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Handler, directory=release.folder)) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        state.address = f"http://127.0.0.1:{server.server_port}"
        text = (BUILT_IN_DIR / "sd-rr/suite.toml").read_text("utf-8")
        text = re.sub(r'(?m)^url = "https://[^{]*', f'url = "{state.address}/', text)
        state.file.write_text(
            re.sub(r'file_name = "(.*?)"(.*?)size_bytes = \d+, sha256 = "\w+"', pinned, text), "utf-8"
        )
        assert all(file.url.startswith(state.address) for file in load_suite(state.file).downloads)
        yield state
        server.shutdown()


def oracle(name, answer, release, folder):
    """`answer` gives a clip's rows from its track, start and number: each a track, a start and a score."""
    answers = {
        row["query_sha256"]: answer(row["reference_id"], row["reference_begin_seconds"], row["query_number"])
        for row in release.rows
    }
    (folder / "oracle.py").write_text(ORACLE)
    (folder / f"{name}.answers").write_text(json.dumps(answers))
    match = json.dumps(["{python}", "-S", "{here}/oracle.py", f"{{here}}/{name}.answers", "{query}"])
    (folder / f"{name}.toml").write_text(f"match = {match}\nmin_score = 1000\n")
    return folder / f"{name}.toml"


def test_the_set_is_fetched_and_run_and_shown_beside_the_published_figures(served, tmp_path):
    arguments = ["bench", "--suite", served.file, "--suite-dir", tmp_path / "cache"]
    first = command(*arguments, "--system", "shazam", "-o", tmp_path / "out")
    said = first.stderr.splitlines()[0]
    assert re.match(r"afb: downloading \d+\.\d MB in 5 files from 127.0.0.1:\d+\. Some .* forbids commercial use", said)
    assert served.requests[0] == "/manifest.csv?download=1" and len(served.requests) == 5
    assert not list(tmp_path.parent.rglob("stray")) and not list(tmp_path.rglob("*.zip"))
    assert (tmp_path / "cache/sd-rr/LICENSES.md").read_text() == "free"
    (row,) = rows_of(tmp_path / "out/leaderboard.csv")
    assert float(row["top_1"]) == float(row["top_1_with_start"]) == 100  # the clips are clean
    assert re.search(r"(?m)^POLARIS \(published\) +84.6 .* arXiv 2609.14820, second-hand$", first.stdout)
    assert re.search(r"(?m)^NMFP \(published\) +72.1 .* a subset of 1,073 clips$", first.stdout)
    assert "61 to 67" in first.stdout and "verdict" not in first.stdout
    assert "\\textbf{100.0}" in (tmp_path / "out/tables.tex").read_text("utf-8")

    sent_in = tmp_path / "out/entries/shazam.json"
    other = afb.bench_suite(served.file, {"theirs": sent_in}, tmp_path / "other", suite_dir=tmp_path / "elsewhere")
    assert other.ranking.top_1["theirs"] == 100 and not any("zip" in path for path in served.requests[5:])
    assert "other music or queries" in refusal("bench", "--suite", "open-1", "--system", sent_in, "-o", tmp_path / "no")

    assert afb.report(None, tmp_path / "out", tmp_path / "again.html").text in first.stdout
    assert "forbids commercial use" in (tmp_path / "again.html").read_text("utf-8")
    shutil.rmtree(tmp_path / "cache")
    with pytest.raises(afb.AfbError, match=r"needs its manifest\.csv"):
        afb.report(None, tmp_path / "out", tmp_path / "again.html")


def test_only_a_sole_best_answer_counts_and_no_name_gives_it_away(served, release, tmp_path):
    def patchy(track, start_s, number):
        """Of 12 clips, 6 are right and 4 of those on time. One fails, one has no answer, and four a better rival."""
        if track == "010" and number < 3:
            return [None, []][number - 1]
        rival = ["002" if track != "002" else "003", 0, 2 if number == 3 else 0.5]
        return [[track, start_s + (0.11 if track == "003" else -0.1), 1], rival]

    answers = {
        "patchy": patchy,
        "deaf": lambda *_: [[track, 1.05, 7] for track in TRACKS],
        "rounding": lambda track, start_s, _: [[track, start_s, 1]],
        "hedging": lambda track, start_s, _: [[track, start_s + 0.01, 1], [track, start_s + 0.5, 1]],
    }
    systems = [oracle(name, answer, release, tmp_path) for name, answer in answers.items()]
    unzipped = shutil.copytree(release.folder, tmp_path / "unzipped")
    shutil.unpack_archive(unzipped / "sdrr-v1.0-queries.zip", unzipped)
    (unzipped / "sdrr-v1.0-queries.zip").unlink()
    run = afb.bench_suite(served.file, systems, tmp_path / "out", mirror=unzipped, suite_dir=tmp_path / "cache")
    assert not served.requests and not run.failures
    ranking = run.ranking
    assert ranking.top_1.to_dict() == pytest.approx({"rounding": 100, "hedging": 100, "patchy": 50, "deaf": 0})
    assert ranking.top_1_with_start.dropna().to_dict() == pytest.approx({"hedging": 0, "patchy": 100 / 3, "deaf": 0})
    assert ranking["rank"].tolist() == [1, 1, 3, 4]
    # No reference has more than two hits of three, so no resample of references can, though one of clips would.
    assert ranking.top_1_low["patchy"] < 50 < ranking.top_1_high["patchy"] <= 200 / 3 + 1e-6
    tests = (tmp_path / "out/tables.md").read_text("utf-8").partition("## Paired tests")[2].partition("##")[0]
    assert tests.count("no clear difference") + tests.count("better") == 6 and "published" not in tests

    asked = sorted({Path(line) for line in (tmp_path / "asked.txt").read_text().splitlines()})
    assert len(asked) == 12 and all(re.fullmatch("[0-9a-f]{20}", path.stem) for path in asked)
    dates = [path.stat().st_mtime_ns for path in asked]
    assert dates == sorted(dates) and [checksum(path) for path in asked] != [r["query_sha256"] for r in release.rows]


def test_a_duplicate_among_the_references_is_named(served, release, tmp_path, caplog):
    """The set's last track is given the audio of its first."""
    mirror = shutil.copytree(release.folder, tmp_path / "mirror")
    shutil.unpack_archive(mirror / "sdrr-v1.0-references.zip", mirror)
    (mirror / "sdrr-v1.0-references.zip").unlink()
    manifest, first, last = (mirror / name for name in ("manifest.csv", "references/002.mp3", "references/010.mp3"))
    pinned = checksum(manifest)
    manifest.write_bytes(manifest.read_bytes().replace(checksum(last).encode(), checksum(first).encode()))
    served.file.write_text(served.file.read_text("utf-8").replace(pinned, checksum(manifest)), "utf-8")
    system = oracle("stubborn", lambda *_: [["010", 0.5, 1]], release, tmp_path)
    options = {"mirror": mirror, "suite_dir": tmp_path / "cache", "threads": 1}
    with pytest.raises(afb.AfbError, match=r"references/010\.mp3 in .* has a wrong checksum"):
        afb.bench_suite(served.file, system, tmp_path / "out", **options)
    shutil.copy(first, last)
    assert afb.bench_suite(served.file, system, tmp_path / "out", **options).ranking.top_1["stubborn"] == 25
    assert (
        "in 3 clips, the top-1 is a reference with the same audio as the right one, such as '010' for '002'."
        in caplog.text
    )


def test_a_plug_in_that_raises_gets_no_row_and_the_others_keep_theirs(served, release, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.py").write_text(
        "from fingerprinters.baselines.shazam import Shazam\n"
        "class Tuned(Shazam):\n    tuned_on_afb = True\n"
        "class Broken(Shazam):\n    def rank(self, query, index): raise ValueError('no luck')\n"
    )
    systems = {name: f"mine:{name}" for name in ("Broken", "Tuned")}
    run = afb.bench_suite(served.file, systems, tmp_path / "out", mirror=release.folder, suite_dir=tmp_path / "cache")
    assert run.ranking.tuned_on_afb.to_dict() == {"Tuned": True} and "no luck" in run.failures["Broken"]


def test_only_what_is_damaged_is_fetched_again_and_a_wrong_checksum_is_refused(served, release, tmp_path):
    suite = load_suite(served.file, cache := tmp_path / "cache")
    for _ in range(2):
        fetch_recorded(suite, f"{served.address}/")
    assert served.requests == [f"/{file.name}" for file in suite.downloads]
    (track := cache / "sd-rr/reference/003.mp3").write_bytes(b"damaged")
    spoilt = shutil.copytree(release.folder, tmp_path / "spoilt")
    (spoilt / "sdrr-v1.0-references.zip").write_bytes(b"another")
    with pytest.raises(afb.AfbError, match=r"has no sdrr-v1\.0-references\.zip with the suite's checksum"):
        fetch_recorded(suite, str(spoilt))
    fetch_recorded(suite, None)
    assert served.requests[5:] == ["/sdrr-v1.0-references.zip?download=1"]
    assert checksum(track) == release.rows[3]["reference_sha256"]


def test_the_real_sets_size_and_terms_are_said_before_any_request(served, tmp_path, monkeypatch):
    suite, said = load_suite("sd-rr", tmp_path), []
    monkeypatch.setattr(notices, "info", lambda text: said.append((text, len(served.requests))))
    with pytest.raises(afb.AfbError, match=r"manifest\.csv from 127.* has a wrong checksum"):
        fetch_recorded(suite, served.address)
    ((text, request_count),) = said
    assert text.startswith("downloading 3.41 GB in 5 files") and "forbids commercial use" in text and not request_count
