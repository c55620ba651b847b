import itertools

import numpy as np
import pytest
from scipy import stats

from backtester.evaluation.coverage import traffic_light
from backtester.evaluation.coverage.counts import (
    _conditional_null,
    conditional_coverage,
    independence,
    kupiec,
)


@pytest.mark.parametrize(
    ("violations", "days", "tail", "printed"),
    [
        # Rengifo and Rombouts (2004)
        (114, 1000, 0.10, "0.148"),
        (60, 1000, 0.05, "0.159"),
        (11, 1000, 0.01, "0.754"),
        # Doganoglu, Hartz and Mittnik (2006)
        (124, 2000, 0.05, "0.0174"),
        (11, 2000, 0.01, "0.0270"),
        (203, 2000, 0.10, "0.8234"),
    ],
)
def test_kupiec_gives_the_papers_p_values(violations, days, tail, printed):
    assert f"{kupiec(violations, days, tail).p:.{len(printed) - 2}f}" == printed


@pytest.mark.parametrize(
    ("violations", "days", "tail", "statistic"),
    [(0, 250, 0.01, 5.025168), (250, 5000, 0.05, 0.0), (300, 5000, 0.05, 9.921106), (5, 5, 0.01, 46.051702)],
)
def test_kupiec_is_finite_at_the_edges(violations, days, tail, statistic):
    assert kupiec(violations, days, tail).statistic == pytest.approx(statistic, abs=1e-6)


def test_no_violation_in_a_year_is_not_rejected_by_the_exact_test():
    outcome = kupiec(0, 250, 0.01)
    # Seven violations are the fewest whose statistic, 5.50, exceeds that of none.
    assert outcome.finite_p == pytest.approx(0.99**250 + stats.binom.sf(6, 250, 0.01))
    assert outcome.p < 0.05 < outcome.finite_p


def markov_statistic(hits):
    table = np.zeros((2, 2))
    np.add.at(table, (hits[:-1].astype(int), hits[1:].astype(int)), 1)
    expected = np.outer(table.sum(axis=1), table.sum(axis=0)) / table.sum()
    seen = table > 0
    return 2 * np.sum(table[seen] * np.log(table[seen] / expected[seen]))


def test_exact_p_values_equal_a_count_of_every_sequence():
    days, tail = 10, 0.2
    sequences = np.array(list(itertools.product([False, True], repeat=days)))
    counts = sequences.sum(axis=1)
    chances = tail**counts * (1 - tail) ** (days - counts)
    clustering = np.array([markov_statistic(hits) for hits in sequences])
    rate = 2 * (stats.binom.logpmf(counts, days, counts / days) - stats.binom.logpmf(counts, days, tail))
    for index in [*range(0, 1024, 13), 1023]:
        hits, same_count = sequences[index], counts == counts[index]
        assert independence(hits).statistic == pytest.approx(clustering[index], abs=1e-9)
        assert independence(hits).finite_p == pytest.approx(
            np.mean(clustering[same_count] >= clustering[index] - 1e-9)
        )
        assert conditional_coverage(hits, tail).finite_p == pytest.approx(
            chances[rate + clustering >= rate[index] + clustering[index] - 1e-9].sum()
        )


@pytest.mark.parametrize(("days", "tail"), [(250, 0.01), (490, 0.1), (790, 0.05), (19_000, 0.01)])
def test_the_patterns_left_out_weigh_nothing(days, tail):
    assert _conditional_null(days, tail)[1].sum() == pytest.approx(1, abs=1e-9)


def test_the_traffic_light_has_basels_zones_for_a_year():
    assert [traffic_light(count, 250, 0.99) for count in range(12)] == (
        5 * ["green"] + 5 * ["yellow"] + 2 * ["red"]
    )


def test_a_few_days_without_a_violation_are_green():
    assert traffic_light(0, 3, 0.99) == "green"
