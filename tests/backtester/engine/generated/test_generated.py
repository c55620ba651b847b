"""Generated markets and scenarios, against a plain ledger and against what must hold whatever the keys.

A failure names its seed, and leaves its scenario and files in the test's temporary folder.
"""

import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from tests.backtester.engine.generated.cases import draw_case
from tests.backtester.engine.generated.checks import INVARIANTS, the_books_are_those_of_a_plain_ledger


def sample(check, cases, folder):
    # A smaller seed is no simpler case, so there is nothing to shrink.
    @settings(max_examples=cases, phases=[Phase.generate], report_multiple_bugs=False)
    @given(st.integers(0, 2**32))
    def holds(seed):
        check(draw_case(f"{check.__name__} {seed}"), folder)

    holds()


@pytest.mark.parametrize("cases", [60, pytest.param(1200, marks=pytest.mark.slow)])
def test_the_books_are_those_of_a_plain_ledger(cases, tmp_path):
    sample(the_books_are_those_of_a_plain_ledger, cases, tmp_path)


@pytest.mark.parametrize("cases", [8, pytest.param(200, marks=pytest.mark.slow)])
@pytest.mark.parametrize("invariant", INVARIANTS)
def test_whatever_the_keys(invariant, cases, tmp_path):
    sample(invariant, cases, tmp_path)
