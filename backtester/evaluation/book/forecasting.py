"""Run a model over a book's recent past, and then fit it afresh on the book's own day."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from backtester.engine.scoring.shut_markets import stretch_of_period
from backtester.engine.terms import BacktestSettings
from backtester.evaluation.book import contributions
from backtester.ground.arrays import Floats
from backtester.ground.errors import FitError, InputError
from backtester.ground.wording import some
from backtester.models.context import Context
from backtester.models.driver import LATE_ASSET_HISTORY, Forecaster
from backtester.models.forecast import Forecast, PortfolioForecast
from backtester.models.history import History
from backtester.models.risk_model import RiskModel
from backtester.models.stand_ins import MOST_SHUT, standing_in
from data_feeds.market import Market

CHECKED_BARS = 500


@dataclass(eq=False)
class TrackRecord:
    """The one-bar forecasts that the model would have made, had the book held today's weights on each day."""

    bars: list[int] = field(default_factory=list)
    realised: list[float] = field(default_factory=list)
    figures: list[list[float]] = field(default_factory=list)
    """VaR and ES at each level in turn, lowest first."""
    failures: list[str] = field(default_factory=list)


class BookModel:
    """A model of the market's assets, as of its last bar. `weights` are shares of the gross value."""

    def __init__(
        self,
        model: RiskModel,
        market: Market,
        weights: Floats,
        levels: Sequence[float],
        seed: int,
        progress: Callable[[int], None],
    ) -> None:
        self._model, self._market, self._held = model, market, weights
        self._levels, self._seed = sorted(levels), seed
        self.notes: list[str] = []
        self.warnings: list[str] = []
        self.record = TrackRecord()
        terms = BacktestSettings()
        self._history = History(
            market.assets,
            market.factors,
            stale_limit=terms.stale_limit,
            stale_days=terms.stale_days,
            room=len(market.dates),
            ranges=market.high is not None,
            signals=tuple(market.signals),
        )
        past = self._replay(progress)
        self._forecast, self._weights = self._today(past)

    def stretch(self, horizon: int) -> float:
        """What `over`'s VaR and ES are multiplied by, for the bars on which only some holdings trade."""
        factor = stretch_of_period(self._history, self._weights) if horizon > 1 else 1.0
        if factor >= 1.005:
            self.notes.append(
                "A horizon counts the bars on which all the book's markets are open. Its risk is "
                f"{factor - 1:.0%} higher for the bars between them, on which only some are."
            )
        return factor

    def over(self, horizon: int, paths: int) -> PortfolioForecast:
        held = self._forecast.over(self._weights, horizon, paths)
        if held.doubt and held.doubt not in self.warnings:
            self.warnings.append(held.doubt)
        return held

    def parts(self, totals: Floats, confidence: float, horizon: int, paths: int) -> Floats:
        """Each position's contribution to the VaR and to the ES that `totals` holds."""
        forecast, weights = self._forecast, self._weights
        returns = forecast.simulate(horizon, paths) if horizon > 1 else None
        if returns is not None:
            parts = contributions.of_scenarios(returns * weights, np.full(paths, 1 / paths), confidence)
            means = weights * returns.mean(axis=0)
        else:
            ragged = forecast.refits_candidates and getattr(self._model, "innovations", "") == "historical"
            parts = contributions.of_one_bar(forecast, weights, confidence, ragged)
            expected = forecast.expected_returns() if horizon == 1 else None
            means = 0.0 * weights if expected is None else weights * expected
            if horizon > 1:
                self.notes.append("This model has no paths of single assets, so the shares are one bar's.")
        parts = contributions.adding_up(parts, totals, means)
        unknown = np.abs(self._held) * ~forecast.usable
        return parts * (1.0 - unknown.sum()) + np.outer(totals, unknown) if unknown.any() else parts

    def _replay(self, progress: Callable[[int], None]) -> Forecaster:
        market, history, record = self._market, self._history, self.record
        warmup = max(min(self._model.warmup, LATE_ASSET_HISTORY), self._model.fewest_returns)
        first = max(len(market.dates) - 1 - CHECKED_BARS, warmup)
        context = Context(first_day=first, seed=self._seed, fail=record.failures.append)
        forecaster = Forecaster(self._model, context, history, levels=self._levels)
        made: tuple[PortfolioForecast, Floats, list[float]] | None = None
        for bar, (date, close) in enumerate(zip(market.dates.tolist(), market.close, strict=True)):
            history.append(date, close, market.extras_on(bar))
            if made is not None and np.abs(made[1][~history.tradable]).sum() < MOST_SHUT - 1e-9:
                realised = float(np.nan_to_num(history.returns[-1]) @ made[1])
                record.bars.append(bar)
                record.realised.append(realised)
                record.figures.append(made[2])
                if forecaster.calibration is not None:
                    forecaster.calibration.learn(made[0], made[2], realised)
            made = None
            if first <= bar < len(market.dates) - 1:
                context.today.clear()
                progress(1)
                try:
                    forecast = forecaster.forecast()
                    if (weights := standing_in(self._held, forecast.usable)) is not None:
                        held = forecast.of(weights)
                        made = held, weights, [f(c) for c in self._levels for f in (held.var, held.es)]
                except FitError as error:
                    if forecaster.driver.universe is not None:
                        record.failures.append(str(error))
        return forecaster

    def _today(self, past: Forecaster) -> tuple[Forecast, Floats]:
        """Young assets are left to stand-ins, unless they are too much of the book for that."""
        history, assets = self._history, np.array(self._market.assets)
        returns = history.priced[:, : len(assets)].sum(axis=0) - 1
        fewest, wanted = self._model.fewest_returns, min(LATE_ASSET_HISTORY, self._model.warmup)
        for enough in (history.day, int(returns[returns >= fewest].min(initial=history.day))):
            known = history.listed & (history.observations >= min(enough, wanted)) & (returns >= fewest)
            if standing_in(self._held, known) is not None:
                break
        else:
            raise InputError(
                f"too little history: the model needs {fewest} returns and a recent price of each holding. "
                f"These lack that, and are {np.abs(self._held[~known]).sum():.0%} of the book: "
                f"{some(assets[~known].tolist(), 12)}. Give more of their prices, or another date."
            )
        context = Context(enough, self._seed, note=self.notes.append, fail=self.warnings.append)
        forecaster = Forecaster(self._model, context, history, known, self._levels)
        forecaster.calibration = past.calibration
        forecast = forecaster.forecast()
        if (weights := standing_in(self._held, forecast.usable)) is None:
            raise FitError(f"The model has too little history of {some(assets[~forecast.usable].tolist())}.")
        for asset in np.flatnonzero(~forecast.usable):
            cause = f"has only {returns[asset]} returns" if history.listed[asset] else "has no recent price"
            self.warnings.append(
                f"{assets[asset]} {cause}, so the model cannot forecast it. It is "
                f"{abs(self._held[asset]):.1%} of the gross value, and is taken to move with the rest."
            )
        if (young := forecast.usable & (returns < wanted)).any():
            names = some([f"{assets[asset]} ({returns[asset]})" for asset in np.flatnonzero(young)], 12)
            self.warnings.append(f"there are few returns of {names}, so the figures are rough.")
        return forecast, weights
