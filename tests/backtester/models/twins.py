"""Slow, obvious versions of the univariate models, written from their formulas and in their parameters."""

import math

import numpy as np
from scipy import stats

TRUTHS = {
    "constant": {"variance": 1.3},
    "ewma": {"smoothing": 0.94},
    "garch": {"omega": 0.05, "alpha": 0.1, "beta": 0.85},
    "gjr": {"omega": 0.05, "alpha": 0.04, "gamma": 0.12, "beta": 0.85},
    "ngarch": {"omega": 0.05, "alpha": 0.08, "theta": 0.7, "beta": 0.83},
    "egarch": {"omega": 0.01, "alpha": 0.18, "gamma": -0.09, "beta": 0.95},
    "aparch": {"omega": 0.05, "alpha": 0.1, "gamma": 0.4, "beta": 0.86, "delta": 1.4},
}
SHAPES = {"normal": {}, "t": {"nu": 7.0}, "skewed_t": {"nu": 7.0, "lambda": -0.2}}


def next_variance(volatility, p, variance, shock):
    std = math.sqrt(variance)
    match volatility:
        case "constant":
            return p["variance"]
        case "ewma":
            return 0.06 * shock**2 + 0.94 * variance
        case "garch" | "gjr":
            return (
                p["omega"] + (p["alpha"] + p.get("gamma", 0) * (shock < 0)) * shock**2 + p["beta"] * variance
            )
        case "ngarch":
            return p["omega"] + p["alpha"] * (shock - p["theta"] * std) ** 2 + p["beta"] * variance
        case "egarch":
            news = p["alpha"] * (abs(shock / std) - math.sqrt(2 / math.pi)) + p["gamma"] * shock / std
            return math.exp(p["omega"] + news + p["beta"] * math.log(variance))
    news = p["alpha"] * max(abs(shock) - p["gamma"] * shock, 0) ** p["delta"]
    return (p["omega"] + news + p["beta"] * std ** p["delta"]) ** (2 / p["delta"])


def first_variance(volatility, p, shocks):
    square = np.mean(shocks**2)
    if volatility == "ngarch":
        return p["omega"] + (p["alpha"] * (1 + p["theta"] ** 2) + p["beta"]) * square
    if volatility == "egarch":
        return math.exp(p["omega"] + p["beta"] * math.log(square))
    power = p.get("delta", 2) / 2
    return np.mean([next_variance(volatility, p, square, shock) ** power for shock in shocks]) ** (1 / power)


def filtered(volatility, p, returns):
    """Each day's shock, and each day's variance with tomorrow's at the end."""
    shocks = returns - p.get("mu", 0) - p.get("phi", 0) * np.r_[returns.mean(), returns[:-1]]
    variances = [first_variance(volatility, p, shocks)]
    for shock in shocks:
        variances.append(next_variance(volatility, p, variances[-1], shock))
    return shocks, np.array(variances)


def log_density(p, z):
    """Hansen's (1994) eq. 10, which is the t without lambda, and the normal without nu."""
    if "nu" not in p:
        return stats.norm.logpdf(z)
    nu, skew = p["nu"], p.get("lambda", 0.0)
    c = math.exp(math.lgamma((nu + 1) / 2) - math.lgamma(nu / 2)) / math.sqrt(math.pi * (nu - 2))
    a = 4 * skew * c * (nu - 2) / (nu - 1)
    b = math.sqrt(1 + 3 * skew**2 - a**2)
    u = (b * z + a) / np.where(z < -a / b, 1 - skew, 1 + skew)
    return math.log(b * c) - (nu + 1) / 2 * np.log1p(u**2 / (nu - 2))


def loglik(volatility, p, returns, decay=1.0):
    shocks, variances = filtered(volatility, p, returns)
    std = np.sqrt(variances[:-1])
    return decay ** np.arange(len(returns))[::-1] @ (log_density(p, shocks / std) - np.log(std))


def simulate(volatility, p, days, seed):
    from arch.univariate import SkewStudent

    generator = np.random.default_rng(seed)
    if "nu" in p:
        draws = SkewStudent().ppf(generator.random(days), [p["nu"], p.get("lambda", 0.0)])
    else:
        draws = generator.standard_normal(days)
    variance, returns = p.get("variance", 1.0), [0.0]
    for z in draws.tolist():
        shock = math.sqrt(variance) * z
        returns.append(p.get("mu", 0) + p.get("phi", 0) * returns[-1] + shock)
        variance = next_variance(volatility, p, variance, shock)
    return np.array(returns[1:])


def garch_returns(days=1000, seed=0):
    """Fractions, with a skewed t."""
    return simulate("garch", TRUTHS["garch"] | SHAPES["skewed_t"] | {"mu": 0.04}, days, seed) / 100
