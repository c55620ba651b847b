"""The best expected return within a limit on risk."""

from backtester.engine.policy.strategy import Decision
from backtester.engine.policy.view import View
from backtester.ground.settings import settings
from strategies.optimising import Loss, OnRiskMeasure
from strategies.solvers.goals import MostReturn


@settings(frozen=False)
class MaxReturn(OnRiskMeasure):
    """Hold the portfolio with the best expected return within a risk limit, fully invested.

    Examples
    --------
    >>> from backtester import backtest, read_prices
    >>> from backtester.models import PortfolioModel
    >>> from strategies import MaxReturn
    >>> prices = read_prices("sample:us_stocks").loc["2018":"2019", ["KO", "MSFT"]]
    >>> model = PortfolioModel(volatility="constant", innovations="normal", window=450)
    >>> rule = MaxReturn(model=model, risk="var", risk_limit=0.025, rebalance_every=0)
    >>> risk = backtest(prices, rule).risk.query("confidence == 0.99")
    >>> round(float(risk["var"].iloc[0]), 4)
    0.025
    """

    resumable = standard_keys = True

    risk_limit: Loss
    """The most risk for one bar, as a fraction of wealth."""

    def _decide(self, view: View) -> Decision | None:
        goal = MostReturn(measure=self.risk, confidence=self.confidence, limit=self.risk_limit)
        return self._fully_invested(view, goal)
