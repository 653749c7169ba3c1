import re

import numpy as np
import pandas as pd
import pytest

import zibayes as zb

pytestmark = pytest.mark.filterwarnings("ignore::zibayes.FitWarning")


def terms_in(advice):
    return re.findall(r"the term (\w+\((?:[^()]|\([^()]*\))*\))", advice)


def curved(mean, seed=0, spread=None):
    rng = np.random.default_rng(seed)
    x = rng.uniform(0, 1, 300)
    noise = 1 if spread is None else rng.gamma(spread, 1 / spread, 300)
    return pd.DataFrame({"the dose": x, "y": rng.poisson(np.exp(mean(x)) * noise), "w": 1.5})


def serial(waves=0.0):
    rng = np.random.default_rng(1)
    effects = rng.normal(size=(8, 40))
    for step in range(1, 40):
        effects[:, step] = 0.8 * effects[:, step - 1] + 0.6 * effects[:, step]
    rows = np.arange(320)
    data = pd.DataFrame({"the site": rows // 80, "bed": rows // 40 % 2, "week": rows % 40})
    data["y"] = rng.poisson(np.exp(2 + 0.6 * effects.ravel() + waves * (-1) ** data["week"]))
    return data.assign(day=pd.Timestamp("2024-01-01") + pd.to_timedelta(data["week"], "D"), w=1.5)


def test_a_small_basis_fails_until_the_advice_has_made_it_large_enough():
    data = curved(lambda x: 2 + np.sin(6 * x) + 0.5 * np.sin(18 * x))
    small = zb.Model("y ~ s(`the dose`, k=4, bs='cr')", data, "nb").fit("ml")
    table = small.checks()
    assert table.index[-1] == "basis"
    assert table["statistic"]["basis"] < 0.8
    assert terms_in(table["advice"]["basis"]) == ["s(`the dose`, bs='cr', k=8)"]
    assert terms_in(table["advice"]["trend"]) == terms_in(table["advice"]["basis"])
    assert "FAILED" in zb.plot_checks(small)[-1].get_title("left")
    for passes in (False, True):
        (term,) = terms_in(table["advice"]["basis"])
        table = zb.Model(f"y ~ {term}", data, "nb").fit("ml").checks()
        assert table["passed"]["basis"] == passes


@pytest.mark.parametrize("seed", range(4))
def test_overdispersion_is_not_blamed_on_the_basis(seed):
    data = curved(lambda x: 2.5 + np.sin(12 * x), seed, spread=2)
    fit = zb.Model("y ~ s(`the dose`)", data, "poisson").fit("ml")
    assert fit.summary().loc[("random", "edf(s(the dose))"), "estimate"] > 8
    assert fit.checks()["passed"][["dispersion", "basis"]].tolist() == [False, True]


def test_only_a_basis_that_can_grow_is_checked():
    fit = zb.Model("y ~ s(C(`the site`), bs='re')", serial(), "nb").fit("ml")
    assert "basis" not in fit.checks().index


@pytest.mark.parametrize(
    ("steps", "settings", "term"),
    [
        (1000, {}, "s(`the dose`)"),
        (1000, {"sampling_weights": "w"}, "s(`the dose`)"),
        (6, {}, "s(`the dose`, k=7)"),
        (3, {}, "C(`the dose`)"),
    ],
)
def test_the_term_for_a_trend_runs_and_mends_it(steps, settings, term):
    data = curved(lambda x: 1 + np.sin(3 * np.round(x * steps) / steps))
    data["the dose"] = (data["the dose"] * steps).round()
    advice = zb.Model("y ~ `the dose`", data, "poisson", **settings).fit("ml").checks()["advice"]
    assert terms_in(advice["trend"]) == [term]
    assert "zero part" not in advice["trend"]
    kept = "`the dose` + " * term.startswith("s")
    mended = zb.Model(f"y ~ {kept}{term}", data, "poisson", **settings).fit("ml")
    assert mended.checks()["passed"]["trend"]


@pytest.mark.parametrize("time", ["week", "day"])
def test_the_terms_for_autocorrelation_run_and_the_series_mends_it(time):
    data = serial()
    asked = {"time": time, "series": ["the site", "bed"]}
    advice = zb.Model("y ~ 1", data, "nb").fit("ml").checks(**asked)["advice"]["autocorrelation"]
    terms = terms_in(advice)
    assert terms == [f"ar1({time}|`the site`:bed)", *["s(week)"] * (time == "week")]
    mended = zb.Model(f"y ~ {' + '.join(terms)}", data, "poisson").fit("ml")
    assert mended.checks(**asked)["passed"]["autocorrelation"]


def test_no_series_is_advised_with_sampling_weights():
    fit = zb.Model("y ~ 1", serial(), "nb", sampling_weights="w").fit("ml")
    advice = fit.checks(time="week", series="the site:bed")["advice"]["autocorrelation"]
    assert terms_in(advice) == ["s(week)"]


def test_a_series_that_the_model_has_is_not_advised_again():
    data = serial(waves=0.8)
    data["day"] = data["day"].astype(str)
    fit = zb.Model("y ~ rw(day|`the site`:bed)", data, "poisson").fit("ml")
    advice = fit.checks(time="day")["advice"]["autocorrelation"]
    assert "has rw(day|the site:bed) already" in advice
    assert not terms_in(advice)
