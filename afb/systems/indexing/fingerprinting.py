"""Fingerprint files on every core, each into a file of its own, so that an interrupted run goes on where it was."""

import hashlib
import json
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from afb.corpus.tracks import AudioFile
from afb.errors import counted, notices
from afb.runtime.cache import resumable_map
from afb.runtime.files import write_json
from afb.runtime.staging import digest
from afb.runtime.workers import Job
from afb.systems.indexing.findable import why_unfindable
from afb.systems.indexing.syncing import Entry, content_fields
from afb.systems.loading.embeddings import for_file
from afb.systems.loading.specs import SystemSpec
from fingerprinters import Fingerprinter
from fingerprinters.index.shard import Shard

_SAMPLES_DIGEST = "samples_sha256"  # new tags change a file's own digest, but not this one


@dataclass(frozen=True)
class Fingerprinting:
    """Writes each track's fingerprint to `staging` as a shard of one track, with its catalogue entry beside it."""

    spec: SystemSpec
    staging: Path
    known_digests: Collection[str] = ()  # of samples whose fingerprint the index already has

    @cached_property
    def _fingerprinter(self) -> Fingerprinter:
        return self.spec.build()

    def part(self, file: AudioFile) -> Path:
        """Return the path of the track's shard."""
        return self.staging / digest(file.stamp())

    def _entry_file(self, file: AudioFile) -> Path:
        return self.part(file).with_suffix(".json")

    def _is_done(self, file: AudioFile) -> bool:
        return self._entry_file(file).exists()  # it is written last

    def entry(self, file: AudioFile) -> Entry | None:
        """Return the track's entry for the catalogue, or None if its file could not be read."""
        return json.loads(self._entry_file(file).read_bytes()) if self._is_done(file) else None

    def __call__(self, file: AudioFile) -> None:
        rate_hz = self._fingerprinter.sample_rate_hz
        samples = file.mono(rate_hz)
        samples_digest = hashlib.sha256(np.ascontiguousarray(samples).data).hexdigest()[:20]
        if samples_digest not in self.known_digests:
            with self.spec.at_work(f"indexing {file.path}"):
                system = for_file(self._fingerprinter, file)
                fingerprint = system.fingerprint(samples)
                shard = Shard.of_track(file.id, fingerprint)
                if cause := why_unfindable(system, samples, fingerprint, self.spec.is_built_in):
                    notices.warning(f"{self.spec.name} will probably never find {file.path}: {cause}.")
            shard.save(self.part(file))
        duration_s = round(len(samples) / rate_hz, 3)
        entry = {"duration_s": duration_s, **content_fields(file.path), _SAMPLES_DIGEST: samples_digest}
        if file.audio_stream:
            entry["audio_stream"] = file.audio_stream
        write_json(self._entry_file(file), entry)

    def run(self, files: Sequence[AudioFile], removed: Mapping[str, Entry], job: Job) -> dict[AudioFile, str]:
        """Fingerprint the files, except those with exactly the samples of a track that is being `removed`.

        Return the ID of that track for each such file, which takes over its fingerprint.
        """
        ids_by_digest = defaultdict(list)
        for track_id, removed_entry in removed.items():
            ids_by_digest[removed_entry.get(_SAMPLES_DIGEST, "")].append(track_id)
        replace(self, known_digests=set(ids_by_digest))._fingerprint_all(files, job)
        old_ids = {}
        for file in sorted(files, key=lambda file: file.id not in removed):
            if (entry := self.entry(file)) and not self.part(file).exists():
                if unclaimed := ids_by_digest[entry[_SAMPLES_DIGEST]]:
                    old_ids[file] = file.id if file.id in unclaimed else unclaimed[0]
                    unclaimed.remove(old_ids[file])
                else:  # another file has taken that fingerprint over
                    self._entry_file(file).unlink()
                    self._fingerprint_all([file], job)
        return old_ids

    def _fingerprint_all(self, files: Sequence[AudioFile], job: Job) -> None:
        first_with: dict[str, Shard] = {}
        for file, _ in resumable_map(
            self,
            files,
            job,
            "indexing",
            is_done=self._is_done,
            describe_reused=lambda count: f"the fingerprints of {counted(count, 'track')}",
            size_of=AudioFile.size_bytes,
            skip_unreadable=True,
            is_plug_in=not self.spec.is_built_in,
        ):
            if not self.spec.is_built_in and self.part(file).exists():
                _check_arrays(Shard.load(self.part(file), mapped=False), first_with)


def _check_arrays(shard: Shard, first_with: dict[str, Shard]) -> None:
    """Refuse a track whose arrays cannot be joined to an earlier track's, without waiting for the final merge.

    `first_with` has the first shard seen with each array, by the array's name, and gains any new names.
    """
    for name, array in shard.track_arrays.items():
        first = first_with.setdefault(name, shard)
        first_rows = first.track_arrays[name].rows
        if array.rows.dtype != first_rows.dtype or array.rows.shape[1:] != first_rows.shape[1:]:
            Shard.merged(sorted([first, shard], key=lambda one: one.track_ids))  # refuses unless a common type exists
