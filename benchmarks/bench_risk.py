"""`backtester risk` with its defaults, on a book of 100 stocks with 20 years of prices."""

import json
import tempfile
from pathlib import Path

from backtester import read_prices
from benchmarks.measure import SHARED, Row, least, markdown

TWENTY_YEARS = 5040


def rows(data: Path) -> list[Row]:
    prices = read_prices(data / "us100.csv")[-TWENTY_YEARS:]
    with tempfile.TemporaryDirectory() as folder:
        source, book = Path(folder, "prices.csv"), Path(folder, "book.csv")
        prices.to_csv(source)
        lines = (f"{asset},{-5000 if place % 5 == 0 else 12500}" for place, asset in enumerate(prices))
        book.write_text("\n".join(["asset,value", *lines]), encoding="utf-8")
        command = ["-m", "backtester", "risk", book, "--data", source, "--json"]
        ours = least([*command, "--out", Path(folder, "risk.html")])
    answer = json.loads(ours.out)
    parts = [position["var_contribution"] for position in answer["positions"]]
    assert len(parts) == 100 and abs(sum(parts) / answer["risk"][0]["var_money"] - 1) < 1e-9
    return [
        Row(
            "`risk` for 100 stocks with 20 years of prices, with its page, as a whole process",
            f"{ours.cpu:.1f} s, {ours.megabytes:.0f} MB",
            "none does this",
            "two horizons, contributions, stress tests and 500 days' record",
            "under 5 s and 1 GB",
            ours.cpu < 5 and ours.megabytes < 1000,
        )
    ]


if __name__ == "__main__":
    print(markdown(rows(SHARED / "data")))
