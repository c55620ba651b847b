"""Run a model over a book's recent past, and then fit it afresh on the book's own day."""

from collections.abc import Callable, Sequence

import numpy as np

from backtester.engine.scoring.outlook import Outlook
from backtester.engine.scoring.shut_markets import stretch_of_period
from backtester.evaluation.book import contributions
from backtester.evaluation.book.positions import Positions
from backtester.evaluation.book.record import TrackRecord
from backtester.evaluation.book.scenarios import Revalued, revalued
from backtester.ground.arrays import Floats
from backtester.ground.errors import FitError, InputError
from backtester.ground.wording import some
from backtester.models.context import Context
from backtester.models.driver import LATE_ASSET_HISTORY
from backtester.models.forecast import PortfolioForecast
from backtester.models.left_out import can_stand_in, too_small
from backtester.models.risk_model import RiskModel
from data_feeds.market import Market

CHECKED_BARS = 500


class BookModel:
    """A model of the market's assets, as of its last bar. They are the positions' risk factors."""

    def __init__(
        self,
        model: RiskModel,
        market: Market,
        positions: Positions,
        levels: Sequence[float],
        seed: int,
        progress: Callable[[int], None],
    ) -> None:
        self._model = model
        self._positions = positions
        self._exposures = positions.exposures
        self.notes: list[str] = []
        self.warnings: list[str] = []
        self.record = TrackRecord(
            model, market, positions, sorted(levels), bars=CHECKED_BARS, seed=seed, progress=progress
        )
        self._outlook = self._fit_today(seed)
        self._revalued: dict[int, Revalued] = {}

    def is_simulated(self, horizon: int) -> bool:
        return horizon > 1 or not self._positions.linear

    def stretch(self, horizon: int) -> float:
        """What `over`'s VaR and ES are multiplied by, for the bars on which only some holdings trade."""
        factor = stretch_of_period(self._outlook.sessions, self._exposures) if horizon > 1 else 1.0
        if factor >= 1.005:
            self.notes.append(
                "A horizon counts the bars on which all the book's markets are open. Its risk is "
                f"{factor - 1:.0%} higher for the bars between them, on which only some are."
            )
        return factor

    def over(self, horizon: int, paths: int) -> PortfolioForecast:
        held = self._outlook.of(self._exposures)
        assert held is not None
        if held.doubt and held.doubt not in self.warnings:
            self.warnings.append(held.doubt)
        if not self.is_simulated(horizon):
            return held
        found = revalued(self._outlook, self._positions, self._exposures, horizon, paths)
        if not self._revalued:  # contributions are at the first horizon, and the others' paths are large
            self._revalued[horizon] = found
        return found.forecast

    def parts(self, totals: Floats, confidence: float, horizon: int) -> Floats:
        """Each position's contribution to the VaR and to the ES that `totals` holds, after `over`."""
        if self.is_simulated(horizon):
            profits = self._revalued[horizon].profits
            parts = contributions.of_scenarios(profits, np.full(len(profits), 1 / len(profits)), confidence)
            return contributions.adding_up(parts, totals, profits.mean(axis=0))
        forecast, left_out = self._outlook.today(), self._outlook.left_out(self._exposures)
        assert left_out is not None
        known = forecast.of(left_out.known)
        ragged = forecast.refits_candidates and getattr(self._model, "innovations", "") == "historical"
        parts = contributions.of_one_bar(forecast, left_out.known, confidence, ragged)
        expected = forecast.expected_returns()
        means = left_out.known * (0.0 if expected is None else expected)
        if not len(left_out.assets):
            return contributions.adding_up(parts, totals, means)
        theirs = np.outer(totals + known.mean, left_out.shares(known))
        parts = contributions.adding_up(parts, totals - theirs.sum(axis=1), means)
        parts[:, left_out.assets] = theirs
        return parts

    def _fit_today(self, seed: int) -> Outlook:
        """Young assets are left out of the fit, unless they are too much of its value or its risk."""
        history, exposures = self.record.history, self._exposures
        assets, tiny = np.array(history.assets), too_small(exposures)
        returns = history.priced[:, : len(assets)].sum(axis=0) - 1
        fewest, wanted = self._model.fewest_returns, min(LATE_ASSET_HISTORY, self._model.warmup)
        possible = history.listed & (returns >= fewest) & ~tiny
        enough, known = history.day, possible & (returns >= min(history.day, wanted))
        moves = np.abs(history.returns[-LATE_ASSET_HISTORY:])
        risks = exposures * np.nansum(moves, axis=0) / np.maximum((~np.isnan(moves)).sum(axis=0), 1)
        if not (can_stand_in(exposures, known) and can_stand_in(risks, known)):
            enough, known = int(returns[possible].min(initial=history.day)), possible
        if not can_stand_in(exposures, known):
            lacking = ~known & ~tiny
            raise InputError(
                f"too little history: the model needs {fewest} returns and a recent price of each holding. "
                f"These lack that, and are {np.abs(exposures[lacking]).sum():.0%} of the book: "
                f"{some(assets[lacking].tolist(), 12)}. Give more of their prices, or another date."
            )
        warn = self.warnings.append
        context = Context(enough, seed, note=self.notes.append, fail=warn, warn=warn)
        outlook = Outlook(self._model, history, context, known, calibration=self.record.calibration)
        usable = outlook.today().usable
        if not can_stand_in(exposures, usable):
            raise FitError(f"The model has too little history of {some(assets[~usable].tolist())}.")
        for asset in np.flatnonzero(~usable & ~tiny):
            cause = f"has only {returns[asset]} returns" if history.listed[asset] else "has no recent price"
            warn(
                f"{assets[asset]} {cause}, so the model is not fitted to it. It is "
                f"{abs(exposures[asset]):.1%} of the gross value, and its risk is a rough estimate from the "
                "returns that it has."
            )
        if tiny.any():
            self.notes.append(
                f"The model is not fitted to holdings as small as {some(assets[tiny].tolist(), 12)}. Their "
                "risk is estimated from their own returns."
            )
        if (young := usable & (returns < wanted)).any():
            names = some([f"{assets[asset]} ({returns[asset]})" for asset in np.flatnonzero(young)], 12)
            warn(f"there are few returns of {names}, so the figures are rough.")
        return outlook
