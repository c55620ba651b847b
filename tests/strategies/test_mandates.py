"""Every rule, risk and limit on seeded random problems, against plain cvxpy written from the definitions."""

import contextlib

import cvxpy as cp
import numpy as np
import pytest

from backtester.engine.costs import Costs
from backtester.models.forecast import NormRisk
from strategies import MaxRatio, MaxReturn, MeanVariance, MinRisk, RiskParity, VarConstrained
from strategies.solvers import optimiser
from tests.strategies.known import Normal, Scenarios, decide, multiple, view_of

pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate", "ignore:.*approximated")
RATE, LEVEL, AVERSION = 2e-5, 0.95, 0.1
TERMS = ["groups", "max_turnover", "max_gross", "spread", "impact", "expected_returns"]


class Stable(Normal):
    """A risk that is a norm with a power below two."""

    def evaluate(self, candidates):
        portfolios = super().evaluate(candidates)
        portfolios.std = np.linalg.norm(candidates @ self.root.T, 1.5, axis=1)
        return portfolios

    def risk_form(self, measure, confidence):
        return NormRisk(multiple(measure, confidence) * self.root, self.means * (measure != "std"), 1.5)


class Problem:
    """A market, holdings that meet the limits, and a mandate of some of the terms."""

    def __init__(self, seed, solver, measure, terms, size=7):
        random = np.random.default_rng(seed)
        self.returns = random.standard_t(5, (200, size)) + random.standard_t(5, (200, 1))
        self.returns *= random.uniform(0.004, 0.015, size)
        self.own_means = self.means = random.uniform(2e-4, 1.2e-3, size)
        self.returns += self.means - self.returns.mean(axis=0)
        covariance = np.cov(self.returns.T)
        self.root, self.solver, self.measure = np.linalg.cholesky(covariance).T, solver, measure
        if solver == "scenarios":
            self.forecast = Scenarios(self.returns)
        else:
            offers = {"gradient": "gradient", "search": "nothing"}.get(solver, "form")
            self.forecast = (Stable if solver == "power" else Normal)(self.means, covariance, offers)
            self.forecast.root = self.root
        self.held = random.dirichlet(np.full(size, 8.0))
        shorts = "max_gross" in terms or seed % 2
        self.keys = {"bounds": (-0.3 if shorts else 0.0, 0.6)}
        self.groups = [([0, 1, 2], self.held[:3].sum() + np.array([-0.05, 0.05])), ([2, 3], [0.1, 0.6])]
        if "groups" in terms:
            self.keys["groups"] = {
                f"g{number}": {
                    "assets": [f"A{asset}" for asset in members],
                    "bounds": tuple(map(float, pair)),
                }
                for number, (members, pair) in enumerate(self.groups)
            }
        limits = {"max_turnover": 0.5, "max_gross": 1.15}
        self.keys |= {key: value for key, value in limits.items() if key in terms}
        self.spread = random.uniform(2e-4, 2e-3, size) * ("spread" in terms)
        self.impact = random.uniform(2e-3, 1e-2, size) if "impact" in terms else None
        self.keys["cost_aversion"] = AVERSION if {"spread", "impact"} & set(terms) else 0.0
        if "expected_returns" in terms:
            self.means = random.uniform(2e-4, 1.2e-3, size)
            self.keys["expected_returns"] = lambda view: self.means
        self.tolerance = 1e-2 if solver == "search" else 1e-6

    def ours(self, rule, **keys):
        view = view_of(self.forecast, lend=RATE, exposure=self.held, costs=Costs(self.spread, self.impact))
        weights = decide(rule, view, **self.keys, **keys).weights
        assert not view.failures
        assert max(np.max(limit.violation()) for limit in self.within(cp.Constant(weights))) < 1e-8
        return weights

    def within(self, x, total=1.0):
        least, most = self.keys["bounds"]
        limits = [cp.sum(x) == total, x >= least * total, x <= most * total]
        for members, (least, most) in self.groups if "groups" in self.keys else []:
            limits += [cp.sum(x[members]) >= least * total, cp.sum(x[members]) <= most * total]
        if "max_turnover" in self.keys:
            limits.append(cp.norm1(x - self.held * total) <= self.keys["max_turnover"] * total)
        if "max_gross" in self.keys:
            limits.append(cp.norm1(x) <= self.keys["max_gross"] * total)
        return limits

    def cost(self, x):
        traded = cp.abs(x - self.held)
        return AVERSION * (self.spread @ traded + (0 if self.impact is None else self.impact @ traded**1.5))

    def mean(self, x):
        return self.means @ x - self.cost(x)

    def risk(self, x):
        if self.solver == "scenarios":
            return cp.sum_largest(-self.returns @ x, 10) / 10
        deviation = cp.pnorm(100 * self.root @ x, 1.5 if self.solver == "power" else 2) / 100
        return multiple(self.measure, LEVEL) * deviation - (self.measure != "std") * self.own_means @ x

    def best(self, objective, *extra):
        x = cp.Variable(len(self.held))
        problem = cp.Problem(cp.Maximize(1e3 * objective(x)), [*self.within(x), *(one(x) for one in extra)])
        tolerances = {"tol_gap_abs": 1e-10, "tol_gap_rel": 1e-10, "tol_feas": 1e-10}
        # At this accuracy Clarabel sometimes stalls, and then gets through with shorter steps.
        for longest in (0.99, 0.8, 0.5):
            with contextlib.suppress(cp.SolverError):
                problem.solve(solver=cp.CLARABEL, warm_start=False, max_step_fraction=longest, **tolerances)
                return x.value
        pytest.fail("The reference found no optimum.")

    def agree(self, weights, objective, *extra):
        ours, theirs = value(objective, weights), value(objective, self.best(objective, *extra))
        assert ours == pytest.approx(theirs, rel=self.tolerance, abs=self.tolerance * 1e-3)

    def agree_on_ratio(self, weights, offset):
        """A ratio is the best if no portfolio has a positive `excess - ratio * risk`."""

        def ratio(x):
            return (value(self.mean, x) - RATE) / (value(self.risk, x) + offset)

        rival = self.best(lambda x: self.mean(x) - ratio(weights) * self.risk(x))
        assert ratio(weights) == pytest.approx(ratio(rival), rel=self.tolerance)

    def check_every_rule(self):
        keys = {"risk": self.measure, "confidence": LEVEL}
        safest = self.ours(MinRisk, **keys)
        self.agree(safest, lambda x: -self.risk(x) - self.cost(x))
        boldest = self.best(self.mean)
        target = (value(self.mean, safest) + value(self.mean, boldest)) / 2
        weights = self.ours(MinRisk, target_return=target, **keys)
        assert value(self.mean, weights) >= target * (1 - 1e-6)
        self.agree(
            weights, lambda x: -self.risk(x) - self.cost(x), lambda x: 1e3 * self.mean(x) >= 1e3 * target
        )

        limit = (value(self.risk, safest) + value(self.risk, boldest)) / 2
        weights = self.ours(MaxReturn, risk_limit=limit, **keys)
        assert value(self.risk, weights) <= limit * (1 + 1e-6)
        self.agree(weights, self.mean, lambda x: 100 * self.risk(x) <= 100 * limit)

        self.agree_on_ratio(self.ours(MaxRatio, **keys), 0.0)
        if self.measure == "var":
            self.agree_on_ratio(self.ours(VarConstrained, confidence=LEVEL), RATE)
        if self.measure == "std" and self.solver != "power":
            weights = self.ours(MeanVariance, risk_aversion=5)
            self.agree(weights, lambda x: self.mean(x) - 2.5 * cp.sum_squares(100 * self.root @ x) / 1e4)
        self.check_parity(self.ours(RiskParity, **keys))

    def check_parity(self, weights):
        """The least `(risk + cost) / geometric mean`, by the same argument as any ratio."""

        def ratio(x):
            return (value(self.risk, x) + value(self.cost, x)) / value(cp.geo_mean, x)

        rival = self.best(lambda x: ratio(weights) * cp.geo_mean(x) - self.risk(x) - self.cost(x))
        assert ratio(weights) == pytest.approx(ratio(rival), rel=self.tolerance)


def value(function, weights):
    return float(function(cp.Constant(weights)).value)


SOLVERS = [
    *(("active set", measure) for measure in ("std", "var", "es")),
    *(("cone", measure) for measure in ("std", "var")),
    ("power", "es"),
    ("scenarios", "es"),
    *(("gradient", measure) for measure in ("std", "var")),
    ("search", "es"),
]


def check(monkeypatch, seed, solver, measure, terms, size=7):
    if solver == "cone":
        monkeypatch.setattr(optimiser.Optimiser, "_quickly", lambda *_: None)
    Problem(seed, solver, measure, terms, size).check_every_rule()


@pytest.mark.parametrize(("solver", "measure"), SOLVERS)
@pytest.mark.parametrize("impact", [False, True])
def test_a_whole_mandate_reaches_the_optimum_of_plain_cvxpy(monkeypatch, solver, measure, impact):
    check(monkeypatch, int(impact), solver, measure, [term for term in TERMS if impact or term != "impact"])


@pytest.mark.slow
@pytest.mark.parametrize(("solver", "measure"), SOLVERS)
@pytest.mark.parametrize("term", TERMS)
def test_each_term_reaches_it_alone_and_with_others(monkeypatch, solver, measure, term):
    seed = 10 * SOLVERS.index((solver, measure)) + TERMS.index(term)
    check(monkeypatch, seed, solver, measure, [term])
    others = np.random.default_rng(seed).choice(TERMS, 2)
    check(monkeypatch, seed + 101, solver, measure, [term, *others], size=12)
