"""On simulated data the estimates find the truth, and the standard errors say how nearly."""

import numpy as np
import pytest

from backtester.models import fit
from backtester.models.distributions import DISTRIBUTIONS
from tests.backtester.models import twins


@pytest.mark.parametrize("law", twins.SHAPES)
@pytest.mark.parametrize("volatility", [name for name in twins.TRUTHS if name != "ewma"])
def test_every_model_recovers_its_parameters(volatility, law):
    truth = {"mu": 0.05, "phi": 0.1} | twins.TRUTHS[volatility] | twins.SHAPES[law]
    model = fit(
        twins.simulate(volatility, truth, 20_000, 1), volatility=volatility, innovations=law, mean="ar1"
    )
    params, errors = model.params, model.std_errors
    assert model.converged and model.on_bound == () and model.notes == ()
    for name, value in truth.items():
        assert abs(params[name] - value) < 3.5 * errors[name] < max(0.6 * abs(value), 0.03), name


def test_ewma_recovers_the_shape():
    truth = twins.SHAPES["skewed_t"]
    model = fit(twins.simulate("ewma", truth, 3000, 1), volatility="ewma", mean="zero")
    for name, value in truth.items():
        assert model.params[name] == pytest.approx(value, abs=3 * model.std_errors[name])


@pytest.mark.parametrize(
    "law", [name for name in DISTRIBUTIONS if name not in ("normal", "cornish_fisher_skew")]
)
def test_every_fat_tailed_law_finds_the_true_var_and_es(law):
    returns = twins.simulate("garch", twins.TRUTHS["garch"] | {"nu": 12.0}, 30_000, 2)
    tomorrow = fit(returns, innovations=law, tail=0.02).forecast()
    std = np.sqrt(twins.filtered("garch", twins.TRUTHS["garch"], returns)[1][-1])
    assert (tomorrow.var(0.99), tomorrow.es(0.99)) == pytest.approx((2.4474 * std, 2.9439 * std), rel=0.04)


@pytest.mark.parametrize("method", ["robust", "hessian", "opg"])
def test_standard_errors_match_the_scatter_of_weighted_estimates(method):
    """Errors that ignored the weights' unevenness would be too large by sqrt(2)."""
    options = {"volatility": "constant", "innovations": "normal", "mean": "ar1", "decay": 0.995}
    fits = [fit(np.random.default_rng(seed).normal(size=1200), **options) for seed in range(400)]
    for name in ("mu", "phi", "variance"):
        claimed = np.mean([model.std_errors_by(method)[name] for model in fits[:40]])
        assert claimed == pytest.approx(np.std([model.params[name] for model in fits]), rel=0.12), name
