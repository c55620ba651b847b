"""Weighted maximum likelihood for a normal mixture, by EM.

Each round sets the location, skew and dispersion as in McNeil, Frey and Embrechts (2005, algorithm 3.14).
It then maximises the likelihood itself over the mixing distribution's shape and scale, which saves most
rounds.
"""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from backtester.ground.arrays import Floats
from backtester.ground.errors import FitError
from backtester.models.joint.days import Days
from backtester.models.joint.families import FAMILIES, Family
from backtester.models.joint.mixing import Mixing
from backtester.models.joint.mixture import NormalMixture
from backtester.models.joint.sample import JointSample
from backtester.models.joint.shrinkage import shrink

MOST_ROUNDS = 300
TOLERANCE = 1e-9
"""EM has converged when a round moves the log-likelihood of an average day by less."""

_ROUNDS_PER_LEAP = 5


@dataclass(frozen=True)
class MixtureFit:
    distribution: NormalMixture
    loglik: float
    """The sum of the weighted log-densities."""
    rounds: int = 0


class NotConverged(FitError):
    """EM found no maximum. Its text is the cause."""


def fit_normal(sample: JointSample) -> NormalMixture:
    ones = np.ones(len(sample.values))
    return _maximise(FAMILIES["normal"], (), sample, ones, ones)


def fit_mixture(
    family: Family, sample: JointSample, start: NormalMixture | None = None, *, crowded: bool = False
) -> MixtureFit:
    """Fit assets that are linearly independent, or raise `NotConverged`.

    If `crowded` they need not be, and may outnumber the days, which they must all share: the days are then
    weighed as if all pairs were equally correlated. The dispersion still comes back unshrunk.
    """
    if family.mixing is None:
        distribution = fit_normal(sample)
        judge = replace(distribution, dispersion=shrink(distribution.dispersion, float(crowded)))
        densities = [judge.log_density(sample.values[days, :width]) for days, width in sample.spans]
        return MixtureFit(distribution, float(sample.weights @ np.concatenate(densities)))
    if start is None:
        start = replace(fit_normal(sample), family=family, shape=tuple(each.start for each in family.shapes))
    with np.errstate(all="ignore"):
        run, rounds = [_Round(start, sample, crowded)], 1
        while rounds < MOST_ROUNDS:
            run.append(_Round(run[-1].next_law(), sample, crowded))
            rounds += 1
            if abs(run[-1].loglik - run[-2].loglik) < TOLERANCE:
                return MixtureFit(run[-1].distribution, run[-1].loglik * float(sample.weights.sum()), rounds)
            if len(run) == _ROUNDS_PER_LEAP:
                run = [_leap(run[-3:], sample, crowded)]
                rounds += 1
    raise NotConverged(f"it was still moving after {MOST_ROUNDS} rounds")


class _Round:
    """A distribution with its best shape and scale, and an average day's log-likelihood under it."""

    def __init__(self, distribution: NormalMixture, sample: JointSample, crowded: bool) -> None:
        try:
            days = Days(
                replace(distribution, dispersion=shrink(distribution.dispersion, float(crowded))), sample
            )
        except np.linalg.LinAlgError:
            raise NotConverged("the dispersion matrix became singular") from None
        shape, self._factor, self.loglik = days.best_mixing()
        self.distribution = replace(distribution, shape=shape).rescaled(self._factor)
        assert isinstance(self.distribution.mixing, Mixing)
        self._days, self._sample, self._mixing = days, sample, self.distribution.mixing
        has_pole = self._mixing.chi == 0.0 and self._mixing.index <= len(distribution.location) / 2
        if not np.isfinite(self.loglik) or (has_pole and days.touches_a_day):
            raise NotConverged("the likelihood has no upper bound")

    def next_law(self) -> NormalMixture:
        expectations = self._days.expectations(self._mixing, self._factor)
        try:
            return _maximise(self.distribution.family, self.distribution.shape, self._sample, *expectations)
        except np.linalg.LinAlgError:
            raise NotConverged("the dispersion matrix became singular") from None


def _leap(run: list[_Round], sample: JointSample, crowded: bool) -> _Round:
    """Extrapolate three rounds if that gains (Varadhan and Roland, 2008). Near the normal, EM crawls."""
    first, second, third = (
        np.vstack([r.distribution.location, r.distribution.skew, r.distribution.dispersion]) for r in run
    )
    step, turn = second - first, third - 2.0 * second + first
    length = np.linalg.norm(step) / np.linalg.norm(turn)
    while 1.5 < length < np.inf:
        aim = first + 2.0 * length * step + length**2 * turn
        with suppress(NotConverged):
            distribution = replace(run[-1].distribution, location=aim[0], skew=aim[1], dispersion=aim[2:])
            landed = _Round(distribution, sample, crowded)
            if landed.loglik > run[-1].loglik:
                return landed
        length /= 3.0
    return run[-1]


def _maximise(
    family: Family, shape: tuple[float, ...], sample: JointSample, inverse: Floats, direct: Floats
) -> NormalMixture:
    """The M step, given each day's E[1 / W] and E[W].

    Given W the distribution is normal, so its likelihood factors into one regression for each group of assets
    that begin on one day: on a constant, on W and on the older assets, with weights 1 / W (Anderson, 1957).
    """
    assets = sample.values.shape[1]
    lead = 1 + family.skewed
    moments = np.zeros((lead + assets, lead + assets))
    regressions = []
    olders = [0, *(span.width for span in sample.spans[:-1])]
    for (days, width), older in zip(sample.spans[::-1], olders[::-1], strict=True):
        values, weights = sample.values[days, :width], sample.weights[days]
        pull = weights * inverse[days]
        scaled = values * np.sqrt(pull)[:, np.newaxis]
        known, new = slice(lead + older), slice(lead + older, lead + width)
        cross = np.array([pull, weights][:lead]) @ values
        corner = np.array([[pull.sum(), weights.sum()], [weights.sum(), weights @ direct[days]]])
        moments[: new.stop, : new.stop] += np.block(
            [[corner[:lead, :lead], cross], [cross.T, scaled.T @ scaled]]
        )
        slopes = np.linalg.solve(moments[known, known], moments[known, new])
        errors = (moments[new, new] - moments[new, known] @ slopes) / sample.weights[days.start :].sum()
        regressions.append((older, width, slopes, (errors + errors.T) / 2.0))

    location_and_skew, dispersion = np.zeros((2, assets)), np.zeros((assets, assets))
    for older, width, slopes, errors in reversed(regressions):
        new, betas = slice(older, width), slopes[lead:]
        location_and_skew[:lead, new] = slopes[:lead] + location_and_skew[:lead, :older] @ betas
        dispersion[:older, new] = dispersion[:older, :older] @ betas
        dispersion[new, :older] = dispersion[:older, new].T
        dispersion[new, new] = errors + dispersion[new, :older] @ betas
    return NormalMixture(family, shape, location_and_skew[0], location_and_skew[1], dispersion)
