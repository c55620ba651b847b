"""Risk models: each turns the past into tomorrow's return distribution for any portfolio."""

from typing import TYPE_CHECKING

from data_feeds.lazy import exports

if TYPE_CHECKING:
    from backtester.models.factor.model import FactorModel
    from backtester.models.joint.model import JointModel
    from backtester.models.portfolio.model import PortfolioModel
    from backtester.models.univariate.fitting import fit

_HOMES = {
    "FactorModel": "backtester.models.factor.model",
    "JointModel": "backtester.models.joint.model",
    "PortfolioModel": "backtester.models.portfolio.model",
    "fit": "backtester.models.univariate.fitting",
}
__all__ = ["FactorModel", "JointModel", "PortfolioModel", "fit"]
__getattr__ = exports(__name__, _HOMES)

# A scenario's `model.type`, and the class that it names.
MODEL_TYPES = {"portfolio": "PortfolioModel", "joint": "JointModel", "factor": "FactorModel"}
