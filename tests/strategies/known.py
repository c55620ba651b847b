"""Forecasts whose answers can be worked out by hand, and a view to hand them to a rule."""

from types import SimpleNamespace

import numpy as np
from scipy.special import ndtr, ndtri

from backtester.ground.settings import settings
from backtester.models.forecast import Forecast, NormRisk, Portfolios, ScenarioRisk
from backtester.models.risk_model import RiskModel


@settings()
class AnyModel(RiskModel):
    def start(self, context):
        raise NotImplementedError


def multiple(measure, confidence):
    """A normal law's risk is this many standard deviations, less the mean for VaR and ES."""
    z = ndtri(confidence)
    es = np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi) / (1 - confidence)
    return {"std": 1.0, "scale": 0.5**0.5, "var": z, "es": es}[measure]


class NormalPortfolios(Portfolios):
    def __init__(self, mean, std, log_returns):
        self.mean, self.std, self.log_returns = mean, std, log_returns

    def quantile(self, probability):
        return self.mean + self.std * ndtri(probability)

    def tail_mean(self, probability):
        return self.mean - self.std * multiple("es", 1 - probability)

    def probability(self, index, value):
        return ndtr((value - self.mean[index]) / self.std[index])


class Normal(Forecast):
    """A multivariate normal law that offers a rule its "form", its "gradient", its "means" or "nothing"."""

    def __init__(self, means, covariance, offers="form", log_returns=False):
        self.means, self.matrix = np.array(means, float), np.array(covariance, float)
        self.offers, self.log_returns = offers, log_returns
        self.usable = np.ones(len(means), bool)
        self.tracked = []

    def evaluate(self, candidates):
        assert not candidates[:, ~self.usable].any()
        variance = np.einsum("ij,jk,ik->i", candidates, self.matrix, candidates)
        return NormalPortfolios(candidates @ self.means, np.sqrt(variance.clip(0)), self.log_returns)

    def track(self, candidates):
        self.tracked.append(candidates)
        return self.evaluate(candidates)

    def expected_returns(self):
        return None if self.offers == "nothing" else self.means

    def covariance(self):
        """Only roughly right, as a real model's is when it has no formula."""
        return None if self.offers == "nothing" else (self.matrix + np.diag(np.diag(self.matrix))) / 2

    def risk_form(self, measure, confidence):
        if self.offers != "form":
            return None
        values, vectors = np.linalg.eigh(self.matrix)
        root = (vectors * np.sqrt(values.clip(0))).T
        return NormRisk(multiple(measure, confidence) * root, self.means * (measure in ("var", "es")))

    def risk_gradient(self, measure, confidence, weights):
        if self.offers != "gradient":
            return None
        std, shift = (
            np.sqrt(max(weights @ self.matrix @ weights, 1e-30)),
            self.means * (measure in ("var", "es")),
        )
        times = multiple(measure, confidence)
        return times * std - shift @ weights, times * self.matrix @ weights / std - shift


class Scenarios(Forecast):
    """Rows of returns with their probabilities. It offers the linear program and nothing else."""

    log_returns = False

    def __init__(self, returns, probabilities=None):
        self.returns = returns
        self.probabilities = (
            np.full(len(returns), 1 / len(returns)) if probabilities is None else probabilities
        )
        self.usable = np.ones(returns.shape[1], bool)

    def evaluate(self, candidates):
        es = lambda measure, confidence: np.array([self.es(row, confidence) for row in candidates])  # noqa: E731
        return SimpleNamespace(risk=es, mean=candidates @ self.expected_returns())

    def es(self, weights, confidence):
        """The least over z of z + E(loss - z)+ / tail."""
        losses = -self.returns @ weights
        return min(losses + np.maximum(losses - losses[:, None], 0) @ self.probabilities / (1 - confidence))

    def expected_returns(self):
        return self.probabilities @ self.returns

    def risk_form(self, measure, confidence):
        return ScenarioRisk(self.returns, self.probabilities)


def view_of(forecast, *, lend=0.0, spread=0.0, fee=0.0, exposure=None, without_price=(), costs=None):
    size = len(forecast.usable)
    notes, failures, binding = [], [], []
    exposure = np.zeros(size) if exposure is None else np.array(exposure)
    return SimpleNamespace(
        forecast=forecast,
        assets=tuple(f"A{asset}" for asset in range(size)),
        tradable=~np.isin(np.arange(size), without_price),
        listed=np.ones(size, bool),
        warn=notes.append,
        exposure=exposure,
        committed_exposure=exposure,
        costs=costs,
        binding=binding,
        note_binding=binding.append,
        lend_per_bar=lend,
        borrow_per_bar=lend + spread,
        short_fee_per_bar=fee,
        notes=notes,
        failures=failures,
        note=notes.append,
        fail=failures.append,
        returns=np.zeros((0, size)),
    )


def ready(rule_class, view, **keys):
    rule = rule_class(model=AnyModel(), **keys)
    rule.check(view.assets)
    return rule


def decide(rule_class, view, **keys):
    return ready(rule_class, view, **keys).decide(view)


def exposure_after(view, decision):
    """What the ledger will hold: a built-in rule's weights are shares of all the wealth."""
    return np.where(view.tradable, decision.weights * (1 + decision.borrow), view.exposure)


def three_assets(offers="form", **keys):
    std = np.array([0.008, 0.012, 0.02])
    correlation = np.array([[1, 0.3, 0.2], [0.3, 1, 0.6], [0.2, 0.6, 1]])
    return Normal([2e-4, 4e-4, 7e-4], correlation * np.outer(std, std), offers, **keys)
