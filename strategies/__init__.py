"""The built-in allocation rules. A scenario's keys are their arguments."""

from typing import TYPE_CHECKING

from backtester.ground.lazy import exports

if TYPE_CHECKING:
    from strategies.fixed import Fixed
    from strategies.max_ratio import MaxRatio
    from strategies.max_return import MaxReturn
    from strategies.mean_variance import MeanVariance
    from strategies.min_risk import MinRisk
    from strategies.risk_parity import RiskParity
    from strategies.schedule import Schedule
    from strategies.var_constrained import VarConstrained

_HOMES = {
    "Fixed": "strategies.fixed",
    "MaxRatio": "strategies.max_ratio",
    "MaxReturn": "strategies.max_return",
    "MeanVariance": "strategies.mean_variance",
    "MinRisk": "strategies.min_risk",
    "RiskParity": "strategies.risk_parity",
    "Schedule": "strategies.schedule",
    "VarConstrained": "strategies.var_constrained",
}
__all__ = [
    "Fixed",
    "MaxRatio",
    "MaxReturn",
    "MeanVariance",
    "MinRisk",
    "RiskParity",
    "Schedule",
    "VarConstrained",
]
if not TYPE_CHECKING:
    __getattr__, __dir__ = exports(__name__, _HOMES)
