"""The second step of a refit: how the filtered returns move together, and what to do if that fails."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from backtester.ground.arrays import Floats
from backtester.ground.errors import FitError
from backtester.models.context import Remarks
from backtester.models.forecast import FitRecord
from backtester.models.joint.basis import Basis, find_basis
from backtester.models.joint.dcc import Dcc, fit_dcc
from backtester.models.joint.em import MixtureFit, NotConverged, fit_mixture, fit_normal
from backtester.models.joint.families import FAMILIES, Family
from backtester.models.joint.mixture import NormalMixture
from backtester.models.joint.ranking import rank_distributions
from backtester.models.joint.sample import JointSample
from backtester.models.joint.settings import JointSettings
from backtester.models.joint.shocks import HistoricalShocks, MixtureShocks, Shocks
from backtester.models.joint.shrinkage import best_intensity, shrink
from backtester.models.stand_ins import fewest_days

NOISY_DAYS_PER_ASSET = 4.0
"""Below this the least risky portfolio's deviation is understated by a quarter or more."""
LEAST_FORCED_SHRINKAGE = 0.01


@dataclass(frozen=True, eq=False)
class Dependence:
    """The distribution of filtered returns. It is fitted to the `names`, which are independent."""

    names: tuple[str, ...]
    basis: Basis
    sample: JointSample
    crowded: bool
    fit: MixtureFit | None
    """None if the shocks are historical."""
    shrinkage: float
    shocks: Shocks
    dcc: Dcc | None
    records: tuple[FitRecord, ...]

    def after(self, residuals: Floats) -> "Dependence":
        """Take in more days of every asset."""
        if self.dcc is None:
            return self
        return replace(self, dcc=self.dcc.after(residuals[:, self.basis.independent]))

    def tomorrow(self) -> tuple[Floats, Floats]:
        """Each asset's mean filtered return, and its loadings on the shocks."""
        loadings = self.basis.loadings
        mean = self.basis.offset + loadings @ self.shocks.mean
        if self.dcc is not None:
            # Only the correlations are to move, so each asset gets its own deviation back.
            bend, root = self.dcc.bend(self.shrinkage), self.shocks.root
            kept = np.linalg.norm(root, axis=0) / np.linalg.norm(root @ bend.T, axis=0)
            loadings = loadings @ (kept[:, np.newaxis] * bend)
        return mean, loadings

    def rivals(self) -> list[dict[str, object]]:
        chosen = "historical" if self.fit is None else self.fit.distribution.family.name
        return [] if self.crowded else rank_distributions(self.sample, chosen)


def fit_dependence(
    model: JointSettings, sample: JointSample, assets: list[str], last: Dependence | None, remarks: Remarks
) -> Dependence:
    """Fit assets that all vary. If `last` was of the same ones, it is the start and the fallback."""
    common = sample.common()
    basis = find_basis(common.values, copies_only=len(common.values) < fewest_days(len(assets)))
    names = tuple(assets[column] for column in basis.independent)
    if not names:
        raise FitError("No asset's filtered returns vary on the days that carry weight.")
    if len(names) < len(assets):
        remarks.notes.append(
            f"The filtered returns of {', '.join(name for name in assets if name not in names)} repeat those "
            "of other assets, so the model moves them together."
        )
    crowded = len(names) > 2 and common.weights.sum() < fewest_days(len(names))
    sample = (common if crowded else sample).of(basis.independent)
    last = last if last is not None and last.names == names else None

    normal = fit_normal(sample)
    completed = sample.completed(normal.location, normal.dispersion)
    fit, converged = None, True
    if model.distribution != "historical":
        fit, converged = _fit_or_fall_back(FAMILIES[model.distribution], sample, crowded, last, remarks)
    shrinkage = _shrinkage(model, sample, completed, crowded, remarks)
    if fit is None:
        shocks: Shocks = HistoricalShocks(completed, sample.probabilities)
        records = [FitRecord("law", {"days": len(completed)}, np.nan, converged)]
    else:
        shocks = MixtureShocks(
            replace(fit.distribution, dispersion=shrink(fit.distribution.dispersion, shrinkage))
        )
        params = _params(fit.distribution, names) | ({"shrinkage": shrinkage} if shrinkage else {})
        records = [FitRecord("law", params, fit.loglik, converged)]
    dcc = None
    if model.correlation == "dcc" and len(names) > 1:
        dcc = fit_dcc(sample, normal, None if last is None else last.dcc)
        records.append(FitRecord("dcc", {"a": dcc.a, "b": dcc.b}, dcc.loglik, dcc.converged))
        if not dcc.converged:
            remarks.failures.append("The DCC fit did not converge. The best a and b that it found are used.")
    return Dependence(names, basis, sample, crowded, fit, shrinkage, shocks, dcc, tuple(records))


def _fit_or_fall_back(
    family: Family, sample: JointSample, crowded: bool, last: Dependence | None, remarks: Remarks
) -> tuple[MixtureFit | None, bool]:
    """A distribution, or None for the historical shocks, and whether it is today's fit of the family."""
    good = (
        last.fit
        if last is not None and last.fit is not None and last.fit.distribution.family is family
        else None
    )
    for start in [None] if good is None else [good.distribution, None]:
        try:
            fit = fit_mixture(family, sample, start, crowded=crowded)
        except NotConverged as cause:
            failure = f"EM did not converge for the {family.name} distribution: {cause}."
            continue
        if any(
            value < 1.001 * shape.low
            for shape, value in zip(family.shapes, fit.distribution.shape, strict=True)
        ):
            remarks.notes.append(
                f"The tails are as heavy as {family.name} allows, so it may fit badly. Many days "
                'without a price move can cause this: try distribution = "historical".'
            )
        return fit, True
    if good is not None and last is not None and (last.crowded <= crowded):
        remarks.failures.append(f"{failure} The last good parameters were kept.")
        return good, False
    if family.skewed:
        with suppress(NotConverged):
            fit = fit_mixture(FAMILIES["t"], sample, crowded=crowded)
            remarks.failures.append(f"{failure} The t distribution is used instead.")
            return fit, False
    remarks.failures.append(f"{failure} The historical filtered returns are used instead.")
    return None, False


def _shrinkage(
    model: JointSettings, sample: JointSample, completed: Floats, crowded: bool, remarks: Remarks
) -> float:
    assets, days = completed.shape[1], sample.common().weights.sum()
    if model.distribution == "historical":
        if crowded:
            remarks.notes.append(
                f"The {assets} assets share too few days for historical returns to show how they move "
                "together, so an optimised portfolio's risk is understated. Use a longer window, or another "
                'distribution with shrinkage = "auto".'
            )
        return 0.0
    if model.shrinkage == 0.0 and not crowded:
        if assets > 2 and days < NOISY_DAYS_PER_ASSET * assets:
            remarks.notes.append(
                f"The {assets} assets share fewer than {NOISY_DAYS_PER_ASSET:g} days each, so an optimised "
                'portfolio\'s risk is understated. Use a longer window, or shrinkage = "auto".'
            )
        return 0.0
    if model.shrinkage in (0.0, "auto"):
        centred = completed - sample.probabilities @ completed
        intensity = best_intensity(centred / np.sqrt(sample.probabilities @ centred**2), sample.probabilities)
    else:
        intensity = float(model.shrinkage)
    intensity = max(intensity, LEAST_FORCED_SHRINKAGE) if crowded else intensity
    if model.shrinkage == 0.0:
        remarks.failures.append(
            f"{days:.0f} days' weight is too little to estimate the correlations of {assets} assets, so they "
            f"were shrunk {intensity:.0%} of the way to their average. Use a longer window, "
            'or shrinkage = "auto".'
        )
    return intensity


def _params(distribution: NormalMixture, names: tuple[str, ...]) -> dict[str, float]:
    vectors = {"location": distribution.location, "dispersion": np.diagonal(distribution.dispersion)}
    vectors |= {"skew": distribution.skew} if distribution.family.skewed else {}
    by_asset = {
        f"{key}[{name}]": float(value)
        for key, vector in vectors.items()
        for name, value in zip(names, vector, strict=True)
    }
    return distribution.named_shape | by_asset
