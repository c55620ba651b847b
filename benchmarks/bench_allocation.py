"""Allocation across many assets: least historical ES against skfolio, and ten years of `var_constrained`."""

import json
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.measure import SHARED, Row, Usage, cpu_seconds, markdown, whole_process

WINDOW, EVERY, CONFIDENCE = 3000, 21, 0.95
# skfolio solves every so many of the windows, and its time for the rest is projected.
SAMPLE_EVERY = 16
ARCH_FITS, ARCH_SAMPLE = 10_000, 40
MOST_MEGABYTES = 1000

WALK_FORWARD = f"""
[[strategy]]
type = "min_risk"
risk = "es"
confidence = {CONFIDENCE}
rebalance_every = {EVERY}
model = {{ volatility = "constant", innovations = "historical", window = {WINDOW}, refit_every = {EVERY} }}
"""
SKFOLIO = f"""
import json, sys, time
import pandas as pd
from skfolio import RiskMeasure
from skfolio.optimization import MeanRisk

returns = pd.read_csv(sys.argv[1], index_col=0).pct_change().iloc[1:]
started, weights = time.process_time(), []
for end in range({WINDOW}, len(returns) + 1, {EVERY * SAMPLE_EVERY}):
    model = MeanRisk(risk_measure=RiskMeasure.CVAR, cvar_beta={CONFIDENCE})
    weights.append(model.fit(returns.iloc[end - {WINDOW} : end]).weights_.tolist())
print(json.dumps({{"solving": time.process_time() - started, "weights": weights}}))
"""
TEN_YEARS = """
[data]
source = "sample:us_stocks"
start = 2009-01-02

[backtest]
start = 2012-12-28

[[strategy]]
type = "var_constrained"
model = {{ {model}, refit_every = 10 }}
"""
MODELS = {
    "a joint t with DCC": 'type = "joint", distribution = "t", correlation = "dcc"',
    "the `portfolio` model": 'type = "portfolio"',
}


def rows(data: Path) -> list[Row]:
    budget = _arch_seconds()
    with tempfile.TemporaryDirectory() as folder:
        found = [_walk_forward(data / "us100.csv", Path(folder), budget)]
        for name, model in MODELS.items():
            scenario = TEN_YEARS.format(model=model)
            _run(scenario.replace("2012-12-28", "2022-12-01"), Path(folder))  # so that nothing compiles below
            usage = _run(scenario, Path(folder))
            failures = json.loads(usage.out)["strategies"][0]["failures"]
            found.append(
                Row(
                    f"Ten years of daily `var_constrained` on 20 stocks, under {name}",
                    f"{usage.cpu:.1f} s, {usage.megabytes:.0f} MB",
                    f"arch, {ARCH_FITS:,} GARCH fits: {budget:.0f} s (projected)",
                    f"{usage.cpu / budget:.2f} of that time, with {failures} fallbacks",
                    "under 1, in under 1 GB",
                    usage.cpu < budget and usage.megabytes < MOST_MEGABYTES,
                )
            )
    return found


def _walk_forward(prices: Path, folder: Path, budget: float) -> Row:
    scenario = f"[data]\nsource = {json.dumps(str(prices))}\n{WALK_FORWARD}"
    ours = min((_run(scenario, folder) for _ in range(2)), key=lambda usage: usage.cpu)
    table = pd.read_parquet(folder / "run" / "weights.parquet").dropna(subset="weight")
    returns = pd.read_csv(prices, index_col=0).pct_change().iloc[1:]
    weights = table.pivot(index="date", columns="asset", values="weight")[list(returns)].to_numpy()

    peer = whole_process(["-c", SKFOLIO, prices])
    solved = json.loads(peer.out)
    peer_cpu = peer.cpu + solved["solving"] * (len(weights) / len(solved["weights"]) - 1)
    gaps = []
    for number, theirs in enumerate(solved["weights"]):
        window = returns.to_numpy()[number * SAMPLE_EVERY * EVERY :][:WINDOW]
        gaps.append(_shortfall(window @ weights[number * SAMPLE_EVERY]) / _shortfall(window @ theirs) - 1)
    ratio, gap = peer_cpu / ours.cpu, float(np.abs(gaps).max())
    return Row(
        f"Least historical 95% ES on 100 stocks: {len(weights)} monthly windows of {WINDOW:,} days",
        f"{ours.cpu:.1f} s, {ours.megabytes:.0f} MB, with start-up, daily risk and the report",
        f"skfolio: {peer_cpu:.0f} s (projected from {len(gaps)} windows)",
        f"{ratio:.0f} times as fast; the optima agree to {gap:.0e}",
        "20 times, in under 1 GB",
        ratio >= 20 and gap < 1e-6 and ours.megabytes < MOST_MEGABYTES and ours.cpu < budget,
    )


def _shortfall(returns: np.ndarray) -> float:
    return float(-np.sort(returns)[: round(WINDOW * (1 - CONFIDENCE))].mean())


def _run(scenario: str, folder: Path) -> Usage:
    path = folder / "scenario.toml"
    path.write_text(scenario, encoding="utf-8")
    return whole_process(["-m", "backtester", "run", path, "--out", folder / "run", "--jobs", 1, "--json"])


def _arch_seconds() -> float:
    """arch's time for plain GARCH(1,1) fits to ten years of the same stocks."""
    from arch import arch_model

    from data_feeds import read_prices

    returns = 100 * read_prices("sample:us_stocks").pct_change().iloc[-2520:].to_numpy()

    def fit_sample() -> None:
        for number in range(ARCH_SAMPLE):
            arch_model(returns[:, number % 20]).fit(disp="off", show_warning=False)

    return cpu_seconds(fit_sample, repeats=2) * ARCH_FITS / ARCH_SAMPLE


if __name__ == "__main__":
    print(markdown(rows(Path(sys.argv[1]) if sys.argv[1:] else SHARED / "data")))
