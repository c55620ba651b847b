"""The stable log-density against scipy's, on as many points as one series of the paper has days."""

from pathlib import Path

import numpy as np
from scipy.stats import levy_stable

from backtester.models.factor.density import log_density
from benchmarks.measure import SHARED, Row, cpu_seconds, markdown

POINTS = 2273
ALPHA = 1.7312
CALLS = 200
# scipy answers for a point this close to zero as if it were zero.
SCIPY_BLIND_SPOT = 0.01


def rows(data: Path) -> list[Row]:
    return [_density_row(skew) for skew in (0.0, -0.5)]


def _density_row(skew: float) -> Row:
    draws = levy_stable.rvs(ALPHA, skew, size=2 * POINTS, random_state=np.random.default_rng(0))
    x = draws[np.abs(draws) > SCIPY_BLIND_SPOT][:POINTS]
    difference = np.abs(log_density(x, ALPHA, skew) - levy_stable.logpdf(x, ALPHA, skew)).max()
    # Every call builds its table anew, as it must when a fit tries new parameters.
    ours = cpu_seconds(lambda: [log_density(x, ALPHA, skew) for _ in range(CALLS)]) / CALLS
    peer = cpu_seconds(lambda: levy_stable.logpdf(x, ALPHA, skew))
    return Row(
        task=f"Stable log-density at {POINTS:,} points, alpha {ALPHA}, skew {skew:g}, table included",
        ours=f"{ours * 1e3:.2f} ms",
        peer=f"scipy {peer * 1e3:,.0f} ms",
        result=f"{peer / ours:,.0f} times as fast; largest difference {difference:.0e}",
        target="1,000 times",
        met=bool(peer / ours >= 1000 and difference < 1e-5),
    )


if __name__ == "__main__":
    print(markdown(rows(SHARED / "data")))
