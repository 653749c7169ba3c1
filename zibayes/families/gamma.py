"""The gamma distribution: mean μ and shape φ, so that the variance is μ²/φ."""

import math
from typing import Any

import numpy as np
from scipy.special import gammainc, gammaincc

from zibayes.families.base import MEMO, Array, Continuous, Limit, Pair, row_kernel, store
from zibayes.families.special import LOG_ROOT_TWO_PI, stirling_gap


@row_kernel
def _kernel(y: float, trials: float, eta: float, delta: float, order: int, work: Any) -> None:
    if y <= 0:
        store(work, -np.inf, 0.0, 0.0, 0.0, 0.0, 0.0)
        return
    if work[MEMO] != delta:
        work[MEMO], work[MEMO + 1] = delta, math.exp(delta)
        work[MEMO + 2], work[MEMO + 3], work[MEMO + 4] = stirling_gap(work[MEMO + 1])
    phi, log_y = work[MEMO + 1], math.log(y)
    excess = math.expm1(log_y - eta)
    misfit = phi * (log_y - eta - excess)
    store(
        work,
        misfit + delta / 2 - LOG_ROOT_TWO_PI - work[MEMO + 2] - log_y,
        phi * excess,
        misfit + 0.5 - work[MEMO + 3],
        -phi * (1 + excess),
        phi * excess,
        misfit - work[MEMO + 4],
    )


class Gamma(Continuous):
    name, inflated_name, title = "gamma", "hurdle-gamma", "gamma"
    kernel = _kernel
    wider, narrower = ("lognormal",), ("lognormal",)
    limits = (
        Limit("the amounts spread over endless orders of magnitude"),
        Limit("the model gives the positive amounts exactly"),
    )

    def moments(self, eta: Array, delta: Array, trials: Array) -> Pair:
        return np.exp(eta), np.exp(2 * eta - delta)

    def tails(self, y: Array, eta: Array, delta: Array, trials: Array) -> Pair:
        shape, x = np.exp(delta), y * np.exp(delta - eta)
        return gammainc(shape, x), gammaincc(shape, x)

    def draw(self, rng: np.random.Generator, eta: Array, delta: Array, trials: Array) -> Array:
        return self.inside(rng.gamma(np.exp(delta), np.exp(eta - delta)))
