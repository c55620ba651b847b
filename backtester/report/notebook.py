"""A run in a notebook or at the prompt. Each plot has every day in it."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import pandas as pd

from backtester.evaluation.run import Run, net_ledger
from backtester.ground.errors import InputError, suggest
from backtester.report.blocks import Column
from backtester.report.phrases import level
from backtester.report.render.plotly_figures import for_notebook
from backtester.report.run import time_charts
from backtester.report.run.standings import Standings
from backtester.report.text import MISSING, printable
from backtester.report.verdicts import Record

if TYPE_CHECKING:
    import plotly.graph_objects as go

MOST_ROWS = 60


def as_text(run: Run) -> str:
    return printable(_overview(run).to_string(max_rows=MOST_ROWS))


def as_html(run: Run) -> str:
    # These classes keep a notebook from reading dollar signs in names as a formula.
    return _overview(run).to_html(max_rows=MOST_ROWS, classes="tex2jax_ignore mathjax_ignore", border=0)


def plot_wealth(run: Run, strategies: Sequence[str] | str | None) -> "go.Figure":
    names, featured, rival = _chosen(run, strategies)
    lines = {name: time_charts.wealth_line(net_ledger(run, name), None) for name in names}
    return for_notebook(replace(time_charts.wealth_chart(lines, featured, rival), title="Wealth"))


def plot_drawdown(run: Run, strategies: Sequence[str] | str | None) -> "go.Figure":
    names, featured, rival = _chosen(run, strategies)
    lines = {name: time_charts.drawdown_line(net_ledger(run, name), None) for name in names}
    return for_notebook(time_charts.drawdown_chart(lines, featured, rival))


def plot_var(run: Run, strategy: str | None, confidence: float | None) -> "go.Figure":
    name = _one(run, strategy)
    risk = run.table("risk", name)
    if not (levels := sorted(set(risk["confidence"].tolist()))):
        raise InputError(f"strategy '{name}' has no judged forecast to plot. Give it a model.")
    if confidence is None:
        own = run.strategies[name].settings.get("confidence")
        confidence = own if own in levels else levels[-1]
    if confidence is None or confidence not in levels:
        raise InputError(f"strategy '{name}' has no VaR at {confidence}. It has {levels}; see var_levels.")
    chart = time_charts.var_chart(risk, confidence, None)
    return for_notebook(replace(chart, title=f"{name}: returns against {level(confidence)} VaR"))


def plot_weights(run: Run, strategy: str | None) -> "go.Figure":
    name = _one(run, strategy)
    weights = run.table("weights", name)
    assets, shares = time_charts.shares_of_gross(weights)
    chart = time_charts.weights_chart(weights["date"].to_numpy()[:: len(assets)], assets, shares, None)
    return for_notebook(replace(chart, title=f"{name}: weights"))


def _overview(run: Run) -> pd.DataFrame:
    standings = Standings(run)
    rows = [{**standings.own.get(name, {}), **standings.summary[name]} for name in standings.ranked]
    troubled = any(row["failures"] or row["status"] != "finished" for row in rows)

    def verdict(row: Record) -> str:
        return f"{level(row['confidence'])}: {row['verdict']}" if "verdict" in row else MISSING

    def column(key: str, form: str, shown: bool = True) -> Column:
        return Column(key, lambda row: row.get(key), form, shown=shown)

    var = Column("var", verdict, shown=bool(standings.own))
    final_wealth = column("final_wealth", standings.money_form)
    if standings.compares_models:
        columns = [
            Column("quantile_loss", lambda row: standings.losses.get(row["strategy"]), "#.5g"),
            column("violations", ",.0f"),
            column("rate", ".2%"),
            var,
        ]
        columns.append(final_wealth)
    else:
        columns = [final_wealth, column("annual_return", ".1%"), column("volatility", ".1%")]
        columns += [column("sharpe", ".2f"), column("max_drawdown", ".1%"), var]
    columns += [column("failures", ".0f", troubled), column("status", "", troubled)]
    texts = {own.heading: [own.cell(row).text for row in rows] for own in columns if own.shown}
    return pd.DataFrame(texts, index=standings.ranked)


def _chosen(run: Run, chosen: Sequence[str] | str | None) -> tuple[list[str], list[str], str | None]:
    """The strategies to draw, those of them that get a colour, and the benchmark."""
    given = [chosen] if isinstance(chosen, str) else () if chosen is None else chosen
    named = [_one(run, name) for name in given]
    names = named or list(run.strategies)
    return names, named or Standings(run).featured, run.benchmark if len(set(names)) > 1 else None


def _one(run: Run, strategy: str | None) -> str:
    if strategy is None and len(run.strategies) == 1:
        return next(iter(run.strategies))
    if strategy not in run.strategies:
        problem = "name a strategy" if strategy is None else f"the run has no strategy '{strategy}'"
        raise InputError(f"{problem}. {suggest(strategy or '', run.strategies)}")
    return strategy
