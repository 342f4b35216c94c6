"""Which tracks a set draws from, which it keeps out of the references, and how many chunks each query gets."""

from dataclasses import replace

from afb.corpus.tracks import Track
from afb.errors import AfbError, counted, notices, some_of
from afb.generation.planning import MIN_CHUNKS_IN_QUERY, MIN_TRACK_S, Planner, chunk_counts, split_tracks
from afb.generation.scenes import ScenePlanner, is_spot, scene_counts

_DEFAULT_SHARE_OF_TRACKS = 0.15


def cast(tracks: list[Track], blank: Planner, total_chunks: int | None) -> tuple[Planner, list[int]]:
    """`blank` is a planner without tracks."""
    difficulty, seed = blank.difficulty, blank.seed
    if difficulty.scene == "spots" and (spots := [track for track in tracks if is_spot(track, difficulty)]):
        usable, used = spots, sorted(spots)
        unknown = sorted(
            track for track in tracks if track.duration_s >= MIN_TRACK_S and not is_spot(track, difficulty)
        )
        if left := sorted({track.id for track in tracks} - {track.id for track in (*used, *unknown)}):
            notices.info(f"not using {counted(len(left), 'track')} too short for a spot: {some_of(left)}.")
    else:
        usable = _long_enough(tracks)
        used, unknown = split_tracks(usable, difficulty, seed)
        if difficulty.scene == "spots":
            notices.info(
                f"no track lasts {difficulty.max_chunk_s:g} s or less, so an excerpt of each stands in for a spot."
            )
    default_chunks = int(_DEFAULT_SHARE_OF_TRACKS * len(usable)) + 1
    if not difficulty.scene:
        return replace(blank, tracks=used, unknown_tracks=unknown), chunk_counts(
            seed, total_chunks or default_chunks, len(used)
        )
    planner = ScenePlanner(seed, difficulty, blank.rate_hz, used, blank.material, unknown)
    return planner, scene_counts(difficulty.scene, total_chunks, default_chunks)


def _long_enough(tracks: list[Track]) -> list[Track]:
    usable = [track for track in tracks if track.duration_s >= MIN_TRACK_S]
    short = [track.id for track in tracks if track.duration_s < MIN_TRACK_S]
    if len(usable) < MIN_CHUNKS_IN_QUERY:
        raise AfbError(
            f"a query needs {MIN_CHUNKS_IN_QUERY} different tracks of at least {MIN_TRACK_S} s, but there "
            f"{'is' if len(usable) == 1 else 'are'} {len(usable)}"
            f"{f', and {len(short)} too short' if short else ''}. Add more or longer music."
        )
    if short:
        notices.info(f"not using {counted(len(short), 'track')} shorter than {MIN_TRACK_S} s: {some_of(short)}.")
    return usable
