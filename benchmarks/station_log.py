"""Read and resolve a year's playout log of one station, given the recordings' lengths and the tracks' tags.

    python benchmarks/station_log.py

The log is synthetic: 150,000 plays with dates and times of day, over 8,760 recordings of an hour, from a library of
50,000 titles. One play in twenty is of music outside the library. The year has both changes of daylight saving.
"""

import csv
import datetime
import logging
import random
import resource
import tempfile
import time
from pathlib import Path
from zoneinfo import ZoneInfo

import afb
from afb.corpus.tracks import AudioFile
from afb.logs.audio import KnownAudio
from afb.logs.options import LogFile
from afb.logs.sheets import open_sheets
from afb.logs.truth import read_truth

PLAYS, RECORDINGS, TITLES, ARTISTS = 150_000, 8_760, 50_000, 8_000
OUTSIDE_SHARE = 0.05
HOUR_S = 3600
TRACK_S = 180  # which leaves half a minute of talk after each
ZONE = "Europe/Berlin"
NEW_YEAR = datetime.datetime(2025, 1, 1, tzinfo=ZoneInfo(ZONE)).timestamp()


def invented_name(rng, word_count):
    def word():
        return "".join(rng.choice("bcdfghklmnprstvw") + rng.choice("aeiou") for _ in range(rng.randint(2, 4)))

    return " ".join(word() for _ in range(word_count)).title()


def write_log(path, library, rng):
    """Write the log, and return how many seconds of the library's music it holds."""
    indexed_s = 0
    with path.open("w", newline="") as file:
        log = csv.writer(file)
        log.writerow(["Date", "Time", "Artist", "Title"])
        for number in range(PLAYS):
            start = datetime.datetime.fromtimestamp(NEW_YEAR + number * RECORDINGS * HOUR_S // PLAYS, ZoneInfo(ZONE))
            if rng.random() < OUTSIDE_SHARE:
                artist, title = invented_name(rng, 2), invented_name(rng, 3)
            else:
                artist, title = rng.choice(library)
                indexed_s += TRACK_S
            log.writerow([f"{start:%d.%m.%Y}", f"{start:%H:%M:%S}", artist, title])
    return indexed_s


def main(folder):
    rng = random.Random(0)
    artists = [invented_name(rng, 2) for _ in range(ARTISTS)]
    library = [(rng.choice(artists), invented_name(rng, 3)) for _ in range(TITLES)]
    logged_s = write_log(folder / "log.csv", library, rng)
    tracks = [
        AudioFile(f"{number:05d}", folder / f"{number:05d}.flac", None, (("title", title), ("artist", artist)))
        for number, (artist, title) in enumerate(library)
    ]
    starts = (datetime.datetime.fromtimestamp(NEW_YEAR + hour * HOUR_S, ZoneInfo(ZONE)) for hour in range(RECORDINGS))
    lengths_s = {f"radio_{start:%Y-%m-%dT%H%M%S%z}": HOUR_S for start in starts}
    known = KnownAudio(lengths_s, tracks, track_lengths_s={track.id: TRACK_S for track in tracks})
    log, options = LogFile(folder / "log.csv", is_results=False), afb.CueOptions(timezone=ZONE)

    started = time.perf_counter()
    plays = read_truth(open_sheets(log, options), log.path, known, options)
    elapsed_s = time.perf_counter() - started

    read_s = sum(play.times_s.query_end_s - play.times_s.query_begin_s for play in plays.indexed)
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1000
    print(f"{elapsed_s:.1f} s and {peak_mb:.0f} MB; read {read_s:,.0f} s of music, of {logged_s:,} s logged")


if __name__ == "__main__":
    logging.getLogger("afb").setLevel(logging.ERROR)
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
