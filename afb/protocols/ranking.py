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
from afb.protocols.cutting import AnyNoise, Clip, Condition
from afb.protocols.experiment import Experiment, Tables, by_condition
from afb.protocols.exporting import export_excerpts, recorded_excerpts
from afb.protocols.page import Page, Record, dots_by_condition, source_of, table_of
from afb.protocols.running import Protocol
from afb.protocols.splitting import split_tracks
from afb.reporting.pages import Section
from afb.reporting.tables import number

_ROOM = Acoustic(0, distance_m=1.0)
CONDITIONS = [Condition("clean", 10), Condition("noisy", 10, (_ROOM, Ambience("people", 0, snr_db=0)))]
_WITH_RECORDED_NOISE = [CONDITIONS[0], Condition("noisy", 10, (_ROOM, AnyNoise(0)))]


def make_clips(experiment: Experiment) -> list[Clip]:
    split_tracks(experiment)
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
    section = Section("Ranking", notes, [table_of("Ranking", ranking, columns)], [chart])
    return Page("Ranking", "How high each system ranks the right track.", [section])


PROTOCOL = Protocol("ranking", make_clips, measure, page)
