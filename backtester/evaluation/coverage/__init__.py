"""Tests and losses of one-day VaR and ES forecasts. VaR and ES are positive losses throughout."""

from backtester.evaluation.coverage.assessment import assess, best_p
from backtester.evaluation.coverage.basel import traffic_light
from backtester.evaluation.coverage.losses import fissler_ziegel_loss, quantile_loss

__all__ = ["assess", "best_p", "fissler_ziegel_loss", "quantile_loss", "traffic_light"]
