"""The manual's new volatility model and new law work once they are registered, with no other edit."""

import re
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from backtester import backtest
from backtester.models import PortfolioModel, fit
from backtester.models.distributions import DISTRIBUTIONS
from backtester.models.volatility import VOLATILITIES
from strategies import VarConstrained
from tests.backtester.models import twins
from tests.examples import simulated

PAGE = Path(__file__).parents[3] / "docs" / "extending-models.md"
NEW = {"volatility": "igarch", "innovations": "laplace"}


@pytest.fixture(scope="module", autouse=True)
def registered(tmp_path_factory):
    folder, text = tmp_path_factory.mktemp("models"), PAGE.read_text(encoding="utf-8")
    for name, source in re.findall(r"```python\n# (\w+\.py)\n(.*?)```", text, re.DOTALL):
        (folder / name).write_text(source, encoding="utf-8")
    tables = {"volatility": VOLATILITIES, "distributions": DISTRIBUTIONS}
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(folder)
        for name, package, home in re.findall(r'"(\w+)": "backtester\.models\.(\w+)\.(.*)",', text):
            patch.setitem(tables[package], name, home)
        yield


def test_the_fit_is_the_peak_of_the_likelihood_as_scipy_scores_it():
    returns = twins.garch_returns(1000)
    model = fit(returns, mean="zero", **NEW)

    def scored(omega, alpha):
        _, variances = twins.filtered("garch", {"omega": omega, "alpha": alpha, "beta": 1 - alpha}, returns)
        scales = np.sqrt(variances / 2)
        return stats.laplace.logpdf(returns, scale=scales[:-1]).sum(), stats.laplace(scale=scales[-1])

    best, tomorrow = scored(**model.params)
    assert model.loglik == pytest.approx(best, abs=1e-7)
    for name, value in model.params.items():
        assert all(scored(**model.params | {name: value * factor})[0] < best for factor in (0.99, 1.01))
    var = -tomorrow.ppf(0.01)
    assert model.forecast().var(0.99) == pytest.approx(var)
    assert model.forecast().es(0.99) == pytest.approx(-tomorrow.expect(lb=-1, ub=-var, conditional=True))
    assert model.forecast().cdf(0.004) == pytest.approx(tomorrow.cdf(0.004))


def test_a_rule_can_use_them():
    rule = VarConstrained(grid=0.25, model=PortfolioModel(decay=0.998, **NEW))
    result = backtest(simulated(560, 2), rule, strict=True)
    assert len(result.risk) and result.risk["var"].between(0.005, 0.1).all()
