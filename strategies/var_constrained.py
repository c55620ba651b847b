"""Allocation under a VaR limit, after Rengifo and Rombouts (2004)."""

from contextlib import suppress

import numpy as np

from backtester.engine.policy.strategy import Decision
from backtester.engine.policy.view import View
from backtester.ground.arrays import Bools, Floats
from backtester.ground.settings import Confidence, Positive, settings
from backtester.models.forecast import Measure, PortfolioForecast
from strategies.optimising import Loss, Optimising, Step
from strategies.rule import around_frozen
from strategies.solvers.goals import BestRatio, Goal, MostReturn, NoExcessReturn, NoSolution

CAPPED = "max_leverage binds, so the account's VaR is below its limit."
ALL_LENT = "No portfolio expects to beat the risk-free rate, so everything is lent."


@settings(frozen=False)
class VarConstrained(Optimising):
    """Hold the portfolio with the best excess return per unit of VaR, and borrow or lend to meet a VaR limit.

    With mean m, quantile q and rate r, the portfolio has the largest (m - r) / (r - q), and
    borrow = (var_limit + q) / (r - q): Rengifo and Rombouts (2004), eqs. 10 and 11.

    Examples
    --------
    >>> from backtester import backtest, read_prices
    >>> from backtester.models import PortfolioModel
    >>> from strategies import VarConstrained
    >>> prices = read_prices("sample:us_stocks").loc["2018":"2019", ["KO", "MSFT"]]
    >>> model = PortfolioModel(volatility="constant", innovations="normal", window=490)
    >>> rule = VarConstrained(model=model, confidence=0.99, var_limit=0.01, grid=0.1)
    >>> risk = backtest(prices, rule).account_risk.query("confidence == 0.99")
    >>> round(float(risk["var"].max()), 4)
    0.01
    """

    resumable = standard_keys = True

    confidence: Confidence = 0.99
    """The level of the VaR."""
    var_limit: Loss = 0.01
    """The account's VaR for one bar, as a fraction of wealth."""
    grid: Step | None = None
    """Try every portfolio whose weights are multiples of this step. Without it the rule searches."""
    max_leverage: Positive = 4.0
    """The most that 1 + borrow may be."""

    @property
    def _measure(self) -> Measure:
        return "var"

    @property
    def _levered(self) -> bool:
        return True

    def _short_fee(self, view: View) -> float:
        return view.short_fee_per_bar

    def check(self, assets: tuple[str, ...]) -> None:
        super().check(assets)
        self._state: str | None = None
        self._awaited: Bools | None = None
        """Shut assets for which part of the last decision was put off."""

    def decides_early(self, view: View) -> bool:
        awaited = vars(self).get("_awaited")
        opened = awaited is not None and bool(view.tradable[awaited].any())
        if opened:
            self._awaited = None
        return opened

    def _decide(self, view: View) -> Decision | None:
        self._awaited = None
        try:
            weights, forecast, leverage = self._target(view)
        except NoExcessReturn:
            self._enter(view, ALL_LENT)
            return Decision(np.zeros(len(view.assets)), -1.0)
        capped, leverage = leverage > self.max_leverage, min(leverage, self.max_leverage)
        if (doubt := forecast.doubt) and leverage * np.abs(weights).sum() > np.abs(view.exposure).sum():
            view.warn(f"{doubt} Exposure was not raised on that fit.")
            raise NoSolution(doubt)
        self._enter(view, CAPPED if capped else None)
        self._manager.record(view, weights, (*self._binding, "max_leverage") if capped else self._binding)
        if np.count_nonzero(tradable := view.tradable) < len(tradable):
            shut = ~tradable & ((weights != 0.0) | (view.exposure != 0.0))
            if shut.any() and (interim := self._until_open(view, shut, weights * leverage)) is not None:
                self._awaited = shut
                return interim
        return Decision(weights, leverage - 1.0, forecast)

    def _target(self, view: View) -> tuple[Floats, PortfolioForecast, float]:
        """The weights, their forecast, and the leverage that puts the account's VaR on the limit."""
        rate, loan_rate = view.lend_per_bar, view.borrow_per_bar
        weights, forecast, mean, var = self._best(view, self._ratio(rate))
        if var < self.var_limit and loan_rate > rate and self.max_leverage > 1:
            # The account would borrow, so the loan's rate applies. If the best portfolio at that rate needs
            # no loan, the optimum lies between the two: fully invested, with its own VaR on the limit.
            with suppress(NoExcessReturn):
                weights, forecast, mean, var = self._best(view, self._ratio(loan_rate))
            if var > self.var_limit or mean <= loan_rate:
                within = MostReturn(measure="var", confidence=self.confidence, limit=self.var_limit)
                weights, forecast, mean, var = self._best(view, within)
            if var < self.var_limit:
                if mean <= loan_rate:
                    return weights, forecast, 1.0
                rate = loan_rate
        return weights, forecast, max(self.var_limit + rate, 0.0) / (var + rate) if var + rate > 0 else np.inf

    def _ratio(self, rate: float) -> BestRatio:
        return BestRatio(measure="var", confidence=self.confidence, rate=rate, offset=rate)

    def _best(self, view: View, goal: Goal) -> tuple[Floats, PortfolioForecast, float, float]:
        """The best weights, their forecast, their mean after fees and costs, and their VaR after fees."""
        weights, forecast, binding, _ = self._manager.best(view, goal)
        self._binding = binding and tuple(name for name in binding if name != goal.own_limit)
        forecast, today = forecast or view.forecast.of(weights), self._manager.today
        fees = today.short_fee and -today.short_fee * float(weights[weights < 0].sum())
        mean = forecast.mean if today.means is None else float(today.means @ weights)
        mean -= fees if today.cost is None else fees + today.cost.value(weights)
        return weights, forecast, mean, forecast.var(self.confidence) + fees

    def _until_open(self, view: View, shut: Bools, wanted: Floats) -> Decision | None:
        """What to hold beside the shut holdings, if the wanted exposures would break a limit until they open.

        That is the largest share of the other exposures that keeps the whole account within its limits.
        """
        frozen, wanted = np.where(shut, view.exposure, 0.0), np.where(shut, 0.0, wanted)
        if not wanted.any():
            return None
        if frozen[~view.forecast.usable].any():
            raise NoSolution("A holding has no price today, and the model cannot forecast it.")
        room = max(self.max_leverage - frozen.sum(), 0.0)
        share = 1.0 if wanted.sum() <= room else room / wanted.sum()
        # With a rounding margin, so that exposures that sit exactly on the limit are left alone.
        limit = self.var_limit * (1 + 1e-9)
        if self._account_var(view, frozen + share * wanted[np.newaxis])[0] > limit:
            low, high = 0.0, share
            for _ in range(4):
                shares = np.linspace(low, high, 9)
                var = self._account_var(view, frozen + np.outer(shares[:-1], wanted))
                within = np.flatnonzero(var <= limit)
                if not len(within):
                    view.fail("Holdings without a price today keep the account's VaR above its limit.")
                    low = shares[var.argmin()]
                    break
                low, high = shares[within[-1] : within[-1] + 2]
            share = low
        if share == 1.0:
            return None
        exposure = frozen + share * wanted
        size = _size(exposure[np.newaxis])[0]
        return around_frozen(view, exposure / size, size - 1.0)

    def _account_var(self, view: View, exposures: Floats) -> Floats:
        size = _size(exposures)
        var = size * view.forecast.evaluate(exposures / size[:, np.newaxis]).var(self.confidence)
        cash = 1.0 - exposures.sum(axis=1)
        interest = cash * np.where(cash > 0, view.lend_per_bar, view.borrow_per_bar)
        return var - interest - view.short_fee_per_bar * np.minimum(exposures, 0.0).sum(axis=1)

    def _enter(self, view: View, state: str | None) -> None:
        """Note when a spell of capped leverage or of lending everything begins, not each day of it."""
        if state is not None and state != self._state:
            view.note(state)
        self._state = state


def _size(exposures: Floats) -> Floats:
    """1 + borrow for each row of exposures: its sum, or its gross sum if it is not net long."""
    net = exposures.sum(axis=1)
    return np.where(net > 1e-9, net, np.where(exposures.any(axis=1), np.abs(exposures).sum(axis=1), 1.0))
