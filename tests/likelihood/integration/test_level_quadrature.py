"""Plots in sites, beside sums over a fine grid of both effects."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit, logsumexp

import zibayes as zb


def test_many_small_plots_in_each_site_against_brute_force():
    rng = np.random.default_rng(1)
    site, plot, _ = np.indices((6, 25, 2)).reshape(3, -1)
    plot += 25 * site
    eta = 1.5 + rng.normal(0, 0.6, 6)[site] + rng.normal(0, 1.1, 150)[plot]
    y = rng.poisson(np.exp(eta)) * (rng.random(300) > 0.35)
    model = zb.Model(
        "y ~ (1|site) + (1|plot)", pd.DataFrame({"y": y, "site": site, "plot": plot}), "zip"
    )
    fit = model.fit("ml", nodes=5)
    level, zeta, site_sd, plot_sd = fit.summary(errors="sandwich")["estimate"]
    z = np.linspace(-6, 6, 241)
    weights = -(z**2) / 2 - logsumexp(-(z**2) / 2)
    values = np.arange(y.max() + 1)[:, None, None]
    mean = np.exp(level + site_sd * z[::3, None] + plot_sd * z)
    rows = np.log(
        expit(-zeta) * stats.poisson.pmf(values, mean) + expit(zeta) * (values == 0) + 1e-300
    )
    plots = logsumexp(rows[y[::2]] + rows[y[1::2]] + weights, axis=2)
    sites = plots.reshape(6, 25, -1).sum(axis=1) + weights[::3] - logsumexp(weights[::3])
    exact = logsumexp(sites, axis=1).sum()
    assert fit.criteria()["log_likelihood"] == pytest.approx(exact, abs=0.01)
    theta = fit._state.solution.theta
    assert not abs(model._spec.problem.objective(1).evaluate(theta, 0).value - exact) < 0.5


def test_a_series_has_no_independent_levels_to_integrate():
    model = zb.Model("count ~ ar1(sample|site:spp)", zb.load_dataset("salamanders"), "poisson")
    with pytest.raises(zb.InputError, match="Quadrature needs independent levels"):
        model.fit("ml", nodes=5)
