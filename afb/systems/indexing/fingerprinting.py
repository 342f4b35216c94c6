"""Fingerprint files on every core, each into a file of its own, so that an interrupted run goes on where it was."""

import hashlib
import json
import os
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from afb.corpus.tracks import AudioFile
from afb.errors import counted
from afb.runtime.cache import resumable_map
from afb.runtime.files import write_json
from afb.runtime.staging import digest
from afb.runtime.workers import Job
from afb.systems.indexing.syncing import Entry, content_fields
from afb.systems.loading.embeddings import for_file
from afb.systems.loading.specs import SystemSpec
from fingerprinters import Fingerprinter
from fingerprinters.index.shard import Shard

SAMPLES_DIGEST = "samples_sha256"  # new tags change a file's own digest, but not this one


@dataclass(frozen=True)
class Fingerprinting:
    """Writes each track's fingerprint to `staging` as a shard of one track, and then its catalogue entry beside it."""

    spec: SystemSpec
    staging: Path
    known_digests: Collection[str] = ()  # of samples whose fingerprint the index has already; these get no shard

    @cached_property
    def _fingerprinter(self) -> Fingerprinter:
        return self.spec.build()

    def run(self, files: Sequence[AudioFile], job: Job) -> dict[AudioFile, tuple[Path, Entry]]:
        """Return the path of the shard, and the entry, of each file that can be read."""
        entry_files = {file: self.staging / f"{digest(file.stamp())}.json" for file in files}
        for _ in resumable_map(
            self,
            list(entry_files.items()),
            job,
            "indexing",
            is_done=lambda task: self._is_done(task[1]),
            describe_reused=lambda count: f"the fingerprints of {counted(count, 'track')}",
            size_of=lambda task: task[0].size_bytes(),
            skip_unreadable=True,
            is_plug_in=not self.spec.is_built_in,
        ):
            pass
        done = {file: path for file, path in entry_files.items() if self._is_done(path)}
        return {file: (path.with_suffix(""), json.loads(path.read_bytes())) for file, path in done.items()}

    def _is_done(self, entry_file: Path) -> bool:
        return entry_file.exists() and (
            entry_file.with_suffix("").exists()
            or json.loads(entry_file.read_bytes())[SAMPLES_DIGEST] in self.known_digests
        )

    def __call__(self, task: tuple[AudioFile, Path]) -> None:
        file, entry_file = task
        # Before the decoding, so that a change meanwhile is seen by the next run. The decoder reports a missing file.
        entry = content_fields(file.path) if file.path.is_file() and os.access(file.path, os.R_OK) else {}
        samples = file.mono(rate_hz := self._fingerprinter.sample_rate_hz)
        samples_digest = hashlib.sha256(np.ascontiguousarray(samples).data).hexdigest()[:20]
        if samples_digest not in self.known_digests:
            with self.spec.at_work(f"indexing {file.path}"):
                shard = Shard.of_track(file.id, for_file(self._fingerprinter, file).fingerprint(samples))
            shard.save(entry_file.with_suffix(""))
        entry = {"duration_s": round(len(samples) / rate_hz, 3), **entry, SAMPLES_DIGEST: samples_digest}
        write_json(entry_file, entry | ({"audio_stream": file.audio_stream} if file.audio_stream else {}))
