"""Files in the layouts of real ones, with made-up numbers. `NAME.expected.csv` is the right reading."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from data_feeds.sources import read_source

CASES = sorted(path for path in Path(__file__).with_name("cases").iterdir() if ".expected" not in path.name)


def test_the_cases_are_all_there():
    assert len(CASES) == 15


@pytest.mark.parametrize("case", CASES, ids=lambda path: path.stem)
def test_a_file_reads_as_expected_without_options(case):
    expected = pd.read_csv(case.with_suffix(".expected.csv"), index_col=0, dtype=str).astype(float)
    table = read_source(case)
    assert table.symbols == tuple(expected.columns)
    assert table.dates.astype(str).tolist() == list(expected.index)
    np.testing.assert_array_equal(table.close, expected.to_numpy())
    assert bool(table.warnings) == (case.stem == "empty_close"), table.warnings


@pytest.mark.parametrize("kept", [0.3, 0.6, 0.9])
def test_a_workbook_that_is_opened_leniently_is_still_refused_if_cut_short(refusal, kept):
    whole = next(case for case in CASES if case.suffix == ".xls").read_bytes()
    assert "damaged" in refusal(whole[: int(kept * len(whole))], "x.xls")
