"""Drop references that match each other, since no matcher could be scored fairly on them."""

import os
from dataclasses import dataclass
from pathlib import Path

from afb.corpus.finding import find_audio
from afb.corpus.tracks import measure_tracks, write_tracks
from afb.datasets.similar import fewest_to_drop, find_similar_pairs, read_similar_pairs
from afb.formats.similar_pairs import write_similar_pairs
from afb.runtime.cache import staged
from afb.runtime.files import PathLike, Paths, as_paths, check_output, is_dash
from afb.runtime.staging import staging_folder
from afb.runtime.workers import Job


@dataclass(frozen=True)
class DedupeRun:
    """`dropped` gives the reason for each ID that went. `pairs_file` lists every pair that matches."""

    list_file: Path
    pairs_file: Path
    kept_count: int
    dropped: dict[str, str]
    skipped: tuple[str, ...]


def dedupe(
    tracks: Paths,
    list_file: PathLike = "distinct_tracks.csv",
    *,
    matches_file: PathLike | None = None,
    keep_similar: bool = False,
    audio_stream: int | None = None,
    overwrite: bool = False,
    fresh: bool = False,
    threads: int | None = None,
) -> DedupeRun:
    """List tracks of which no two match, keeping first those with the fewest matches. No audio file is touched.

    Args:
        tracks: Folders, audio files or track lists.
        list_file: The track list to write. The list of pairs goes beside it, and can be `evaluate`'s `equivalents`.
            With `-`, the track list alone goes to standard output.
        matches_file: The tracks matched against themselves. Without it, `triad` compares them.
        keep_similar: Drop only duplicates, not remixes and tracks that share parts.
        audio_stream: Which audio stream to use, from 1, of files that have several. By default, the player's choice.
        overwrite: Replace existing output.
        fresh: Do not resume an interrupted run.
        threads: The number of worker processes. By default, one for each core.

    Example:
        >>> afb.dedupe("music", "distinct_tracks.csv").dropped
    """
    output = Path(list_file)
    sources = as_paths(tracks)
    job = Job(threads, fresh=fresh)
    pairs_file = Path(os.devnull) if is_dash(output) else output.with_suffix(".pairs.csv")
    for path in (output, pairs_file):
        check_output(path, [*sources, matches_file], overwrite, may_be_dash=True)
    measured = measure_tracks(find_audio(sources, audio_stream=audio_stream), job)
    if matches_file is None:
        with staged(staging_folder(output), output, [track.file.stamp() for track in measured], job) as staging:
            similar_pairs = find_similar_pairs(measured, staging / "index", job)
    else:
        similar_pairs = read_similar_pairs(Path(matches_file), measured)
    conflicts = [pair for pair in similar_pairs if pair.kind == "duplicate" or not keep_similar]
    gone = fewest_to_drop((pair.query_id, pair.reference_id) for pair in conflicts)
    reasons: dict[str, list[str]] = {name: [] for name in sorted(gone)}
    for first, second, kind, shared_s, _ in conflicts:
        for name, other in ((first, second), (second, first)):
            if name in gone and other not in gone:
                extent = "" if shared_s is None else f" ({shared_s:.0f} s match)"
                reasons[name].append(f"{'duplicate of' if kind == 'duplicate' else 'similar to'} {other}{extent}")
    write_similar_pairs(pairs_file, similar_pairs)
    write_tracks(output, [track for track in measured if track.id not in gone])
    dropped = {name: ", ".join(texts) for name, texts in reasons.items()}
    return DedupeRun(output, pairs_file, len(measured) - len(gone), dropped, tuple(job.skipped))
