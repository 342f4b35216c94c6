"""False alarms an hour, and how long a recording must be to show that they keep to a budget."""

import math

from afb.errors import AfbError, counted

_TAIL = 0.025  # on either side of a 95% interval


def rate_with_interval(count: int, hours: float) -> tuple[float, float, float]:
    """Return the false alarms an hour, and the low and high ends of Garwood's exact Poisson interval."""
    if math.isnan(hours):
        return math.nan, math.nan, math.nan
    from scipy.special import gammaincinv

    low = gammaincinv(count, _TAIL) if count else 0.0
    return count / hours, float(low) / hours, float(gammaincinv(count + 1, 1 - _TAIL)) / hours


def rate_columns(count: int, hours: float) -> dict[str, float]:
    """Return the hours and `rate_with_interval`, under the names that afb's tables give them."""
    names = ("hours", "false_alarms_an_hour", "false_alarms_an_hour_low", "false_alarms_an_hour_high")
    return dict(zip(names, (hours, *rate_with_interval(count, hours)), strict=True))


def check_budget(budget: float | None, flag: str = "--false-alarms-an-hour") -> None:
    if budget is not None and not 0 <= budget < math.inf:
        raise AfbError(f"{flag} is {budget:g}. Give 0 or more, such as 0.1 for one in ten hours.")


def too_short_for(budget: float, hours: float) -> str | None:
    """Return a message if even no false alarm at all would leave the interval above the budget."""
    if not budget:
        return "No length of recording can show that a system never gives a false alarm."
    needed_hours = -math.log(_TAIL) / budget
    if hours >= needed_hours:
        return None
    return (
        f"The recordings are too short to show {budget:g} false alarms an hour: with none in these {hours:.3g} hours, "
        f"the rate could still be {needed_hours * budget / hours:.3g} an hour. "
        f"Showing {budget:g} would take {counted(math.ceil(needed_hours), 'hour')}."
    )
