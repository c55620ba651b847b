"""Drive a model through days without the engine."""

import datetime

import numpy as np

from backtester.models.context import Context
from backtester.models.driver import Forecaster
from backtester.models.history import History


def forecasts(model, prices, first_day, context=None):
    """Each day's forecast from `first_day` on, as (day, forecast)."""
    prices = np.asarray(prices, dtype=float)
    history = History([chr(ord("A") + column) for column in range(prices.shape[1])])
    context = context or Context()
    context.first_day = first_day
    forecaster = Forecaster(model, context, history)
    for day, close in enumerate(prices):
        history.append(datetime.date(2000, 1, 1) + datetime.timedelta(day), close)
        context.today.clear()
        if day >= first_day:
            yield day, forecaster.forecast()


def pair_grid(rows):
    first = np.linspace(0, 1, rows)
    return np.column_stack([first, 1 - first])
