"""A day of `min_risk` over 500 assets, under the range model and under the joint model's defaults."""

import time
from pathlib import Path

import numpy as np
import pandas as pd

from backtester import Decision, backtest
from backtester.engine.policy.view import View
from backtester.models import JointModel, RangeModel, RiskModel
from benchmarks.measure import SHARED, Row, markdown, paired
from strategies import MinRisk

ASSETS, HISTORY, DAYS = 500, 2000, 20


def market() -> pd.DataFrame:
    """Bars with a common factor, whose volatility comes and goes."""
    rng, shape = np.random.default_rng(0), (HISTORY + DAYS + 2, ASSETS)
    volatility = 0.01 * np.exp(0.4 * np.sin(np.arange(shape[0])[:, np.newaxis] / 40 + rng.random(ASSETS)))
    night, day = (
        share * volatility * (0.5 * rng.standard_t(6, (shape[0], 1)) + 0.7 * rng.standard_t(6, shape))
        for share in (0.5, 0.85)
    )
    close = 100 * np.exp((night + day).cumsum(axis=0))
    opens = close * np.exp(-day)
    high = np.maximum(opens, close) * np.exp(0.7 * volatility * rng.random(shape))
    low = np.minimum(opens, close) * np.exp(-0.7 * volatility * rng.random(shape))
    dates = pd.bdate_range("2000-01-03", periods=shape[0], name="date")
    fields = {"open": opens, "high": high, "low": low, "close": close}
    names = [f"S{number}" for number in range(ASSETS)]
    return pd.concat({field: pd.DataFrame(values, dates, names) for field, values in fields.items()}, axis=1)


def seconds_a_day(bars: pd.DataFrame, model: RiskModel) -> float:
    """From the second decision on, so without reading and the first fit, but with two refits."""
    clock = []

    class Timed(MinRisk):
        def decide(self, view: View) -> Decision | None:
            clock.append(time.process_time())
            return super().decide(view)

    backtest(bars, Timed(model=model), warmup=HISTORY, strict=True, jobs=1)
    return (clock[DAYS + 1] - clock[1]) / DAYS


def rows(data: Path) -> list[Row]:
    bars = market()
    turns = [[seconds_a_day(bars, model) for model in (RangeModel(), JointModel())] for _ in range(3)]
    ours, joint, ratio, spread = paired(turns)
    return [
        Row(
            f"A day of `min_risk` under `range`: {ASSETS} assets with {HISTORY:,} days, refits included",
            f"{1000 * ours:.0f} ms",
            f"our `joint`: {1000 * joint:.0f} ms",
            f"{ratio:.2f} of its time ({spread})",
            "at most 1",
            ratio <= 1.0,
        )
    ]


if __name__ == "__main__":
    print(markdown(rows(SHARED / "data")))
