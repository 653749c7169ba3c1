"""CPO and the ψ-divergences between the posteriors with and without a case.

With g the case's probability and z = CPO / g the ratio of the two posteriors, a divergence is
E[ψ(z)] over the full posterior (Peng and Dey, 1995; Barriga and Louzada, 2014).
"""

import math

import numpy as np
from scipy.special import expit, logsumexp

from zibayes.diagnostics.criteria.importance import K_FOR_CHI2, K_FOR_CPO
from zibayes.likelihood.layout import Array
from zibayes.support.errors import require_between

COIN = 0.8
DIVERGENCES = ("kl", "j", "l1", "chi2")


def cutoffs(coin: float = COIN) -> dict[str, float]:
    """Each divergence between a fair coin and one with this chance of heads."""
    require_between("coin", coin, 0.5, 1)
    bias = 2 * coin - 1
    return {
        "kl": -math.log1p(-(bias**2)) / 2,
        "j": bias * math.atanh(bias),
        "l1": bias / 2,
        "chi2": bias**2,
    }


def cook_cutoff(coin: float = COIN) -> float:
    """Between two normal posteriors, χ² = exp(Cook's distance) − 1 passes its cut-off first."""
    return math.log1p(cutoffs(coin)["chi2"])


def influential(columns: dict[str, Array], coin: float) -> Array:
    return np.any([columns[name] > limit for name, limit in cutoffs(coin).items()], axis=0)


def doubtful(columns: dict[str, Array]) -> Array:
    """Where importance sampling may be wrong by enough to matter.

    A large χ² is itself the variance of the weights, whatever k was estimated.
    """
    k, chi2 = columns["pareto_k"], columns["chi2"]
    return (k > K_FOR_CPO) | ((k > K_FOR_CHI2) & (chi2 > cutoffs()["chi2"] / 2)) | ~(chi2 < 1)


@np.errstate(over="ignore")
def from_refit(with_case: Array, without_case: Array) -> dict[str, float]:
    """From log g in draws of both posteriors.

    CPO is E[g] without the case. The bridge estimate of it (Meng and Wong, 1996) uses both sets
    of draws, and stays precise for a group, whose g is far narrower than the refitted posterior.
    """
    odds = math.log(len(with_case) / len(without_case))

    def imbalance(log_cpo: float) -> float:
        return expit(without_case - log_cpo + odds).sum() - expit(log_cpo - with_case - odds).sum()

    from scipy.optimize import brentq

    finite = without_case[np.isfinite(without_case)]
    log_cpo = brentq(
        imbalance, min(finite.min(), with_case.min()) - 50, max(with_case.max(), 0) + 50
    )
    mean = with_case.mean()
    return {
        "log_cpo": log_cpo,
        "kl": max(mean - log_cpo, 0),
        "j": max(mean - without_case.mean(), 0),
        "l1": np.maximum(-np.expm1(without_case - log_cpo), 0).mean(),
        "chi2": max(np.expm1(log_cpo + logsumexp(-without_case) - math.log(len(without_case))), 0),
    }


def influence_columns(estimates: dict[str, Array], exact: Array, coin: float) -> dict[str, Array]:
    return {
        "cpo": np.exp(estimates["log_cpo"]),
        **{name: estimates[name] for name in (*DIVERGENCES, "pareto_k")},
        "influential": influential(estimates, coin),
        "exact": exact,
        "reliable": exact | ~doubtful(estimates),
    }
