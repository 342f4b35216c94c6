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
from afb.runtime.cache import say_reused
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

    def run(self, files: Sequence[AudioFile], job: Job) -> dict[AudioFile, Entry]:
        """Return the entry of each file that can be read."""
        entry_files = {file: self.staging / f"{digest(file.stamp())}.json" for file in files}
        stored = {file: json.loads(path.read_bytes()) for file, path in entry_files.items() if path.exists()}
        entries = {file: entry for file, entry in stored.items() if not self._lacks_shard(file, entry)}
        if entries:
            say_reused(f"the fingerprints of {counted(len(entries), 'track')}", job)
        to_do = [file for file in files if file not in entries]
        is_plug_in = not self.spec.is_built_in
        for file, entry in job.map(
            self, to_do, "indexing", size_of=AudioFile.size_bytes, skip_unreadable=True, is_plug_in=is_plug_in
        ):
            write_json(entry_files[file], entry)
            entries[file] = entry
        return {file: entries[file] for file in files if file in entries}

    def shard_file(self, file: AudioFile, entry: Entry) -> Path:
        return self.staging / digest([file.id, entry[SAMPLES_DIGEST]])

    def _lacks_shard(self, file: AudioFile, entry: Entry) -> bool:
        return entry[SAMPLES_DIGEST] not in self.known_digests and not self.shard_file(file, entry).exists()

    def __call__(self, file: AudioFile) -> Entry:
        # Before the decoding, so that a change meanwhile is seen by the next run. The decoder reports a missing file.
        entry = content_fields(file.path) if file.path.is_file() and os.access(file.path, os.R_OK) else {}
        samples = file.mono(rate_hz := self._fingerprinter.sample_rate_hz)
        samples_digest = hashlib.sha256(np.ascontiguousarray(samples).data).hexdigest()[:20]
        entry = {"duration_s": round(len(samples) / rate_hz, 3), **entry, SAMPLES_DIGEST: samples_digest}
        if samples_digest not in self.known_digests:
            with self.spec.at_work(f"indexing {file.path}"):
                shard = Shard.of_track(file.id, for_file(self._fingerprinter, file).fingerprint(samples))
            shard.save(self.shard_file(file, entry))
        return entry | ({"audio_stream": file.audio_stream} if file.audio_stream else {})
