"""The named members of the generalised hyperbolic family (Hu and Kercheval, 2008, "Some Special Cases")."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from backtester.models.joint.mixing import log_bessel_k


class Shape(NamedTuple):
    """A positive parameter of the mixing distribution. At `high` the mixture is all but normal."""

    name: str
    low: float
    start: float
    high: float


@dataclass(frozen=True)
class Family:
    """A mixing distribution up to its shape. Its scale is fixed, as the dispersion matrix has one."""

    name: str
    shapes: tuple[Shape, ...] = ()
    mixing: Callable[..., tuple[Any, Any, Any]] | None = None
    """From shapes, as numbers or arrays, to (index, chi, psi). None for the normal distribution."""
    skewed: bool = False

    def parameters(self, assets: int) -> int:
        """How many numbers a fit estimates."""
        return assets * (1 + self.skewed) + assets * (assets + 1) // 2 + len(self.shapes)


def unit_mean(index: Any, alpha_bar: Any) -> tuple[Any, Any, Any]:
    """The mixing distribution with this index, chi * psi = alpha_bar ** 2, and E[W] = 1."""
    ratio = np.exp(log_bessel_k(np.abs(index + 1.0), alpha_bar) - log_bessel_k(np.abs(index), alpha_bar))
    return index, alpha_bar / ratio, alpha_bar * ratio


def _inverse_gamma(nu: Any) -> tuple[Any, Any, Any]:
    return -nu / 2.0, nu, 0.0


_NU = Shape("nu", 2.05, 8.0, 200.0)
_ALPHA_BAR = Shape("alpha_bar", 1e-4, 1.5, 100.0)

FAMILIES = {
    family.name: family
    for family in (
        Family("normal"),
        Family("t", (_NU,), _inverse_gamma),
        Family("skewed_t", (_NU,), _inverse_gamma, skewed=True),
        Family("nig", (_ALPHA_BAR._replace(low=0.01),), lambda shape: (-0.5, shape, shape), skewed=True),
        Family("hyperbolic", (_ALPHA_BAR,), lambda shape: unit_mean(1.0, shape), skewed=True),
        Family(
            "variance_gamma",
            (Shape("lambda", 0.55, 3.0, 100.0),),
            lambda shape: (shape, 0.0, 2.0 * shape),
            skewed=True,
        ),
    )
}
