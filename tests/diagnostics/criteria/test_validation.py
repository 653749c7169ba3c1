from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from matplotlib.figure import Figure
from samples import counts, model_of
from scipy import stats

import zibayes as zb

SCORES = ["log_score", "rps", "p_zero"]


def panel():
    data = counts("poisson", 160, sd=0.5, group_size=20)
    rng = np.random.default_rng(0)
    walk = rng.normal(0, 0.25, (8, 20)).cumsum(axis=1).ravel()
    return data.assign(t=np.arange(160) % 20, y=rng.poisson(np.exp(1.5 + walk)))


def test_leave_one_out_of_a_mean_by_hand():
    data = counts("poisson", 15)
    y = data["y"]
    found = zb.Model("y ~ 1", data, "poisson").fit("ml").cross_validate(1000)
    exact = stats.poisson.logpmf(y, (y.sum() - y) / 14)
    np.testing.assert_allclose(found.rows["log_score"], exact, rtol=1e-5)
    assert (found.elpd, found.se) == pytest.approx((exact.sum(), exact.std() * 15**0.5), rel=1e-5)
    assert "15 folds of rows" in repr(found)


def test_weights_are_copies_of_rows():
    data = counts("poisson", 40).groupby("y").size().rename("w").reset_index()
    copies = data.loc[data.index.repeat(data["w"])]
    weighted = zb.Model("y ~ 1", data, "poisson", weights="w").fit("ml").cross_validate(4)
    plain = zb.Model("y ~ 1", copies, "poisson").fit("ml").cross_validate(4)
    assert (weighted.elpd, weighted.se) == pytest.approx((plain.elpd, plain.se))
    assert weighted.rows.groupby("fold")["weight"].sum().tolist() == [10] * 4


@pytest.mark.parametrize(
    ("formula", "method", "settings"),
    [
        ("y ~ x + (1|g)", "ml", {}),
        ("y ~ x + (1|g)", "reml", {"by": "g"}),
        ("y ~ x + rw(t|g)", "ml", {"time": "t"}),
    ],
)
def test_a_fold_is_a_fit_of_the_other_rows(formula, method, settings):
    data = panel()
    rows = zb.Model(formula, data, "poisson").fit(method).cross_validate(3, **settings).rows
    held = rows.index[rows["fold"] == 2]
    rest = data[data["t"] < data["t"][held].min()] if "time" in settings else data.drop(held)
    expected = zb.Model(formula, rest, "poisson").fit(method).score(data.loc[held])
    np.testing.assert_allclose(rows.loc[held, SCORES], expected[SCORES], rtol=2e-3, atol=1e-5)
    assert len(rows) == (80 if "time" in settings else 160)


def test_a_group_that_is_a_smooth_is_integrated_out_too():
    data = panel().astype({"g": "category"})
    found = [
        zb.Model(f"y ~ {term}", data, "poisson").fit("ml", nodes=1).cross_validate(4, by="g").rows
        for term in ("(1|g)", "s(g, bs='re')")
    ]
    np.testing.assert_allclose(found[0]["log_score"], found[1]["log_score"], atol=0.02)


def test_clusters_stay_whole_and_give_the_error():
    data = counts("nb", 120, sd=0.7)
    with ThreadPoolExecutor(1) as executor:
        found = model_of("nb", data, cluster="g").fit().cross_validate(4, executor=executor)
    assert (found.rows.groupby(data["g"])["fold"].nunique() == 1).all()
    totals = found.rows.groupby(data["g"])["log_score"].sum()
    assert found.se == pytest.approx(totals.std() * 12**0.5)


def test_a_level_that_a_fold_lacks_is_not_scored_from_the_whole_fit():
    data = counts("poisson", 60)
    data.loc[7, "f"] = "rare"
    with pytest.warns(zb.FitWarning, match="case 7 needs a coefficient"):
        found = zb.Model("y ~ f", data, "poisson").fit("ml").cross_validate(3)
    assert found.rows.index[found.rows["log_score"].isna()].tolist() == [7]
    plain = zb.Model("y ~ x", data, "poisson").fit("ml").cross_validate(3)
    with pytest.warns(zb.FitWarning, match="leaves out case 7"):
        table = zb.compare({"f": found, "x": plain})
    assert table.loc["x", "elpd"] == pytest.approx(plain.rows["log_score"].drop(7).sum())
    with pytest.raises(zb.InputError, match="Every held-out row"):
        zb.Model("y ~ f", data, "poisson").fit("ml").cross_validate(by="f")


def test_the_ranking():
    fits = {name: model_of(name, counts("zinb", 150)).fit("ml") for name in ("nb", "zip")}
    found = {name: fit.cross_validate(5) for name, fit in fits.items()}
    table = zb.compare(found)
    best, other = (found[name].rows["log_score"].to_numpy() for name in table.index)
    assert table["elpd_diff"].tolist() == pytest.approx([0, (other - best).sum()])
    assert table["elpd_diff"].iloc[1] < 0
    assert table["dse"].iloc[1] == pytest.approx((other - best).std() * 150**0.5)
    shares = np.linspace(0, 1, 1001)[:, None]
    stacked = np.log(shares * np.exp(best) + (1 - shares) * np.exp(other)).sum(axis=1)
    assert table["weight"].iloc[0] == pytest.approx(shares[stacked.argmax(), 0], abs=0.005)
    ax = zb.plot_comparison(found, ax=Figure().subplots())
    assert [one.get_text() for one in ax.get_yticklabels()] == table.index.tolist()
    refused = {
        "different folds": fits["zip"].cross_validate(5, seed=1),
        "different data": model_of("nb", counts("nb", 150)).fit("ml").cross_validate(5),
        "Only some": fits["zip"],
    }
    for message, one in refused.items():
        with pytest.raises(zb.InputError, match=message):
            zb.compare({"nb": found["nb"], "other": one})


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"folds": 1}, "from 2 up"),
        ({"by": "g", "time": "x"}, "one of them"),
        ({"time": "f"}, "text"),
        ({"time": "g"}, "at least 4"),
        ({"by": "nothing"}, "nothing"),
    ],
)
def test_bad_input(settings, message):
    with pytest.raises(zb.InputError, match=message):
        model_of("poisson", counts("poisson", 30)).fit("ml").cross_validate(**settings)


@pytest.mark.slow
@pytest.mark.parametrize("formula", ["y ~ x", "y ~ x + (1|g)"])
def test_leave_one_out_by_refits_is_that_of_the_criteria(formula):
    data = counts("nb", 40, sd=0.5, group_size=5)
    fit = model_of("nb", data, formula).fit(seed=1, draws=2000)
    refitted = fit.cross_validate(40).rows["log_score"]
    misses = refitted - np.log(fit.influence(exact=False)["cpo"])
    assert abs(refitted.sum() - fit.criteria()["elpd_loo"]) < 3 * misses.std() * 40**0.5 < 0.6


@pytest.mark.slow
def test_a_posterior_integrates_a_held_out_group_out():
    data = panel()
    fit = zb.Model("y ~ x + (1|g)", data, "poisson").fit(seed=1, draws=4000)
    rows = fit.cross_validate(4, by="g").rows
    held = rows.index[rows["fold"] == 1]
    expected = fit.without(held).score(data.loc[held], groups="new")
    np.testing.assert_allclose(rows.loc[held, "log_score"], expected["log_score"], atol=0.1)
