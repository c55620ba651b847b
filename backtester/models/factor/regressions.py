"""The model as a chain of regressions whose residuals are the independent shocks.

Each factor is regressed on the factors before it, and each asset on all of them. The chain is triangular, so
the joint density is the product of the residuals' densities, and each series may bring its own days.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from backtester.ground.arrays import Floats
from backtester.ground.errors import FitError
from backtester.models.univariate.decay import likelihood_weights

# A residual under this size, as a return, is rounding.
NEGLIGIBLE = 1e-9
# Two assets whose residuals correlate more than this cannot be taken to diversify each other.
TWIN_CORRELATION = 0.95
# With over half of the days at one point, a stable likelihood grows without end as the scale shrinks.
MOST_UNCHANGED = 0.4
MOST_UNDERSTATED = 1.2


@dataclass(frozen=True, eq=False)
class FactorSample:
    """The returns that are fitted. The factors' columns come first, and an asset's may start with NaN."""

    names: tuple[str, ...]
    factors: int
    returns: Floats
    decay: float = 1.0

    @cached_property
    def weights(self) -> Floats:
        return likelihood_weights(self.decay, len(self.returns))


@dataclass(frozen=True, eq=False)
class Regression:
    """One column on a constant and its parents, by weighted least squares over the column's own days."""

    column: int
    parents: tuple[int, ...]
    weights: Floats
    coefficients: Floats
    """The intercept, then a loading on each parent."""
    residuals: Floats
    basis: Floats
    """Rows that span the regressors, and have a weighted mean square of one and no weighted correlation."""
    to_coefficients: Floats
    """Turns a combination of the basis into coefficients."""
    size: float
    """The weighted mean absolute residual, or zero if the parents explain everything."""
    unchanged: float
    """The weighted share of days with a return of exactly zero."""

    @property
    def is_constant(self) -> bool:
        return self.size == 0.0 and bool(np.all(np.abs(self.coefficients[1:]) < 1e-6))

    @property
    def has_likelihood(self) -> bool:
        return self.size > 0.0 and self.unchanged <= MOST_UNCHANGED


def regress_all(sample: FactorSample) -> tuple[list[Regression], list[str]]:
    """A regression for each column, every one after its parents, and what the user should know of them."""
    factors = [_regress(sample, column, tuple(range(column))) for column in range(sample.factors)]
    notes = [note for factor in factors for note in _check_factor(sample, factor)]
    parents = tuple(range(sample.factors))
    assets = [_regress(sample, column, parents) for column in range(sample.factors, len(sample.names))]
    assets.sort(key=lambda asset: -len(asset.residuals))
    for child, twin in _twins(assets):
        assets[child] = _regress(sample, assets[child].column, (*parents, assets[twin].column))
        notes.append(
            f"{sample.names[assets[child].column]} moves almost exactly with "
            f"{sample.names[assets[twin].column]}, so the model lets the two share a shock."
        )
    for asset in assets:
        if asset.is_constant:
            notes.append(f"{sample.names[asset.column]} has a constant return, so it is taken as riskless.")
    if _understated(sample, assets) > MOST_UNDERSTATED:
        notes.append(
            "The assets move together in ways that the factors miss, so risk is understated: an equal mix "
            f"varies over {MOST_UNDERSTATED - 1:.0%} more than the model allows. Add a broader factor."
        )
    return factors + assets, notes


def _regress(sample: FactorSample, column: int, parents: tuple[int, ...]) -> Regression:
    first = int(np.isnan(sample.returns[:, column]).sum())
    returns, weights = sample.returns[first:, column].copy(), sample.weights[first:]
    shares = weights / weights.sum()
    regressors = np.vstack([np.ones(len(returns)), *(sample.returns[first:, parent] for parent in parents)])
    sizes, axes = np.linalg.eigh((regressors * shares) @ regressors.T)
    kept = sizes > 1e-14 * sizes[-1]
    to_coefficients = axes[:, kept] / np.sqrt(sizes[kept])
    basis = to_coefficients.T @ regressors
    combination = basis @ (shares * returns)
    # A second pass takes out the rounding of the first, so that an exact fit is seen to be one.
    combination += basis @ (shares * (returns - combination @ basis))
    residuals = returns - combination @ basis
    size = float(shares @ np.abs(residuals))
    regression = Regression(
        column=column,
        parents=parents,
        weights=weights,
        coefficients=to_coefficients @ combination,
        residuals=residuals,
        basis=basis,
        to_coefficients=to_coefficients,
        size=size,
        unchanged=float(shares @ (returns == 0.0)),
    )
    if size > NEGLIGIBLE:
        return regression
    return replace(regression, size=0.0, residuals=np.zeros(len(returns)))


def _check_factor(sample: FactorSample, factor: Regression) -> list[str]:
    name = sample.names[factor.column]
    if factor.size == 0.0:
        cause = "does not vary" if factor.is_constant else "only repeats the factors before it"
        raise FitError(f"The factor {name} {cause}. Remove it from factors, or choose another.")
    remedy = "If its market was closed on those days, leave their cells empty."
    if factor.unchanged > MOST_UNCHANGED:
        raise FitError(f"The factor {name} is unchanged on over {MOST_UNCHANGED:.0%} of the days. {remedy}")
    if factor.unchanged > 0.15:
        return [f"The factor {name} is unchanged on over 15% of the days, which distorts the fit. {remedy}"]
    return []


def _twins(assets: list[Regression]) -> list[tuple[int, int]]:
    """Positions of an asset and of the earlier one that it copies most closely, over the later one's days."""
    days = max((len(asset.residuals) for asset in assets), default=0)
    residuals = np.zeros((len(assets), days))
    for row, asset in zip(residuals, assets, strict=True):
        row[days - len(asset.residuals) :] = asset.residuals * np.sqrt(asset.weights)
    products = residuals @ residuals.T
    squares_of_last = np.cumsum(residuals[:, ::-1] ** 2, axis=1)
    pairs = []
    for child in range(1, len(assets)):
        squares = squares_of_last[: child + 1, len(assets[child].residuals) - 1]
        correlations = np.abs(products[child, :child]) / np.sqrt(squares[:-1] * squares[-1] + 1e-300)
        # Of several exact copies, the first is the one that keeps a shock of its own.
        twin = int(correlations.round(6).argmax())
        if correlations[twin] > TWIN_CORRELATION:
            pairs.append((child, twin))
    return pairs


def _understated(sample: FactorSample, assets: list[Regression]) -> float:
    """The deviation of an equal mix of the assets, over what it would be with uncorrelated residuals."""
    if not assets:
        return 1.0
    days = len(assets[-1].residuals)
    shares = sample.weights[-days:] / sample.weights[-days:].sum()
    residuals = np.array([asset.residuals[-days:] for asset in assets])
    mix = sample.returns[-days:, sample.factors :].sum(axis=1)
    own = residuals.sum(axis=0)
    variance = shares @ (mix - shares @ mix) ** 2
    modelled = variance - shares @ own**2 + (residuals**2 @ shares).sum()
    return float(np.sqrt(variance / modelled)) if modelled > NEGLIGIBLE**2 else 1.0
