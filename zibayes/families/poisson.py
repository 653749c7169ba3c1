"""The Poisson distribution, with log μ as its predictor."""

import math
from typing import Any

import numpy as np
from scipy.special import pdtr, pdtrc

from zibayes.families.base import Array, Base, Pair, poisson_draws, row_kernel, store
from zibayes.families.special import log_factorial


@row_kernel
def _kernel(y: float, trials: float, eta: float, delta: float, order: int, work: Any) -> None:
    mean = math.exp(eta)
    store(work, y * eta - mean - log_factorial(y), y - mean, 0.0, -mean, 0.0, 0.0)


class Poisson(Base):
    name, inflated_name, title = "poisson", "zip", "Poisson"
    kernel = _kernel
    wider, narrower = ("nb", "nb1"), ("meancomp",)

    def moments(self, eta: Array, delta: Array, trials: Array) -> Pair:
        return np.exp(eta), np.exp(eta)

    def tails(self, y: Array, eta: Array, delta: Array, trials: Array) -> Pair:
        return pdtr(y, np.exp(eta)), pdtrc(y, np.exp(eta))

    def draw(self, rng: np.random.Generator, eta: Array, delta: Array, trials: Array) -> Array:
        return poisson_draws(rng, np.exp(eta))
