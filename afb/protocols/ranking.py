"""Mean average precision of a system's ranking, clean and noisy, and accuracy against speed over its parameters."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from afb.audio.effects.noise import Ambience
from afb.audio.effects.transmission import Acoustic
from afb.corpus.finding import find_audio
from afb.corpus.ids import respellings
from afb.corpus.tracks import Track
from afb.errors import AfbError, some_of
from afb.formats.annotations import read_annotations
from afb.formats.set_files import annotation_file_in
from afb.generation.drawing import Source
from afb.protocols.cutting import AnyNoise, Clip, Condition
from afb.protocols.experiment import Experiment, Tables, by_condition
from afb.protocols.exporting import export_excerpts, recorded_excerpts
from afb.protocols.page import Page, Record, dots_by_condition, source_of, table_of
from afb.protocols.running import Protocol
from afb.reporting.charts import Chart, Lines
from afb.reporting.pages import Section
from afb.reporting.tables import number
from afb.systems.running.in_process import InProcess

_ROOM = Acoustic(0, distance_m=1.0)
CONDITIONS = [Condition("clean", 10), Condition("noisy", 10, (_ROOM, Ambience("people", 0, snr_db=0)))]
_WITH_RECORDED_NOISE = [CONDITIONS[0], Condition("noisy", 10, (_ROOM, AnyNoise(0)))]
_MAX_CONSTELLATIONS = 9


def make_clips(experiment: Experiment) -> list[Clip]:
    # Unknown music has no right answer to rank.
    sources = [source for source in experiment.sources(1000) if source.is_known]
    clips = experiment.render(sources, _WITH_RECORDED_NOISE if experiment.material.of("noise") else CONDITIONS)
    excerpts = [clip for clip in clips if clip.condition == "clean"]
    if experiment.options.export_dir:
        export_excerpts(excerpts, experiment.options.export_dir)
    if experiment.options.recordings_dir:  # they may be of any of the tracks
        experiment.known = sorted(experiment.known + experiment.unknown)
        experiment.unknown = []
        clips += _recorded(experiment.options.recordings_dir, excerpts, experiment)
    return clips


def measure(experiment: Experiment, clips: list[Clip]) -> Tables:
    answers = experiment.ask_all(clips, ranked=True)
    _keep_constellations(experiment, clips[0])
    return {"ranking": by_condition(answers, ranking_figures), "answers": answers}


def _recorded(folder: Path, excerpts: Sequence[Clip], experiment: Experiment) -> list[Clip]:
    """Return the user's recordings as clips. Each is annotated, named after its track, or of exported excerpts."""
    tracks: dict[str, Track] = {track.id: track for track in experiment.known}
    tracks |= {pair.reference_id: tracks[pair.query_id] for pair in experiment.similar_pairs if pair.query_id in tracks}
    files = find_audio(folder, "recordings")
    annotated: dict[str, set[str]] = {}  # the tracks of each query
    if annotation_file := annotation_file_in(folder):
        rows = read_annotations(annotation_file).rows
        where = str(annotation_file)
        queries = respellings({row.query_id for row in rows}, (file.id for file in files), where)
        references = respellings({row.reference_id for row in rows}, tracks, where)
        for row in rows:
            query_id = queries.get(row.query_id, row.query_id)
            annotated.setdefault(query_id, set()).add(references.get(row.reference_id, row.reference_id))
    clips = []
    for file in files:
        # As in `classical.00005-snippet-10-0`: the longest ID that is followed by a mark or by nothing.
        starts = [file.id[: found.start()] for found in re.finditer(r"[\W_]|$", file.id)]
        truth = sorted(annotated.get(file.id, [start for start in starts if start in tracks][-1:]))
        if not truth:
            with suppress(AfbError):  # the advice below suits a misnamed query better
                found = recorded_excerpts(file, excerpts, experiment.folder)
                clips += [Clip(clip.file, "recorded", clip.source, np.nan) for clip in found]
                continue
        if len(truth) != 1 or truth[0] not in tracks:
            cause = f"is annotated as {some_of(truth)}, not as one of the tracks" if truth else "is of an unknown track"
            raise AfbError(
                f"{file.path} {cause}. Begin its name with its track's ID, or list query_id and reference_id in "
                f"{folder / 'annotations.csv'}."
            )
        clips.append(Clip(file, "recorded", Source(tracks[truth[0]], is_known=True, seed=0), np.nan))
    return clips


def _keep_constellations(experiment: Experiment, clip: Clip) -> None:
    """Store for the report the clip's spectrogram and peaks, under each setting of `shazam` that gives other peaks."""
    from fingerprinters.baselines.shazam import Shazam  # here, as it loads SciPy

    peaks: dict[str, pd.DataFrame] = {}
    for system in experiment.systems:
        if isinstance(system, InProcess) and system.system.name == "shazam" and len(peaks) < _MAX_CONSTELLATIONS:
            shazam = Shazam(**system.system.parameters)
            samples = clip.file.mono(shazam.sample_rate_hz)
            frames, bins = shazam.peaks(samples)
            spectrum = shazam.spectrogram(samples)
            if any(np.array_equal(bins, shown["bin"]) for shown in peaks.values()):
                continue
            peaks[system.name] = pd.DataFrame({"system": system.name, "time_s": frames * shazam.frame_s, "bin": bins})
            times_s = np.arange(len(spectrum)) * shazam.frame_s
            experiment.figure_data[f"spectrum {system.name}"] = pd.DataFrame(spectrum, times_s)
    if peaks:
        experiment.figure_data["constellations"] = pd.concat(peaks.values())


def ranking_figures(answers: pd.DataFrame) -> dict[str, object]:
    """Return the MAP, the top-k shares and the time. With one relevant track, average precision is 1 / rank."""
    ranks = answers["rank"]
    return {
        "queries": len(answers),
        "map": (1 / ranks).mean(),
        "top_1": (ranks <= 1).mean(),
        "top_3": (ranks <= 3).mean(),
        "query_ms": 1000 * (answers.extraction_s.fillna(0) + answers.search_s).mean(),
    }


_SHOWN_RANGE_DB = 70


def page(record: Record, tables: Tables) -> Page:
    ranking = tables["ranking"]
    columns = {
        "system": lambda row: row.system,
        "queries": lambda row: f"{row.queries:,} {row.condition}",
        "MAP": lambda row: number(row.map, 3),
        "top-1": lambda row: number(row.top_1, 3),
        "top-3": lambda row: number(row.top_3, 3),
        "ms a query": lambda row: number(row.query_ms, 0),
    }
    notes = [
        "A query's average precision is one over the right track's rank. Noisy queries pass through a simulated "
        f"loudspeaker, room and microphone, under noise at 0 dB that is {source_of(record, 'noise', 'babble')}."
    ]
    chart = dots_by_condition("Mean average precision", ranking, "map", "MAP", 1)
    sections = [Section("Ranking", notes, [table_of("Ranking", ranking, columns)], [chart])]
    if sweeps := list(_sweep_charts(record, ranking)):
        note = "Where several parameters were swept, each point is the mean over the values of the others."
        sections.append(Section("Accuracy against speed", [note], charts=sweeps))
    if "constellations" in tables:
        charts = [
            Chart(
                f"{name}: {len(peaks):,} peaks", peaks, partial(_paint_constellation, peaks, tables[f"spectrum {name}"])
            )
            for name, peaks in tables["constellations"].groupby("system", sort=False)
        ]
        sections.append(Section("Constellations", ["The spectrogram and the peaks of one clean query."], charts=charts))
    return Page("Ranking", "How high each system ranks the right track.", sections)


def _sweep_charts(record: Record, ranking: pd.DataFrame) -> Iterator[Chart]:
    for key, values in record["sweep"].items():
        swept = ranking.assign(place=[_place(name, key, values) for name in ranking.system])
        several = ranking.system.nunique() > np.prod([len(each) for each in record["sweep"].values()])
        swept["line"] = swept.system.str.partition(",")[0] + ", " + swept.condition if several else swept.condition
        means = swept.groupby(["line", "place"], sort=False)[["map", "query_ms"]].mean().reset_index()
        means.insert(1, key, [values[place] for place in means.place])
        names = list(dict.fromkeys(means.line))
        ticks = {float(place): value for place, value in enumerate(values)}
        for column, noun, label, most in (("map", "Accuracy", "MAP", 1), ("query_ms", "Time", "ms a query", None)):
            lines = Lines(means, names, "place", column, key, label, ticks, {"ylim": (0, most)}, "line")
            yield lines.chart(f"{noun} against {key}")


def _place(name: str, key: str, values: list[str]) -> int:
    """Return which of a swept parameter's values the system of this name has."""
    return next(place for place, value in enumerate(values) if f",{key}={value}," in name + ",")


def _paint_constellation(peaks: pd.DataFrame, spectrum: pd.DataFrame, figure: Figure) -> None:
    levels_db = 20 * np.log10(spectrum.to_numpy().T + 1e-9)
    axes = figure.subplots()
    extent = (0, spectrum.index[-1], -0.5, len(levels_db) - 0.5)
    axes.imshow(
        levels_db, cmap="Greys", vmin=levels_db.max() - _SHOWN_RANGE_DB, origin="lower", aspect="auto", extent=extent
    )
    axes.plot(peaks.time_s, peaks["bin"], ".", color="#d55e00", markersize=2.5, label="peaks")
    axes.set(xlabel="time, s", ylabel="frequency bin")
    figure.legend(loc="outside lower center", frameon=False, fontsize=8, markerscale=3)


PROTOCOL = Protocol("ranking", make_clips, measure, page)
