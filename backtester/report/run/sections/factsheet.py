"""What a fund's factsheet shows."""

from collections.abc import Iterator

from backtester.evaluation.statistics import factsheet as statistics
from backtester.report.blocks import Block, Column, Table
from backtester.report.charts import Axis, Chart
from backtester.report.phrases import quoted, sentences
from backtester.report.run.room import MOST_POINTS
from backtester.report.run.standings import Standings
from backtester.report.run.time_charts import line_of, strategy_series, thinning_note


def factsheet(standings: Standings) -> Iterator[Block]:
    if standings.returns:
        yield _relative_and_costs(standings)
        yield from _rolling_volatility(standings)
        yield _years(standings)


def _relative_and_costs(standings: Standings) -> Table:
    rival = standings.rival
    relative = [
        Column("Beta", "beta", ".2f"),
        Column("Correlation", "correlation", ".2f"),
        Column("Tracking error", "tracking_error", ".1%"),
        Column("Information ratio", "information_ratio", ".2f"),
    ]
    costs = [
        Column("Turnover a year", "annual_turnover", ",.0%"),
        Column("Costs a year", "annual_costs", ".2%"),
        Column("Spread costs", "spread_costs", standings.money_form),
        Column("Impact costs", "impact_costs", standings.money_form),
    ]
    title = "The cost of trading"
    guide = (
        "Turnover is the money bought and sold over wealth, with the first purchase. Costs a year are a "
        "share of wealth. Spread (cost_bps) and impact costs are money, over the whole run."
    )
    if rival is not None:
        title = "Against the benchmark, and the cost of trading"
        guide = (
            f"The benchmark is {quoted(rival)}. Tracking error is the volatility of the difference in "
            f"returns, and the information ratio its mean a year over that. {guide}"
        )
    if len(standings.drawn) < len(standings.ranked):
        guide += f" Only the first {len(standings.drawn):,} are here; `backtester export` gives all."
    rows = statistics.factsheet(standings.run, standings.drawn).reset_index().to_dict("records")
    return Table(title, [standings.name_column, *(relative if rival else ()), *costs], rows, guide=guide)


def _rolling_volatility(standings: Standings) -> Iterator[Chart]:
    featured = standings.featured
    bars = statistics.rolling_bars(standings.run.info.periods_per_year)
    lines = {}
    for name in featured:
        if len(
            rolling := statistics.rolling_deviation(statistics.own_path(standings.run, name), bars).dropna()
        ):
            lines[name] = line_of(rolling.index.to_numpy(), rolling.to_numpy(), MOST_POINTS)
    if lines:
        series = strategy_series(lines, featured, standings.rival, 0.75)
        note = sentences(f"Of the last {bars} returns, annualised.", thinning_note(lines, featured))
        yield Chart("Rolling volatility", series, y=Axis(form=".2%", includes=[0]), note=note)


def _years(standings: Standings) -> Table:
    # The part of a year before a crash would pass for the whole.
    names = [name for name in standings.featured if standings.summary[name]["status"] != "crashed"]
    years = statistics.returns_by_period(standings.run, names, "Y")
    columns = [Column("Year", lambda row: str(row[0]), label=True)]
    columns += [Column(name, place, ".1%") for place, name in enumerate(names, 1)]
    dates = standings.run.dates
    guide = (
        f"After costs. The first starts on {dates[0]:%Y-%m-%d}, and the last ends on {dates[-1]:%Y-%m-%d}. "
        "Each strategy's months are under One strategy."
    )
    return Table("Returns by year", columns, list(years[::-1].itertuples(name=None)), guide=guide)
