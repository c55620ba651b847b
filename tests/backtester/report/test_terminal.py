import re
import warnings

import numpy as np
import pytest
from rich.cells import cell_len

from backtester import backtest
from backtester.report.render.terminal import print_report
from backtester.report.run.contents import run_report
from strategies.fixed import Fixed
from tests.backtester.report.examples import AWKWARD, Stated, prices_of, random_prices, write_scenario


@pytest.fixture
def printed(capsys):
    """The output with its lines joined, once it is known to be plain and to fit."""

    def run(prices, strategies, **keys):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            result = backtest(prices, strategies, **keys)
        print_report(run_report(result, brief=True))
        out = capsys.readouterr().out
        assert max(map(cell_len, out.splitlines())) <= 80
        assert "\x1b" not in out
        assert not re.search(r"[a-z]-\s", out), "a word is broken across two lines"
        assert not {"nan", "nan%", "inf", "None"} & set(out.split())
        return " ".join(out.split())

    return run


def with_violations(days, violated):
    """Calm days, and losses beyond `Stated`'s 99% VaR of 2.33% on the given ones."""
    returns = np.where(np.arange(days) % 2, 0.004, -0.003)
    returns[violated] = np.linspace(-0.03, -0.04, len(violated))
    return prices_of(returns, np.zeros(days))


@pytest.mark.parametrize(
    ("violated", "sentence"),
    [
        (range(50, 1000, 100), 'The 99% VaR held. - Held: "it" (10 violations, 10 expected).'),
        (
            range(20, 1000, 40),
            'did not hold. - Violated too often, so the risk was understated: "it" (25 viol',
        ),
        ([500], "Violated too seldom, so the risk was overstated"),
        (range(500, 510), "Violated in clusters"),
    ],
)
def test_the_verdict_on_a_var_follows_its_violations(printed, violated, sentence):
    assert sentence in printed(with_violations(1000, list(violated)), {"it": Stated()}, var_levels=[0.99])


def test_an_es_that_failed_qualifies_a_var_that_held(printed):
    # Losses of 3% to 4% against an ES of 2.67%.
    out = printed(with_violations(1000, list(range(50, 1000, 100))), {"it": Stated()})
    assert 'The violations of "it" were deeper than the ES forecast' in out


def test_a_small_lead_does_not_print_as_zero(printed):
    steady = np.full(252, 1.0002 ** (1 / 252) - 1)
    strategies = {"base": Fixed(weights=[1, 0]), "rival": Fixed(weights=[0, 1])}
    assert '"rival" earned 0.02% a year more' in printed(prices_of(0 * steady, steady), strategies)


def test_violations_that_never_touch_are_not_called_clustered(printed):
    out = printed(with_violations(1000, list(range(0, 1000, 10))), {"it": Stated()}, var_levels=[0.9])
    assert "too even" in out
    assert "cluster" not in out


def test_a_few_quiet_days_do_not_clear_a_var(printed):
    assert "forecasts hold? There are too few days to tell." in printed(with_violations(30, []), Stated())


def test_a_strategy_is_judged_at_its_own_confidence(cli, tmp_path):
    strategy = '[[strategy]]\ntype = "rules.py:Stated"\nconfidence = 0.95'
    scenario = write_scenario(tmp_path, with_violations(1000, list(range(50, 1000, 100))), strategy)
    assert "The 95% VaR did not hold" in cli("run", scenario, "--out", tmp_path / "run").out


@pytest.mark.parametrize(
    ("lead", "sentence"),
    [
        (0.002, 'Yes: "rival" beat "base" by more than luck'),
        (0.0002, 'No: the lead of "rival" over "base" could be luck'),
        (-0.0002, 'No: nothing beat "base", but its lead could be luck'),
        (-0.002, 'Yes: "base" beat "rival" by more than luck'),
    ],
)
def test_the_verdict_on_luck_follows_the_size_of_the_lead(printed, lead, sentence):
    # The standard error of the daily lead is 0.01 * sqrt(2 / 1000) = 0.00045.
    noise = np.random.default_rng(0).normal(0, 0.01, (2, 1000))
    noise -= noise.mean(axis=1, keepdims=True)
    strategies = {"base": Fixed(weights=[1, 0]), "rival": Fixed(weights=[0, 1])}
    assert sentence in printed(prices_of(noise[0], noise[1] + lead), strategies)


def test_a_lead_that_many_tries_explain_is_not_called_real(printed):
    noise = np.random.default_rng(1).normal(0, 0.01, (31, 1000))
    noise -= noise.mean(axis=1, keepdims=True)
    noise[0] = 0
    noise[7] += 2.4 * 0.01 / 1000**0.5
    prices = prices_of(*noise, assets=[f"S{place}" for place in range(31)])
    strategies = {name: Fixed(weights={name: 1}) for name in prices}
    assert 'Yes: "S7" beat "S0"' in printed(prices, {name: strategies[name] for name in ("S0", "S7")})
    assert 'the lead of "S7" looks real alone, but not as one of 30 tries' in printed(prices, strategies)


def test_the_richest_is_named_with_its_wealth(printed):
    out = printed(
        prices_of([0.1, -0.05], [0.0, 0.01]), {"b": Fixed(weights=[0, 1]), "a": Fixed(weights=[1, 0])}
    )
    assert '"a" ended richest, with 1,045.00 from 1,000.00. - That is 4.5% in all' in out
    assert "a max drawdown of 5.0%" in out
    assert "extrapolated from only 2 returns" in out


def test_the_headers_are_whole_words(printed):
    out = printed(random_prices(130), {"one": Stated(0.5), "two": Stated()}).split()
    assert {"Volatility", "Max", "drawdown", "leverage"} <= set(out[out.index("Performance,") :])


def test_names_stay_text(printed):
    out = printed(random_prices(100), {name: Stated(0.2 * place) for place, name in enumerate(AWKWARD)})
    assert all(name in out for name in AWKWARD)
    assert "\\x1b[31m" in printed(random_prices(100), {"\x1b[31m": Fixed()})


@pytest.mark.parametrize("wealth", [0.01, 1e15])
def test_long_names_many_strategies_and_any_wealth_fit(printed, wealth):
    strategies = {f"{'長い名前' * 15} {place}": Stated(place / 50, borrow=3) for place in range(50)}
    assert "38 poorer strategies are not shown" in printed(random_prices(130), strategies, wealth=wealth)


def test_odd_runs_get_a_sensible_verdict(printed):
    prices = random_prices(130)
    assert "the run has one day" in printed(prices, {"a": Stated(), "b": Fixed()}, warmup=130)
    assert "There is no forecast to test" in printed(prices, Fixed())
    assert "There is no difference" in printed(prices, {"a": Fixed(), "b": Fixed()})
    out = printed(prices, {"ruined": Fixed(borrow=500), "crashed": Stated(crash_on=0)})
    assert "No strategy finished" in out
    assert '"crashed" crashed before the end' in out
    assert '"ruined" lost everything' in out


def test_a_forecast_with_too_few_days_is_not_counted_as_one_that_failed(capsys):
    returns = np.zeros(300)
    returns[[50, 150, 250]] = -0.05
    with warnings.catch_warnings(action="ignore"):
        print_report(
            run_report(
                backtest(prices_of(returns, returns), {"all": Stated(), "few": Stated(crash_on=20)}),
                brief=True,
            )
        )
    assert "VaR held for the one strategy with enough days to tell" in capsys.readouterr().out


def test_a_run_that_only_compares_models_opens_with_the_forecasts(printed):
    # The prices' true deviation is 1%.
    prices, models = (
        random_prices(2000),
        {"low": Stated(std=0.005), "true": Stated(), "high": Stated(std=0.03)},
    )
    out = printed(prices, models)
    assert 'returns) Which model forecast best? "true" had the lowest quantile loss at 99%.' in out
    assert "richest" not in out
    assert out.index("Which forecast is best") < out.index("VaR violations") < out.index("Performance")
    header, first, *_ = repr(backtest(prices, models)).splitlines()
    assert (header.split()[:2], first.split()[0]) == (["quantile_loss", "violations"], "true")
    assert "returns) Which made more" in printed(prices, models | {"other": Stated(0.5)})


def test_a_forecast_that_knew_the_day_does_not_win_a_comparison_of_models(printed):
    prices = random_prices(1500)
    sizes = prices["A"].pct_change().abs().tolist()

    class Early(Stated):
        def decide(self, view):
            self.std = 1e-4 + sizes[min(len(view.returns) + 1, len(sizes) - 1)] / 2
            return super().decide(view)

    out = printed(prices, {"early": Early(), "true": Stated(), "high": Stated(std=0.03)})
    assert '"true" had the lowest quantile loss' in out
