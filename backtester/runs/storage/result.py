"""What a run returns."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, Protocol

import numpy as np
import pandas as pd
import pyarrow as pa

from backtester.engine.records import Records
from backtester.evaluation.per_strategy import per_strategy
from backtester.evaluation.tables import RunInfo, TableName
from backtester.ground.errors import InputError, suggest
from backtester.report.display import Displayed
from backtester.runs.storage.columns import SCHEMAS, price_table, rows_of
from data_feeds.market import Market


class Store(Protocol):
    def rows(self, table: TableName, strategy: str | None) -> pa.Table: ...

    def prices(self) -> pa.Table: ...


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


class Result(Displayed):
    """A run's tables as pandas objects. Each is built or read when it is first asked for.

    `backtest`, `run_scenario` and `load_run` return it.

    Examples
    --------
    >>> from backtester import backtest, read_prices
    >>> from strategies import Fixed
    >>> result = backtest(read_prices("sample:us_indices").loc["2018"], {"equal": Fixed()})
    >>> result.wealth.shape, result.summary.loc["equal", "status"]
    ((251, 1), 'finished')
    """

    def __init__(self, info: RunInfo, store: Store) -> None:
        self.info = info
        self._store = store
        self._names = {strategy.name for strategy in info.strategies}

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
        if strategy is not None and strategy not in self._names:
            raise InputError(
                f"the run has no strategy '{strategy}'. {suggest(strategy, sorted(self._names))}"
            )
        return self._store.rows(name, strategy).to_pandas(use_threads=False)

    @cached_property
    def prices(self) -> pd.DataFrame:  # type: ignore[override]
        """The closes that the run used, as dates by assets, the warm-up included."""
        return self._store.prices().to_pandas().set_index("date")[list(self.info.assets)]

    @cached_property
    def ledger(self) -> pd.DataFrame:
        """A row for each strategy and bar, with the account's wealth, cash, interest and costs."""
        return self.table("ledger")

    @cached_property
    def weights(self) -> pd.DataFrame:
        """A row for each strategy, bar and asset, with the weight that was decided and the exposure held."""
        return self.table("weights")

    @cached_property
    def risk(self) -> pd.DataFrame:
        """Each VaR and ES forecast of a strategy's weights beside the return that it judges, in fractions."""
        return self.table("risk")

    @cached_property
    def account_risk(self) -> pd.DataFrame:
        """As `risk`, for the whole account: in fractions of wealth, after borrowing, interest and costs."""
        return self.table("account_risk")

    @cached_property
    def binding(self) -> pd.DataFrame:
        """A row for each limit that held a decision back, under its key: `bounds`, `groups.banks`, ..."""
        return self.table("binding")

    @cached_property
    def fits(self) -> pd.DataFrame:
        """The estimates of each strategy's model, whenever they changed."""
        return self.table("fits")

    @cached_property
    def events(self) -> pd.DataFrame:
        """Notes, warnings, fallbacks and crashes, by strategy and date."""
        return self.table("events")

    @per_strategy
    def _last_decision(self, name: str) -> dict[str, Any] | None:
        """The latest weights and borrowing that it chose. On the last bar, that is tomorrow's advice."""
        rows = self.table("weights", name)
        decided = rows.iloc[np.flatnonzero(rows["weight"].notna())[-len(self.info.assets) :]]
        if decided.empty:
            return None
        date, ledger = decided["date"].iloc[-1], self.table("ledger", name)
        weights = dict(zip(decided["asset"].tolist(), decided["weight"].tolist(), strict=True))
        borrow = float(ledger["borrow"].to_numpy()[ledger["date"].searchsorted(date)])
        return {"date": date.isoformat()[:10], "weights": weights, "borrow": borrow}


def troubles(result: Result, *kinds: str) -> list[str]:
    """A line for each event of these kinds, with its strategy and date."""
    events = result.events[result.events["kind"].isin(kinds)]
    verbs = {"crash": "crashed on", "ruin": "was ruined on"}
    return [
        f"strategy '{event.strategy}' {verbs.get(event.kind, 'on')} {event.date:%Y-%m-%d}: {event.message}"
        for event in events.itertuples()
    ]


def digest(result: Result) -> dict[str, Any]:
    """What `run --json` prints."""
    coverage: dict[str, list[dict[str, Any]]] = {}
    for row in result.coverage.to_dict("records"):
        coverage.setdefault(row.pop("strategy"), []).append(row)
    summary = result.summary.to_dict("index")
    return {
        "strategies": [
            {
                "name": strategy.name,
                "settings": strategy.settings,
                **summary[strategy.name],
                "status": strategy.status,
                "last_decision": result._last_decision(strategy.name),
                "coverage": coverage.get(strategy.name, []),
                **result._account_digest(strategy.name),
                "horizons": result._horizon_tests(strategy.name),
            }
            for strategy in result.info.strategies
        ]
    }
