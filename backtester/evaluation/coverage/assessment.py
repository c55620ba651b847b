"""Every test of one series of forecasts at one level, as one flat record."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from backtester.evaluation.coverage import berkowitz, counts, shortfall
from backtester.evaluation.coverage.basel import BASEL_DAYS, traffic_light
from backtester.evaluation.coverage.duration import duration
from backtester.evaluation.coverage.dynamic_quantile import dynamic_quantile
from backtester.evaluation.coverage.losses import fissler_ziegel_loss, quantile_loss
from backtester.evaluation.coverage.outcome import Outcome
from backtester.ground.arrays import Floats

# The key of the p-value that holds in a finite sample, for each test that has one.
FINITE_SAMPLE_KEYS = {
    "kupiec": "kupiec_exact_p",
    "independence": "independence_exact_p",
    "conditional": "conditional_exact_p",
    "duration": "duration_discrete_p",
    "dq": "dq_simulated_p",
    "berkowitz_tail": "berkowitz_tail_simulated_p",
    "mcneil_frey": "mcneil_frey_simulated_p",
}


def assess(
    realised: Floats,
    var: Floats,
    confidence: float,
    *,
    es: Floats | None = None,
    pit: Floats | None = None,
    std: Floats | None = None,
    seed: int = 0,
) -> dict[str, Any]:
    """Test forecasts, oldest first, each beside the return that it judges.

    A violation is `realised < -var`. A day without a return or a VaR is left out. The tests are those of
    Kupiec (1995), Christoffersen (1998), Christoffersen and Pelletier (2004), Engle and Manganelli (2004),
    Berkowitz (2001), McNeil and Frey (2000), and Acerbi and Székely (2014).

    Parameters
    ----------
    realised : ndarray
        Each day's return, negative for a loss.
    var : ndarray
        The VaR that was forecast for that day, as a positive loss in the same units.
    confidence : float
        That of the VaR and the ES, such as 0.99.
    es : ndarray, optional
        The forecast ES, as a positive loss. Its tests use the `es_days` on which it is finite and positive.
    pit : ndarray, optional
        The forecast chance of a return no higher than the realised one, for Berkowitz's tests.
    std : ndarray, optional
        The forecast standard deviation, which scales the residuals of McNeil and Frey's test.
    seed : int, default 0
        For the simulated p-values.

    Returns
    -------
    dict
        Counts, statistics, p-values and mean losses. The keys are always the same, and a value that does not
        exist is None.

    Examples
    --------
    >>> import numpy as np
    >>> from backtester.evaluation.coverage import assess
    >>> realised = np.zeros(250)
    >>> realised[[40, 200]] = -0.03
    >>> record = assess(realised, np.full(250, 0.02), 0.99)
    >>> record["violations"], record["traffic_light"], round(record["kupiec_p"], 2)
    (2, 'green', 0.74)
    """
    judged = np.isfinite(realised) & np.isfinite(var)
    realised, var, es, pit, std = (
        np.full(judged.sum(), np.nan) if series is None else np.asarray(series, dtype=float)[judged]
        for series in (realised, var, es, pit, std)
    )
    tail, days, loss = round(1 - confidence, 14), len(realised), -realised
    hits = loss > var
    violations = int(hits.sum())
    recent = int(hits[-BASEL_DAYS:].sum()) if days >= BASEL_DAYS else None
    has_es = np.isfinite(es) & (es > 0)
    beyond = hits & has_es
    scores = berkowitz.normal_scores(pit)
    outcomes = {
        "kupiec": counts.kupiec(violations, days, tail) if days else Outcome(),
        "independence": counts.independence(hits),
        "conditional": counts.conditional_coverage(hits, tail),
        "duration": duration(hits, seed),
        "dq": dynamic_quantile(hits, var, tail, seed),
        "berkowitz": berkowitz.whole_distribution(scores),
        "berkowitz_tail": berkowitz.left_tail(scores, tail, seed),
        "mcneil_frey": shortfall.mcneil_frey(loss[beyond], es[beyond], std[beyond], seed),
        "acerbi_szekely_z1": shortfall.acerbi_szekely_z1(loss[beyond], es[beyond], seed),
        "acerbi_szekely_z2": shortfall.acerbi_szekely_z2(loss[has_es], var[has_es], es[has_es], tail),
    }
    record: dict[str, Any] = {
        "confidence": float(confidence),
        "days": days,
        "violations": violations,
        "rate": violations / days if days else None,
        **{f"{test}_p": outcome.p for test, outcome in outcomes.items()},
        **{key: outcomes[test].finite_p for test, key in FINITE_SAMPLE_KEYS.items()},
        **{f"{test}_statistic": outcome.statistic for test, outcome in outcomes.items()},
        "traffic_light": traffic_light(violations, days, confidence) if days else None,
        "violations_last_250": recent,
        "traffic_light_last_250": None if recent is None else traffic_light(recent, BASEL_DAYS, confidence),
        "es_days": int(has_es.sum()),
        "quantile_loss": float(quantile_loss(realised, var, confidence).mean()) if days else None,
        "fissler_ziegel_loss": (
            float(fissler_ziegel_loss(realised, var, es, confidence).mean()) if days else None
        ),
    }
    return {
        key: None if isinstance(value, float) and not math.isfinite(value) else value
        for key, value in record.items()
    }


def best_p(record: Mapping[str, Any], test: str) -> float | None:
    """The p-value to judge a test such as "kupiec" by: the exact or simulated one where there is one.

    Parameters
    ----------
    record : mapping
        What `assess` returned, or a row of `Result.coverage`.
    test : str
        "kupiec", "independence", "conditional", "duration", "dq", "berkowitz", "berkowitz_tail",
        "mcneil_frey", "acerbi_szekely_z1" or "acerbi_szekely_z2".

    Examples
    --------
    >>> from backtester.evaluation.coverage import best_p
    >>> best_p({"kupiec_p": 0.03, "kupiec_exact_p": 0.09}, "kupiec")
    0.09
    """
    finite = record.get(FINITE_SAMPLE_KEYS.get(test, ""))
    return record[f"{test}_p"] if finite is None or math.isnan(finite) else finite
