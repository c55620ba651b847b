"""A scenario with its data read, and checked against it, before any work starts."""

import datetime
import functools
import hashlib
import platform
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from importlib.metadata import version

import numpy as np

from backtester.engine.by_asset import by_asset
from backtester.engine.execution.impact import VOLUME_BARS
from backtester.engine.records import Records
from backtester.evaluation.tables import RunInfo, StrategyInfo
from backtester.ground.arrays import Bools
from backtester.ground.errors import InputError, suggest
from backtester.ground.needs import needs_ranges, signals_of
from backtester.ground.spacing import FEWEST_TO_COUNT, bars_per_year
from backtester.ground.user_code import describe
from backtester.ground.wording import some
from backtester.report.text import jsonable
from backtester.runs.scenario.entries import Entry, within
from backtester.runs.scenario.loading import Scenario
from backtester.runs.scenario.units import unit_warnings
from data_feeds.loading import load_market
from data_feeds.market import Market
from data_feeds.volumes import REMEDY

PACKAGES = ("tailrisk-backtester", "numpy", "scipy", "numba", "pandas", "pyarrow")


@dataclass(frozen=True)
class Plan:
    scenario: Scenario
    market: Market
    first_day: int
    """The bar of the first decision."""

    @property
    def periods_per_year(self) -> float:
        """As the scenario states it, or else as counted over the run's bars."""
        terms, dates = self.scenario.backtest, self.market.dates
        counted = max(len(dates) - self.first_day, FEWEST_TO_COUNT)
        return bars_per_year(dates[-counted:]) if terms.counts_bars else terms.periods_per_year

    def info(self, strategies: Sequence[StrategyInfo]) -> RunInfo:
        as_run = self.scenario.as_run()
        as_run["backtest"] |= {"warmup": self.first_day, "start": self.market.dates[self.first_day]}
        as_run["backtest"]["periods_per_year"] = self.periods_per_year
        as_run["periods_counted"] = self.scenario.backtest.counts_bars
        return RunInfo(
            name=self.scenario.heading.name,
            seed=self.scenario.heading.seed,
            scenario=jsonable(as_run),
            strategies=tuple(strategies),
            assets=self.market.assets,
            data_hash=data_hash(self.market),
            versions=versions(),
            notes=self.market.notes,
            warnings=self.market.warnings,
        )


def prepare(scenario: Scenario, *, refresh: bool = False) -> Plan:
    market = read_market(scenario, refresh=refresh)
    return checked(scenario, market)


def read_market(scenario: Scenario, *, refresh: bool = False, live: bool = False) -> Market:
    """The scenario's data, with only the rates that it uses."""
    models = [entry.strategy.model for entry in scenario.entries if entry.strategy.model is not None]
    readers = [*(entry.strategy for entry in scenario.entries), *models]
    market = load_market(
        scenario.data,
        scenario.base,
        factors=list(dict.fromkeys(name for model in models for name in model.series_needed)),
        signals=signals_of(readers),
        ranges=any(map(needs_ranges, readers)),
        periods_per_year=None if scenario.backtest.counts_bars else scenario.backtest.periods_per_year,
        refresh=refresh,
        live=live,
    )
    wanted = {entry.terms.risk_free for entry in scenario.entries if isinstance(entry.terms.risk_free, str)}
    for name in wanted - market.rates.keys():
        declare = f'Declare it in [data]: series."{name}" = {{ kind = "rate", unit = "percent_per_year" }}.'
        remedy = suggest(name, market.rates) if market.rates else declare
        if re.fullmatch(r"[-+\d.,% ]+", name):
            remedy = "Write a fraction without quotes, such as 0.04 for 4% a year."
        raise InputError(
            f"{scenario.origin}: risk_free = '{name}' is not a number or a rate series. {remedy}"
        )
    return replace(market, rates={name: market.rates[name] for name in sorted(wanted)})


def checked(scenario: Scenario, market: Market, start: datetime.date | None = None) -> Plan:
    """`start` overrides the scenario's own first day."""
    warnings = dict.fromkeys([*scenario.warnings, *market.warnings])
    with within(scenario.origin):
        if "date" in (*market.assets, *market.factors, *market.signals):
            raise InputError("a series is named 'date', as the column of dates is. Rename it.")
        first_day = _first_day(scenario, market, start or scenario.backtest.start)
        for name, rate in market.rates.items():
            if np.isnan(rate.values[first_day]):
                raise InputError(
                    f"the rate '{name}' has no value by the first decision, on {market.dates[first_day]}. "
                    "Start later, or give a longer series."
                )
        for name, values in market.signals.items():
            if np.isnan(values[first_day]):
                known = market.dates[~np.isnan(values)]
                warnings[f"the signal {name} has no value before {known[0]}, so until then it is NaN."] = None
        for entry in scenario.entries:
            with within(f"strategy '{entry.name}'"):
                warnings |= dict.fromkeys(_read_dated(entry, market))
                _check_entry(entry, market, first_day)
                if entry.forecast_file is not None:
                    with within("model"):
                        warnings |= dict.fromkeys(entry.forecast_file.read(market, first_day))
            costs = entry.terms.cost_bps
            if isinstance(costs, dict) and (free := [name for name in market.assets if name not in costs]):
                warnings[f"cost_bps leaves out {', '.join(free[:10])}, so trading there is free."] = None
    periods = Plan(scenario, market, first_day).periods_per_year
    warnings |= dict.fromkeys(unit_warnings(scenario.entries, market, periods))
    return Plan(scenario, replace(market, warnings=tuple(warnings)), first_day)


def _first_day(scenario: Scenario, market: Market, start: datetime.date | None) -> int:
    dates = market.dates
    if start is not None:
        if start > dates[-1].item():
            raise InputError(f"start = {start} is after the last bar, {dates[-1]}. Start earlier.")
        return int(np.searchsorted(dates, np.datetime64(start)))
    warmup, reason = scenario.backtest.warmup, "warmup asks for"
    if warmup is None:
        entry = max(scenario.entries, key=lambda entry: entry.strategy.warmup)
        warmup, reason = int(entry.strategy.warmup), f"strategy '{entry.name}' wants a warmup of"
    if warmup >= len(dates):
        raise InputError(
            f"too little history: {reason} {warmup:,} returns, and the data has {len(dates) - 1:,} "
            f"({dates[0]} to {dates[-1]}). Give more data, or a smaller warmup in [backtest]."
        )
    return warmup


def _read_dated(entry: Entry, market: Market) -> Iterator[str]:
    for file in entry.dated:
        with within(file.key):
            yield from file.read(market.assets)
        if file.dates[0] > market.dates[-1].item():
            yield f"{file.shown.name} starts on {file.dates[0]}, after the last bar, so no row is used."


def _check_entry(entry: Entry, market: Market, first_day: int) -> None:
    by_asset("cost_bps", entry.terms.cost_bps, market.assets)
    if entry.terms.execution == "next_open":
        _require_opens(market, first_day)
    if (model := entry.strategy.model) is not None:
        fewest = model.fewest_returns
        if model.window != "expanding" and model.window < fewest:
            raise InputError(f"window = {model.window} is too short for its model. Make it {fewest} or more.")
        if first_day < fewest:
            raise InputError(
                f"too little history: its model needs {fewest} returns before the first decision, and has "
                f"{first_day}. Raise warmup in [backtest], or start later."
            )
    try:
        entry.strategy.check(market.assets)
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"its check failed: {describe(error)}") from None
    if entry.terms.impact:
        _require_volumes(market, entry.strategy.assets_it_may_hold())


def _require_volumes(market: Market, may_hold: Bools | None) -> None:
    """An asset without any volume would trade free of impact."""
    if market.volume is None:
        raise InputError(f"impact needs the money traded each day. Set volume = true in [data]. {REMEDY}")
    priced = ~np.isnan(market.close[:, : len(market.assets)])
    lacking = (priced.sum(axis=0) > VOLUME_BARS) & ~(market.volume > 0).any(axis=0)
    if may_hold is not None:
        lacking &= may_hold
    if lacking.any():
        names = some(np.array(market.assets)[lacking].tolist())
        raise InputError(
            f"impact needs volumes, and there are none for {names}. Add them, or leave those assets out."
        )


def _require_opens(market: Market, first_day: int) -> None:
    """An asset that mostly lacks opens would mostly go untraded, though its risk was forecast."""
    needs = 'execution = "next_open" needs opening prices'
    if market.open is None or np.isnan(market.open).all():
        raise InputError(f'{needs}, and the data has none. Use "next_close".')
    priced = ~np.isnan(market.close[first_day + 1 :, : len(market.assets)])
    lacking = (priced & np.isnan(market.open[first_day + 1 :])).sum(axis=0) > priced.sum(axis=0) / 2 + 1
    if lacking.any():
        names = ", ".join(np.array(market.assets)[lacking][:10])
        raise InputError(f'{needs}, and most days of {names} have none. Use "next_close", or other assets.')


def strategy_info(entry: Entry, records: Records) -> StrategyInfo:
    return StrategyInfo(
        entry.name,
        jsonable(entry.settings),
        records.status,
        records.failures,
        entry.family,
        jsonable(entry.sweep),
    )


def data_hash(market: Market) -> str:
    digest = hashlib.sha256(repr((market.assets, market.factors, list(market.rates))).encode())
    if market.signals:
        digest.update(repr(list(market.signals)).encode())
    digest.update(market.dates.astype("datetime64[D]").astype("<i8").tobytes())
    for values in (
        market.close,
        market.open,
        market.volume,
        *(rate.values for rate in market.rates.values()),
        market.high,
        market.low,
        *market.signals.values(),
    ):
        if values is not None:
            # A NaN has many spellings in bits.
            digest.update(np.where(np.isnan(values), -np.inf, values).astype("<f8").tobytes())
    return digest.hexdigest()


def versions() -> dict[str, str]:
    return {"python": platform.python_version(), **{package: _version(package) for package in PACKAGES}}


_version = functools.cache(version)
