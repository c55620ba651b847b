"""What a rule asks of a portfolio, in terms of its mean and its risk over one bar."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from backtester.evaluation.frontier import RISK_NAMES
from backtester.ground.arrays import Floats
from backtester.ground.errors import BacktesterError
from backtester.models.forecast import Measure

# A risk below this counts as none. Among such portfolios the ratio then ranks by excess return.
NO_RISK = 1e-10


class NoSolution(BacktesterError):
    """No portfolio meets the goal today. Its text is the cause."""


class OutOfReach(NoSolution):
    """No portfolio meets `target_return` or `risk_limit`."""


class NoExcessReturn(NoSolution):
    def __init__(self) -> None:
        super().__init__("No portfolio expects to beat the risk-free rate.")


@dataclass(kw_only=True)
class Goal(ABC):
    """The highest `score` among portfolios with a mean of at least `floor` and a risk of at most `limit`."""

    measure: Measure
    confidence: float = 0.99
    floor: float = -math.inf
    limit: float = math.inf
    cost_is_risk: bool = False
    """Whether the cost of trading is added to the risk too, for a goal whose score has no mean in it."""

    @abstractmethod
    def score(self, mean: Any, risk: Any) -> Any:
        """For numbers or arrays."""

    @abstractmethod
    def slopes(self, mean: float, risk: float) -> tuple[float, float]:
        """The score's derivatives in the mean and in the risk."""

    def net(self, mean: Any, risk: Any, cost: Any) -> tuple[Any, Any]:
        """The mean and the risk after a cost. It is linear, so it serves their gradients too."""
        return mean - cost, risk + cost if self.cost_is_risk else risk

    def rewards(self, weights: Floats, mean: Floats) -> Floats:
        """What stands for the mean of each row in the score."""
        return mean

    def check_mean(self, highest: float) -> None:
        """Raise `NoSolution` if the highest mean on offer is too low."""
        if highest < self.floor:
            raise OutOfReach(
                f"target_return = {self.floor:g} is out of reach: "
                f"the highest expected return for one bar is {highest:.3g}."
            )

    def too_risky(self, least: float) -> NoSolution:
        name = RISK_NAMES[self.measure]
        if not math.isfinite(least):
            return NoSolution(f"No portfolio has a finite {name} under the fitted model.")
        return OutOfReach(
            f"risk_limit = {self.limit:g} is out of reach: the least {name} for one bar is {least:.3g}."
        )

    def best(self, mean: np.ndarray, risk: np.ndarray) -> int:
        """The best of several portfolios. Raises `NoSolution` if none is acceptable."""
        score = self.score(mean, risk)
        best = int(score.argmax())
        own_mean, own_risk = float(mean[best]), float(risk[best])
        if not (math.isfinite(own_risk + own_mean) and self.allows(own_mean, own_risk)):
            known = np.isfinite(mean + risk)
            if not known.any():
                raise self.too_risky(math.inf)
            self.check_mean(mean[known].max())
            allowed = known & self.allows(mean, risk)
            if not allowed.any():
                raise self.too_risky(risk[known].min())
            best = int(np.where(allowed, score, -np.inf).argmax())
        self.check_mean(float(mean[best]))
        return best

    def allows(self, mean: Any, risk: Any) -> Any:
        return (mean >= self.floor) & (risk <= self.limit)

    def misses(self, mean: Any, risk: Any) -> Any:
        """By how much a portfolio is not acceptable: zero if it is, and infinite if a figure is missing."""
        with np.errstate(invalid="ignore"):
            over = np.maximum(self.least_mean - mean, 0.0) + np.maximum(risk - self.limit, 0.0)
        return np.where(np.isnan(over), np.inf, over)[()]

    @property
    def least_mean(self) -> float:
        return self.floor

    @property
    def own_limit(self) -> str | None:
        """The scenario's key for `floor` or `limit`, if one is set."""
        return "target_return" if self.floor > -math.inf else "risk_limit" if self.limit < math.inf else None


@dataclass(kw_only=True)
class LeastRisk(Goal):
    def score(self, mean: Any, risk: Any) -> Any:
        return -risk

    def slopes(self, mean: float, risk: float) -> tuple[float, float]:
        return 0.0, -1.0


@dataclass(kw_only=True)
class MostReturn(Goal):
    def score(self, mean: Any, risk: Any) -> Any:
        return mean

    def slopes(self, mean: float, risk: float) -> tuple[float, float]:
        return 1.0, 0.0


@dataclass(kw_only=True)
class BestRatio(Goal):
    """`(mean - rate) / (risk + offset)`. It means nothing without an excess return, so it demands one."""

    rate: float
    offset: float = 0.0

    def score(self, mean: Any, risk: Any) -> Any:
        return (mean - self.rate) / np.maximum(risk + self.offset, NO_RISK)

    def slopes(self, mean: float, risk: float) -> tuple[float, float]:
        at_risk = max(risk + self.offset, NO_RISK)
        return 1.0 / at_risk, -(mean - self.rate) / at_risk**2 if at_risk > NO_RISK else 0.0

    def check_mean(self, highest: float) -> None:
        if highest <= self.rate:
            raise NoExcessReturn

    @property
    def least_mean(self) -> float:
        return math.nextafter(self.rate, math.inf)

    def without_risk(self) -> MostReturn:
        """The goal to solve instead when a portfolio has an excess return and no risk."""
        return MostReturn(measure=self.measure, confidence=self.confidence, limit=NO_RISK - self.offset)


@dataclass(kw_only=True)
class BestUtility(Goal):
    aversion: float

    def score(self, mean: Any, risk: Any) -> Any:
        return mean - self.aversion / 2 * risk**2

    def slopes(self, mean: float, risk: float) -> tuple[float, float]:
        return 1.0, -self.aversion * risk


@dataclass(kw_only=True)
class Parity(Goal):
    """The highest `prod(weights**budgets) / risk`. If no limit binds, the shares of risk are `budgets`."""

    budgets: Floats
    """One for each asset. They sum to one."""
    cost_is_risk: bool = True

    def score(self, mean: Any, risk: Any) -> Any:
        return mean / np.maximum(risk, NO_RISK)

    def slopes(self, mean: float, risk: float) -> tuple[float, float]:
        return 1.0 / max(risk, NO_RISK), -mean / risk**2 if risk > NO_RISK else 0.0

    def net(self, mean: Any, risk: Any, cost: Any) -> tuple[Any, Any]:
        return mean, risk + cost

    def rewards(self, weights: Floats, mean: Any = None) -> Floats:
        return np.prod(np.maximum(weights, 0.0) ** self.budgets, axis=-1)
