"""Mean average precision of a system's ranking, on clean and on noisy queries."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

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
from afb.protocols.answers import BY_CONDITION
from afb.protocols.cutting import AnyNoise, Clip, Condition
from afb.protocols.experiment import Experiment, Tables
from afb.protocols.exporting import export_excerpts, recorded_excerpts
from afb.protocols.page import Page, Record, comparison, describe_source
from afb.reporting.pages import Section
from afb.systems.running.system import Task

_ROOM = Acoustic(0, distance_m=1.0)
CONDITIONS = [Condition("clean", 10), Condition("noisy", 10, (_ROOM, Ambience("people", 0, snr_db=0)))]
_WITH_RECORDED_NOISE = [CONDITIONS[0], Condition("noisy", 10, (_ROOM, AnyNoise(0)))]


def make_clips(experiment: Experiment) -> list[Clip]:
    experiment.split_tracks()
    # Unknown music has no right answer to rank.
    sources = [source for source in experiment.sources() if source.is_known]
    clips = experiment.render(sources, _WITH_RECORDED_NOISE if experiment.material.of("noise") else CONDITIONS)
    excerpts = [clip for clip in clips if clip.condition == "clean"]
    if experiment.export_dir:
        export_excerpts(excerpts, experiment.export_dir)
    if experiment.recordings_dir:  # they may be of any of the tracks
        experiment.known = sorted(experiment.known + experiment.unknown)
        experiment.unknown = []
        clips += _recorded(experiment.recordings_dir, excerpts, experiment)
    return clips


def measure(experiment: Experiment, clips: list[Clip]) -> Tables:
    answers = experiment.ask(clips, Task.RANKING)
    return {"ranking": ranking_figures(answers), "answers": answers}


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
                clips += [Clip(clip.file, "recorded", clip.source, math.nan) for clip in found]
                continue
        if len(truth) != 1 or truth[0] not in tracks:
            cause = f"is annotated as {some_of(truth)}, not as one of the tracks" if truth else "is of an unknown track"
            raise AfbError(
                f"{file.path} {cause}. Begin its name with its track's ID, or list query_id and reference_id in "
                f"{folder / 'annotations.csv'}."
            )
        clips.append(Clip(file, "recorded", Source(tracks[truth[0]], is_known=True, seed=0), math.nan))
    return clips


def ranking_figures(answers: pd.DataFrame) -> pd.DataFrame:
    """Return the MAP, the top-k shares and the time. With one relevant track, average precision is 1 / rank."""
    ranks, query_ms = answers["rank"], 1000 * (answers.extraction_s.fillna(0) + answers.search_s)
    figures = {"map": 1 / ranks, "top_1": ranks <= 1, "top_3": ranks <= 3, "query_ms": query_ms}
    groups = answers.assign(**figures).groupby(BY_CONDITION, sort=False)
    return groups.size().to_frame("queries").join(groups[list(figures)].mean()).reset_index()


def page(record: Record, tables: Tables) -> Page:
    ranking = tables["ranking"]
    named = ranking.assign(queries=ranking.condition + ranking.queries.map(" (n = {:,})".format))
    titles = {"map": "Mean average precision", "top_1": "Top-1", "top_3": "Top-3"}
    shown = [comparison(title, named, "system", "queries", figure, max, 3) for figure, title in titles.items()]
    shown.append(comparison("Time of a query, ms", named, "system", "queries", "query_ms", min, 0))
    notes = [
        "A query's average precision is one over the right track's rank. Noisy queries pass through a simulated "
        f"loudspeaker, room and microphone, under noise at 0 dB that is {describe_source(record, 'noise', 'babble')}."
    ]
    return Page("Ranking", "How high each system ranks the right track.", [Section("Ranking", notes, shown)])
