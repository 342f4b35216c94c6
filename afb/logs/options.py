"""What a user says about how to read annotations and files of results."""

import math
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from afb.errors import AfbError
from afb.formats.table import TableSource
from afb.runtime.files import PathLike

X_TAGS = ("unanimity", "majority", "single")  # each includes those before it
_FILE_SETTINGS = ("layout", "timezone", "delay_s", "times", "display_name")


@dataclass(frozen=True)
class CueOptions:
    """How to read annotations and files of results, where they do not say.

    Args:
        frame_rate: Of any timecode, in frames a second.
        timecode_start: The time that the annotations show when each recording begins, such as `10:00:00`.
        tag_columns: Further columns, whose values become tags.
        names_file: Where doubtful titles are settled. By default beside each file, as `NAME.names.csv`.
        x_tag: For BAF's annotations, the least agreement that counts: by default `unanimity`.
        started: When the recording began, such as `2026-05-01T06:00`; or a dict of those by each recording's ID.
        timezone: Of times of day that have no offset, such as `Europe/Berlin`. By default this machine's.
        columns: The names of columns by their roles, such as `{"start": "On air"}`, for each file that has them.
            The role `ignore` leaves a column unread.
        times: How the annotations' times are written, where afb cannot tell. Its refusal lists the choices.
        result_times: The same for files of results.
        encoding: Of any file or tag that is not Unicode, such as `cp1250`.
        layout: Of the annotations: a maker's, such as `libretime`, or a TOML file of your own.

    Example:
        >>> afb.evaluate("cues.xlsx", "matches.csv", cue_options=afb.CueOptions(frame_rate=25))
    """

    frame_rate: float | None = None
    timecode_start: str | None = None
    tag_columns: Sequence[str] = ()
    names_file: PathLike | None = None
    x_tag: str | None = None
    started: Any = ()
    timezone: str | None = None
    columns: Mapping[str, str] | Sequence[str] = ()
    times: str | None = None
    result_times: str | None = None
    encoding: str | None = None
    layout: PathLike | None = None

    def __post_init__(self) -> None:
        if self.frame_rate is not None and not 1 <= self.frame_rate <= 1000:
            raise AfbError(f"--frame-rate is {self.frame_rate:g}. Give the frames in a second, such as 25 or 29.97.")
        if self.x_tag not in (None, *X_TAGS):
            raise AfbError(f"there is no x_tag {self.x_tag!r}. Choose from {', '.join(X_TAGS)}.")
        if self.started and self.timecode_start is not None:
            raise AfbError("--started and --timecode-start both say when a recording begins. Give one of them.")
        try:
            "".encode(self.encoding or "utf-8")
        except LookupError:
            raise AfbError(f"there is no encoding {self.encoding!r}. Name one as in --encoding cp1250.") from None


@dataclass(frozen=True, eq=False)
class LogFile:
    """A file, a folder or a DataFrame of plays, with what is said of it alone."""

    source: TableSource
    layout: PathLike | None = None
    timezone: str | None = None  # of its own times of day, and not of the recordings' names
    delay_s: float = 0  # by which its times are late
    times: str | None = None
    display_name: str = ""
    is_results: bool = True

    @staticmethod
    def of_results(named: TableSource) -> "LogFile":
        """Return a file of results, which may be named with settings: `vendor.csv,timezone=UTC,delay_s=25`."""
        if not isinstance(named, str | os.PathLike) or os.path.lexists(named):
            return LogFile(named)
        path, *texts = re.split(r",\s*(?=\w+=)", os.fspath(named))
        settings: dict[str, Any] = dict(text.split("=", 1) for text in texts)
        if len(settings) < len(texts) or not settings.keys() <= set(_FILE_SETTINGS):
            raise AfbError(f"{named}: a file of results takes {', '.join(_FILE_SETTINGS)}, each once. Correct it.")
        try:
            settings["delay_s"] = float(settings.get("delay_s", 0))
        except ValueError:
            settings["delay_s"] = math.nan
        if not math.isfinite(settings["delay_s"]):
            raise AfbError(f"{named}: delay_s is not a number. Give the seconds by which the results are late.")
        if "timezone" in settings:  # as part of a path, it has Windows's slashes
            settings["timezone"] = settings["timezone"].replace("\\", "/")
        return LogFile(path, **settings)

    @property
    def path(self) -> Path | None:
        return Path(self.source) if isinstance(self.source, str | os.PathLike) else None
