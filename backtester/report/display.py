"""A run in a notebook or at the prompt."""

import os
from collections.abc import Sequence
from typing import TYPE_CHECKING

from backtester.evaluation.evaluated import Evaluated
from backtester.ground.errors import InputError, suggest
from backtester.report import run_charts
from backtester.report.charts import STYLE, Figure, label
from backtester.report.phrases import amount, level, money_form
from backtester.report.run_page import featured, write_report
from backtester.report.standings import Standings
from backtester.report.text import MISSING, printable

if TYPE_CHECKING:
    import pandas as pd
    import plotly.graph_objects as go

_FORMS = {"annual_return": ".1%", "volatility": ".1%", "sharpe": ".2f", "max_drawdown": ".1%"}
MOST_ROWS = 60


class Displayed(Evaluated):
    """Each `plot` method returns a plotly figure with every day in it."""

    def __repr__(self) -> str:
        return printable(self._overview().to_string(max_rows=MOST_ROWS))

    def _repr_html_(self) -> str:
        # These classes keep a notebook from reading dollar signs in names as a formula.
        return self._overview().to_html(max_rows=MOST_ROWS, classes="tex2jax_ignore mathjax_ignore", border=0)

    def plot(self, strategies: Sequence[str] | str | None = None) -> "go.Figure":
        """Wealth on a log scale.

        Parameters
        ----------
        strategies : str or list of str, optional
            Which to draw. By default all, with the leading ones in colour.
        """
        paths, coloured = self._paths(strategies)
        lines = {name: run_charts.wealth_line(path, None) for name, path in paths.items()}
        return _shown("Wealth", run_charts.wealth_figure(lines, coloured, self._rival(paths)))

    def plot_drawdown(self, strategies: Sequence[str] | str | None = None) -> "go.Figure":
        """How far wealth is below its highest value so far.

        Parameters
        ----------
        strategies : str or list of str, optional
            Which to draw. By default all, with the leading ones in colour.
        """
        paths, coloured = self._paths(strategies)
        lines = {name: run_charts.drawdown_line(path, None) for name, path in paths.items()}
        return _shown("Drawdowns", run_charts.drawdown_figure(lines, coloured, self._rival(paths)))

    def plot_var(self, strategy: str | None = None, confidence: float | None = None) -> "go.Figure":
        """Returns against VaR with the violations marked, by default at the strategy's own confidence.

        Parameters
        ----------
        strategy : str, optional
            Its name, which is needed if the run has several.
        confidence : float, optional
            One of the levels that were recorded, such as 0.99.
        """
        name = self._one(strategy)
        risk = self.table("risk", name)
        if not (levels := sorted(set(risk["confidence"].tolist()))):
            raise InputError(f"strategy '{name}' has no judged forecast to plot. Give it a model.")
        if confidence is None:
            own = self._strategies[name].settings.get("confidence")
            confidence = own if own in levels else levels[-1]
        if confidence is None or confidence not in levels:
            raise InputError(
                f"strategy '{name}' has no VaR at {confidence}. It has {levels}; see var_levels."
            )
        return _shown(
            f"{name}: returns against {level(confidence)} VaR", run_charts.var_figure(risk, confidence, None)
        )

    def plot_weights(self, strategy: str | None = None) -> "go.Figure":
        """Each holding as a share of the gross holdings, long and short, after trading.

        Parameters
        ----------
        strategy : str, optional
            Its name, which is needed if the run has several.
        """
        name = self._one(strategy)
        return _shown(f"{name}: weights", run_charts.weights_figure(self.table("weights", name), None))

    def write_report(self, path: str | os.PathLike[str]) -> None:
        """Write the page that a run folder has as report.html.

        Parameters
        ----------
        path : str or path
            The HTML file to write.
        """
        write_report(self, path)

    def _overview(self) -> "pd.DataFrame":
        standings = Standings(self)
        summary = self.summary.loc[standings.ranked]
        forms = {"final_wealth": money_form(standings.opening), **_FORMS}
        table = summary[[]].assign(
            **{key: [amount(v, form) for v in summary[key]] for key, form in forms.items()}
        )
        if standings.own:
            own = [standings.own.get(name) for name in standings.ranked]
            table["var"] = [
                f"{level(row['confidence'])}: {row['verdict']}" if row else MISSING for row in own
            ]
        if summary["failures"].any() or (summary["status"] != "finished").any():
            table[["failures", "status"]] = summary[["failures", "status"]]
        return table.rename_axis(None)

    def _paths(self, chosen: Sequence[str] | str | None) -> tuple[dict[str, run_charts.Path], list[str]]:
        names = [
            self._one(name)
            for name in ([chosen] if isinstance(chosen, str) else chosen if chosen is not None else ())
        ]
        paths = {name: run_charts.path_of(self._net_ledger(name)) for name in names or self._strategies}
        return paths, names or featured(Standings(self))

    def _rival(self, paths: dict[str, run_charts.Path]) -> str | None:
        return self.benchmark if len(paths) > 1 else None

    def _one(self, strategy: str | None) -> str:
        if strategy is None and len(self._strategies) == 1:
            return next(iter(self._strategies))
        if strategy not in self._strategies:
            problem = "name a strategy" if strategy is None else f"the run has no strategy '{strategy}'"
            raise InputError(f"{problem}. {suggest(strategy or '', self._strategies)}")
        return strategy


def _shown(title: str, figure: Figure) -> "go.Figure":
    import plotly.graph_objects as go

    frame = {"template": STYLE, "title": {"text": label(title), "x": 0.01}, "margin": {"t": 44}}
    return go.Figure(figure["data"], figure["layout"] | frame)
