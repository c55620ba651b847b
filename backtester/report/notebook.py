"""A run in a notebook or at the prompt."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from backtester.evaluation.run import Run, net_ledger
from backtester.evaluation.statistics.summary import summary as summary_of
from backtester.ground.errors import InputError, suggest
from backtester.report import run_charts
from backtester.report.charts import STYLE, Figure, label
from backtester.report.phrases import amount, level, money_form
from backtester.report.run_page import featured
from backtester.report.standings import Standings
from backtester.report.text import MISSING, printable

if TYPE_CHECKING:
    import pandas as pd
    import plotly.graph_objects as go

_FORMS = {"annual_return": ".1%", "volatility": ".1%", "sharpe": ".2f", "max_drawdown": ".1%"}
MOST_ROWS = 60


def as_text(run: Run) -> str:
    return printable(_overview(run).to_string(max_rows=MOST_ROWS))


def as_html(run: Run) -> str:
    # These classes keep a notebook from reading dollar signs in names as a formula.
    return _overview(run).to_html(max_rows=MOST_ROWS, classes="tex2jax_ignore mathjax_ignore", border=0)


def plot_wealth(run: Run, strategies: Sequence[str] | str | None = None) -> "go.Figure":
    paths, coloured = _paths(run, strategies)
    lines = {name: run_charts.wealth_line(path, None) for name, path in paths.items()}
    return _shown("Wealth", run_charts.wealth_figure(lines, coloured, _rival(run, paths)))


def plot_drawdown(run: Run, strategies: Sequence[str] | str | None = None) -> "go.Figure":
    paths, coloured = _paths(run, strategies)
    lines = {name: run_charts.drawdown_line(path, None) for name, path in paths.items()}
    return _shown("Drawdowns", run_charts.drawdown_figure(lines, coloured, _rival(run, paths)))


def plot_var(run: Run, strategy: str | None = None, confidence: float | None = None) -> "go.Figure":
    name = _one(run, strategy)
    risk = run.table("risk", name)
    if not (levels := sorted(set(risk["confidence"].tolist()))):
        raise InputError(f"strategy '{name}' has no judged forecast to plot. Give it a model.")
    if confidence is None:
        own = run.strategies[name].settings.get("confidence")
        confidence = own if own in levels else levels[-1]
    if confidence is None or confidence not in levels:
        raise InputError(f"strategy '{name}' has no VaR at {confidence}. It has {levels}; see var_levels.")
    return _shown(
        f"{name}: returns against {level(confidence)} VaR", run_charts.var_figure(risk, confidence, None)
    )


def plot_weights(run: Run, strategy: str | None = None) -> "go.Figure":
    name = _one(run, strategy)
    return _shown(f"{name}: weights", run_charts.weights_figure(run.table("weights", name), None))


def _overview(run: Run) -> "pd.DataFrame":
    standings = Standings(run)
    summary = summary_of(run).loc[standings.ranked]
    forms = {"final_wealth": money_form(standings.opening), **_FORMS}
    table = summary[[]].assign(
        **{key: [amount(v, form) for v in summary[key]] for key, form in forms.items()}
    )
    if standings.own:
        own = [standings.own.get(name) for name in standings.ranked]
        table["var"] = [f"{level(row['confidence'])}: {row['verdict']}" if row else MISSING for row in own]
    if summary["failures"].any() or (summary["status"] != "finished").any():
        table[["failures", "status"]] = summary[["failures", "status"]]
    return table.rename_axis(None)


def _paths(run: Run, chosen: Sequence[str] | str | None) -> tuple[dict[str, run_charts.Path], list[str]]:
    names = [
        _one(run, name)
        for name in ([chosen] if isinstance(chosen, str) else chosen if chosen is not None else ())
    ]
    paths = {name: run_charts.path_of(net_ledger(run, name)) for name in names or run.strategies}
    return paths, names or featured(Standings(run))


def _rival(run: Run, paths: dict[str, run_charts.Path]) -> str | None:
    return run.benchmark if len(paths) > 1 else None


def _one(run: Run, strategy: str | None) -> str:
    if strategy is None and len(run.strategies) == 1:
        return next(iter(run.strategies))
    if strategy not in run.strategies:
        problem = "name a strategy" if strategy is None else f"the run has no strategy '{strategy}'"
        raise InputError(f"{problem}. {suggest(strategy or '', run.strategies)}")
    return strategy


def _shown(title: str, figure: Figure) -> "go.Figure":
    import plotly.graph_objects as go

    frame = {"template": STYLE, "title": {"text": label(title), "x": 0.01}, "margin": {"t": 44}}
    return go.Figure(figure["data"], figure["layout"] | frame)
