"""The built-in models and the two examples, for the tests that hold for any model."""

import json
from pathlib import Path

import pytest

from backtester.ground.user_code import find_class
from backtester.models import FactorModel, JointModel, PortfolioModel, RangeModel, RiskModel
from tests.examples import simulated

EXAMPLES = Path(__file__).parents[3] / "scenarios" / "own_model.py"
RiskMetrics, HistoricalSimulation = (
    find_class(f"{EXAMPLES}:{name}", "", RiskModel, Path())
    for name in ("RiskMetrics", "HistoricalSimulation")
)
KINDS = {
    "portfolio": (PortfolioModel, {"innovations": "t"}),
    "joint": (JointModel, {"correlation": "dcc"}),
    "factor": (FactorModel, {"factors": ["F"], "distribution": "normal"}),
    "range": (RangeModel, {}),
    "RiskMetrics": (RiskMetrics, {"smoothing": 0.97}),
    "HistoricalSimulation": (HistoricalSimulation, {}),
}
every_model = pytest.mark.parametrize("kind", KINDS)


def model_of(kind, cls=None, **options):
    return (cls or KINDS[kind][0])(**KINDS[kind][1]).with_options(**options)


def toml_of(kind, **options):
    name = kind if kind.islower() else f"{EXAMPLES.as_posix()}:{kind}"
    keys = {"type": name, **KINDS[kind][1], **options}
    return "{ " + ", ".join(f"{key} = {json.dumps(value)}" for key, value in keys.items()) + " }"


def market(days=340, seed=1):
    """The assets A, B and C, and the index F."""
    return simulated(days, 4, seed).rename(columns={"D": "F"})
