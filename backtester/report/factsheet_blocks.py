"""The factsheet on a run's page."""

import calendar
import math
from collections.abc import Iterator, Sequence

import pandas as pd

from backtester.evaluation.statistics.factsheet import (
    calendar_returns,
    factsheet,
    own_path,
    returns_by_period,
    rolling_bars,
    rolling_deviation,
)
from backtester.report.charts import axis
from backtester.report.page import Block, Cell, Chart, Table
from backtester.report.phrases import money_form, quoted
from backtester.report.run_charts import lines, over_time
from backtester.report.run_tables import Tables, value
from backtester.report.standings import Standings
from backtester.report.thinning import outline

MOST_POINTS = 800


def factsheet_blocks(
    standings: Standings, tables: Tables, shown: Sequence[str], featured: Sequence[str]
) -> Iterator[Block]:
    """The table has a row for each of `shown`. The years and the chart are of the `featured` alone."""
    yield _relative_and_costs(standings, tables, shown)
    yield from _rolling_volatility(standings, featured)
    # The part of a year before a crash would pass for the whole.
    featured = [name for name in featured if standings.strategies[name].status != "crashed"]
    if not featured:
        return
    years = returns_by_period(standings.run, featured, "Y")
    rows: list[list[str | Cell]] = [
        [str(year), *(value(one, ".1%") for one in row)] for year, row in years[::-1].iterrows()
    ]
    note = f"{_span(standings.run.dates)} Each strategy's months are under One strategy."
    yield Table(["Year", *featured], rows, title="Returns by year", note=note)


def months_table(ledger: pd.DataFrame, most_years: int) -> Iterator[Block]:
    """One strategy's returns by month and year, the latest first."""
    months, returns = calendar_returns(ledger, "M")
    by_month = dict(zip(months.tolist(), returns.tolist(), strict=True))
    years, totals = calendar_returns(ledger, "Y")
    rows: list[list[str | Cell]] = []
    for year, total in list(zip(years.tolist(), totals.tolist(), strict=True))[::-1][:most_years]:
        cells = [value(by_month.get(year.replace(month=month), math.nan), ".1%") for month in range(1, 13)]
        rows.append([str(year.year), value(total, ".1%"), *cells])
    if rows:
        note = _span(pd.DatetimeIndex(ledger["date"]))
        if len(years) > most_years:
            note += f" These are the last {most_years} years; monthly_returns in Python has all."
        yield Table(["Year", "Total", *calendar.month_abbr[1:]], rows, title="Returns by month", note=note)


def _span(dates: pd.DatetimeIndex) -> str:
    return f"After costs. The first starts on {dates[0]:%Y-%m-%d}, and the last ends on {dates[-1]:%Y-%m-%d}."


def _relative_and_costs(standings: Standings, tables: Tables, shown: Sequence[str]) -> Table:
    money, columns = money_form(standings.opening), {}
    note = (
        "Turnover is the money bought and sold over wealth, with the first purchase. Costs a year are a "
        "share of wealth. Spread (cost_bps) and impact costs are money, over the whole run."
    )
    if standings.benchmark is not None and len(standings.ranked) > 1:
        columns = {
            "Beta": ("beta", ".2f"),
            "Correlation": ("correlation", ".2f"),
            "Tracking error": ("tracking_error", ".1%"),
            "Information ratio": ("information_ratio", ".2f"),
        }
        note = (
            f"The benchmark is {quoted(standings.benchmark)}. Tracking error is the volatility of the "
            f"difference in returns, and the information ratio its mean a year over that. {note}"
        )
    if len(shown) < len(standings.ranked):
        note += f" Only the richest {len(shown):,} are here; factsheet in Python has all."
    title = "Against the benchmark, and the cost of trading" if columns else "The cost of trading"
    columns |= {
        "Turnover a year": ("annual_turnover", ",.0%"),
        "Costs a year": ("annual_costs", ".2%"),
        "Spread costs": ("spread_costs", money),
        "Impact costs": ("impact_costs", money),
    }
    rows = [
        [tables.name(name), *(value(row[key], form) for key, form in columns.values())]
        for name, row in factsheet(standings.run, shown).to_dict("index").items()
    ]
    return Table(["Strategy", *columns], rows, title=title, note=note)


def _rolling_volatility(standings: Standings, featured: Sequence[str]) -> Iterator[Block]:
    paths, bars = {}, rolling_bars(standings.info.periods_per_year)
    for name in featured:
        if len(rolling := rolling_deviation(own_path(standings.run, name), bars).dropna()):
            kept = outline(rolling.to_numpy(), MOST_POINTS)
            paths[name] = rolling.index.to_numpy()[kept], rolling.to_numpy()[kept]
    if paths:
        benchmark = standings.benchmark if len(standings.ranked) > 1 else None
        figure = over_time(lines(paths, featured, benchmark, 1.2), axis(form=".1~%", rangemode="tozero"))
        yield Chart("Rolling volatility", figure, f"Of the last {bars} returns, annualised.")
