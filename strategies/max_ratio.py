"""The best excess return per unit of risk."""

from backtester.engine.policy.strategy import Decision
from backtester.engine.policy.view import View
from backtester.ground.settings import settings
from strategies.optimising import OnRiskMeasure
from strategies.solvers.goals import BestRatio


@settings(frozen=False)
class MaxRatio(OnRiskMeasure):
    """Hold the portfolio with the best excess return per unit of risk, fully invested.

    Tötterman (2010), eqs. 2.18, 2.21 and 2.22.

    Examples
    --------
    >>> from backtester import backtest, read_prices
    >>> from backtester.models import PortfolioModel
    >>> from strategies import MaxRatio
    >>> prices = read_prices("sample:us_stocks").loc["2018":"2019", ["KO", "MSFT"]]
    >>> model = PortfolioModel(volatility="constant", innovations="normal", window=450)
    >>> rule = MaxRatio(model=model, risk="es", confidence=0.975, rebalance_every=0)
    >>> backtest(prices, rule).weights["weight"].head(2).round(1).tolist()
    [0.4, 0.6]
    """

    resumable = standard_keys = True

    def _decide(self, view: View) -> Decision | None:
        goal = BestRatio(measure=self.risk, confidence=self.confidence, rate=view.lend_per_bar)
        return self._fully_invested(view, goal)
