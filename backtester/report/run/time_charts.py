"""A run's charts over time, for the page and the notebook. `most` is about the most points to a line."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from backtester.evaluation.performance import by_asset, drawdowns, worst_drawdown
from backtester.ground.arrays import Dates, Floats
from backtester.report.charts import LOOKS, Axis, Chart, Look, Series
from backtester.report.phrases import level, money_form, sentences
from backtester.report.thinning import averaged, outline

THINNED = "Thinned to the high and low of each stretch, as the run is very large."
# A browser draws more points than this too slowly, so they are joined as a line.
MOST_DOTS = 8000


class Line(NamedTuple):
    dates: Dates
    values: Floats
    thinned: bool


def line_of(dates: Dates, values: Floats, most: int | None, keep: Sequence[int] = ()) -> Line:
    kept = outline(values, most, keep)
    return Line(dates[kept], values[kept], len(kept) < len(values))


def wealth_line(ledger: pd.DataFrame, most: int | None) -> Line:
    """Without the days after a ruin, which a log scale cannot show."""
    wealth = ledger["wealth"].to_numpy(float)
    solvent = wealth > 0
    fall = worst_drawdown(wealth[solvent])
    return line_of(
        ledger["date"].to_numpy()[solvent], wealth[solvent], most, [fall.peak, fall.trough, fall.end]
    )


def drawdown_line(ledger: pd.DataFrame, most: int | None) -> Line:
    wealth = ledger["wealth"].to_numpy(float)
    fall = worst_drawdown(wealth)
    return line_of(ledger["date"].to_numpy(), drawdowns(wealth), most, [fall.peak, fall.trough, fall.end])


def strategy_series(
    lines: Mapping[str, Line], featured: Sequence[str], benchmark: str | None, weight: float = 1.0
) -> list[Series]:
    """The featured lines in colour, over the rest in grey."""
    rest = [name for name in lines if name not in featured]
    group = f"the other {len(rest):,}"
    series = [
        Series(name, lines[name].dates, lines[name].values, look="faint", weight=0.45, group=group)
        for name in rest
    ]
    others = [name for name in featured if name != benchmark]
    for name in filter(lines.__contains__, featured):
        dates, values, _ = lines[name]
        if name == benchmark:
            series.append(Series(f"{name} (benchmark)", dates, values, look="benchmark", weight=0.55))
        else:
            series.append(Series(name, dates, values, look=others.index(name), weight=weight))
    return series


def thinning_note(lines: Mapping[str, Line], featured: Sequence[str]) -> str:
    thinned = {name for name, line in lines.items() if line.thinned}
    if thinned.intersection(featured):
        return THINNED
    return "The grey lines keep only the high and low of each stretch, as the run is very large." * bool(
        thinned
    )


def wealth_chart(lines: Mapping[str, Line], featured: Sequence[str], benchmark: str | None) -> Chart:
    opening = next(iter(lines.values())).values[0]
    scale = Axis(form=money_form(opening), log=True)
    series = strategy_series(lines, featured, benchmark)
    return Chart("Wealth, on a log scale", series, y=scale, note=thinning_note(lines, featured))


def drawdown_chart(lines: Mapping[str, Line], featured: Sequence[str], benchmark: str | None) -> Chart:
    note = sentences("How far wealth is below its highest so far.", thinning_note(lines, featured))
    series = strategy_series(lines, featured, benchmark, 0.7)
    return Chart("Drawdowns", series, y=Axis(form=".2%", includes=[0]), note=note)


def var_chart(risk: pd.DataFrame, confidence: float, most: int | None, limit: float | None = None) -> Chart:
    """Every violation is marked, and the VaR line passes through that day's own forecast."""
    rows = np.flatnonzero(risk["confidence"].to_numpy() == confidence)
    dates, realised, var = (risk[column].to_numpy()[rows] for column in ("date", "realised", "var"))
    violated = np.flatnonzero(realised < -var)
    returns = line_of(dates, realised, most)
    # Thinned returns are only each stretch's extremes: as dots they would leave the middle hollow.
    joined = returns.thinned or (most is not None and len(rows) > MOST_DOTS)
    weight = 0.45 if joined or len(rows) > 300 else 0.7
    series = [
        Series("Return", returns.dates, returns.values, "line" if joined else "points", "faint", weight),
        Series(f"{level(confidence)} VaR", *_var_line(dates, var, outline(var, most, violated)), weight=0.75),
    ]
    if limit is not None:
        name = f"Limit of {level(limit)}"
        series.append(Series(name, dates[[0, -1]], np.full(2, -limit), look="reference", weight=0.6))
    weight = 1.0 if len(violated) < 150 else 0.65
    name = f"Violation ({len(violated):,})"
    series.append(Series(name, dates[violated], realised[violated], "points", "alarm", weight))
    note = f"{THINNED} Every violation is shown." if returns.thinned else ""
    return Chart("Returns against VaR", series, y=Axis(form=".2%"), note=note)


def _var_line(dates: Dates, var: Floats, kept: np.ndarray) -> tuple[Dates, Floats]:
    """A stretch without forecasts breaks the line. Weekends and holidays do not."""
    steps = np.diff(dates)
    gaps = np.flatnonzero(steps > 7 * np.median(steps)) if len(steps) else kept[:0]
    if not len(gaps):
        return dates[kept], -var[kept]
    kept = np.union1d(kept, [gaps, gaps + 1])
    breaks = np.searchsorted(kept, gaps, side="right")
    return np.insert(dates[kept], breaks, dates[gaps]), np.insert(-var[kept], breaks, np.nan)


def portfolio_weights(weights: pd.DataFrame, ledger: pd.DataFrame) -> tuple[list[str], Floats]:
    """The assets, and days by assets: the weights as a rule decided them, and then as they drifted.

    They are shares of the portfolio, before any borrowing, as limits are.
    """
    assets, (exposure, decided) = by_asset(weights, "exposure", "weight")
    size = 1.0 + ledger["borrow"].to_numpy(float)[: len(exposure), None]
    invested = size > 1e-9
    # On a decision's day `borrow` is the new one, while under a later fill the exposures are still the old.
    shares = np.where(np.isnan(decided), exposure / np.where(invested, size, 1.0), decided)
    return assets, np.where(invested, np.nan_to_num(shares), 0.0)


def shares_of_gross(weights: pd.DataFrame) -> tuple[list[str], Floats]:
    assets, (exposure,) = by_asset(weights, "exposure")
    gross = np.abs(exposure).sum(axis=1, keepdims=True)
    return assets, exposure / np.where(gross > 0, gross, 1.0)


def weights_chart(dates: Dates, assets: Sequence[str], shares: Floats, most: int | None) -> Chart:
    """Longs are stacked up and shorts down. Small holdings are pooled."""
    sizes = np.abs(shares).sum(axis=0)
    held = [asset for asset in np.argsort(-sizes, kind="stable").tolist() if sizes[asset] > 0]
    named = sorted(held if len(held) <= LOOKS else held[: LOOKS - 1])
    bands: list[tuple[str, list[int], Look]] = [(assets[own], [own], look) for look, own in enumerate(named)]
    if pooled := held[len(named) :]:
        bands.append((f"the other {len(pooled):,}", pooled, "faint"))
    series = []
    for side in np.maximum(shares, 0), np.minimum(shares, 0):
        starts, means = averaged(side, most)
        for name, members, look in bands:
            if (band := means[:, members].sum(axis=1)).any():
                series.append(_until(dates[-1], Series(name, dates[starts], band, "stack", look)))
    return Chart("Weights", series, y=Axis(form=".1%"))


def parameter_charts(
    fits: pd.DataFrame, names: Sequence[str], last: np.datetime64, most: int
) -> Iterator[Chart]:
    """A chart for each named parameter, with a line for each of the first components that have it."""
    dates = fits["date"].to_numpy()
    values = fits["value"].to_numpy(float)
    parameter, parameters = pd.factorize(fits["parameter"])
    component, components = pd.factorize(fits["component"])
    for name in names:
        its_rows = parameter == parameters.get_loc(name)
        owners = np.unique(component[its_rows]).tolist()
        shown = owners[:4]
        series = []
        thinned = False
        for look, owner in enumerate(shown):
            rows = np.flatnonzero(its_rows & (component == owner))
            line = line_of(dates[rows], values[rows], max(most // len(shown), 8))
            thinned |= line.thinned
            # Steps between thinned points would show an extreme as lasting until the next one.
            own = Series(
                components[owner], line.dates, line.values, "line" if line.thinned else "steps", look, 0.75
            )
            series.append(_until(last, own))
        title = name if shown == owners else f"{name} ({len(shown)} of {len(owners):,})"
        yield Chart(title, series, note="Thinned to highs and lows." * thinned, size="third")


def _until(last: np.datetime64, series: Series) -> Series:
    """The latest value holds to the last day."""
    return replace(series, x=np.append(series.x, last), y=np.append(series.y, series.y[-1]))
