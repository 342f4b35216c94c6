"""A long job says in a log how much is left."""

import logging
from itertools import count
from types import SimpleNamespace

from afb.runtime import workers
from afb.systems.running.measuring import call_measured


def long_step():
    logging.getLogger().handlers.clear()  # a copy of the test process has pytest's
    workers._LOG_INTERVAL_S = -1
    next(workers.Job(1).map(abs, range(2000), "matching"))


def test_the_time_left_of_a_measured_step_reaches_the_user(capfd):
    call_measured(long_step, None, is_launcher=False)
    assert "afb: matching: 1 of 2,000, about " in capfd.readouterr().err


def test_the_time_left_goes_by_the_size_of_what_is_left(monkeypatch, caplog):
    """Each reading of the clock is 100 s later. The one large item is nearly all of the work."""
    monkeypatch.setattr(workers, "time", SimpleNamespace(monotonic=count(0, 100).__next__))
    with caplog.at_level(logging.INFO, "afb"):
        first, _ = next(workers.Job(1).map(abs, [*[1] * 10, 1000], "matching", size_of=abs))
    assert first == 1000 and "1 of 11, about 2 s left" in caplog.text
