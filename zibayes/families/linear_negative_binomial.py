"""The negative binomial distribution whose variance, μ(1 + 1/φ), is linear in its mean."""

import math
from typing import Any

import numpy as np

from zibayes.families.base import Array, Base, Limit, Pair, row_kernel, store
from zibayes.families.negative_binomial import NegativeBinomial
from zibayes.families.special import log1p_minus, log_factorial, logistic, rising


@row_kernel
def _kernel(y: float, trials: float, eta: float, delta: float, order: int, work: Any) -> None:
    size = math.exp(eta + delta)
    gammas, first, second = rising(size, y)
    p, q, log_p, _ = logistic(delta)
    bend = size * (log1p_minus(-q) if q < 0.01 else log_p + q)
    store(
        work,
        gammas - log_factorial(y) + y * eta + (y + size) * log_p,
        first + y + size * log_p,
        first + y * q + bend,
        second + size * log_p,
        second + bend,
        second + bend + q * (size * q - y * p),
    )


class LinearNegativeBinomial(Base):
    """It is the usual negative binomial with μφ in the place of φ."""

    name, inflated_name, title = "nb1", "zinb1", "linear negative binomial"
    kernel = _kernel
    wider, narrower = ("nb", "waring"), ("meancomp",)
    limits = (
        Limit("a few counts are huge and nearly all the others are 0"),
        Limit("the counts vary no more than Poisson counts do", "poisson"),
    )
    reports_alpha = True

    def moments(self, eta: Array, delta: Array, trials: Array) -> Pair:
        return NegativeBinomial().moments(eta, eta + delta, trials)

    def tails(self, y: Array, eta: Array, delta: Array, trials: Array) -> Pair:
        return NegativeBinomial().tails(y, eta, eta + delta, trials)

    def draw(self, rng: np.random.Generator, eta: Array, delta: Array, trials: Array) -> Array:
        return NegativeBinomial().draw(rng, eta, eta + delta, trials)
