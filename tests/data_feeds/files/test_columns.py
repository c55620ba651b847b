import itertools

import pytest

from backtester.ground.errors import InputError
from data_feeds.files.columns import read_columns
from data_feeds.files.options import ReadOptions


def test_several_rows_a_day_are_refused_with_filters_that_choose_one(tmp_path):
    keys = itertools.product(["a", "b"], range(10, 20), [0.95, 0.99])
    rows = [f"{name},2024-01-{day},{level},{at}.5\n" for at, (name, day, level) in enumerate(keys)]
    (path := tmp_path / "x.csv").write_text("strategy,date,confidence,var\n" + "".join(rows))
    with pytest.raises(InputError, match=r'--where "strategy=a" --where "confidence=0\.99"'):
        read_columns(path, ["var"], ReadOptions())
    chosen = read_columns(path, ["var"], ReadOptions(), {"strategy": "a", "confidence": "0.99"})
    assert chosen.values["var"].tolist() == [at + 0.5 for at in range(1, 20, 2)]
