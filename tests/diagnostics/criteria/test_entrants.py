import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure
from samples import counts, model_of
from scipy import stats

import zibayes as zb
from zibayes.bayes.libraries import container


@pytest.fixture(scope="module")
def fit():
    return model_of("zinb", counts("zinb", 80)).fit("laplace", seed=1, draws=250)


def responses(fit):
    return fit.model.data["y"].to_numpy()


def poisson(y, name="y", observed=True, **more):
    """The conjugate posterior of one rate."""
    rate = np.random.default_rng(0).gamma(1 + y.sum(), 1 / (1 + y.size), (2, 2000))
    dims = ("chain", "draw", "row")
    log_g = {name: (dims, stats.poisson.logpmf(y, rate[..., None]))}
    groups = {
        "posterior": xr.Dataset({"rate": (dims[:2], rate)}),
        "log_likelihood": xr.Dataset(log_g | {k: (dims, v) for k, v in more.items()}),
    }
    return container(
        groups | {"observed_data": xr.Dataset({name: ("row", y)})} if observed else groups
    )


def test_a_foreign_model_is_ranked_by_its_exact_leave_one_out(fit):
    y = responses(fit)
    table = zb.compare({"theirs": poisson(y, "other_name"), "ours": fit})
    exact = stats.nbinom.logpmf(y, 1 + y.sum() - y, len(y) / (len(y) + 1))
    assert table.index.tolist() == ["ours", "theirs"]
    assert table.loc["theirs", "elpd"] == pytest.approx(exact.sum(), abs=0.3)
    assert table.loc["theirs", "se"] == pytest.approx(exact.std() * len(y) ** 0.5, rel=0.02)
    assert table.loc["ours", "elpd"] == pytest.approx(fit.criteria()["elpd_loo"])
    assert table.columns.equals(zb.compare({"ours": fit}).columns)
    assert table["dic"].isna().tolist() == [False, True]
    assert not table.loc["theirs", "warning"]


def test_a_weighted_fit_meets_its_own_container_case_by_case():
    data = counts("zinb", 40).assign(w=np.arange(40) % 3 + 1)
    fit = zb.Model("y ~ x", data, "nb", weights="w").fit(seed=1, draws=200)
    table = zb.compare({"ours": fit, "theirs": fit.idata})
    np.testing.assert_allclose(table[["elpd_diff", "dse"]], 0, atol=1e-6)


def test_of_several_observed_variables_the_response_is_taken(fit):
    y = responses(fit)
    noise = np.random.default_rng(1).normal(size=(2, 2000, len(y)))
    table = zb.compare({"ours": fit, "one": poisson(y), "two": poisson(y, x_seen=noise)})
    assert table.loc["one", "elpd"] == pytest.approx(table.loc["two", "elpd"], rel=1e-12)
    with pytest.raises(zb.InputError, match="not clear which is the response"):
        zb.compare({"ours": fit, "two": poisson(y, "z", x_seen=noise)})


def test_other_data_are_refused_and_unchecked_ones_are_doubted(fit):
    y = responses(fit)
    refused = {
        "80 and 79 cases": poisson(y[1:]),
        "another order": poisson(y[::-1]),
        "no log_likelihood": fit.to_idata(pointwise=False),
        "its InferenceData": {"posterior": 1},
    }
    for message, other in refused.items():
        with pytest.raises(zb.InputError, match=message):
            zb.compare({"ours": fit, "theirs": other})
    with pytest.raises(zb.InputError, match="Only some of the fits have draws"):
        zb.compare({"ours": fit.model.fit("ml"), "theirs": poisson(y)})
    with pytest.raises(zb.InputError, match="by= needs"):
        zb.compare({"ours": fit, "theirs": poisson(y)}, by="x")
    for message, other in {
        "No observed": poisson(y, observed=False),
        "real": poisson(y * 1.0),
    }.items():
        with pytest.warns(zb.FitWarning, match=message):
            zb.compare({"ours": fit, "theirs": other})


def test_the_plots_take_a_container(fit):
    idata = poisson(responses(fit))
    ax = zb.plot_comparison({"ours": fit, "theirs": idata}, ax=Figure().subplots())
    assert [one.get_text().strip(" *") for one in ax.get_yticklabels()] == ["ours", "theirs"]
    (ax,) = zb.plot_influence(idata, "kl", ax=Figure().subplots())
    drawn = np.concatenate([one.get_ydata() for one in ax.lines if one.get_marker() in ("o", "X")])
    assert drawn.max() == pytest.approx(zb.influence(idata)["kl"].max())
    with pytest.raises(zb.InputError, match="need a zibayes fit"):
        zb.plot_influence(idata, exact=True)
