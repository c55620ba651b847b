"""Rengifo and Rombouts' study as a whole process, against the time that arch needs for its fits."""

import itertools
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
from arch import arch_model

from backtester import load_run, read_prices
from benchmarks.measure import SHARED, Row, least, markdown
from benchmarks.papers.rengifo_rombouts import STUDY, TABLE_4, figures, largest_gap

FITS, WARMUP = 60_600, 1773


def arch_seconds_a_fit(prices: Path) -> float:
    """Unweighted refits, each started from the fit of ten days before, over all six models."""
    returns = 100 * np.log(read_prices(prices).loc["1990-01-02":"2000-12-20"].dropna()).diff().to_numpy()[1:]
    volatilities = {"vol": "GARCH"}, {"vol": "APARCH", "o": 1}
    times = []
    for volatility, law, share, first in itertools.product(
        volatilities, ("normal", "t", "skewt"), (0.1, 0.5, 0.9), (80, 480, 880)
    ):
        start = None
        for days in range(WARMUP + first, WARMUP + first + 50, 10):
            series, began = returns[:days] @ [share, 1 - share], time.process_time()
            model = arch_model(series - series.mean(), mean="Zero", dist=law, rescale=False, **volatility)
            with warnings.catch_warnings(action="ignore"):
                fitted = model.fit(starting_values=start, disp="off", show_warning=False)
            if start is not None:
                times.append(time.process_time() - began)
            start = fitted.params.to_numpy()
    return float(np.mean(times))


def rows(data: Path) -> list[Row]:
    prices = data / "sp500_russell2000.csv"
    with tempfile.TemporaryDirectory() as name:
        folder, command = Path(name), ["-m", "backtester", "run", STUDY, "--data", prices]
        one, two = (least([*command, "--jobs", jobs, "--out", folder / str(jobs)]) for jobs in (1, 2))
        gap = largest_gap(figures(load_run(folder / "1"))[0], TABLE_4)
        same = all(
            file.read_bytes() == (folder / "2" / file.name).read_bytes() for file in (folder / "1").iterdir()
        )
    peer = FITS * arch_seconds_a_fit(prices)
    return [
        Row(
            f"The {FITS:,}-fit study as a whole process, with its static models and its report",
            f"{one.cpu:.1f} s, {one.megabytes:.0f} MB",
            f"arch {peer:,.0f} s for the fits alone, projected",
            f"{peer / one.cpu:.0f} times as fast; failure rates within {gap:.3f} of Table 4",
            "200 times (goal 500), 1 GB, 0.012",
            peer / one.cpu >= 200 and one.megabytes < 1024 and gap <= 0.012,
        ),
        Row(
            "The study on two cores, in wall time",
            f"{two.wall:.1f} s",
            f"one core {one.wall:.1f} s",
            f"{two.wall / one.wall:.2f} of the time; {'the same' if same else 'other'} bytes",
            "0.67",
            two.wall / one.wall <= 2 / 3 and same,
        ),
    ]


if __name__ == "__main__":
    print(markdown(rows(SHARED / "data")))
