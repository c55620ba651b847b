from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from data_feeds.sources import read_source

LAYOUTS = Path(__file__).with_name("layouts")
SAMPLES = sorted(path for path in LAYOUTS.iterdir() if not path.name.endswith((".expected.csv", ".md")))
UNNAMED = ("yahoo", "yfinance_history", "stooq_en", "stooq_pl", "nasdaq", "investing", "meta", "binance")


def test_the_samples_are_all_there():
    assert len(SAMPLES) == 26


@pytest.mark.parametrize("sample", SAMPLES, ids=lambda path: path.stem)
def test_a_vendors_file_reads_as_expected_without_options(sample):
    expected = pd.read_csv(sample.with_suffix(".expected.csv"), index_col=0, dtype=str).astype(float)
    table = read_source(sample)
    assert table.symbols == ((sample.stem,) if sample.stem.startswith(UNNAMED) else tuple(expected.columns))
    assert table.dates.astype(str).tolist() == list(expected.index)
    np.testing.assert_array_equal(table.close, expected.to_numpy())
    assert bool(table.warnings) == ("two_tables" in sample.stem), table.warnings
