import numpy as np
import pandas as pd

from data_feeds.sources import read_source


def test_every_vendor_sample_reads_as_expected_without_options(shared):
    answers = sorted((shared / "vendors" / "layouts").rglob("*.expected.csv"))
    assert len(answers) >= 26
    for answer in answers:
        stem = answer.name.removesuffix(".expected.csv")
        (sample,) = (path for path in answer.parent.glob(f"{stem}.*") if path != answer)
        expected = pd.read_csv(answer, index_col=0, dtype=str).astype(float)
        table = read_source(sample)
        assert table.symbols in (tuple(expected.columns), (stem,)), stem
        assert table.dates.astype(str).tolist() == list(expected.index), stem
        np.testing.assert_array_equal(table.close, expected.to_numpy(), stem)
        assert bool(table.warnings) == ("two_tables" in stem), (stem, table.warnings)
