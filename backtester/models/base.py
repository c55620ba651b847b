from backtester.models.context import Context
from backtester.models.risk_model import EXPANDING_WARMUP
from backtester.models.risk_model import RiskModel as Model

__all__ = ["EXPANDING_WARMUP", "Context", "Model"]
