"""The least risk, with or without a floor on the expected return."""

import math

from backtester.engine.policy.strategy import Decision
from backtester.engine.policy.view import View
from backtester.ground.settings import Number, settings
from strategies.optimising import OnRiskMeasure
from strategies.solvers.goals import LeastRisk


@settings(frozen=False)
class MinRisk(OnRiskMeasure):
    """Hold the portfolio with the least risk, fully invested.

    Examples
    --------
    >>> from backtester import backtest, read_prices
    >>> from backtester.models import PortfolioModel
    >>> from strategies import MinRisk
    >>> prices = read_prices("sample:us_stocks").loc["2018":"2019", ["KO", "AMD"]]
    >>> model = PortfolioModel(volatility="constant", innovations="normal", window=450)
    >>> rule = MinRisk(model=model, risk="std", bounds=(0.0, 0.8), rebalance_every=0)
    >>> backtest(prices, rule).weights["weight"].head(2).round(2).tolist()
    [0.8, 0.2]
    """

    resumable = standard_keys = True

    target_return: Number | None = None
    """A floor on the expected return of one bar."""

    @property
    def _uses_mean(self) -> bool:
        return self.target_return is not None

    def _decide(self, view: View) -> Decision | None:
        floor = -math.inf if self.target_return is None else self.target_return
        goal = LeastRisk(measure=self.risk, confidence=self.confidence, floor=floor, cost_is_risk=True)
        return self._fully_invested(view, goal)
