"""Running from Python."""

import copy
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from backtester.engine.strategy import Strategy
from backtester.engine.terms import BacktestSettings
from backtester.report.warning_lines import warning_lines
from backtester.runs.execution.execute import Execution
from backtester.runs.scenario.entries import make_entry, within
from backtester.runs.scenario.loading import Heading, Scenario, load_scenario, name_of_source
from backtester.runs.scenario.plan import prepare
from backtester.runs.storage.result import Result, troubles
from data_feeds.data_settings import DataSettings
from data_feeds.errors import InputError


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

    `keys` are those of the `[backtest]` table, and `assets`, `series` and `volume` those of `[data]`.
    A crash is a warning and an event, unless `strict`. Your own strategy objects run in this process, so
    their state can be read afterwards; with `jobs` above 1, copies of them may run elsewhere.
    """
    terms = BacktestSettings(**keys)
    if isinstance(strategies, Strategy):
        strategies = {type(strategies).__name__: strategies}
    if not isinstance(strategies, Mapping):
        raise InputError('strategies must be a dict of names and objects, such as {"equal": Fixed()}.')
    entries, seen = [], set()
    for name, given in strategies.items():
        with within(f"strategy '{name}'"):
            if not isinstance(given, Strategy):
                raise InputError(
                    f"{given!r} is not a Strategy object. Derive from Strategy, and call the class."
                )
            strategy = copy.deepcopy(given) if id(given) in seen else given._for_run()
            seen.add(id(given))
            entries.append(make_entry(str(name), strategy, terms, type(given).__name__, {}))
            entries[-1].local = strategy is given and jobs is None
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
    return _run(scenario, Execution(jobs=jobs, strict=strict))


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
    """Run a scenario file as `backtester run` does. A run folder is written only if `out` is given."""
    return _run(
        load_scenario(path, data), Execution(jobs, scheduler, strict, warn=warnings.warn), out, refresh
    )


def _run(
    scenario: Scenario, execution: Execution, out: Path | str | None = None, refresh: bool = False
) -> Result:
    plan = prepare(scenario, refresh=refresh)
    result = execution.in_memory(plan) if out is None else execution.into_folder(plan, Path(out))
    for message in (*plan.market.warnings, *warning_lines(result), *troubles(result, "crash")):
        warnings.warn(message, stacklevel=3)
    return result
