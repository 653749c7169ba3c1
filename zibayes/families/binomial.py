"""The binomial distribution, whose predictor is a link of π."""

from typing import Any

import numpy as np
from scipy.special import betainc

from zibayes.families.base import SETTING, Array, Base, Pair, row_kernel, store
from zibayes.families.links import LINKS, link_derivatives, link_terms
from zibayes.families.special import log_factorial
from zibayes.support.compiled import inlined


@inlined
def log_choose(trials: float, y: float) -> float:
    return log_factorial(trials) - log_factorial(y) - log_factorial(trials - y)


@row_kernel
def _kernel(y: float, trials: float, eta: float, delta: float, order: int, work: Any) -> None:
    if y > trials:
        store(work, -np.inf, 0.0, 0.0, 0.0, 0.0, 0.0)
        return
    log_p, p_1, p_2, log_q, q_1, q_2 = link_terms(int(work[SETTING]), eta)
    lost = trials - y
    value = log_choose(trials, y) + y * log_p + lost * log_q
    store(work, value, y * p_1 + lost * q_1, 0.0, y * p_2 + lost * q_2, 0.0, 0.0)


class Successes(Base):
    """Successes out of trials, each with the probability π."""

    needs_trials = True
    links = LINKS
    ratio = "odds ratio"

    def chances(self, eta: Array) -> Pair:
        """π and 1 − π."""
        logs = link_derivatives(self.link, eta)
        return np.exp(logs[0]), np.exp(logs[3])


class Binomial(Successes):
    name, inflated_name, title = "binomial", "zib", "binomial"
    kernel = _kernel
    wider, narrower = ("betabinomial",), ()

    def moments(self, eta: Array, delta: Array, trials: Array) -> Pair:
        p, q = self.chances(eta)
        return trials * p, trials * p * q

    def tails(self, y: Array, eta: Array, delta: Array, trials: Array) -> Pair:
        inside, failures = y < trials, np.maximum(trials - y, 1)
        p, q = self.chances(eta)
        below, above = betainc(failures, y + 1, q), betainc(y + 1, failures, p)
        return np.where(inside, below, 1.0), np.where(inside, above, 0.0)

    def draw(self, rng: np.random.Generator, eta: Array, delta: Array, trials: Array) -> Array:
        return rng.binomial(trials.astype(np.int64), self.parameter(eta))
