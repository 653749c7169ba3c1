"""Plots in sites, beside sums over a fine grid of both effects."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit, logsumexp

import zibayes as zb
from zibayes.likelihood.integration.level_shares import LevelShares

SITES, PLOTS, YEARS = 8, 3, 3
Z = np.linspace(-7, 7, 421)
LOG_WEIGHTS = -(Z**2) / 2 - logsumexp(-(Z**2) / 2)


def study(level):
    rng = np.random.default_rng(1)
    site, plot, _ = np.indices((SITES, PLOTS, YEARS)).reshape(3, -1)
    plot = site * PLOTS + plot
    eta = level + rng.normal(0, 0.7, SITES)[site] + rng.normal(0, 1.1, SITES * PLOTS)[plot]
    y = rng.poisson(np.exp(eta)) * (rng.random(len(site)) > 0.4)
    data = pd.DataFrame({"y": y, "site": site, "plot": plot})
    problem = zb.Model("y ~ (1|site) + (1|plot)", data, "zip").fit("map")._state.spec.problem
    return y, problem, np.r_[level, -0.4, np.log([0.7, 1.1])] + rng.normal(0, 0.3, (8, 4))


def log_probabilities(y, eta, zeta):
    return np.logaddexp(
        np.log(expit(-zeta)) + stats.poisson.logpmf(y, np.exp(eta)),
        np.where(y == 0, np.log(expit(zeta)), -np.inf),
    )


def brute_force(y, eta, zeta, site_sd, plot_sd):
    etas = eta + site_sd * Z[::6, None] + plot_sd * Z
    rows = log_probabilities(y[:, None, None], etas, zeta).reshape(SITES, PLOTS, YEARS, -1, len(Z))
    sites = logsumexp(rows.sum(axis=2) + LOG_WEIGHTS, axis=-1).sum(axis=1)
    return (logsumexp(sites + LOG_WEIGHTS[::6], axis=1) - logsumexp(LOG_WEIGHTS[::6])).sum()


@pytest.mark.parametrize("level", [-0.3, 2.3])
def test_its_error_changes_little_from_one_draw_to_the_next(level):
    y, problem, thetas = study(level)
    exact = [brute_force(y, *one[:2], *np.exp(one[2:])) for one in problem.layout.to_user(thetas)]
    shares, plain = (
        np.array([objective.group_values(theta).sum() for theta in thetas]) - exact
        for objective in (LevelShares(problem.joint), problem.joint)
    )
    assert np.abs(shares).max() < 0.5
    assert shares.std() < min(0.1, plain.std())


def test_a_row_given_its_plot_and_its_sites_effect_is_exact():
    y, problem, (theta, *_) = study(2.3)
    layout, effects = problem.layout, np.random.default_rng(2).normal(size=SITES * (1 + PLOTS))
    ours = LevelShares(problem.joint).rows_given_effects(theta, effects, problem.row_of_case)
    eta, zeta, _, log_sd = layout.to_user(theta[None])[0]
    of_site = np.repeat(layout.block_effects(layout.blocks[0], effects)[0], PLOTS * YEARS)
    rows = log_probabilities(y[:, None], eta + of_site[:, None] + np.exp(log_sd) * Z, zeta)
    rows = rows.reshape(-1, YEARS, len(Z))
    whole = rows.sum(axis=1, keepdims=True) + LOG_WEIGHTS
    exact = logsumexp(whole, axis=2) - logsumexp(whole - rows, axis=2)
    np.testing.assert_allclose(ours, exact.ravel(), atol=0.02)
