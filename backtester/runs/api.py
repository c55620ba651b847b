"""Running from Python."""

import copy
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from backtester.engine.policy.strategy import Strategy
from backtester.engine.terms import BacktestSettings
from backtester.ground.errors import InputError
from backtester.ground.introspection import document_keys
from backtester.report.run_page import RunPage
from backtester.report.warning_lines import warning_lines
from backtester.runs.execution.execute import Execution
from backtester.runs.reuse import noting_state
from backtester.runs.scenario.entries import make_entry, within
from backtester.runs.scenario.loading import Heading, Scenario, load_scenario, name_of_source
from backtester.runs.scenario.plan import prepare
from backtester.runs.storage.result import Result, troubles
from data_feeds.data_settings import DataSettings


def backtest(
    prices: Any,
    strategies: Mapping[str, Strategy] | Strategy,
    *,
    assets: Sequence[str] | None = None,
    series: Mapping[str, Mapping[str, Any]] | None = None,
    volume: Any = False,
    seed: int = 0,
    benchmark: str | None = None,
    strict: bool = False,
    jobs: int | None = None,
    **keys: Any,
) -> Result:
    """Run strategies on a DataFrame of prices, a Feed, or any `source` of a scenario. Nothing is written.

    Parameters
    ----------
    prices : DataFrame, Feed, str, path or list
        Adjusted closes as dates by assets, or a source of them such as "prices.csv" or "sample:us_stocks".
    strategies : Strategy, or mapping of str to Strategy
        What to run. A single one is named after its class.
    assets : list of str, optional
        What may be traded. By default every series except rates, factors and exchange rates.
    series : mapping, optional
        The keys of `[data.series]` for each series that is not a plain price, such as `{"DTB3": {"kind":
        "rate"}}`.
    volume : bool, DataFrame or source, default False
        For `impact`: True to take the source's volume columns, or the money traded each day.
    seed : int, default 0
        The root of all random numbers.
    benchmark : str, optional
        The strategy that the others are compared with.
    strict : bool, default False
        Whether a crash or a fallback raises `StrategyError`. Otherwise it is a warning and an event.
    jobs : int, optional
        How many processes may work. Your own strategy objects run in this one, so their state can be read
        afterwards, unless `jobs` is above 1. The results do not depend on it.
    **keys
        The keys of a scenario's `[backtest]` table, which are listed below.

    Returns
    -------
    Result
        The run's tables, tests and charts.

    Examples
    --------
    >>> from backtester import backtest, read_prices
    >>> from strategies import Fixed
    >>> prices = read_prices("sample:us_indices").loc["2018"]
    >>> rules = {"monthly": Fixed(rebalance_every=21), "held": Fixed(rebalance_every=0)}
    >>> backtest(prices, rules, cost_bps=5, risk_free=0.02).wealth.shape
    (251, 2)
    """
    terms = BacktestSettings(**keys)
    if isinstance(strategies, Strategy):
        strategies = {type(strategies).__name__: strategies}
    if not isinstance(strategies, Mapping):
        raise InputError('strategies must be a dict of names and objects, such as {"equal": Fixed()}.')
    entries, seen, own = [], set(), {}
    for name, given in strategies.items():
        with within(f"strategy '{name}'"):
            if not isinstance(given, Strategy):
                raise InputError(
                    f"{given!r} is not a Strategy object. Derive from Strategy, and call the class."
                )
            strategy = copy.deepcopy(given) if id(given) in seen else given.object_to_run()
            seen.add(id(given))
            entries.append(make_entry(str(name), strategy, terms, type(given).__name__, {}))
            entries[-1].local = strategy is given and jobs is None
            if strategy is given:
                own[str(name)] = given
    data: dict[str, Any] = {
        key: value for key, value in (("assets", assets), ("series", series)) if value is not None
    }
    named = {} if volume is False else {"volume": volume is True or name_of_source(volume)}
    scenario = Scenario(
        Heading(name="backtest", seed=seed, benchmark=benchmark),
        DataSettings(source=prices, volume=volume, **data),
        terms,
        entries,
        Path(),
        written={"data": {"source": name_of_source(prices), **data, **named}},
    )
    return _run(scenario, Execution(jobs=jobs, strict=strict), own=own)


document_keys(backtest, BacktestSettings, "Other Parameters")


def run_scenario(
    path: Path | str,
    *,
    out: Path | str | None = None,
    data: Any = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    strict: bool = False,
    refresh: bool = False,
) -> Result:
    """Run a scenario file as `backtester run` does. A run folder is written only if `out` is given.

    Parameters
    ----------
    path : str or path
        The scenario's TOML file.
    out : str or path, optional
        The run folder to write.
    data : DataFrame, Feed, str or path, optional
        Prices to use in place of the scenario's `source`.
    jobs : int, optional
        How many processes may work. By default it suits the machine and the run. The results do not depend on
        it.
    scheduler : str, optional
        The address of a Dask scheduler, to run on a cluster.
    strict : bool, default False
        Whether a crash or a fallback raises `StrategyError`. Otherwise it is a warning and an event.
    refresh : bool, default False
        Whether to download prices again, even if the cache has them.

    Returns
    -------
    Result
        The run's tables, tests and charts.

    Examples
    --------
    >>> from pathlib import Path
    >>> from backtester import run_scenario
    >>> _ = Path("equal.toml").write_text('''
    ... data = { source = "sample:us_indices", start = 2018-01-01 }
    ... strategy = [{ name = "equal", type = "fixed" }]
    ... ''')
    >>> list(run_scenario("equal.toml").summary.index)
    ['equal']
    """
    return _run(
        load_scenario(path, data), Execution(jobs, scheduler, strict, warn=warnings.warn), out, refresh
    )


def _run(
    scenario: Scenario,
    execution: Execution,
    out: Path | str | None = None,
    refresh: bool = False,
    own: Mapping[str, Strategy] | None = None,
) -> Result:
    """`own` are the strategies whose objects the caller keeps."""
    plan = prepare(scenario, refresh=refresh)
    with noting_state(own or {}) as reused:
        result = (
            execution.in_memory(plan) if out is None else execution.into_folder(plan, Path(out), RunPage.of)
        )
    for message in (*reused, *plan.market.warnings, *warning_lines(result), *troubles(result, "crash")):
        warnings.warn(message, stacklevel=3)
    return result
