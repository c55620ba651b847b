"""The distributions side by side, by information criterion (Hu and Kercheval, 2008, exhibit 4)."""

import math

from backtester.models.joint.em import NotConverged, fit_mixture
from backtester.models.joint.families import FAMILIES
from backtester.models.joint.sample import JointSample


def rank_distributions(sample: JointSample, chosen: str) -> list[dict[str, object]]:
    """A row for each distribution, the lowest AIC first. One that EM cannot fit is last, without figures.

    Unequal weights are scaled to sum to the number of equally weighted days that would tell as much.
    """
    days = 1.0 / float(sample.probabilities @ sample.probabilities)
    rows: list[tuple[float, dict[str, object]]] = []
    for name, family in FAMILIES.items():
        parameters = family.parameters(sample.values.shape[1])
        row: dict[str, object] = {"law": name, "chosen": name == chosen, "parameters": parameters}
        try:
            fit = fit_mixture(family, sample)
        except NotConverged:
            rows.append(
                (math.inf, row | {"loglik": None, "aic": None, "bic": None, "shape": "no convergence"})
            )
            continue
        loglik = fit.loglik * days / float(sample.weights.sum())
        aic, bic = 2.0 * (parameters - loglik), parameters * math.log(days) - 2.0 * loglik
        shape = ", ".join(f"{key} {value:.3g}" for key, value in fit.distribution.named_shape.items())
        rows.append((aic, row | {"loglik": loglik, "aic": aic, "bic": bic, "shape": shape}))
    return [row for _, row in sorted(rows, key=lambda pair: pair[0])]
