"""The beta distribution: mean π, on the logit scale, and precision φ. Its shapes add up to φ."""

import math
from typing import Any

import numpy as np
from scipy.special import betainc, betaincc, betainccinv, betaincinv, expit, ndtr

from zibayes.families.base import Array, Continuous, Limit, Pair, row_kernel, store
from zibayes.families.special import LOG_ROOT_TWO_PI, logistic, stirling_gap


@row_kernel
def _kernel(y: float, trials: float, eta: float, delta: float, order: int, work: Any) -> None:
    if not 0 < y < 1:
        store(work, -np.inf, 0.0, 0.0, 0.0, 0.0, 0.0)
        return
    p, q, log_p, log_q = logistic(eta)
    phi, up, down = math.exp(delta), math.log(y) - log_p, math.log1p(-y) - log_q
    both, both_1, both_2 = stirling_gap(phi)
    wins, wins_1, wins_2 = stirling_gap(p * phi)
    losses, losses_1, losses_2 = stirling_gap(q * phi)
    misfit, pull = phi * (p * up + q * down), phi * p * q * (up - down)
    constant = (delta - log_p - log_q) / 2 - LOG_ROOT_TWO_PI + both - wins - losses
    store(
        work,
        misfit - up - down + constant,
        pull + (q - p) / 2 - wins_1 * q + losses_1 * p,
        misfit + 0.5 + both_1 - wins_1 - losses_1,
        pull * (q - p) - p * q * (phi + 1 - wins_1 - losses_1) - wins_2 * q * q - losses_2 * p * p,
        pull - wins_2 * q + losses_2 * p,
        misfit + both_2 - wins_2 - losses_2,
    )


def _shapes(eta: Array, delta: Array) -> Pair:
    first, second = (np.maximum(expit(side) * np.exp(delta), 1e-300) for side in (eta, -eta))
    return first, second


class Beta(Continuous):
    name, inflated_name, title = "beta", "hurdle-beta", "beta"
    kernel = _kernel
    support = "shares"
    links = ("logit",)
    ratio = "odds ratio of the mean positive share"
    limits = (
        Limit("the shares are all next to 0 or to 1"),
        Limit("the model gives the positive shares exactly"),
    )
    cost = 4

    def moments(self, eta: Array, delta: Array, trials: Array) -> Pair:
        return expit(eta), expit(eta) * expit(-eta) * expit(-delta)

    def tails(self, y: Array, eta: Array, delta: Array, trials: Array) -> Pair:
        arguments = *_shapes(eta, delta), np.minimum(y, 1)
        return betainc(*arguments), betaincc(*arguments)

    def quantile(self, z: Array, eta: Array, delta: Array) -> Array:
        arguments = *_shapes(eta, delta), ndtr(-np.abs(z))
        return self.inside(np.where(z < 0, betaincinv(*arguments), betainccinv(*arguments)))

    def draw(self, rng: np.random.Generator, eta: Array, delta: Array, trials: Array) -> Array:
        return self.inside(rng.beta(*_shapes(eta, delta)))
