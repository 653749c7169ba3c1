"""The Waring distribution of Rivas and Galea: mean μ and variance φμ(μ + 1).

It is geometric with a stopping probability from Beta(a, b), where a = 2φ/(φ − 1) and
b = μ(a − 1). The dispersion predictor is log(φ − 1).
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import betaln, digamma, zeta

from zibayes.families.base import Array, Base, Limit, Pair, poisson_draws, row_kernel, store
from zibayes.families.special import logistic, rising
from zibayes.families.sums import base_log_probability

# Below this the distribution is geometric to eight digits, and the beta's terms would cancel.
_SMALLEST_LATENT_DELTA = -18.0


@row_kernel
def _kernel(y: float, trials: float, eta: float, delta: float, order: int, work: Any) -> None:
    t = math.exp(delta)
    a_1, b_1 = -1 / (1 + t), -2 / (2 + t)  # derivatives of log a and log b in delta
    a_2, b_2 = t * a_1 * a_1, t * b_1 * b_1 / 2
    odds_1, odds_2 = -t * a_1 * b_1 / 2, b_2 - a_2  # and those of log(b/a)
    go_on, stop, log_go_on, log_stop = logistic(eta + math.log((1 - a_1) / 2))
    total = (2 + 2 / t) / stop
    top, top_1, top_2 = rising(total * go_on, y)
    bottom, bottom_1, bottom_2 = rising(total, y + 1)
    spread, total_1 = go_on * stop, a_1 + go_on * odds_1
    slope = y * stop - go_on - bottom_1 * go_on
    bend = -(y + 1 + bottom_1) * spread
    store(
        work,
        y * log_go_on + log_stop + top - bottom,
        slope + top_1,
        slope * odds_1 + top_1 * b_1 - bottom_1 * a_1,
        bend + top_2 - bottom_2 * go_on * go_on,
        bend * odds_1 + top_2 * b_1 - bottom_2 * go_on * total_1,
        (bend * odds_1 * odds_1 + slope * odds_2)
        + (top_2 * b_1 * b_1 + top_1 * b_2)
        - (bottom_2 * total_1 * total_1 + bottom_1 * a_2),
    )


def _shapes(eta: Array, delta: Array) -> Pair:
    a = 2 + 2 * np.exp(-delta)
    return a, np.exp(eta) * (a - 1)


class Waring(Base):
    name, inflated_name, title = "waring", "ziwaring", "Waring"
    kernel = _kernel
    wider, narrower = ("nb",), ("nb",)
    limits = (
        Limit("the counts vary no more than geometric counts do", "geometric"),
        Limit("the tail is so long that the counts have no finite variance"),
    )
    phi_floor = 1.0

    def moments(self, eta: Array, delta: Array, trials: Array) -> Pair:
        mean = np.exp(eta)
        return mean, (1 + np.exp(delta)) * mean * (mean + 1)

    def tails(self, y: Array, eta: Array, delta: Array, trials: Array) -> Pair:
        a, b = _shapes(eta, delta)
        log_above = base_log_probability(self, y, eta, delta, trials) + np.log((b + y) / a)
        return -np.expm1(log_above), np.exp(log_above)

    def draw(self, rng: np.random.Generator, eta: Array, delta: Array, trials: Array) -> Array:
        a, b = _shapes(eta, delta)
        return poisson_draws(rng, rng.exponential(rng.gamma(b) / rng.gamma(a)))

    def expected_complete(
        self, y: Array, eta: Array, delta: Array
    ) -> Callable[[Array, Array, int], Array]:
        """Given y, the stopping probability is Beta(a + 1, b + y)."""
        lift = np.maximum(_SMALLEST_LATENT_DELTA - delta, 0)
        a, b = _shapes(eta, delta + lift)
        log_stop = digamma(a + 1) - digamma(a + b + y + 1)
        log_go_on = digamma(b + y) - digamma(a + b + y + 1)

        def complete(eta: Array, delta: Array, order: int) -> Array:
            a, b = _shapes(eta, delta + lift)
            rows = np.zeros((6, len(y)))
            rows[0] = a * log_stop + (b + y - 1) * log_go_on - betaln(a, b)
            if order == 0:
                return rows
            digamma_sum = digamma(a + b)
            by_a, by_b = log_stop - digamma(a) + digamma_sum, log_go_on - digamma(b) + digamma_sum
            a_1 = 2 - a
            b_1 = b * a_1 / (a - 1)
            rows[1], rows[2] = by_b * b, by_a * a_1 + by_b * b_1
            by_ab = zeta(2, a + b)
            by_aa, by_bb = by_ab - zeta(2, a), by_ab - zeta(2, b)
            rows[3] = rows[1] + by_bb * b * b
            rows[4] = by_b * b_1 + b * (by_ab * a_1 + by_bb * b_1)
            rows[5] = -rows[2] + by_aa * a_1**2 + 2 * by_ab * a_1 * b_1 + by_bb * b_1**2
            return rows

        return complete
