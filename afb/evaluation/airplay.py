"""The tables of those who pay by the play: a row for each play and system, and one for each track and system."""

from collections import Counter, defaultdict
from collections.abc import Mapping

import pandas as pd

from afb.evaluation.plays import PlayScore, detections
from afb.evaluation.ranges import total_s
from afb.evaluation.scores import Scores
from afb.formats.spans import Grade

_PLAY_COLUMNS = ("query_id", "reference_id", "start_s", "duration_s", "found", "covered_s")
_ERROR_COLUMNS = ("start_error_s", "duration_error_s")
_AIRPLAY_COLUMNS = ("plays_logged", "plays_reported", "plays_found", "false_alarms", "logged_s", "reported_s")


def plays_table(scored: Mapping[str, Scores]) -> pd.DataFrame:
    rows = [
        (
            *(name, *play.first_row.pair, play.first_row.times_s.query_begin_s, play.duration_s),
            *(int(play.is_found), play.covered_s, play.start_error_s, play.duration_error_s),
        )
        for name, scores in scored.items()
        for play in sorted(scores.plays, key=lambda play: (play.first_row.query_id, play.first_row.times_s.query))
    ]
    return pd.DataFrame(rows, columns=["system", *_PLAY_COLUMNS, *_ERROR_COLUMNS]).round(2)


def airplay_table(scored: Mapping[str, Scores]) -> pd.DataFrame:
    """A system reports the plays that it finds, and its detections of a track that is not playing at all."""
    rows = []
    for name, scores in scored.items():
        if scores.grade == Grade.TRACKS:
            continue
        plays = defaultdict[str, list[PlayScore]](list)
        for play in scores.plays:
            plays[play.first_row.reference_id].append(play)
        reported_s = defaultdict[str, float](float)
        for pair in scores.pairs:
            reported_s[pair.reference_id] += total_s(detections(pair))
        alarms = Counter(alarm.reference_id for alarm in scores.false_alarms)
        invented = Counter(alarm.reference_id for alarm in scores.false_alarms if alarm.is_whole)
        for track in sorted(reported_s):
            found = sum(play.is_found for play in plays[track])
            counts = len(plays[track]), found + invented[track], found, alarms[track]
            rows.append((name, track, *counts, sum(play.duration_s for play in plays[track]), reported_s[track]))
    return pd.DataFrame(rows, columns=["system", "reference_id", *_AIRPLAY_COLUMNS]).round(2)
