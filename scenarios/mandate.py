"""The expected returns of mandate.toml."""

import numpy as np

from backtester import View


def momentum(view: View) -> np.ndarray:
    """For one day: 8% a year, and more for a stock that rose more over the last year but its last month."""
    past = np.log(view.prices[-22] / view.prices[-253])
    return (0.08 + 0.03 * (past - past.mean()) / past.std()) / 252
