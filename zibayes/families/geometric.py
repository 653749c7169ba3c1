"""The geometric distribution on 0, 1, 2, ..., with log μ as its predictor."""

from typing import Any

import numpy as np

from zibayes.families.base import Array, Base, Pair, poisson_draws, row_kernel, store
from zibayes.families.special import logistic


@row_kernel
def _kernel(y: float, trials: float, eta: float, delta: float, order: int, work: Any) -> None:
    go_on, stop, log_go_on, log_stop = logistic(eta)
    curvature = -(y + 1) * go_on * stop
    store(work, y * log_go_on + log_stop, y * stop - go_on, 0.0, curvature, 0.0, 0.0)


class Geometric(Base):
    name, inflated_name, title = "geometric", "zigeometric", "geometric"
    kernel = _kernel
    wider, narrower = ("nb",), ("nb", "meancomp")

    def moments(self, eta: Array, delta: Array, trials: Array) -> Pair:
        mean = np.exp(eta)
        return mean, mean * (1 + mean)

    def tails(self, y: Array, eta: Array, delta: Array, trials: Array) -> Pair:
        log_above = -(y + 1) * np.logaddexp(0, -eta)
        return -np.expm1(log_above), np.exp(log_above)

    def draw(self, rng: np.random.Generator, eta: Array, delta: Array, trials: Array) -> Array:
        return poisson_draws(rng, rng.exponential(np.exp(eta)))
