"""The negative binomial distribution: mean μ and variance μ + μ²/φ."""

import math
from typing import Any, ClassVar

import numpy as np
from scipy.special import betainc, betaincc, expit

from zibayes.families.base import MEMO, Array, Base, Limit, Pair, poisson_draws, row_kernel, store
from zibayes.families.special import log1p_minus, log_factorial, logistic, rising

_REMEMBERED_COUNTS = 32


@row_kernel
def _kernel(y: float, trials: float, eta: float, delta: float, order: int, work: Any) -> None:
    if work[MEMO] != delta:
        work[MEMO], work[MEMO + 1] = delta, math.exp(delta)
    phi = work[MEMO + 1]
    # Under a constant dispersion the gamma functions depend on the count alone.
    remembered = y < _REMEMBERED_COUNTS and y == int(y)
    slot = MEMO + 2 + 4 * (int(y) if remembered else _REMEMBERED_COUNTS)
    if not remembered or work[slot] != delta:
        gammas, work[slot + 2], work[slot + 3] = rising(phi, y)
        work[slot], work[slot + 1] = delta, gammas - log_factorial(y)
    share, rest, _, log_rest = logistic(eta - delta)
    value = work[slot + 1] + y * eta + (y + phi) * log_rest
    by_eta = y * rest - phi * share
    bend = phi * (log1p_minus(-share) if share < 0.01 else log_rest + share)
    store(
        work,
        value,
        by_eta,
        work[slot + 2] + y * share + bend,
        -(y + phi) * share * rest,
        share * by_eta,
        work[slot + 3] + bend - share * by_eta,
    )


class NegativeBinomial(Base):
    name, inflated_name, title = "nb", "zinb", "negative binomial"
    kernel = _kernel
    wider, narrower = ("waring", "nb1"), ("meancomp",)
    limits = (
        Limit("the positive counts follow a logarithmic series, whose tail is very long"),
        Limit("the counts vary no more than Poisson counts do", "poisson"),
    )
    reports_alpha = True
    special_cases: ClassVar = {"geometric": 0.0}

    def moments(self, eta: Array, delta: Array, trials: Array) -> Pair:
        return np.exp(eta), np.exp(eta) + np.exp(2 * eta - delta)

    def tails(self, y: Array, eta: Array, delta: Array, trials: Array) -> Pair:
        # The incomplete beta function is given whichever of p and 1 − p is the smaller.
        small, phi = eta < delta, np.exp(delta)
        arguments = np.where(small, y + 1, phi), np.where(small, phi, y + 1)
        x = expit(-np.abs(eta - delta))
        lower = betainc(*arguments, x)
        # SciPy's complement is slow, and needed only where a subtraction would lose digits.
        upper, far = np.array(1 - lower), lower > 0.99
        upper[far] = betaincc(*(one[far] for one in np.broadcast_arrays(*arguments, x)))
        return np.where(small, upper, lower), np.where(small, lower, upper)

    def draw(self, rng: np.random.Generator, eta: Array, delta: Array, trials: Array) -> Array:
        return poisson_draws(rng, rng.gamma(np.exp(delta), np.exp(eta - delta)))
