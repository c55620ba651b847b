"""What is asked about a book, checked before any data is read, and the model that answers."""

import datetime
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field, StrictBool

from backtester.engine.terms import BacktestSettings
from backtester.ground.errors import InputError
from backtester.ground.settings import Confidence, Positive, Whole, keys_of, settings
from backtester.models import JointModel, PortfolioModel
from backtester.models.forecasts.horizon import MOST_BARS, MOST_PATHS
from backtester.models.risk_model import DriverOptions, RiskModel
from backtester.runs.scenario.entries import BUILT_IN_MODELS, EntryReader, _model_settings, within
from data_feeds.data_settings import Day

DEFAULT_MODEL = {
    "type": "joint",
    "volatility": "gjr",
    "distribution": "nig",
    "correlation": "dcc",
    "window": 1000,
    "refit_every": 250,
}
# A day of DCC costs the cube of the number of assets, and so many correlations need shrinking.
LARGE_BOOK, FOR_LARGE_BOOKS = 150, {"correlation": "constant", "shrinkage": "auto"}
CONFIDENCES, HORIZONS = (0.99, 0.95), (1, 10)
MOST_LISTED = 20


@settings()
class Question:
    confidence: Annotated[list[Confidence], Field(min_length=1, max_length=MOST_LISTED)]
    horizon: Annotated[
        list[Annotated[Whole, Field(ge=1, le=MOST_BARS)]], Field(min_length=1, max_length=MOST_LISTED)
    ]
    date: Day | None
    wealth: Positive | None
    partial: StrictBool
    paths: Annotated[Whole, Field(ge=100, le=MOST_PATHS)] | None
    seed: Annotated[Whole, Field(ge=0)]


def several(given: Any) -> list[Any]:
    given = given.tolist() if hasattr(given, "tolist") else given
    return [given] if isinstance(given, str) or not hasattr(given, "__iter__") else list(given)


def period_of(given: Any) -> tuple[datetime.date, datetime.date]:
    try:
        days = given.split(":") if isinstance(given, str) else given
        start, end = (datetime.date.fromisoformat(str(day).strip()[:10]) for day in days)
    except (TypeError, ValueError):
        raise InputError(f"{given!r} is no stress period. Write it as 2008-09-12:2008-11-20.") from None
    if start >= end:
        raise InputError(
            f"the stress period {start}:{end} does not end after it starts. Put the earlier first."
        )
    return start, end


def shock_of(name: str, given: Any) -> float:
    """A fraction, or text with a percent sign. A bare number above 1 may be either, so it is refused."""
    text = str(given).strip().replace("\N{MINUS SIGN}", "-")
    try:
        move = float(text.removesuffix("%")) / (100 if text.endswith("%") else 1)
    except ValueError:
        move = math.nan
    if not -1.0 <= move <= (1e3 if text.endswith("%") else 1.0):
        raise InputError(
            f"the shock {name}={given} is no return from -1 to 1. Write a fraction, as -0.2, or -20%."
        )
    return move


def model_of(
    given: Any, of_run: Mapping[str, Any] | None, holdings: int
) -> tuple[RiskModel, dict[str, Any], list[str]]:
    """The model, its settings and any warnings.

    Keys are read as a scenario reads them. The driver's options alone adjust the model that would be used
    anyway: the run's own, or else the default.
    """
    if given is not None and not isinstance(given, Mapping):
        described = _model_settings(given)
        return given, described, []
    keys, warnings = dict(given or {}), []
    if keys.keys() <= set(keys_of(DriverOptions)):
        if of_run and of_run["type"] not in BUILT_IN_MODELS:
            warnings.append(
                f"the run's model, {of_run['type']}, is code that the folder does not hold, so the default "
                "is used. To use it, give --model type=FILE.py:CLASS, and its keys."
            )
            of_run = None
        default = DEFAULT_MODEL | (FOR_LARGE_BOOKS if holdings > LARGE_BOOK else {})
        keys = {**(of_run or default), **keys}
    only_joint = set(keys_of(JointModel)) - set(keys_of(PortfolioModel))
    kind = str(keys.pop("type", "joint" if only_joint & keys.keys() else "portfolio"))
    reader = EntryReader(Path(), BacktestSettings())
    with within("model"):
        model = reader._model(kind, keys, [])  # noqa: SLF001 - a scenario's reader has no public way yet
        if model.window != "expanding" and model.window < model.fewest_returns:
            raise InputError(f"window = {model.window} is too short. Make it {model.fewest_returns} or more.")
    return model, _model_settings(model) | {"type": kind}, [*warnings, *reader.warnings]
