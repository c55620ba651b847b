"""Rengifo and Rombouts' study as a whole process, against the time that arch needs for its fits."""

import itertools
import tempfile
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
from arch import arch_model

from backtester import load_run, read_prices
from benchmarks.measure import SHARED, Row, Usage, least_of, markdown, paired, whole_process
from benchmarks.papers.rengifo_rombouts import STUDY, TABLE_4, figures, largest_gap

FITS, WARMUP = 60_600, 1773


def arch_seconds_a_fit(prices: Path) -> float:
    """Unweighted refits, each started from the fit of ten days before, over all six models."""
    returns = 100 * np.log(read_prices(prices).loc["1990-01-02":"2000-12-20"].dropna()).diff().to_numpy()[1:]
    volatilities = {"vol": "GARCH"}, {"vol": "APARCH", "o": 1}
    times = []
    for volatility, distribution, share, first in itertools.product(
        volatilities, ("normal", "t", "skewt"), (0.1, 0.5, 0.9), (80, 480, 880)
    ):
        start = None
        for days in range(WARMUP + first, WARMUP + first + 50, 10):
            series, began = returns[:days] @ [share, 1 - share], time.process_time()
            model = arch_model(
                series - series.mean(), mean="Zero", dist=distribution, rescale=False, **volatility
            )
            with warnings.catch_warnings(action="ignore"):
                fitted = model.fit(starting_values=start, disp="off", show_warning=False)
            if start is not None:
                times.append(time.process_time() - began)
            start = fitted.params.to_numpy()
    return float(np.mean(times))


def in_turns(scenario: Path, prices: Path, folder: Path, pairs: int) -> list[list[Usage]]:
    """One job and then two, again and again, so that both meet the same drift in the machine's speed."""
    command = ["-m", "backtester", "run", scenario, "--data", prices]
    return [
        [whole_process([*command, "--jobs", jobs, "--out", folder / str(jobs)]) for jobs in (1, 2)]
        for _ in range(pairs)
    ]


def side_by_side(prices: Path, folder: Path) -> Row:
    """What this machine's second core is worth, when two processes have nothing to share or to wait for."""

    def run(name: str) -> float:
        command = ["-m", "backtester", "run", STUDY, "--data", prices, "--jobs", 1]
        return whole_process([*command, "--out", folder / name]).wall

    with ThreadPoolExecutor(2) as pool:
        alone, both = np.median([[run("a"), max(pool.map(run, "ab"))] for _ in range(3)], axis=0)
    return Row(
        "Two separate studies at once, each on one core",
        f"{both:.1f} s",
        f"one after the other {2 * alone:.1f} s",
        f"{both / alone / 2:.2f} of the time, which no sharing of one study can beat",
    )


def two_cores(task: str, pairs: list[list[Usage]], folder: Path) -> Row:
    same = all(
        file.read_bytes() == (folder / "2" / file.name).read_bytes() for file in (folder / "1").iterdir()
    )
    two, one, ratio, spread = paired([(two.wall, one.wall) for one, two in pairs])
    return Row(
        task,
        f"{two:.1f} s",
        f"one core {one:.1f} s",
        f"{ratio:.2f} of the time ({spread}); {'the same' if same else 'other'} bytes",
        "0.67",
        ratio <= 2 / 3 and same,
    )


def rows(data: Path) -> list[Row]:
    prices = data / "sp500_russell2000.csv"
    with tempfile.TemporaryDirectory() as name:
        folder, daily = Path(name), Path(name, "daily.toml")
        in_turns(STUDY, prices, folder, 1)  # it may have to compile
        pairs, peers = [], []
        for _ in range(3):
            pairs += in_turns(STUDY, prices, folder, 3)
            peers.append(FITS * arch_seconds_a_fit(prices))
        one, peer = least_of([pair[0] for pair in pairs[2::3]]), min(peers)
        gap = largest_gap(figures(load_run(folder / "1"))[0], TABLE_4)
        cores = [two_cores("The study on two cores, in wall time", pairs, folder)]
        text = STUDY.read_text(encoding="utf-8").replace("refit_every = 10", "refit_every = 1")
        daily.write_text(text, encoding="utf-8")
        cores.append(two_cores("The same, refitted daily", in_turns(daily, prices, folder, 2), folder))
        cores.append(side_by_side(prices, folder))
    return [
        Row(
            f"The {FITS:,}-fit study as a whole process, with its static models and its report",
            f"{one.cpu:.1f} s, {one.megabytes:.0f} MB",
            f"arch {peer:,.0f} s for the fits alone, projected",
            f"{peer / one.cpu:.0f} times as fast; failure rates within {gap:.3f} of Table 4",
            "450 times (goal 1,000), 1 GB, 0.012",
            peer / one.cpu >= 450 and one.megabytes < 1024 and gap <= 0.012,
        ),
        *cores,
    ]


if __name__ == "__main__":
    print(markdown(rows(SHARED / "data")))
