"""A long job says in a log how much is left."""

import logging

from afb.runtime import workers
from afb.systems.running.measuring import call_measured


def long_step():
    logging.getLogger().handlers.clear()  # a copy of the test process has pytest's
    workers._LOG_INTERVAL_S = -1
    next(workers.Job(1).map(abs, range(2000), "matching"))


def test_the_time_left_of_a_measured_step_reaches_the_user(capfd):
    call_measured(long_step, None, is_launcher=False)
    assert "afb: matching: 1 of 2,000, about " in capfd.readouterr().err
