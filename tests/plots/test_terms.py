import matplotlib.dates
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import zibayes as zb
from zibayes.prediction.curves import shown_terms, term_values
from zibayes.state import state_of

pytestmark = pytest.mark.filterwarnings("ignore::zibayes.FitWarning", "error::RuntimeWarning")


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(3)
    rows = np.arange(240)
    data = pd.DataFrame({"x": rng.uniform(0, 6, 240), "z": rng.uniform(1, 2, 240)})
    data["near"] = data["x"] + rng.normal(0, 0.5, 240)
    data["f"] = rng.choice(["a", "b"], 240)
    data["g"] = [f"$g{one}" for one in rows // 30]
    data["t"] = rows % 30
    data["day"] = pd.Timestamp("2024-01-01") + pd.to_timedelta(7 * data["t"], unit="D")
    walks = rng.normal(0, 0.15, (8, 30)).cumsum(axis=1).ravel()
    data["y"] = rng.poisson(np.exp(1.5 + np.sin(data["x"]) + walks))
    return data


def values(fit, name):
    state = state_of(fit)
    return term_values(state, shown_terms(state.spec.problem.layout)[name])


@pytest.mark.parametrize("method", ["reml", "laplace"])
def test_a_lone_smooth_has_the_band_of_the_predictions(data, method):
    fit = zb.Model("y ~ s(sqrt(x))", data, "nb").fit(method, seed=1, draws=400)
    table = values(fit, "s(sqrt(x))").table.iloc[1:-1]
    predicted = np.log(fit.predict(pd.DataFrame({"x": table["x"] ** 2}))[["lower", "upper"]])
    intercept = fit.summary().loc[("count", "Intercept"), "estimate"]
    slack = 1e-6 if method == "reml" else 0.01
    assert (table[["lower", "upper"]] + intercept).to_numpy() == pytest.approx(predicted, abs=slack)


def test_a_straight_lines_band_does_not_pinch(data):
    fit = zb.Model("y ~ f + s(z)", data, "nb").fit("ml")
    assert fit.summary().loc[("random", "edf(s(z))"), "estimate"] == pytest.approx(1, abs=0.01)
    means = np.array([1, (data["f"] == "b").mean()])
    error = np.sqrt(means @ fit.covariance().to_numpy()[:2, :2] @ means)
    assert values(fit, "s(z)").table["std_error"].min() == pytest.approx(error, rel=0.01)


def test_partial_residuals_are_the_term_plus_the_working_residual(data):
    fit = zb.Model("y ~ s(x)", data, "poisson").fit("ml")
    mean = fit.predict()["estimate"]
    own = np.log(mean) - fit.summary().loc[("count", "Intercept"), "estimate"]
    cases = values(fit, "s(x)").cases
    assert cases["residual"].to_numpy() == pytest.approx(own + data["y"] / mean - 1, abs=1e-5)
    assert cases["weight"].to_numpy() == pytest.approx(mean, rel=1e-5)


def test_curves_by_a_factor_and_by_a_number_are_those_of_the_predictions(data):
    fit = zb.Model("y ~ f + s(x, by=f) + z + s(t, by=z)", data, "poisson").fit("ml")

    def link(**columns):
        rows = pd.DataFrame({"x": 1.0, "t": 3, "z": 1.0, "f": "a"} | columns)
        return np.log(fit.predict(rows)["estimate"].to_numpy())

    for name, along, others in (("s(x):f[b]", "x", {"f": "b"}), ("s(t):z", "t", {})):
        table = values(fit, name).table
        assert np.ptp(link(**{along: table["x"]}, **others) - table["estimate"]) < 1e-6
    assert len(values(fit, "s(x):f[b]").cases) == (data["f"] == "b").sum()
    assert len(zb.plot_terms(fit, "s(x)")) == 2


def test_a_surface_is_blank_far_from_the_data(data):
    fit = zb.Model("y ~ s(x, near, k=15)", data, "poisson").fit("ml")
    table = values(fit, "s(x, near)").table
    apart = (table["x"] - table["y"]).abs()
    assert table["estimate"][apart > 3].isna().all()
    assert table["estimate"][(apart < 0.2) & table["x"].between(1, 5)].notna().all()
    (ax,) = zb.plot_terms(fit)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("x", "near")


def test_every_part_and_shape_gets_a_panel(data):
    model = zb.Model("y ~ s(x) + s(g, bs='re')", data, "hurdle-nb", zero="~ s(x, k=4)")
    fit = model.fit("ml")
    axes = zb.plot_terms(fit)
    labels = ["s(x), count part", "s(g), count part", "s(x), zero part"]
    assert [ax.get_ylabel() for ax in axes] == labels
    assert [one.get_text() for one in axes[1].get_xticklabels()] == sorted({*data["g"]})
    assert (values(fit, "s(x)").cases["residual"].isna() == (data["y"] == 0)).all()
    axes[0].figure.canvas.draw()


def test_a_series_is_drawn_along_its_dates(data):
    fit = zb.Model("y ~ x + ar1(day|g)", data.sample(frac=1, random_state=0), "poisson").fit("ml")
    effects = fit.group_effects()["estimate"].droplevel([0, 1, 2])
    table = values(fit, "ar1(day|g)").table
    labels = table["series"] + ":" + table["x"].dt.strftime("%Y-%m-%d")
    assert table["estimate"].to_numpy() == pytest.approx(effects[labels].to_numpy())
    for plot in (zb.plot_terms, zb.plot_group_effects):
        (ax,) = plot(fit)
        assert "of 8 series" in ax.get_title("left").replace("\n", " ")
        days = matplotlib.dates.date2num(data["day"][:30])
        assert ax.lines[-1].get_xdata() == pytest.approx(days)
    with pytest.raises(zb.InputError, match="use plot_terms"):
        zb.plot_predictions(fit, "day")


def test_a_time_that_is_also_a_covariate_stays_a_number(data):
    fit = zb.Model("y ~ t + rw(t|g)", data, "poisson").fit("ml")
    ax = zb.plot_predictions(fit, "t")
    assert ax.lines[0].get_xdata() == pytest.approx(np.linspace(0, 29, 80))
    assert "averaged over rw(t|g)" in ax.get_title("left")


def test_what_cannot_be_drawn_is_named_before_any_figure(data, mixed):
    fit = zb.Model("y ~ s(x)", data, "poisson").fit("ml")
    with pytest.raises(zb.InputError, match=r"no smooth and no series.*plot_group_effects"):
        zb.plot_terms(mixed)
    with pytest.raises(zb.InputError, match=r"no term 's\(z\)'"):
        zb.plot_terms(fit, "s(z)")
    with pytest.raises(zb.InputError, match="Use plot_terms"):
        zb.plot_group_effects(fit)
    assert not plt.get_fignums()
