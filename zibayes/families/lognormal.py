"""The log-normal distribution by its mean μ, with φ = 1/σ²: log Y has the mean log μ − σ²/2."""

import math
from typing import Any

import numpy as np
from scipy.special import ndtr

from zibayes.families.base import Array, Continuous, Limit, Pair, row_kernel, store
from zibayes.families.special import LOG_ROOT_TWO_PI


@row_kernel
def _kernel(y: float, trials: float, eta: float, delta: float, order: int, work: Any) -> None:
    if y <= 0:
        store(work, -np.inf, 0.0, 0.0, 0.0, 0.0, 0.0)
        return
    phi, log_y = math.exp(delta), math.log(y)
    miss = log_y - eta
    square, skew = phi * miss * miss / 2, 1 / (8 * phi)
    value = delta / 2 - LOG_ROOT_TWO_PI - log_y - square - miss / 2 - skew
    store(work, value, phi * miss + 0.5, 0.5 - square + skew, -phi, phi * miss, -square - skew)


class LogNormal(Continuous):
    name, inflated_name, title = "lognormal", "hurdle-lognormal", "log-normal"
    kernel = _kernel
    wider, narrower = ("gamma",), ("gamma",)
    limits = (
        Limit("the amounts spread over endless orders of magnitude"),
        Limit("the model gives the positive amounts exactly"),
    )

    def moments(self, eta: Array, delta: Array, trials: Array) -> Pair:
        return np.exp(eta), np.exp(2 * eta) * np.expm1(np.exp(-delta))

    @np.errstate(divide="ignore")
    def tails(self, y: Array, eta: Array, delta: Array, trials: Array) -> Pair:
        sd = np.exp(-delta / 2)
        z = (np.log(y) - eta) / sd + sd / 2
        return ndtr(z), ndtr(-z)

    @np.errstate(over="ignore")
    def draw(self, rng: np.random.Generator, eta: Array, delta: Array, trials: Array) -> Array:
        sd = np.exp(-delta / 2)
        return self.inside(np.exp(eta + sd * (rng.standard_normal(eta.shape) - sd / 2)))
