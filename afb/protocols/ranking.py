"""Mean average precision of a system's ranking, clean and noisy, and accuracy against speed over its parameters."""

import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd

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
from afb.systems.running.in_process import InProcess
from fingerprinters.baselines.shazam import Shazam

_ROOM = Acoustic(0, distance_m=1.0)
CONDITIONS = [Condition("clean", 10), Condition("noisy", 10, (_ROOM, Ambience("people", 0, snr_db=0)))]
_WITH_RECORDED_NOISE = [CONDITIONS[0], Condition("noisy", 10, (_ROOM, AnyNoise(0)))]
_MOST_CONSTELLATIONS = 9


def clips_of(experiment: Experiment) -> list[Clip]:
    sources = [
        source for source in experiment.sources(1000) if source.is_known
    ]  # unknown music has no right answer to rank
    clips = experiment.render(sources, _WITH_RECORDED_NOISE if experiment.material.of("noise") else CONDITIONS)
    excerpts = [clip for clip in clips if clip.condition == "clean"]
    if experiment.export_dir:
        export_excerpts(excerpts, experiment.export_dir)
    if experiment.recordings_dir:  # they may be of any of the tracks
        experiment.known, experiment.unknown = sorted(experiment.known + experiment.unknown), []
        clips += _recorded(experiment.recordings_dir, excerpts, experiment)
    return clips


def run(experiment: Experiment, clips: list[Clip]) -> Tables:
    answers = experiment.ask_all(clips, ranked=True)
    _keep_constellations(experiment, clips[0])
    return {"ranking": by_condition(answers, ranking_figures), "answers": answers}


def _recorded(folder: Path, excerpts: Sequence[Clip], experiment: Experiment) -> list[Clip]:
    """Each one's track is in an annotation file, or else it is named after its track, or is of the export."""
    tracks: dict[str, Track] = {track.id: track for track in experiment.known}
    tracks |= {pair.reference_id: tracks[pair.query_id] for pair in experiment.similar_pairs if pair.query_id in tracks}
    files, annotated = find_audio(folder, "recordings"), dict[str, set[str]]()
    if annotation_file := annotation_file_in(folder):
        rows, where = read_annotations(annotation_file).rows, str(annotation_file)
        queries = respellings({row.query_id for row in rows}, (file.id for file in files), where)
        references = respellings({row.reference_id for row in rows}, tracks, where)
        for row in rows:
            annotated.setdefault(queries.get(row[0], row[0]), set()).add(references.get(row[1], row[1]))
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
        clips.append(Clip(file, "recorded", Source(tracks[truth[0]], True, 0), np.nan))
    return clips


def _keep_constellations(experiment: Experiment, clip: Clip) -> None:
    peaks: dict[str, pd.DataFrame] = {}
    for system in experiment.systems:
        if isinstance(system, InProcess) and system.system.name == "shazam" and len(peaks) < _MOST_CONSTELLATIONS:
            shazam = Shazam(**system.system.parameters)
            samples = clip.file.mono(shazam.sample_rate_hz)
            (frames, bins), spectrum = shazam.peaks(samples), shazam.spectrogram(samples)
            if any(np.array_equal(bins, shown["bin"]) for shown in peaks.values()):
                continue
            peaks[system.name] = pd.DataFrame({"system": system.name, "time_s": frames * shazam.frame_s, "bin": bins})
            times_s = np.arange(len(spectrum)) * shazam.frame_s
            experiment.figure_data[f"spectrum {system.name}"] = pd.DataFrame(spectrum, times_s)
    if peaks:
        experiment.figure_data["constellations"] = pd.concat(peaks.values())


def ranking_figures(answers: pd.DataFrame) -> dict[str, object]:
    """With one relevant track, a query's average precision is one over its rank."""
    ranks = answers["rank"]
    return {
        "queries": len(answers),
        "map": (1 / ranks).mean(),
        "top_1": (ranks <= 1).mean(),
        "top_3": (ranks <= 3).mean(),
        "query_ms": 1000 * (answers.extraction_s.fillna(0) + answers.search_s).mean(),
    }
