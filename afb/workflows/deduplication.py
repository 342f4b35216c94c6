"""Drop references that match each other, since no matcher could be scored fairly on them."""

from dataclasses import dataclass
from pathlib import Path

from afb.corpus.finding import find_audio
from afb.corpus.independent import fewest_to_drop
from afb.corpus.measuring import measure_tracks
from afb.files import PathLike, Paths, as_paths, check_output
from afb.formats.table import write_table
from afb.formats.track_lists import write_track_list
from afb.staging import file_stamp, staged, staging_folder
from afb.workflows.likeness import Likeness, find_likenesses, read_likenesses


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
    overwrite: bool = False,
    threads: int | None = None,
) -> DedupeRun:
    """List as many of the tracks as can be kept with no two matching. No audio file is touched.

    Without `matches_file`, which holds the tracks matched against themselves, `triad` compares them.
    """
    output, sources, skipped = Path(list_file), as_paths(tracks), list[str]()
    pairs_file = output.with_suffix(".pairs.csv")
    for path in (output, pairs_file):
        check_output(path, [*sources, matches_file], overwrite)
    measured = measure_tracks(find_audio(sources), threads, skipped)
    if matches_file is None:
        with staged(staging_folder(output), output, [[t.id, file_stamp(t.path)] for t in measured]) as staging:
            likenesses = find_likenesses(measured, staging / "index", threads)
    else:
        likenesses = read_likenesses(Path(matches_file), measured)
    conflicts = [pair for pair in likenesses if pair.kind == "duplicate" or not keep_similar]
    gone = fewest_to_drop(pair[:2] for pair in conflicts)
    reasons: dict[str, list[str]] = {name: [] for name in sorted(gone)}
    for first, second, kind, shared_s in conflicts:
        for name, other in ((first, second), (second, first)):
            if name in gone and other not in gone:
                extent = "" if shared_s is None else f" ({shared_s:.0f} s match)"
                reasons[name].append(f"{'duplicate of' if kind == 'duplicate' else 'similar to'} {other}{extent}")
    write_table(pairs_file, Likeness._fields, likenesses)
    write_track_list(output, [track for track in measured if track.id not in gone])
    dropped = {name: ", ".join(texts) for name, texts in reasons.items()}
    return DedupeRun(output, pairs_file, len(measured) - len(gone), dropped, tuple(skipped))
