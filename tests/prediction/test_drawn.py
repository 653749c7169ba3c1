import arviz
import numpy as np
import pandas as pd
import pytest
from samples import counts, model_of
from scipy import stats
from scipy.special import expit

import zibayes as zb

DRAWS = ("chain", "draw")


@pytest.fixture(scope="module")
def sampled():
    data = counts("zip", 120, sd=0.5)
    return model_of("zip", data, "y ~ x + f + (1|g)").fit(seed=1, draws=100)


def test_a_prediction_is_that_of_each_posterior_draw(sampled):
    posterior = sampled.to_idata(pointwise=False).posterior
    count, zero = posterior["count_coef"].values, posterior["zero_coef"].values
    eta = count @ [1, 0.5, 1, 0] + posterior["count_g_effect"].values[..., 0, 2]
    new = pd.DataFrame({"x": [0.5, np.nan], "f": "b", "z": 1.0, "g": 2}, index=["one", "two"])
    found = sampled.predict(new, "exceedance", count=[0, 4], draws=True)
    assert found.dims == (*DRAWS, "case", "count")
    expected = expit(-zero.sum(axis=-1)) * stats.poisson.sf(4, np.exp(eta))
    np.testing.assert_allclose(found.sel(case="one", count=4), expected)
    assert found.sel(case="two").isnull().all()
    thinned = sampled.predict(new, "exceedance", count=[0, 4], draws=40)
    assert thinned.sizes["draw"] == 10
    np.testing.assert_allclose(thinned, found.sel(draw=thinned["draw"]))


@pytest.mark.parametrize(
    ("call", "arguments", "dims"),
    [
        ("predict", {"groups": "average"}, ("case",)),
        ("means", {"by": ["f", "x"], "at": {"x": [1, 0]}}, ("f", "x")),
        ("contrasts", {"by": "f", "within": "x", "at": {"x": [1, 0]}}, ("x", "contrast")),
        ("contrasts", {"by": "f", "scale": "difference", "against": "b"}, ("contrast",)),
        ("marginal_effects", {}, ("effect",)),
    ],
)
def test_a_table_is_the_summary_of_its_draws(sampled, call, arguments, dims):
    table = getattr(sampled, call)(**arguments)
    found = getattr(sampled, call)(**arguments, draws=True)
    assert found.dims == DRAWS + dims
    means = found.mean(DRAWS).to_series()
    if call != "marginal_effects":
        assert means.index.tolist() == table.index.tolist()
    np.testing.assert_allclose(means, table["estimate"])
    np.testing.assert_allclose(found.std(DRAWS, ddof=1).values.ravel(), table["std_error"])


def test_arviz_takes_them(sampled):
    shares = sampled.r_squared(draws=True)
    np.testing.assert_allclose(shares.mean(DRAWS), sampled.r_squared())
    summary = arviz.summary(shares, round_to="none")
    assert summary.index[0] == "r_squared[marginal]"
    np.testing.assert_allclose(summary["mean"], sampled.r_squared())


@pytest.mark.parametrize("terms", ["(x|g)", "s(z) + ar1(t|g)"])
def test_a_point_has_the_errors_of_its_table(terms):
    data = counts("poisson", 200, sd=0.6, slope_sd=0.3).assign(t=np.arange(200) % 10)
    fit = zb.Model(f"y ~ x + {terms}", data, "poisson").fit("ml")
    new = data[:14].assign(t=np.arange(14), g=[0] * 13 + [5])
    table = fit.predict(new)
    logs = np.log(fit.predict(new, draws=True))
    errors = table["std_error"] / table["estimate"]
    # Four Monte Carlo errors of 4,000 draws.
    assert (abs(logs.mean(DRAWS).values - np.log(table["estimate"])) < 4 * errors / 4000**0.5).all()
    np.testing.assert_allclose(logs.std(DRAWS), errors, rtol=4 / 8000**0.5)


def test_a_point_follows_its_clusters_and_its_calls_share_their_draws():
    fit = zb.Model("y ~ f", counts("poisson", 400, sd=0.8), "poisson", cluster="g").fit()
    ratios = fit.contrasts("f", against="a", draws=True).sel(contrast="b / a")
    error = fit.summary().loc[("count", "f[b]"), "std_error"]
    assert float(np.log(ratios).std()) == pytest.approx(error, rel=4 / 8000**0.5)
    means = fit.means("f", draws=True)
    np.testing.assert_allclose(ratios, means.sel(f="b") / means.sel(f="a"))
    np.testing.assert_allclose(fit.predict({"f": ["a", "b", "c"]}, draws=True), means)
    responses = fit.predict({"f": ["a"]}, "count", draws=True)
    assert float(responses.var()) == pytest.approx(
        float(means[..., 0].mean() + means[..., 0].var()), rel=0.1
    )


def test_rows_of_one_new_group_share_its_effect(sampled):
    new = {"x": [0.0] * 3, "z": [0.0] * 3, "f": ["a"] * 3, "g": [50, 50, 51]}
    typical = sampled.predict(new, groups="typical", draws=True)
    effects = np.log(sampled.predict(new, unseen="new", draws=True) / typical).values.reshape(-1, 3)
    np.testing.assert_allclose(effects[:, 0], effects[:, 1])
    standard = effects / sampled._state.values[:, -1:]
    np.testing.assert_allclose(np.cov(standard[:, 1:].T), np.eye(2), atol=4 * (2 / 400) ** 0.5)


def test_a_limit_has_no_draws():
    data = counts("poisson", 60)
    data.loc[data["f"] == "a", "y"] = 0
    fit = zb.Model("y ~ f", data, "poisson").fit("ml")
    with pytest.warns(zb.FitWarning, match="no normal approximation"):
        means = fit.means("f", draws=True)
    assert means.isnull().mean(DRAWS).values.tolist() == [1, 0, 0]


def test_too_many_values_and_odd_requests_are_refused():
    fit = zb.Model("y ~ x", counts("poisson", 30), "poisson").fit("ml")
    with pytest.raises(zb.InputError, match="draws=2500"):
        fit.predict({"x": np.zeros(10_000)}, draws=True)
    for draws in ("yes", 0, 2.5):
        with pytest.raises(zb.InputError, match="draws must be"):
            fit.r_squared(draws=draws)
