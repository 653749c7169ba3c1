"""The beta distribution: mean π, on the logit scale, and precision φ. Its shapes add up to φ."""

import math
from typing import Any

import numpy as np
from scipy.special import betainc, betaincc, expit

from zibayes.families.base import Array, Continuous, Limit, Pair, row_kernel, store
from zibayes.families.special import LOG_ROOT_TWO_PI, logistic, stirling_gap
from zibayes.support.compiled import inlined

Three = tuple[float, float, float]


@inlined
def log_rest(y: float, trials: float) -> float:
    """log(1 − y). Where rounding would lose 1 − y, a caller may pass it as the trials."""
    return math.log(trials) if trials > 0 else math.log1p(-y)


@inlined
def beta_terms(
    logs: tuple[float, float],
    mean: tuple[float, float, float, float],
    delta: float,
    phi: float,
    gaps: tuple[Three, Three, Three],
) -> tuple[float, float, float, float, float, float]:
    """What `store` takes, from log y and log(1 − y), and Stirling's gaps at φ and the shapes."""
    p, q, log_p, log_q = mean
    up, down = logs[0] - log_p, logs[1] - log_q
    (both, both_1, both_2), (wins, wins_1, wins_2), (losses, losses_1, losses_2) = gaps
    misfit, pull = phi * (p * up + q * down), phi * p * q * (up - down)
    constant = (delta - log_p - log_q) / 2 - LOG_ROOT_TWO_PI + both - wins - losses
    return (
        misfit - up - down + constant,
        pull + (q - p) / 2 - wins_1 * q + losses_1 * p,
        misfit + 0.5 + both_1 - wins_1 - losses_1,
        pull * (q - p) - p * q * (phi + 1 - wins_1 - losses_1) - wins_2 * q * q - losses_2 * p * p,
        pull - wins_2 * q + losses_2 * p,
        misfit + both_2 - wins_2 - losses_2,
    )


@row_kernel
def _kernel(y: float, trials: float, eta: float, delta: float, order: int, work: Any) -> None:
    if not 0 < y < 1:
        store(work, -np.inf, 0.0, 0.0, 0.0, 0.0, 0.0)
        return
    mean, phi = logistic(eta), math.exp(delta)
    gaps = stirling_gap(phi), stirling_gap(mean[0] * phi), stirling_gap(mean[1] * phi)
    value, e, d, ee, ed, dd = beta_terms((math.log(y), log_rest(y, trials)), mean, delta, phi, gaps)
    store(work, value, e, d, ee, ed, dd)


def shapes(eta: Array, delta: Array) -> Pair:
    first, second = (np.maximum(expit(side) * np.exp(delta), 1e-300) for side in (eta, -eta))
    return first, second


def beta_tails(y: Array, eta: Array, delta: Array) -> Pair:
    """SciPy's upper tail is slow, so it serves only where subtraction would lose digits."""
    arguments = *shapes(eta, delta), np.minimum(y, 1)
    below = betainc(*arguments)
    above, far = 1 - below, below > 0.999
    # Past one half, 1 − y is exact.
    mirrored, rest = far & (y > 0.5), far & (y <= 0.5)
    above[mirrored] = betainc(
        arguments[1][mirrored], arguments[0][mirrored], 1 - arguments[2][mirrored]
    )
    above[rest] = betaincc(*(one[rest] for one in arguments))
    return below, above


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
        return beta_tails(y, eta, delta)

    def draw(self, rng: np.random.Generator, eta: Array, delta: Array, trials: Array) -> Array:
        return self.inside(rng.beta(*shapes(eta, delta)))
