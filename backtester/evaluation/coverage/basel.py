"""The Basel Committee's (1996) traffic light, for any number of days and any confidence."""

from typing import Literal

from scipy.special import bdtr

BASEL_DAYS = 250

Zone = Literal["green", "yellow", "red"]


def traffic_light(violations: int, days: int, confidence: float) -> Zone:
    """Yellow once a true model has a 95% chance of no more violations than these, and red from 99.99%.

    These are the zones of the Basel Committee (1996), for any number of days and any confidence.

    Parameters
    ----------
    violations : int
        The days on which the loss exceeded the VaR.
    days : int
        The days that were judged.
    confidence : float
        That of the VaR, such as 0.99.

    Examples
    --------
    >>> from backtester.evaluation.coverage import traffic_light
    >>> [traffic_light(violations, 250, 0.99) for violations in (4, 5, 10)]
    ['green', 'yellow', 'red']
    """
    # In a few days even no violation at all has a chance of over 95%, and that is no fault.
    if violations == 0:
        return "green"
    probability = bdtr(violations, days, 1 - confidence)
    return "green" if probability < 0.95 else "yellow" if probability < 0.9999 else "red"


def plus_factor(violations: int) -> float:
    """What 250 days of 99% VaR add to the capital multiplier of 3."""
    return (0.0, 0.4, 0.5, 0.65, 0.75, 0.85, 1.0)[min(max(violations - 4, 0), 6)]
