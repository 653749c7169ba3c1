"""Effects and predictions where a slope, or a usual approximation, does not exist."""

import numpy as np
import pytest
from samples import counts, model_of
from scipy import integrate, stats

import zibayes as zb


@pytest.mark.parametrize(
    ("terms", "column", "effect"),
    [
        ("female + I(children > 0)", "children", -0.1779),
        ("I(mentor >= 10)", "mentor", 0.8423),
        ("I(mentor > 9.5)", "mentor", 0.8423),
        ("sqrt(mentor)", "mentor", 0.0759),
    ],
)
def test_no_derivative_is_taken_across_a_jump(terms, column, effect):
    table = (
        zb.Model(f"articles ~ {terms}", zb.load_dataset("articles"), "zip")
        .fit("ml")
        .marginal_effects()
        .loc[column]
    )
    assert table["estimate"].item() == pytest.approx(effect, abs=1e-4)
    assert table.index.item() != "slope"
    assert table["std_error"].item() > 0


def test_a_large_count_is_averaged_over_groups_exactly():
    rng = np.random.default_rng(1)
    data = {
        "y": rng.poisson(np.exp(5.7 + rng.normal(size=30)).repeat(4)),
        "g": np.arange(30).repeat(4),
    }
    fit = zb.Model("y ~ 1 + (1|g)", data, "poisson").fit("ml")
    mean, sd = fit.summary()["estimate"]
    exact = integrate.quad(
        lambda eta: stats.poisson.pmf(300, np.exp(eta)) * stats.norm.pdf(eta, mean, sd), 5, 6.4
    )[0]
    row = fit.predict(kind="probability", count=300, groups="average").iloc[0]
    assert row["estimate"] == pytest.approx(exact, rel=1e-5)
    assert exact / 2 < row["lower"] < exact < row["upper"] < 2 * exact


def test_a_probability_at_its_peak_has_a_width_and_no_impossible_value():
    fit = zb.Model("y ~ 1", {"y": [1, 2, 3, 4, 5, 3, 2, 4, 3, 3]}, "poisson").fit("ml")
    row = fit.predict(kind="probability", count=[3, 4]).loc[1, 3]
    assert row["upper"] == pytest.approx(stats.poisson.pmf(3, 3))
    assert row["lower"] == pytest.approx(
        stats.poisson.pmf(3, 3 * np.exp(1.959964 / 30**0.5)), rel=1e-3
    )


def test_new_counts_and_positive_means_by_hand():
    fit = model_of("zip", counts("zip", 20_000)).fit("ml")
    new = {"x": [-1.0, 0.3, 6.0], "z": [0.0, -3.0, -5.0]}
    mu, zero = (
        fit.predict(new, kind)["estimate"].to_numpy()
        for kind in ("count_parameter", "zero_probability")
    )
    np.testing.assert_allclose(fit.predict(new, "positive_mean")["estimate"], mu / -np.expm1(-mu))
    shares = (np.array([[0.5], [0.1], [0.9]]) - zero) / (1 - zero)
    exact = np.where(shares > 0, stats.poisson.ppf(shares, mu), 0)
    np.testing.assert_allclose(fit.predict(new, "count", level=0.8).T, exact, rtol=0.03)


def test_a_known_site_in_a_new_year():
    data = counts("poisson", sd=0.6).assign(year=lambda d: d.n)
    fit = model_of("poisson", data, "y ~ 1 + (1|g) + (1|year)").fit("map")
    row = fit.predict({"g": [4], "year": [2030]}, groups={"year": "new"}).iloc[0]
    own = fit.group_effects()["estimate"]["count", "g", "Intercept", "4"]
    assert row["estimate"] == pytest.approx(np.exp(fit.summary()["estimate"].iloc[0] + own))
