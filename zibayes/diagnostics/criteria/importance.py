"""Leaving a case out by reweighting the draws, with g the case's probability in each."""

import numpy as np
from scipy.special import logsumexp

from zibayes.bayes.libraries import smooth
from zibayes.likelihood.layout import Array

# Importance sampling needs a finite variance: of the weights for CPO, of their squares for χ².
K_FOR_CPO, K_FOR_CHI2 = 0.7, 0.35


@np.errstate(over="ignore", invalid="ignore", divide="ignore")
def from_full_posterior(
    log_g: Array, weights: Array, log_ratios: Array | None, efficiency: float
) -> dict[str, Array]:
    """Estimates for each row of (cases, draws). `log_ratios` are an approximation's raw weights."""
    lowest, highest = log_g.min(axis=1, keepdims=True), log_g.max(axis=1, keepdims=True)
    z = np.exp(lowest - log_g)
    scale = z @ weights
    z /= scale[:, None]
    log_cpo, mean = lowest[:, 0] - np.log(scale), log_g @ weights
    centred, excess = log_g - mean[:, None], z - 1
    smoothed, k = smooth(-log_g if log_ratios is None else log_ratios - log_g, efficiency)
    return {
        "log_cpo": log_cpo,
        "kl": np.maximum(mean - log_cpo, 0),
        "j": np.maximum(-(excess * centred) @ weights, 0),
        "l1": np.abs(excess) @ weights / 2,
        "chi2": np.square(excess) @ weights,
        "pareto_k": k,
        "mean_log": mean,
        "variance_log": np.square(centred) @ weights / (1 - weights @ weights),
        "log_mean": highest[:, 0] + np.log(np.exp(log_g - highest) @ weights),
        "elpd_loo": logsumexp(smoothed + log_g, axis=1),
    }
