"""The best expected return within a limit on risk."""

from backtester.engine.strategy import Decision
from backtester.engine.view import View
from data_feeds.settings import settings
from strategies.optimising import Loss, OnRiskMeasure
from strategies.solvers.goals import MostReturn


@settings(frozen=False)
class MaxReturn(OnRiskMeasure):
    """Hold the portfolio with the best expected return within a risk limit, fully invested."""

    risk_limit: Loss
    """The most risk for one bar, as a fraction of wealth."""

    def _decide(self, view: View) -> Decision | None:
        goal = MostReturn(measure=self.risk, confidence=self.confidence, limit=self.risk_limit)
        return self._fully_invested(view, goal)
