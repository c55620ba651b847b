"""Figures over time, for the page and the notebook. `most` is about how many points a line may have."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from backtester.evaluation.performance import by_asset, drawdowns, worst_drawdown
from backtester.ground.arrays import ONE_DAY, Dates, Floats
from backtester.report.charts import ALARM, COLOURS, GREY, INK, Figure, Trace, axis, label, line, plot, points
from backtester.report.phrases import level
from backtester.report.thinning import averaged, outline

Path = tuple[Dates, Floats]
PATTERNS = ["", "/", ".", "\\", "-", "x", "|", "+"]
_DAY = 86_400_000


def path_of(ledger: pd.DataFrame) -> Path:
    return ledger["date"].to_numpy(), ledger["wealth"].to_numpy(float)


def wealth_line(path: Path, most: int | None) -> Path:
    """Without the days after a ruin, which a log scale cannot show."""
    dates, wealth = path[0][path[1] > 0], path[1][path[1] > 0]
    fall = worst_drawdown(wealth)
    shown = outline(wealth, most, [fall.peak, fall.trough, fall.end])
    return dates[shown], wealth[shown]


def drawdown_line(path: Path, most: int | None) -> Path:
    falls, fall = drawdowns(path[1]), worst_drawdown(path[1])
    shown = outline(falls, most, [fall.peak, fall.trough, fall.end])
    return path[0][shown], falls[shown]


def lines(
    paths: Mapping[str, Path], featured: Sequence[str], benchmark: str | None, width: float = 1.5
) -> list[Trace]:
    """The featured paths in colour, over the rest in grey. The benchmark is always black."""
    rest = [name for name in paths if name not in featured]
    traces = [
        line(*paths[name], f"the other {len(rest):,}", color=GREY, dash="solid", width=0.7)
        | {"legendgroup": "rest", "showlegend": place == 0, "legendrank": 2000, "meta": label(name)}
        | {"hovertemplate": "%{meta}<br>%{x}: %{y}<extra></extra>"}
        for place, name in enumerate(rest)
    ]
    others = [name for name in featured if name != benchmark]
    for name in filter(paths.__contains__, featured):
        if name == benchmark:
            traces.append(line(*paths[name], f"{name} (benchmark)", color=INK, width=0.9))
        else:
            traces.append(line(*paths[name], name, others.index(name), width=width))
    return traces


def over_time(traces: Sequence[Trace], y: dict[str, Any], **layout: Any) -> Figure:
    x = axis(type="date", hoverformat="%Y-%m-%d")
    days = [trace["x"][[0, -1]] for trace in traces if len(trace["x"])]
    if days:
        first, last = np.min(days).astype("M8[D]"), np.max(days).astype("M8[D]")
        margin = ONE_DAY * int(first == last)
        x["range"] = [str(first - margin), str(last + margin)]
        # Left alone, plotly would mark the hours of a short run.
        if (span := int((last - first).astype(int))) < 14:
            x |= {"dtick": _DAY * (1 + span // 4), "tickformat": "%b %-d, %Y"}
    for trace in traces:
        if trace["mode"] == "lines" and trace["x"][0] == trace["x"][-1]:
            trace |= {"mode": "markers", "marker": {"color": trace["line"].get("color"), "size": 7}}
    return plot(traces, x, y, **layout)


def wealth_figure(paths: Mapping[str, Path], featured: Sequence[str], benchmark: str | None) -> Figure:
    low, high = min(path[1].min() for path in paths.values()), max(path[1].max() for path in paths.values())
    y = axis(type="log", tickformat=",~r" if low > 1e-4 and high < 1e10 else ".0e", hoverformat=",.6~r")
    if high / low <= 3:
        y["nticks"] = 7
    elif high / low < 3000:
        steps = (1, 1.5, 2, 3, 5, 7) if high / low < 20 else (1, 2, 5)
        decades = range(int(np.floor(np.log10(low))), int(np.log10(high)) + 1)
        y["tickvals"] = [step * 10.0**decade for decade in decades for step in steps]
    return over_time(lines(paths, featured, benchmark), y)


def drawdown_figure(falls: Mapping[str, Path], featured: Sequence[str], benchmark: str | None) -> Figure:
    return over_time(lines(falls, featured, benchmark, 1.1), axis(form=".1~%", rangemode="tozero"))


def var_figure(risk: pd.DataFrame, confidence: float, most: int | None) -> Figure:
    """Every violation is marked, and the VaR line passes through that day's own forecast."""
    rows = np.flatnonzero(risk["confidence"].to_numpy() == confidence)
    dates, realised, var = (risk[column].to_numpy()[rows] for column in ("date", "realised", "var"))
    violated = np.flatnonzero(realised < -var)
    days, limits = outline(realised, most), outline(var, most, violated)
    # A day without a forecast breaks the line. Weekends and holidays do not.
    steps = np.diff(dates)
    gaps = np.flatnonzero(steps > 7 * np.median(steps)) if len(steps) else rows[:0]
    limits = np.union1d(limits, [gaps, gaps + 1])
    breaks = np.searchsorted(limits, gaps, side="right")
    x, y = np.insert(dates[limits], breaks, dates[gaps]), np.insert(-var[limits], breaks, np.nan)
    # Thinned returns are only each stretch's extremes: as dots they would leave the middle hollow.
    if len(days) < len(rows):
        returns = line(dates[days], realised[days], "Return", color=GREY, width=0.8)
    else:
        returns = points(dates, realised, "Return", color="#8f9aa7", size=3 if len(rows) > 300 else 5)
    cross: dict[str, Any] = {"color": ALARM, "symbol": "x", "size": 7 if len(violated) < 150 else 4.5}
    marks = points(dates[violated], realised[violated], f"Violation ({len(violated):,})", **cross)
    marks["cliponaxis"] = False
    return over_time([returns, line(x, y, f"{level(confidence)} VaR", width=1.2), marks], axis(form=".1~%"))


def account_figure(risk: pd.DataFrame, confidence: float, limit: float | None, most: int | None) -> Figure:
    """`var_figure` of the account's rows, with its limit as a level line."""
    figure = var_figure(risk, confidence, most)
    if limit is not None:
        ends, name = risk["date"].to_numpy()[[0, -1]], f"Limit of {level(limit)}"
        figure["data"].insert(2, line(ends, np.full(2, -limit), name, color=INK, dash="dot", width=1))
    return figure


def weights_figure(weights: pd.DataFrame, most: int | None) -> Figure:
    """Each holding over the gross value of all, longs stacked up and shorts down; small ones pooled."""
    assets, (exposure,) = by_asset(weights, "exposure")
    gross = np.abs(exposure).sum(axis=1, keepdims=True)
    shares = exposure / np.where(gross > 0, gross, 1.0)
    sizes = np.abs(shares).sum(axis=0)
    held = [asset for asset in np.argsort(-sizes, kind="stable").tolist() if sizes[asset] > 0]
    named = sorted(held if len(held) <= len(COLOURS) else held[: len(COLOURS) - 1])
    bands = [(assets[asset], [asset], colour) for asset, colour in zip(named, COLOURS, strict=False)]
    if pooled := held[len(named) :]:
        bands.append((f"the other {len(pooled):,}", pooled, GREY))
    dates, traces = weights["date"].to_numpy()[:: len(assets)], list[Trace]()
    for side, part in (("long", np.maximum(shares, 0)), ("short", np.minimum(shares, 0))):
        starts, means = averaged(part, most)
        for place, (name, members, colour) in enumerate(bands):
            band = means[:, members].sum(axis=1)
            if band.any():
                first = all(trace["legendgroup"] != str(place) for trace in traces)
                pattern = {
                    "shape": PATTERNS[place] * (colour != GREY),
                    "bgcolor": colour,
                    "fgcolor": "white",
                    "fgopacity": 0.6,
                }
                x, y = np.append(dates[starts], dates[-1]), np.append(band, band[-1])
                traces.append(
                    line(x, y, name, width=0, shape="hv", color=colour)
                    | {
                        "stackgroup": side,
                        "legendgroup": str(place),
                        "showlegend": first,
                        "fillcolor": colour,
                    }
                    | {"fillpattern": pattern | {"size": 7, "solidity": 0.15}}
                )
    return over_time(traces, axis(form=".0%"), hovermode="x unified")


def borrowing_figure(ledger: pd.DataFrame, most: int | None) -> Figure:
    dates, borrow = ledger["date"].to_numpy(), ledger["borrow"].to_numpy(float).round(9)
    shown = outline(borrow, most)
    trace = line(dates[shown], borrow[shown], "Borrowing", width=1.1)
    reach = [min(borrow.min(), 0) - 0.05, max(borrow.max(), 0) + 0.05]
    return over_time([trace | {"fill": "tozeroy", "fillcolor": "#0072b222"}], axis(form=".0%", range=reach))


def parameter_figures(
    fits: pd.DataFrame, names: Sequence[str], last: np.datetime64, most: int
) -> Iterator[tuple[str, Figure]]:
    """A figure for each named parameter, with a line for each of the first components that have it."""
    dates, values = fits["date"].to_numpy(), fits["value"].to_numpy(float)
    (parameter, parameters), (component, components) = map(
        pd.factorize, (fits["parameter"], fits["component"])
    )
    for name in names:
        number = parameters.get_loc(name)
        owners = np.unique(component[parameter == number]).tolist()
        shown, traces = owners[:4], list[Trace]()
        for owner in shown:
            rows = np.flatnonzero((parameter == number) & (component == owner))
            kept = outline(values[rows], max(most // len(shown), 8))
            # Steps between thinned points would show an extreme as lasting until the next one.
            rows, shape = rows[kept], "hv" if len(kept) == len(rows) else "linear"
            x, y = np.append(dates[rows], last), np.append(values[rows], values[rows[-1]])
            traces.append(line(x, y, components[owner], len(traces), width=1.2, shape=shape))
        title = name if shown == owners else f"{name} ({len(shown)} of {len(owners):,})"
        scale = axis(exponentformat="e", hoverformat=".4~g")
        yield title, over_time(traces, scale)
