"""What a run returns."""

import os
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Protocol, cast

import pandas as pd
import pyarrow as pa

from backtester.engine.records import Records
from backtester.evaluation.run import Run
from backtester.evaluation.statistics.calibration import corrections
from backtester.evaluation.statistics.contest import model_ranking, variance_ranking
from backtester.evaluation.statistics.coverage import account_coverage, coverage
from backtester.evaluation.statistics.factsheet import (
    factsheet,
    monthly_returns,
    rolling_volatility,
    yearly_returns,
)
from backtester.evaluation.statistics.horizons import horizon_coverage
from backtester.evaluation.statistics.limits import limits
from backtester.evaluation.statistics.luck import luck
from backtester.evaluation.statistics.ranking import forecast_ranking
from backtester.evaluation.statistics.summary import summary
from backtester.evaluation.statistics.wealth import days_ahead, returns, wealth
from backtester.evaluation.tables import RunInfo, TableName
from backtester.ground.errors import InputError, suggest
from backtester.report import notebook
from backtester.report.run_page import write_report
from backtester.runs.storage.columns import SCHEMAS, price_table, rows_of
from backtester.runs.storage.series import market_of, side_tables
from data_feeds.market import Market

if TYPE_CHECKING:
    import plotly.graph_objects as go


class Store(Protocol):
    def rows(self, table: TableName, strategy: str | None) -> pa.Table: ...

    def prices(self) -> pa.Table: ...

    def market(self) -> Market:
        """The bars that were used, with the factors among the assets."""


class RecordStore:
    """A run's records in memory."""

    def __init__(self, market: Market, first_day: int, records: Mapping[str, Records]) -> None:
        self._market, self._records = market, records
        self._dates = market.dates[first_day:]

    def rows(self, table: TableName, strategy: str | None) -> pa.Table:
        names = self._records if strategy is None else [strategy]
        return pa.concat_tables(
            rows_of(table, name, self._records[name], self._dates, self._market.assets) for name in names
        )

    def prices(self) -> pa.Table:
        return price_table(self._market.dates, self._market.assets + self._market.factors, self._market.close)

    def market(self) -> Market:
        return market_of(self.prices(), side_tables(self._market, at_open=False))


class Statistic(property):
    """A table of `Result` that is worked out from the stored ones. `export` writes each."""


def _statistic(function: Callable[[Run], pd.DataFrame]) -> pd.DataFrame:
    return cast(pd.DataFrame, Statistic(function))


def _stored(name: TableName, meaning: str) -> pd.DataFrame:
    return cast(
        pd.DataFrame, property(lambda run: run.memo.of_run(name, lambda: run.table(name)), doc=meaning)
    )


class Result(Run):
    """A run's tables as pandas objects. Each is built or read when it is first asked for.

    `backtest`, `run_scenario` and `load_run` return it. Each `plot` method returns a plotly figure with
    every day in it.

    Examples
    --------
    >>> from backtester import backtest, read_prices
    >>> from strategies import Fixed
    >>> result = backtest(read_prices("sample:us_indices").loc["2018"], {"equal": Fixed()})
    >>> result.wealth.shape, result.summary.loc["equal", "status"]
    ((251, 1), 'finished')
    """

    ledger = _stored("ledger", "A row for each strategy and bar, with its wealth, cash, interest and costs.")
    weights = _stored(
        "weights", "For each strategy, bar and asset, the weight decided and the exposure held."
    )
    risk = _stored(
        "risk", "Each VaR and ES of a strategy's weights beside the return it judges, in fractions."
    )
    account_risk = _stored("account_risk", "As `risk`, of wealth: after borrowing, interest and costs.")
    horizon_risk = _stored("horizon_risk", "As `account_risk`, over `var_horizons`, of holdings left alone.")
    unscored = _stored("unscored", "The returns that `risk` has no forecast for, beside the latest VaR.")
    calibration = _stored("calibration", "A calibrated model's own VaR and ES beside the corrected ones.")
    binding = _stored(
        "binding", "Each limit that held a decision back, by its key: `bounds`, `groups.banks`."
    )
    fits = _stored("fits", "The estimates of each strategy's model, whenever they changed.")
    events = _stored("events", "Notes, warnings, fallbacks and crashes, by strategy and date.")
    deposits = _stored("deposits", "Money paid in, or out if negative. That day's wealth includes it.")
    withdrawn = _stored("withdrawn", "The part of a change in wealth that belongs to money already paid out.")
    trades = _stored(
        "trades", "Each fill, with its units, price, value, cost and reason. A sale is negative."
    )

    wealth = _statistic(wealth)
    returns = _statistic(returns)
    summary = _statistic(summary)
    coverage = _statistic(coverage)
    account_coverage = _statistic(account_coverage)
    horizon_coverage = _statistic(horizon_coverage)
    limits = _statistic(limits)
    corrections = _statistic(corrections)
    luck = _statistic(luck)
    days_ahead = _statistic(days_ahead)
    forecast_ranking = _statistic(forecast_ranking)
    variance_ranking = _statistic(variance_ranking)
    model_ranking = _statistic(model_ranking)
    factsheet = _statistic(factsheet)
    monthly_returns = _statistic(monthly_returns)
    yearly_returns = _statistic(yearly_returns)

    def __init__(self, info: RunInfo, store: Store) -> None:
        super().__init__(info)
        self._store = store

    def __repr__(self) -> str:
        return notebook.as_text(self)

    def _repr_html_(self) -> str:
        return notebook.as_html(self)

    def table(self, name: TableName, strategy: str | None = None) -> pd.DataFrame:
        """One stored table: the rows of one strategy, oldest first, or of all strategies one after another.

        Parameters
        ----------
        name : str
            The table, such as "ledger", "weights", "risk", "fits" or "events".
        strategy : str, optional
            Whose rows to read. By default, those of all.
        """
        if name not in SCHEMAS:
            raise InputError(f"there is no stored table '{name}'. Choose from: {', '.join(SCHEMAS)}.")
        if strategy is not None and strategy not in self.strategies:
            raise InputError(
                f"the run has no strategy '{strategy}'. {suggest(strategy, sorted(self.strategies))}"
            )
        return self._store.rows(name, strategy).to_pandas(use_threads=False)

    @cached_property
    def prices(self) -> pd.DataFrame:  # type: ignore[override]
        """The closes that the run used, as dates by assets, the warm-up included."""
        return self._store.prices().to_pandas().set_index("date")[list(self.info.assets)]

    def rolling_volatility(self, bars: int | None = None) -> pd.DataFrame:
        """Dates by strategies: the annualised standard deviation of the latest returns.

        Parameters
        ----------
        bars : int, optional
            How many returns. By default a quarter of a year's, and at least 12.

        Examples
        --------
        >>> from backtester import backtest
        >>> from strategies import Fixed
        >>> result = backtest("sample:us_indices", Fixed())
        >>> str(result.rolling_volatility(21)["Fixed"].idxmax())[:7]
        '2008-10'
        """
        return rolling_volatility(self, bars)

    def plot(self, strategies: Sequence[str] | str | None = None) -> "go.Figure":
        """Wealth on a log scale.

        Parameters
        ----------
        strategies : str or list of str, optional
            Which to draw. By default all, with the leading ones in colour.
        """
        return notebook.plot_wealth(self, strategies)

    def plot_drawdown(self, strategies: Sequence[str] | str | None = None) -> "go.Figure":
        """How far wealth is below its highest value so far.

        Parameters
        ----------
        strategies : str or list of str, optional
            Which to draw. By default all, with the leading ones in colour.
        """
        return notebook.plot_drawdown(self, strategies)

    def plot_var(self, strategy: str | None = None, confidence: float | None = None) -> "go.Figure":
        """Returns against VaR with the violations marked, by default at the strategy's own confidence.

        Parameters
        ----------
        strategy : str, optional
            Its name, which is needed if the run has several.
        confidence : float, optional
            One of the levels that were recorded, such as 0.99.
        """
        return notebook.plot_var(self, strategy, confidence)

    def plot_weights(self, strategy: str | None = None) -> "go.Figure":
        """Each holding as a share of the gross holdings, long and short, after trading.

        Parameters
        ----------
        strategy : str, optional
            Its name, which is needed if the run has several.
        """
        return notebook.plot_weights(self, strategy)

    def write_report(self, path: str | os.PathLike[str]) -> None:
        """Write the page that a run folder has as report.html.

        Parameters
        ----------
        path : str or path
            The HTML file to write.
        """
        write_report(self, path)


def troubles(result: Result, *kinds: str) -> list[str]:
    """A line for each event of these kinds, with its strategy and date."""
    events = result.events[result.events["kind"].isin(kinds)]
    verbs = {"crash": "crashed on", "ruin": "was ruined on"}
    return [
        f"strategy '{event.strategy}' {verbs.get(event.kind, 'on')} {event.date:%Y-%m-%d}: {event.message}"
        for event in events.itertuples()
    ]
