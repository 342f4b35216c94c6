"""Show how far a long job is: as a bar on a terminal, and as a line now and then in a log."""

import sys
import time

from afb.errors import notices

_LOG_INTERVAL_S = 30


def _rough(duration_s: float) -> str:
    if duration_s < 90:
        return f"{duration_s:.0f} s"
    return f"{duration_s / 60:.0f} min" if duration_s < 90 * 60 else f"{duration_s / 3600:.1f} h"


class Progress:
    def __init__(self, label: str, total: int) -> None:
        self._label = label
        self._total = total
        self._done = 0
        self._started_at = self._logged_at = time.monotonic()
        self._bar = None
        if sys.stderr.isatty():
            from tqdm import tqdm

            self._bar = tqdm(desc=label, total=total, leave=False, mininterval=0.2, delay=0.5, unit="")

    def advance(self, makes_room: bool) -> None:
        """Count one more item as done. `makes_room` clears the bar for a message."""
        self._done += 1
        if self._bar is not None:
            self._bar.update()
            if makes_room:
                self._bar.clear()
        elif time.monotonic() - self._logged_at > _LOG_INTERVAL_S:
            self._logged_at = time.monotonic()
            left_s = (self._logged_at - self._started_at) / self._done * (self._total - self._done)
            notices.progress(f"{self._label}: {self._done:,} of {self._total:,}, about {_rough(left_s)} left")

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
