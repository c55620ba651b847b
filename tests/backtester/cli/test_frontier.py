import json

import numpy as np
import pytest

from data_feeds import read_prices

ASSETS = ["JNJ", "MSFT", "XOM"]
DATA = f'[data]\nsource = "sample:us_stocks"\nassets = {json.dumps(ASSETS)}\nstart = 2015-01-01\n'


def strategy(name, model, keys='type = "min_risk"\nrisk = "std"\nbounds = [-2, 3]'):
    return f"[[strategy]]\nname = {json.dumps(name)}\n{keys}\nmodel = {{ {model} }}\n"


def static(window):
    return f'volatility = "constant", innovations = "normal", window = {window}'


@pytest.fixture
def frontier(cli, tmp_path):
    def run(text, *arguments):
        (tmp_path / "s.toml").write_text(text, encoding="utf-8")
        return cli("frontier", tmp_path / "s.toml", *arguments)

    return run


def moments(window):
    returns = read_prices("sample:us_stocks").loc[:"2018-12-28", ASSETS].pct_change().iloc[-window:]
    return returns.mean().to_numpy(), returns.cov(ddof=0).to_numpy()


def markowitz(means, covariance, target):
    """The least standard deviation for a mean of at least the target, without bounds (Merton, 1972)."""
    inverse = np.linalg.inv(covariance)
    a, b, c = inverse.sum(axis=0) @ means, means @ inverse @ means, inverse.sum()
    target = max(target, a / c)
    return np.sqrt((c * target**2 - 2 * a * target + b) / (b * c - a**2))


def test_frontiers_and_the_cost_of_a_wrong_model_match_markowitz(frontier):
    text = DATA + strategy("long", static(900)) + strategy("short", static(300))
    done = frontier(text, "--date", "2018-12-30", "--json", "--points", 7)
    found = json.loads(done.out)
    assert done.status == 0 and found["date"] == "2018-12-28" and "2018-12-30 has no bar" in done.err
    own, other = moments(900), moments(300)
    points = found["frontiers"][0]["points"]
    assert len(points) == 7 and points[-1]["mean"] == pytest.approx(np.sort(own[0]) @ [-2, 0, 3], rel=1e-6)
    for point in points[:4]:
        weights, under = np.array(list(point["weights"].values())), point["under"]["short"]
        assert point["mean"] == pytest.approx(own[0] @ weights)
        assert point["risk"] == pytest.approx(markowitz(*own, point["mean"]), rel=2e-3)
        risk = np.sqrt(weights @ other[1] @ weights)
        assert (under["mean"], under["risk"]) == pytest.approx((other[0] @ weights, risk), rel=2e-3)
        assert under["extra_risk"] == pytest.approx(risk / markowitz(*other, under["mean"]) - 1, abs=1e-5)
        # The other model's best mean at this risk is the one for which it needs all of that risk.
        best = under["mean"] + under["lost_mean"]
        assert under["lost_mean"] > 1e-6 and markowitz(*other, best) == pytest.approx(risk, rel=1e-5)


def test_later_prices_do_not_change_a_frontier(frontier):
    text = strategy("garch", 'type = "joint"')
    dated = frontier(DATA + text, "--date", "2018-12-28", "--json")
    assert dated.out == frontier(DATA + "end = 2018-12-28\n" + text, "--json").out


def test_strategies_with_one_problem_share_a_frontier_and_those_without_a_model_have_none(frontier):
    text = (
        DATA + strategy("a", static(300), 'type = "min_risk"') + strategy("b", static(300), 'type = "fixed"')
    )
    text += strategy("c", static(300), 'type = "var_constrained"') + '[[strategy]]\ntype = "fixed"\n'
    found = json.loads(frontier(text, "--json").out)
    assert [(f["strategies"], f["risk"]) for f in found["frontiers"]] == [(["a", "b"], "es"), (["c"], "var")]
    assert [model["name"] for model in found["models"]] == ["a"]


def test_laws_are_ranked_and_a_risk_without_meaning_is_null(frontier):
    stable = strategy("stable", 'type = "factor", factors = "SP500", window = 500', 'type = "min_risk"')
    text = DATA + strategy("joint", 'type = "joint", window = 500') + stable
    found = json.loads(frontier(text, "--json", "--points", 3).out)
    joint, factor = (model["fit"] for model in found["models"])
    assert [row["aic"] for row in joint] == sorted(row["aic"] for row in joint) and joint[-1][
        "law"
    ] == "normal"
    assert next(row for row in factor if row["law"] == "stable")["likelihood_ratio"] > 10
    assert found["frontiers"][0]["points"][0]["under"]["stable"]["risk"] is None
    table = frontier(text, "--points", 3).out
    assert "only within a table" in table
    assert "AIC" in table and "Likelihood" in table and max(map(len, table.splitlines())) <= 80


def test_models_that_differ_only_in_their_law_share_one_ranking(frontier):
    sweep = 'sweep = { "model.distribution" = ["normal", "t", "nig"] }\n'
    table = frontier(DATA + strategy("a", 'type = "joint", window = 500') + sweep, "--points", 2).out
    assert table.count("AIC") == 1 and "only within a table" not in table


def test_many_assets_fit_the_terminal_and_names_stay_text_in_the_page(frontier, tmp_path):
    name = "</script><img src=x>[bold]"
    text = (
        '[data]\nsource = "sample:us_stocks"\n' + strategy(name, static(900)) + strategy("日本", static(300))
    )
    done = frontier(text, "--out", tmp_path / "pages" / "frontier.html")
    assert done.status == 0 and name in done.out and "others" in done.out
    assert max(map(len, done.out.splitlines())) <= 80
    page = (tmp_path / "pages" / "frontier.html").read_text(encoding="utf-8")
    assert "<img src=x>" not in page and "&lt;img src=x&gt;" in page and "日本" in page


def test_the_terminal_names_the_holdings_that_are_largest_on_average(frontier):
    keys = 'type = "min_risk"\nbounds = [0, 0.2]'
    text = '[data]\nsource = "sample:us_stocks"\n' + strategy("a", static(750), keys)
    points = json.loads(frontier(text, "--json").out)["frontiers"][0]["points"]
    totals = {asset: sum(point["weights"][asset] for point in points) for asset in points[0]["weights"]}
    table = frontier(text).out
    header = next(line for line in table.splitlines() if "others" in line).split()[2:-2]
    assert set(header) == set(sorted(totals, key=totals.get)[-len(header) :]) and "--json" in table


def test_a_model_that_agrees_costs_nothing_and_scales_come_with_a_warning(frontier):
    keys = 'type = "min_risk"\nrisk = "scale"'
    text = DATA + strategy("a", static(300), keys) + strategy("b", static(300) + ", refit_every = 7", keys)
    for point in json.loads(frontier(text, "--json").out)["frontiers"][0]["points"]:
        costs = point["under"]["b"]["extra_risk"], point["under"]["b"]["lost_mean"]
        assert costs == pytest.approx((0, 0), abs=1e-6)
    assert "cannot be compared" in frontier(text).out


def test_equal_means_give_a_frontier_of_one_point(frontier):
    found = json.loads(frontier(DATA + strategy("a", static(300) + ', mean = "zero"'), "--json").out)
    assert len(found["frontiers"][0]["points"]) == 1


@pytest.mark.parametrize(
    ("text", "arguments", "words"),
    [
        (strategy("a", static(300)), ["--date", "12/28/2018"], "not a date"),
        (strategy("a", static(300)), ["--date", "2031-01-01"], "outside the data"),
        (strategy("a", ""), ["--date", "2015-01-20"], "later --date"),
        (strategy("a", static(300)), ["--out", "s.toml"], "not an HTML file"),
        ('[[strategy]]\ntype = "fixed"\n', [], "no strategy has a model"),
        (strategy("a", "") + f'sweep = {{ "model.window" = {list(range(100, 130))} }}\n', [], "too many"),
    ],
)
def test_bad_input_gets_a_short_message(frontier, text, arguments, words):
    done = frontier(DATA + text, *arguments)
    assert done.status == 2 and words in done.err and not done.out


def test_names_keep_only_the_swept_values_that_matter(frontier):
    sweep = 'sweep = { "model.window" = [300, 600], confidence = [0.95], var_limit = [0.01, 0.02] }\n'
    text = DATA + strategy("a", static(300), 'type = "var_constrained"\ngrid = 0.1') + sweep
    found = json.loads(frontier(text, "--json").out)
    assert [model["name"] for model in found["models"]] == ["a window=300", "a window=600"]
    assert found["frontiers"][0]["name"] == "a window=300 confidence=0.95"
    assert len(found["frontiers"][0]["strategies"]) == 2


def test_a_frontier_keeps_to_the_groups_and_the_gross_limit(frontier):
    means = moments(900)[0]
    worst, middle, best = np.argsort(means)
    rule = 'type = "min_risk"\nrisk = "std"\n'
    group = f'groups.top = {{ assets = ["{ASSETS[best]}"], bounds = [0, 0.3] }}'
    text = DATA + strategy("group", static(900), rule + group)
    text += strategy("gross", static(900), rule + "bounds = [-2, 3]\nmax_gross = 1.6")
    done = frontier(text, "--date", "2018-12-28", "--json", "--points", 3)
    group, gross = (each["points"] for each in json.loads(done.out)["frontiers"])
    assert max(point["weights"][ASSETS[best]] for point in group) < 0.3 + 1e-6
    assert group[-1]["mean"] == pytest.approx(0.3 * means[best] + 0.7 * means[middle], rel=1e-5)
    assert gross[-1]["mean"] == pytest.approx(1.3 * means[best] - 0.3 * means[worst], rel=1e-5)


def with_views(name, source, window=900):
    keys = f'type = "mean_variance"\nrisk_aversion = 5\nbounds = [-2, 3]\nexpected_returns = "{source}"'
    return strategy(name, static(window), keys)


@pytest.mark.parametrize("source", ["views.csv", "views.py:views"])
def test_a_frontier_has_the_expected_returns_of_its_day_and_the_models_for_a_blank(
    frontier, tmp_path, source
):
    rows = "date,JNJ,MSFT,XOM\n2015-01-02,0,0,0.002\n2018-12-03,0.001,0.0002,\n2019-01-02,0,0.003,0\n"
    (tmp_path / "views.csv").write_text(rows, encoding="utf-8")
    code = "def views(view):\n    return {'JNJ': 0.001, 'MSFT': 0.0002}\n"
    (tmp_path / "views.py").write_text(code, encoding="utf-8")
    text = (
        DATA + with_views("views", source) + strategy("plain", static(900)) + strategy("short", static(300))
    )
    done = frontier(text, "--date", "2018-12-28", "--json", "--points", 7)
    ours, plain, _ = json.loads(done.out)["frontiers"]
    (own, covariance), (other, other_covariance) = moments(900), moments(300)
    means, other_means = np.array([0.001, 0.0002, own[2]]), np.array([0.001, 0.0002, other[2]])
    assert done.status == 0 and "no expected return for XOM" in done.out + done.err
    assert ours["points"][-1]["mean"] == pytest.approx(np.sort(means) @ [-2, 0, 3])
    assert plain["points"][-1]["mean"] == pytest.approx(np.sort(own) @ [-2, 0, 3])
    for point in ours["points"][:4]:
        weights, under = np.array(list(point["weights"].values())), point["under"]["short"]
        assert point["mean"] == pytest.approx(means @ weights)
        assert point["risk"] == pytest.approx(markowitz(means, covariance, point["mean"]), rel=1e-5)
        assert under["mean"] == pytest.approx(other_means @ weights)
        least = markowitz(other_means, other_covariance, under["mean"])
        assert under["extra_risk"] == pytest.approx(under["risk"] / least - 1, abs=1e-5)


def test_before_the_first_expected_returns_a_frontier_says_that_it_has_the_models(frontier, tmp_path):
    (tmp_path / "views.csv").write_text("date,JNJ,MSFT,XOM\n2019-06-03,0.001,0,0\n", encoding="utf-8")
    done = frontier(DATA + with_views("views", "views.csv"), "--date", "2018-12-28", "--points", 2)
    assert done.status == 0 and "no expected returns by this day" in done.err


def test_a_function_of_expected_returns_that_raises_is_named(frontier, tmp_path):
    (tmp_path / "views.py").write_text("def views(view):\n    return 1 / 0\n", encoding="utf-8")
    done = frontier(DATA + with_views("views", "views.py:views"), "--points", 2)
    assert done.status == 2 and "views.py:views raised ZeroDivisionError" in done.err
