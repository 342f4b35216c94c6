"""What is known of a set's audio, which a log is checked against."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

from afb.corpus.credits import Name, read_credits
from afb.corpus.tracks import AudioFile, lengths_s
from afb.errors import warnings_collected
from afb.formats.file_names import id_of_name
from afb.logs.moments import Moment
from afb.logs.titles import TitleFinder
from afb.runtime.workers import Job


@dataclass
class KnownAudio:
    """Without the audio itself, it is all empty."""

    durations_s: Mapping[str, float] = field(default_factory=dict)  # of all the recordings, by ID
    references: Sequence[AudioFile] = ()
    job: Job = field(default_factory=Job)
    starts: Mapping[str, Moment] = field(default_factory=dict)  # of recordings, where their track list gives them
    track_lengths_s: dict[str, float] = field(default_factory=dict)  # as far as they have been measured
    tag_encoding: str | None = None

    @cached_property
    def tracks(self) -> dict[str, AudioFile]:
        return {file.id: file for file in self.references}

    @cached_property
    def finder(self) -> TitleFinder:
        file_names = {file.id: id_of_name(file.path.stem) for file in self.references}
        return TitleFinder({file.id: read_credits(file, self.tag_encoding) for file in self.references}, file_names)

    def certain_track(self, name: Name) -> str | None:
        """Return the reference that a row names beyond doubt, if there is one."""
        if name.written_id in self.tracks:
            return name.written_id
        return self.finder.certain(name.title) if self.references else None

    def measure(self, track_ids: Iterable[str | None]) -> Mapping[str, float]:
        """Return the tracks' lengths by ID, with at least those of these that can be read."""
        wanted = sorted({name for name in track_ids if name in self.tracks} - self.track_lengths_s.keys())
        with warnings_collected([]):  # a damaged track is reported when it is indexed
            self.track_lengths_s |= lengths_s([self.tracks[str(name)] for name in wanted], Job(self.job.threads))
        return self.track_lengths_s
