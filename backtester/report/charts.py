"""A chart as data: what is drawn, and what each part means. Colours and sizes are a renderer's to choose."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from backtester.ground.arrays import Floats

LOOKS = 8
"""How many series of one chart a renderer can tell apart by colour."""

Mark = Literal["line", "steps", "points", "line and points", "area", "stack", "bars", "sideways bars"]
"""`steps` and `stack` hold each value until the next. Both `stack` and `bars` pile up from zero."""
Look = int | Literal["benchmark", "reference", "faint", "alarm"]
"""The number of a series among its equals, from 0, or else its role."""


@dataclass(frozen=True, eq=False)
class Series:
    """A stack lies on one side of zero, so a holding that changes sides is two series of one name."""

    name: str
    x: np.ndarray
    """Numbers or dates."""
    y: np.ndarray
    """NaN breaks a line."""
    mark: Mark = "line"
    look: Look = 0
    weight: float = 1.0
    """The width of its line or the size of its points, against the usual."""
    labels: Sequence[str] = ()
    """What each point stands for."""
    group: str = ""
    """Series of a group share one entry in the legend, under this name."""


@dataclass(frozen=True)
class Axis:
    title: str = ""
    form: str = ".4g"
    """The format of a value, such as ".2%" or ",.0f"."""
    log: bool = False
    includes: Sequence[float] = ()
    """Values that it must reach, such as zero."""
    ticks: Sequence[float] = ()
    """The values to mark, if they matter."""
    names: Sequence[str] = ()
    """On an axis of things and not of numbers, what stands at 0, 1, 2 and so on."""


@dataclass(frozen=True)
class Guide:
    """A line across the chart at a value of one axis, or with `until` a band."""

    axis: Literal["x", "y"]
    at: float
    until: float | None = None


@dataclass(frozen=True, eq=False)
class Shades:
    """A heat map: a value for each name of the y axis and of the x axis."""

    values: Floats
    form: str
    more_is_worse: bool = False


@dataclass(frozen=True)
class Chart:
    """Only a page has room for one."""

    title: str
    series: Sequence[Series]
    x: Axis = Axis()
    y: Axis = Axis()
    note: str = ""
    size: Literal["full", "half", "third"] = "full"
    """Of the width of a wide page."""
    guides: Sequence[Guide] = ()
    shades: Shades | None = None
