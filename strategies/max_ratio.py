"""The best excess return per unit of risk."""

from backtester.engine.strategy import Decision
from backtester.engine.view import View
from data_feeds.settings import settings
from strategies.optimising import OnRiskMeasure
from strategies.solvers.goals import BestRatio


@settings(frozen=False)
class MaxRatio(OnRiskMeasure):
    """Hold the portfolio with the best excess return per unit of risk, fully invested.

    Tötterman (2010), eqs. 2.18, 2.21 and 2.22.
    """

    def _decide(self, view: View) -> Decision | None:
        goal = BestRatio(measure=self.risk, confidence=self.confidence, rate=view.lend_per_bar)
        return self._fully_invested(view, goal)
