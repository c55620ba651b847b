import json
import math

import numpy as np
import pytest
from scipy import integrate, stats

from backtester.models.factor import stable
from backtester.models.factor.density import log_density, log_density_and_slopes, tabulate

LAWS = [(1.1, 0.99), (1.1, 0.0), (1.35, -0.6), (1.7312, 0.0), (1.9, 0.5), (1.999, -0.99)]


def test_reference_values_are_matched_into_the_tails(shared):
    reference = json.loads((shared / "reference" / "distributions.json").read_text("utf-8"))["stable"]
    x = np.array(reference["x"], dtype=float)

    def advised(block):
        return np.where(np.array(block["rel_err_scipy"], float) < 1e-6, block["scipy"], block["own_fourier"])

    assert len(reference["cases"]) == 10
    for case in reference["cases"]:
        alpha, skew = float(case["alpha"]), float(case["beta"])
        assert np.exp(log_density(x, alpha, skew)) == pytest.approx(advised(case["pdf"]), rel=1e-5, abs=0)
        below, expected = np.array([stable.cdf(value, alpha, skew) for value in x]), advised(case["cdf"])
        assert np.all(np.abs(below - expected) < 1e-5 * np.minimum(expected, 1 - expected))
        quantiles = [stable.lower_tail(p, alpha, np.array([skew]))[0][0] for p in reference["p"]]
        assert quantiles == pytest.approx(advised(case["quantile"]), rel=1e-5, abs=1e-9)


def test_the_thinnest_tail_agrees_with_adaptive_quadrature():
    """Here scipy's own density is off by a thousandth."""
    alpha, skew = LAWS[-1]
    centre = skew * math.tan(math.pi * alpha / 2)

    def wave(t, x):
        return math.exp(-(t**alpha)) * math.cos(centre * t**alpha - x * t) / math.pi

    for x in (-17.0, 0.4, 9.0, 17.0):
        expected = integrate.quad(wave, 0, 7, args=(x,), epsabs=1e-14, limit=500)[0]
        assert log_density(np.array([x]), alpha, skew) == pytest.approx(math.log(expected), abs=1e-5)


@pytest.mark.parametrize(("alpha", "skew"), LAWS[:-1])
def test_density_and_distribution_agree_with_scipy(alpha, skew):
    x = np.array([-31.0, -23.0, -6.0, -1.3, 0.4, 2.5, 9.0, 17.0, 26.0])
    assert log_density(x, alpha, skew) == pytest.approx(stats.levy_stable.logpdf(x, alpha, skew), abs=1e-5)
    near = x[2:6]
    expected = stats.levy_stable.cdf(near, alpha, skew)
    assert [stable.cdf(value, alpha, skew) for value in near] == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(("alpha", "skew"), LAWS)
def test_the_series_takes_over_without_a_jump(alpha, skew):
    for side in (-1, 1):
        edge = skew * math.tan(math.pi * alpha / 2) + side * stable.REACH + np.array([-1e-9, 1e-9])
        inside, outside = log_density(edge, alpha, skew)
        assert inside == pytest.approx(outside, abs=1e-5)
        tails = [abs((side > 0) - stable.cdf(value, alpha, skew)) for value in edge]
        assert tails[0] == pytest.approx(tails[1], rel=1e-5)


@pytest.mark.parametrize(("alpha", "skew"), LAWS)
@pytest.mark.parametrize("probability", [1e-5, 0.01, 0.5, 0.9])
def test_quantile_and_tail_mean_are_integrals_of_the_density(alpha, skew, probability):
    (quantile,), (mean,) = stable.lower_tail(probability, alpha, np.array([skew]))
    # Even steps in asinh(x) reach far enough for a tail that falls as slowly as x ** -0.1.
    steps = math.asinh(quantile) - np.concatenate([np.linspace(0, 20, 20001), np.linspace(20, 200, 4001)[1:]])
    x = np.sinh(steps)
    mass = np.exp(log_density(x, alpha, skew)) * np.cosh(steps)
    assert -integrate.simpson(mass, x=steps) == pytest.approx(probability, rel=1e-5)
    assert -integrate.simpson(mass * x, x=steps) / probability == pytest.approx(mean, rel=1e-5)


def test_a_million_draws_agree():
    alpha, skew, probability = 1.7, -0.4, 0.01
    draws = stats.levy_stable.rvs(alpha, skew, size=10**6, random_state=np.random.default_rng(1))
    (quantile, mean), (far, far_mean) = (
        np.ravel(stable.lower_tail(p, alpha, np.array([skew]))) for p in (probability, 1e-4)
    )
    assert (draws < quantile).mean() == pytest.approx(probability, abs=3 * math.sqrt(probability) / 1000)
    # A whole tail's sample mean has no standard error, so the farthest part is cut off on both sides.
    between = draws * ((draws > far) & (draws < quantile))
    expected = probability * mean - 1e-4 * far_mean
    assert between.mean() == pytest.approx(expected, abs=3 * between.std() / 1000)


def test_alpha_two_is_a_normal_law_with_variance_two():
    law, x = stats.norm(scale=math.sqrt(2)), np.array([-40.0, -1.0, 3.0])
    assert log_density(x, 2.0, 0.0) == pytest.approx(law.logpdf(x))
    assert stable.cdf(-1.0, 2.0, 0.0) == pytest.approx(law.cdf(-1.0))
    expected = [law.ppf(0.01), law.expect(ub=law.ppf(0.01), conditional=True)]
    assert np.ravel(stable.lower_tail(0.01, 2.0, np.zeros(1))) == pytest.approx(expected)
    assert stable.mean_absolute(2.0) == pytest.approx(2 * law.expect(lb=0))


def test_a_batch_of_skews_equals_each_alone():
    skews = np.array([0.9, -0.3, 0.0, -0.3, -0.99])
    alone = np.hstack([stable.lower_tail(0.025, 1.5, np.array([skew])) for skew in skews])
    assert np.array(stable.lower_tail(0.025, 1.5, skews)) == pytest.approx(alone, rel=1e-10)


def test_slopes_equal_differences():
    x, alpha, skew, step = np.array([-80.0, -20.0, -2.0, 0.1, 5.0, 40.0]), 1.6, 0.3, 1e-5
    slopes = log_density_and_slopes(x, alpha, skew, tabulate(alpha, skew))[1:]
    for slope, (dx, da, ds) in zip(slopes, step * np.eye(3), strict=True):
        rise = log_density(x + dx, alpha + da, skew + ds) - log_density(x - dx, alpha - da, skew - ds)
        assert slope == pytest.approx(rise / (2 * step), abs=1e-4)
