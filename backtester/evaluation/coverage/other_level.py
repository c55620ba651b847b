"""Tests of an ES whose own VaR is not known, as when banks report a 97.5% ES beside a 99% VaR."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.special import ndtr

from backtester.evaluation.coverage import shortfall
from backtester.evaluation.coverage.outcome import Outcome
from backtester.evaluation.performance import realised_tail
from backtester.ground.arrays import Floats

FEWEST_IN_TAIL = 4


def es_ratio(loss: Floats, es: Floats, confidence: float) -> Outcome:
    """The historical ES of loss over forecast ES, which should be 1, with a one-sided p-value.

    This is the intercept test of Bayer and Dimitriadis (2022), on ratios in place of differences. A sample
    ES is a quantile plus the mean of `max(x - quantile, 0) / tail`, and has that mean's standard error.
    """
    days, tail = len(loss), 1 - confidence
    if round(days * tail, 9) < FEWEST_IN_TAIL:
        return Outcome()
    quantile, ratio = realised_tail(-loss / es, confidence)
    error = np.maximum(loss / es - quantile, 0.0).std(ddof=1) / (tail * math.sqrt(days))
    return Outcome(ratio, float(ndtr((1 - ratio) / error)) if error > 0 else None)


def assess_es(series: Mapping[str, Floats], confidence: float, seed: int) -> dict[str, Any]:
    """The keys that `assess` leaves open without an ES. A `pit` tells which days were in the ES's tail."""
    has_es = np.isfinite(series["es"]) & (series["es"] > 0)
    loss, es = -series["realised"][has_es], series["es"][has_es]
    outcomes = {"es_ratio": es_ratio(loss, es, confidence)}
    record: dict[str, Any] = {"es_confidence": confidence, "es_days": len(es)}
    if "pit" in series:
        beyond = series["pit"][has_es] < 1 - confidence
        std = series["std"][has_es][beyond] if "std" in series else None
        outcomes["mcneil_frey"] = shortfall.mcneil_frey(loss[beyond], es[beyond], std, seed)
        outcomes["acerbi_szekely_z1"] = shortfall.acerbi_szekely_z1(loss[beyond], es[beyond], seed)
        record["mcneil_frey_simulated_p"] = outcomes["mcneil_frey"].finite_p
    for test, outcome in outcomes.items():
        record |= {f"{test}_statistic": outcome.statistic, f"{test}_p": outcome.p}
    return record
