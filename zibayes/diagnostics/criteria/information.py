"""Information criteria. `copies` weigh the units, and `count` is the number of cases."""

import math

import numpy as np

from zibayes.likelihood.layout import Array


def point_criteria(log_likelihood: float, parameters: int, count: int) -> dict[str, float]:
    deviance, spare = -2 * log_likelihood, count - parameters - 1
    return {
        "log_likelihood": log_likelihood,
        "aic": deviance + 2 * parameters,
        "bic": deviance + parameters * math.log(count),
        "caic": deviance + parameters * (math.log(count) + 1),
        "aicc": deviance + 2 * parameters * count / spare if spare > 0 else math.inf,
    }


def weighted_total(values: Array, copies: Array) -> float:
    return float(np.where(copies > 0, values, 0) @ copies)


def posterior_criteria(
    estimates: dict[str, Array],
    copies: Array,
    count: int,
    at_mean: float | None = None,
    parameters: int = 0,
) -> dict[str, float]:
    """DIC, EAIC and EBIC need `at_mean`, the log-likelihood at the posterior mean.

    WAIC is on the deviance scale, like DIC, EAIC and EBIC.
    """
    totals = {name: weighted_total(values, copies) for name, values in estimates.items()}
    criteria, deviance = {"lpml": totals["log_cpo"]}, -2 * totals["mean_log"]
    if at_mean is not None:
        criteria |= {
            "dic": 2 * deviance + 2 * at_mean,
            "p_dic": deviance + 2 * at_mean,
            "eaic": deviance + 2 * parameters,
            "ebic": deviance + parameters * math.log(count),
        }
    waic = -2 * (totals["log_mean"] - totals["variance_log"])
    return criteria | {"elpd_loo": totals["elpd_loo"], "waic": waic}


def stacking_weights(elpd: Array, copies: Array) -> Array:
    """The mixture of (models, units) with the best leave-one-out score (Yao et al., 2018)."""
    densities, weights = np.exp(elpd - elpd.max(axis=0)), np.full(len(elpd), 1 / len(elpd))
    for _ in range(20_000):
        growth = densities @ (copies / (weights @ densities)) / copies.sum()
        weights *= growth
        # This bounds how much the score could still rise.
        if (growth.max() - 1) * copies.sum() < 1e-3:
            break
    return weights
