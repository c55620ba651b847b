"""One coordinate of a likelihood search."""

from typing import NamedTuple


class Coordinate(NamedTuple):
    """A search runs on a series of unit variance, in coordinates whose only constraints are these bounds."""

    lower: float
    upper: float
    spread: float
    """Roughly its standard error on 100 days with the others held still. It sizes the first steps."""
    at_lower: str
    """The parameter that is reported as sitting on a bound when the coordinate is at its lower one."""
    at_upper: str = ""
    """The same for the upper one, if it differs."""
