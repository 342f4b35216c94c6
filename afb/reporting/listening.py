"""What the audio says about a failure: clips to play, and whether a wrong track is a near copy of the right one."""

import base64
import contextlib
import tempfile
from collections.abc import Iterable, Sequence
from functools import cache
from pathlib import Path

from afb.audio import Samples, limited
from afb.audio.io.decoding import to_mono
from afb.audio.io.encoding import encode
from afb.corpus.tracks import measured
from afb.errors import UnreadableAudio, notices
from afb.reporting.failures import Failure, MixUp, Spot
from afb.runtime.workers import Job
from fingerprinters import Index, create

_CLIP_RATE_HZ = 22050
_ALIKE_SHARE = 0.5  # of the right track's excerpt, that must be in the wrong track too
_measured_once = cache(measured)


def _samples(spot: Spot, rate_hz: int) -> Samples:
    return _measured_once(spot.file).excerpt(rate_hz, spot.begin_s * rate_hz, spot.length_s * rate_hz)


def _clip_url(spot: Spot) -> str | None:
    with contextlib.suppress(UnreadableAudio), tempfile.TemporaryDirectory(prefix="afb-") as folder:
        if len(samples := _samples(spot, _CLIP_RATE_HZ)):
            encode(limited(samples, 0.7), _CLIP_RATE_HZ, Path(folder, "clip.mp3"), "mp3", 32, mono=True)
            return "data:audio/mpeg;base64," + base64.b64encode(Path(folder, "clip.mp3").read_bytes()).decode()
    return None


def clip_urls(spots: Iterable[Spot], job: Job) -> dict[Spot, str]:
    spots = list(dict.fromkeys(spots))
    urls = dict(job.map(_clip_url, spots, "cutting clips"))
    return {spot: url for spot in spots if (url := urls[spot])}


def _is_near_copy(mix_up: MixUp) -> bool:
    """By `philips`, whose bits agree only where two recordings sound all but the same."""
    philips = create("philips")
    with contextlib.suppress(UnreadableAudio):
        right = to_mono(_samples(mix_up.right, philips.sample_rate_hz))
        index = Index.of({"wrong": philips.fingerprint(mix_up.wrong.mono(philips.sample_rate_hz))})
        alike_s = sum(
            found.query_end_s - found.query_begin_s for found in philips.search(philips.analyse(right), index)
        )
        return alike_s > _ALIKE_SHARE * mix_up.right.length_s
    return False


def near_copies(failures: Sequence[Failure], job: Job) -> set[MixUp]:
    mix_ups = list(dict.fromkeys(mix_up for failure in failures for mix_up in failure.mix_ups))
    found = {mix_up for mix_up, is_near in job.map(_is_near_copy, mix_ups, "comparing tracks") if is_near}
    if found:
        wrong, right = min((mix_up.wrong.id, mix_up.right.file.id) for mix_up in found)
        notices.progress(
            f"some wrong tracks are near copies of the right ones, such as {wrong!r} of {right!r}. The report marks "
            "them; --equivalents counts them as right."
        )
    return found
