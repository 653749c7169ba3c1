"""The binomial distribution, with logit π as its predictor."""

from typing import Any

import numpy as np
from scipy.special import betainc, expit

from zibayes.compiled import inlined
from zibayes.families.base import Array, Base, Pair, row_kernel, store
from zibayes.families.special import log_factorial, logistic


@inlined
def log_choose(trials: float, y: float) -> float:
    return log_factorial(trials) - log_factorial(y) - log_factorial(trials - y)


@row_kernel
def _kernel(y: float, trials: float, eta: float, delta: float, order: int, work: Any) -> None:
    if y > trials:
        store(work, -np.inf, 0.0, 0.0, 0.0, 0.0, 0.0)
        return
    p, q, log_p, log_q = logistic(eta)
    value = log_choose(trials, y) + y * log_p + (trials - y) * log_q
    store(work, value, y * q - (trials - y) * p, 0.0, -trials * p * q, 0.0, 0.0)


class Binomial(Base):
    name, inflated_name, title = "binomial", "zib", "binomial"
    kernel = _kernel
    needs_trials = True
    ratio = "odds ratio"

    def moments(self, eta: Array, delta: Array, trials: Array) -> Pair:
        mean = trials * expit(eta)
        return mean, mean * expit(-eta)

    def tails(self, y: Array, eta: Array, delta: Array, trials: Array) -> Pair:
        inside, failures = y < trials, np.maximum(trials - y, 1)
        below, above = betainc(failures, y + 1, expit(-eta)), betainc(y + 1, failures, expit(eta))
        return np.where(inside, below, 1.0), np.where(inside, above, 0.0)

    def draw(self, rng: np.random.Generator, eta: Array, delta: Array, trials: Array) -> Array:
        return rng.binomial(trials.astype(np.int64), expit(eta))
