import json

import numpy as np
import pytest
from scipy import integrate, stats

from backtester.models.distributions.normal import Normal
from backtester.models.distributions.sample import ResidualSample
from backtester.models.distributions.skewed_t import SkewedT
from backtester.models.distributions.student_t import MomentsT, StudentT, TwoStepT
from tests.backtester.models.twins import log_density

NO_SHAPE = np.empty((1, 0))


def law_of(nu, skew=None):
    return (
        StudentT(np.array([nu], float))
        if skew is None
        else SkewedT(np.array([nu], float), np.array([skew], float))
    )


def density(law, z):
    params = law.params(0)
    x = np.array([1 / params["nu"], params.get("lambda", 0.0)])
    return np.exp(law.likelihood.score(x, np.array([z], float), np.ones(1), np.empty(1), np.empty(2)))


@pytest.mark.parametrize("family", ["student_t", "fernandez_steel", "hansen"])
def test_reference_values_are_matched(shared, family):
    block = json.loads((shared / "reference/distributions.json").read_text())[family]
    for case in block["cases"]:
        skew = (case["xi"] ** 2 - 1) / (case["xi"] ** 2 + 1) if "xi" in case else case.get("lambda")
        law = law_of(case.get("nu", case.get("eta")), skew)
        np.testing.assert_allclose([density(law, x) for x in block["x"]], case["pdf"], rtol=1e-11)
        np.testing.assert_allclose([law.cdf(0, x) for x in block["x"]], case["cdf"], rtol=1e-9, atol=1e-15)
        np.testing.assert_allclose(
            law.quantile(np.array(block["p"])), case["quantile"], rtol=1e-9, atol=1e-12
        )
        np.testing.assert_allclose([law.tail_mean(p)[0] for p in block["es_levels"]], case["es"], rtol=1e-8)


@pytest.mark.parametrize("probability", [0.001, 0.05, 0.3, 0.5, 0.9])
@pytest.mark.parametrize(
    ("nu", "skew"), [(3.0, None), (400.0, None), (4.0, -0.5), (9.0, 0.6), (5.0, 0.4), (5.0, 0.9)]
)
def test_quantile_and_shortfall_are_integrals_of_the_density(nu, skew, probability):
    law = law_of(nu, skew)
    quantile = law.quantile(probability)[0]

    def integral(power):
        return integrate.quad(lambda z: z**power * np.exp(log_density(law.params(0), z)), -np.inf, quantile)[
            0
        ]

    assert (integral(0), law.cdf(0, quantile)) == pytest.approx((probability, probability), rel=1e-6)
    assert law.tail_mean(probability)[0] == pytest.approx(integral(1) / probability, rel=1e-5)


def test_the_t_has_unit_variance():
    assert -law_of(5).quantile(0.01)[0] == pytest.approx(2.606, abs=5e-4)


def test_guidolins_normal_shortfall():
    assert -1.2 * Normal(1).tail_mean(0.01)[0] == pytest.approx(3.198, abs=5e-4)


def test_guidolins_method_of_moments():
    law = MomentsT.from_kurtosis(np.array([5.226 - 3]))
    assert law.nu[0] == pytest.approx(6.70, abs=5e-3)
    assert 4.657 * law.quantile(0.01)[0] / stats.t.ppf(0.01, law.nu[0]) == pytest.approx(3.900, abs=1e-3)
    assert -(0.89 + 4.657 * law.quantile(0.01)[0]) == pytest.approx(10.95, abs=5e-3)


def test_the_moments_are_those_of_the_residuals():
    z = np.random.default_rng(0).standard_t(9, 2000)
    assert MomentsT.fit(NO_SHAPE, ResidualSample.of(z), 0.05).nu[0] == pytest.approx(
        4 + 6 / stats.kurtosis(z)
    )


def test_thin_tails_get_the_most_degrees_of_freedom():
    sample = ResidualSample.of(np.linspace(-1.7, 1.7, 200))
    moments = MomentsT.fit(NO_SHAPE, sample, 0.05)
    assert (moments.nu[0], TwoStepT.fit(NO_SHAPE, sample, 0.05).nu[0]) == pytest.approx((500, 500))
    assert "no excess kurtosis" in moments.notes[0]


def test_the_second_step_maximises_the_weighted_likelihood():
    z, weights = np.random.default_rng(0).standard_t(6, 1500) * np.sqrt(4 / 6), np.linspace(0.1, 1, 1500)
    degrees = np.arange(3, 15, 0.01)
    best = degrees[np.argmax([weights @ log_density({"nu": nu}, z) for nu in degrees])]
    assert TwoStepT.fit(NO_SHAPE, ResidualSample.of(z, weights), 0.05).nu[0] == pytest.approx(best, abs=0.01)


def test_half_moments():
    assert Normal(1).half_moments(1.0) == pytest.approx([np.sqrt(0.5 / np.pi)] * 2, rel=1e-6)
    assert sum(law_of(5, -0.3).half_moments(2.0)) == pytest.approx(1, rel=1e-4)
    assert law_of(3).half_moments(3.5) == (np.inf, np.inf)
