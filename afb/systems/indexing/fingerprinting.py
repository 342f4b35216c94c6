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
from afb.runtime.cache import say_reused
from afb.runtime.files import write_json
from afb.runtime.staging import digest, file_stamp
from afb.runtime.workers import Job
from afb.systems.indexing.findable import why_unfindable
from afb.systems.indexing.syncing import Facts, content_facts
from afb.systems.loading.embeddings import about
from afb.systems.loading.specs import SystemSpec
from fingerprinters import Fingerprinter
from fingerprinters.index.shard import Shard

_SOUND = "samples_sha256"  # new tags change a file's own digest, but not this one


@dataclass(frozen=True)
class Fingerprinting:
    spec: SystemSpec
    staging: Path
    known_sounds: Collection[str] = ()

    @cached_property
    def _fingerprinter(self) -> Fingerprinter:
        return self.spec.build()

    def part(self, file: AudioFile) -> Path:
        return self.staging / digest(file.stamp())

    def _facts_file(self, file: AudioFile) -> Path:
        """Written last, so it marks the file as done."""
        return self.part(file).with_suffix(".json")

    def facts(self, file: AudioFile) -> Facts | None:
        """None if it could not be read."""
        return json.loads(self._facts_file(file).read_bytes()) if self._facts_file(file).exists() else None

    def __call__(self, file: AudioFile) -> None:
        rate_hz = self._fingerprinter.sample_rate_hz
        samples = file.mono(rate_hz)
        sound = hashlib.sha256(np.ascontiguousarray(samples).data).hexdigest()[:20]
        if sound not in self.known_sounds:
            with self.spec.at_work(f"indexing {file.path}"):
                system = about(self._fingerprinter, file)
                shard = Shard.of_track(file.id, fingerprint := system.fingerprint(samples))
                if cause := why_unfindable(system, samples, fingerprint, self.spec.is_built_in):
                    notices.warning(f"{self.spec.name} will probably never find {file.path}: {cause}.")
            shard.save(self.part(file))
        facts = {"duration_s": round(len(samples) / rate_hz, 3), **content_facts(file.path), _SOUND: sound}
        write_json(self._facts_file(file), facts | ({"audio_stream": file.audio_stream} if file.audio_stream else {}))

    def run(self, files: Sequence[AudioFile], leaving: Mapping[str, Facts], job: Job) -> dict[AudioFile, str]:
        """A file that sounds exactly as one of the `leaving` tracks is not fingerprinted. Returns each such track."""
        by_sound = defaultdict(list)
        for track_id, facts in leaving.items():
            by_sound[facts.get(_SOUND, "")].append(track_id)
        if reused := sum(self._facts_file(file).exists() for file in files):
            say_reused(f"the fingerprints of {counted(reused, 'track')}", job)
        replace(self, known_sounds=set(by_sound))._spread(files, job)
        donors = {}
        for file in sorted(files, key=lambda file: file.id not in leaving):
            if (own := self.facts(file)) and not self.part(file).exists():
                if spare := by_sound[own[_SOUND]]:
                    donors[file] = file.id if file.id in spare else spare[0]
                    spare.remove(donors[file])
                else:  # another file has taken that fingerprint over
                    self._facts_file(file).unlink()
                    self._spread([file], job)
        return donors

    def _spread(self, files: Sequence[AudioFile], job: Job) -> None:
        to_do = [file for file in files if not self._facts_file(file).exists()]
        to_do.sort(key=lambda file: file_stamp(file.path)[1:2], reverse=True)  # so that no core finishes alone
        list(job.map(self, to_do, "indexing", skip_unreadable=True, is_plug_in=not self.spec.is_built_in))
