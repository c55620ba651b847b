"""What the statistics and the report add to the paper study's time, and the size of a large report."""

import sys
import tempfile
from pathlib import Path

from benchmarks.measure import ROOT, SHARED, Row, markdown, paired, whole_process

# `backtester run`, with a stopwatch around the imports and the calls that evaluate and report.
TIMED_RUN = """
import sys, time
import pandas, pyarrow.parquet, backtester.report.text, backtester.ground.settings
spent = -time.process_time()
from backtester.report import notebook, run_page
from backtester.report.render import terminal
from backtester.report.run import contents
spent += time.process_time()

def timed(function):
    def call(*arguments, **keywords):
        global spent
        began, before = time.process_time(), spent
        answer = function(*arguments, **keywords)
        spent = before + time.process_time() - began  # one that is inside another counts once
        return answer
    return call

run_page.write_report = timed(run_page.write_report)
run_page.RunPage.prepare = timed(run_page.RunPage.prepare)
contents.run_report = timed(contents.run_report)
terminal.print_report = timed(terminal.print_report)
from backtester.runs.storage import part
part.all_statistics = timed(part.all_statistics)
from backtester.cli import main
status = main(sys.argv[1:])
print(spent)
sys.exit(status)
"""
# A cheap rule that fills every chart: moving weights, borrowing, eight parameters, and the many violations
# of a 90% VaR, each of which is drawn. Two hundred real models would take minutes and give no larger a page.
RULE = """
from statistics import NormalDist
from types import SimpleNamespace
from backtester import Decision, Strategy
from backtester.models.forecast import FitRecord

class Cheap(Strategy):
    def __init__(self, decay):
        self.decay, self.variances = decay, 4e-4

    def decide(self, view):
        self.variances = self.decay * self.variances + (1 - self.decay) * (view.returns[-1] ** 2 + 1e-6)
        if len(view.returns) % 10 == 0 or not hasattr(self, "fits"):
            self.fits = (FitRecord("portfolio", dict(zip("abcdefgh", self.variances)), 0.0, True),)
        inverse = self.variances**-0.5
        std = 0.55 * len(inverse) / inverse.sum()
        var = lambda confidence: std * NormalDist().inv_cdf(confidence)
        forecast = SimpleNamespace(var=var, es=lambda confidence: 1.3 * var(confidence), fits=self.fits)
        return Decision(inverse / inverse.sum(), 0.008 / std - 1, forecast)
"""
LARGE_SWEEP = f"""
data.source = "sample:us_stocks"
backtest = {{ start = 1992-12-28, var_levels = [0.8, 0.85, 0.9] }}
[[strategy]]
type = "rule.py:Cheap"
sweep.decay = {[(790 + step) / 1000 for step in range(200)]}
"""


def rows(data: Path) -> list[Row]:
    with tempfile.TemporaryDirectory() as folder:
        return [_added_time(data, Path(folder)), _size(Path(folder))]


def _added_time(data: Path, folder: Path) -> Row:
    study = ROOT / "scenarios" / "papers" / "rengifo_rombouts.toml"
    command = ["-c", TIMED_RUN, "run", study, "--data", data / "sp500_russell2000.csv"]
    runs = [whole_process([*command, "--jobs", 1, "--out", folder / "study"]) for _ in range(5)]
    added, rest, _, _ = paired([(own := float(run.out.split()[-1]), run.cpu - own) for run in runs])
    return Row(
        "Statistics, tests and report of the Rengifo and Rombouts study, with their imports",
        f"{added:.2f} s",
        f"the rest of the run, {rest:.1f} s",
        f"adds {added / rest:.0%}",
        "under 20%",
        added < 0.2 * rest,
    )


def _size(folder: Path) -> Row:
    (folder / "rule.py").write_text(RULE, encoding="utf-8")
    (folder / "sweep.toml").write_text(LARGE_SWEEP, encoding="utf-8")
    whole_process(["-m", "backtester", "run", folder / "sweep.toml", "--jobs", 1, "--out", folder / "sweep"])
    megabytes = (folder / "sweep" / "report.html").stat().st_size / 1e6
    task = "The report of 200 strategies on 20 stocks over 30 years"
    return Row(task, f"{megabytes:.1f} MB", "", "", "under 25 MB", megabytes < 25)


if __name__ == "__main__":
    print(markdown(rows(Path(sys.argv[1]) if len(sys.argv) > 1 else SHARED / "data")))
