"""Markowitz's trade between mean and variance."""

from backtester.engine.policy.strategy import Decision
from backtester.engine.policy.view import View
from backtester.ground.settings import Positive, settings
from backtester.models.forecast import Measure
from strategies.optimising import Optimising
from strategies.solvers.goals import BestUtility


@settings(frozen=False)
class MeanVariance(Optimising):
    """Hold the portfolio with the best mean less `risk_aversion / 2` times the variance, fully invested.

    This is the objective of Markowitz (1952).

    Examples
    --------
    >>> from backtester import backtest, read_prices
    >>> from backtester.models import PortfolioModel
    >>> from strategies import MeanVariance
    >>> prices = read_prices("sample:us_stocks").loc["2018":"2019", ["KO", "MSFT"]]
    >>> model = PortfolioModel(volatility="constant", innovations="normal", window=450)
    >>> rule = MeanVariance(model=model, risk_aversion=10, rebalance_every=0)
    >>> backtest(prices, rule).weights["weight"].head(2).round(1).tolist()
    [0.5, 0.5]
    """

    resumable = standard_keys = True

    risk_aversion: Positive
    """The price of variance, with returns as fractions. Values from 1 to 10 are usual."""

    @property
    def _measure(self) -> Measure:
        return "std"

    def _decide(self, view: View) -> Decision | None:
        return self._fully_invested(view, BestUtility(measure="std", aversion=self.risk_aversion))
