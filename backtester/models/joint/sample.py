"""The filtered returns that a distribution is fitted to, where some assets begin later than others."""

import itertools
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from backtester.ground.arrays import Floats, Ints


class Span(NamedTuple):
    """The days on which the first `width` assets, and no others, have a value."""

    days: slice
    width: int


@dataclass(frozen=True, eq=False)
class JointSample:
    """Days by assets, with the longest history first. An asset is NaN before its first day, and only then."""

    values: Floats
    weights: Floats
    """Each day's likelihood weight. The last day's is 1."""

    @cached_property
    def first_days(self) -> Ints:
        return np.count_nonzero(np.isnan(self.values), axis=0)

    @cached_property
    def spans(self) -> tuple[Span, ...]:
        edges = [*np.unique(self.first_days).tolist(), len(self.values)]
        return tuple(
            Span(slice(first, end), int(np.count_nonzero(self.first_days <= first)))
            for first, end in itertools.pairwise(edges)
        )

    @cached_property
    def probabilities(self) -> Floats:
        return self.weights / self.weights.sum()

    def common(self) -> "JointSample":
        """The days on which every asset has a value."""
        days = self.spans[-1].days
        return JointSample(self.values[days], self.weights[days])

    def of(self, assets: Ints) -> "JointSample":
        """Some of the assets, in their order here, from the first day that one of them has."""
        first = self.first_days[assets[0]]
        return JointSample(np.ascontiguousarray(self.values[first:, assets]), self.weights[first:])

    def completed(self, mean: Floats, covariance: Floats) -> Floats:
        """With a late asset's missing days filled in from its regression on the older assets.

        Its own regression errors are added in rotation, so that its variance and tails are kept.
        """
        values = self.values.copy()
        for older, (days, width) in zip((span.width for span in self.spans), self.spans[1:], strict=False):
            slopes = np.linalg.solve(covariance[:older, :older], covariance[:older, older:width])
            explained = (values[:, :older] - mean[:older]) @ slopes
            errors = values[days.start :, older:width] - explained[days.start :]
            rotation = np.arange(-days.start, 0) % len(errors)
            values[: days.start, older:width] = explained[: days.start] + errors[rotation]
        return values
