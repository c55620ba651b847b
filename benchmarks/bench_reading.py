"""Reading a large clean file beside pandas, how that scales, and how cheaply too large a file is refused."""

import gzip
import json
import tempfile
import zipfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.measure import SHARED, Row, cpu_seconds, markdown, whole_process
from data_feeds import limits, read_prices

ASSETS, DAYS = 500, 25 * 252
FEW_ASSETS = 100
"""For the rows that are multiplied by ten."""

# A child's peak memory starts at its parent's, so a small process in between starts the one that is measured.
_LAUNCH = "import subprocess, sys; subprocess.run([sys.executable, '-c', *sys.argv[1:]], check=True)"
_MEASURE = """
import json, resource, sys, time
from data_feeds import read_prices
from backtester.ground.errors import InputError

def peak():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)

def read():
    started = time.process_time()
    try:
        read_prices(sys.argv[1])
    except InputError as error:
        return time.process_time() - started, str(error)
    return time.process_time() - started, ""

read_prices("sample:us_indices")
before = peak()
seconds, refusal = read()
megabytes = peak() - before
print(json.dumps([seconds if refusal else min(seconds, read()[0], read()[0]), megabytes, refusal]))
"""


def _prices(days: int, assets: int) -> pd.DataFrame:
    moves = np.random.default_rng(0).normal(0, 0.003, (days, assets))
    dates = pd.Index(np.busday_offset("1780-01-03", np.arange(days)).astype(str), name="date")
    return pd.DataFrame(100 * np.exp(moves.cumsum(axis=0)), dates, [f"S{at}" for at in range(assets)]).round(
        4
    )


def _alone(path: Path) -> tuple[float, float, str]:
    """CPU seconds and added peak megabytes of one reading in a fresh process, and any refusal."""
    return tuple(json.loads(whole_process(["-c", _LAUNCH, _MEASURE, path]).out))


def _beside_pandas(folder: Path) -> Row:
    path = folder / "clean.csv"
    _prices(DAYS, ASSETS).to_csv(path)

    def peer() -> pd.DataFrame:
        return pd.read_csv(path, index_col=0, parse_dates=True)

    np.testing.assert_allclose(read_prices(path), peer(), rtol=1e-14)
    turns = [(cpu_seconds(lambda: read_prices(path), 1), cpu_seconds(peer, 1)) for _ in range(15)]
    ours, theirs = np.min(turns, axis=0)
    return Row(
        f"Read a CSV file of {ASSETS} assets by 25 years",
        f"{ours:.2f} s",
        f"pandas.read_csv {theirs:.2f} s",
        f"{ours / theirs:.1f} times its time",
        "at most 2 times",
        ours <= 2 * theirs,
    )


def _scaling(folder: Path) -> Row:
    usage = []
    for days in DAYS, 10 * DAYS:
        _prices(days, FEW_ASSETS).to_csv(folder / "rows.csv")
        usage.append(_alone(folder / "rows.csv"))
    (short, small, _), (long, large, refusal) = usage
    return Row(
        f"Read ten times the rows: {10 * DAYS:,} of {FEW_ASSETS} assets",
        f"{long:.2f} s, {large:.0f} MB",
        f"{DAYS:,} rows {short:.2f} s, {small:.0f} MB",
        f"{long / short:.1f} times the time, {large / small:.1f} times the memory",
        "about 10 times",
        not refusal and long < 15 * short and large < 15 * small,
    )


def _too_large(folder: Path) -> Iterator[tuple[str, Path]]:
    piece = b"1" * 2**24
    (path := folder / "packed.csv.gz").write_bytes(gzip.compress(b"date,A\n") + gzip.compress(piece) * 256)
    yield f"a {path.stat().st_size / 2**20:.0f} MB gzip file that unpacks to 4 GB", path
    with (
        zipfile.ZipFile(path := folder / "packed.zip", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
        archive.open("prices.csv", "w", force_zip64=True) as member,
    ):
        for _ in range(128):
            member.write(piece)
    yield f"a {path.stat().st_size / 2**20:.0f} MB zip file that unpacks to 2 GB", path
    with (path := folder / "huge.csv").open("wb") as file:
        file.truncate(2**32)
    yield "a file of 4 GB", path
    (path := folder / "wide.csv").write_text("date" + ",A" * 10 * limits.COLUMNS + "\n2024-01-02,1\n")
    yield f"a file of {10 * limits.COLUMNS:,} columns", path


def _refusals(folder: Path) -> Iterator[Row]:
    for what, path in _too_large(folder):
        seconds, megabytes, refusal = _alone(path)
        met = "limit" in refusal and seconds < 3 and megabytes < 150
        result = "refused" if "limit" in refusal else "not refused"
        yield Row(f"Refuse {what}", f"{seconds:.2f} s, {megabytes:.0f} MB", "", result, "3 s, 150 MB", met)


def rows(data: Path) -> list[Row]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        return [_beside_pandas(folder), _scaling(folder), *_refusals(folder)]


if __name__ == "__main__":
    print(markdown(rows(SHARED / "data")))
