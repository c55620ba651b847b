"""Risk models: each turns the past into tomorrow's return distribution for any portfolio."""

from typing import TYPE_CHECKING

from backtester.ground.lazy import exports

if TYPE_CHECKING:
    from backtester.models.factor.model import FactorModel
    from backtester.models.forecast import FitRecord
    from backtester.models.forecasts.normal import NormalForecast
    from backtester.models.forecasts.quantile import QuantileForecast
    from backtester.models.forecasts.scenario import ScenarioForecast
    from backtester.models.joint.model import JointModel
    from backtester.models.outside.arch_model import ArchModel
    from backtester.models.outside.file import FileModel
    from backtester.models.portfolio.model import PortfolioModel
    from backtester.models.range.model import RangeModel
    from backtester.models.risk_model import RiskModel
    from backtester.models.univariate.fitting import fit
    from backtester.models.window import Window

_HOMES = {
    "ArchModel": "backtester.models.outside.arch_model",
    "FactorModel": "backtester.models.factor.model",
    "FileModel": "backtester.models.outside.file",
    "FitRecord": "backtester.models.forecast",
    "JointModel": "backtester.models.joint.model",
    "NormalForecast": "backtester.models.forecasts.normal",
    "PortfolioModel": "backtester.models.portfolio.model",
    "QuantileForecast": "backtester.models.forecasts.quantile",
    "RangeModel": "backtester.models.range.model",
    "RiskModel": "backtester.models.risk_model",
    "ScenarioForecast": "backtester.models.forecasts.scenario",
    "Window": "backtester.models.window",
    "fit": "backtester.models.univariate.fitting",
}
__all__ = [
    "ArchModel",
    "FactorModel",
    "FileModel",
    "FitRecord",
    "JointModel",
    "NormalForecast",
    "PortfolioModel",
    "QuantileForecast",
    "RangeModel",
    "RiskModel",
    "ScenarioForecast",
    "Window",
    "fit",
]
if not TYPE_CHECKING:
    __getattr__, __dir__ = exports(__name__, _HOMES)
