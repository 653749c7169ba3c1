"""The Tweedie distribution: mean μ and variance φ μ^power, for a power between 1 and 2.

It is a Poisson number of gamma amounts, and so is 0 with a probability of its own.
"""

import numpy as np
from scipy.special import expit, gammainc, gammaincc, gammaln

from zibayes.families.base import Array, Continuous, Limit, Pair, Scalar, poisson_draws
from zibayes.families.tweedie_series import tweedie

_MOST_TERMS = 1_000


def _poisson(j: Array, mean: Array) -> Array:
    """Stirling's formula keeps the digits that log j! would take from a large j."""
    large = -j * ((mean - j) / j - np.log1p((mean - j) / j)) - np.log(2 * np.pi * j) / 2
    return np.exp(np.where(j < 1e4, j * np.log(mean) - mean - gammaln(j + 1), large - 1 / (12 * j)))


def _mixture(upper: bool, start: Array, mean: Array, shape: Array, x: Array) -> Array:
    """A gamma's tail at x, summed over the Poisson number j ≥ 1 outward from `start`."""
    tail, start = gammaincc if upper else gammainc, np.maximum(np.rint(start), 1)
    stride = np.floor(np.sqrt(np.minimum(start, mean) / (1 + shape)) / 1.6)
    stride = np.where(np.minimum(start, mean) > 60, np.maximum(stride, 1), 1)
    total = np.zeros(len(x))
    for sign in (1, -1):
        rows, last = np.arange(len(x)), np.zeros(len(x))
        for count in range(sign < 0, _MOST_TERMS):
            j = start[rows] + sign * count * stride[rows]
            rows, last, j = rows[j >= 1], last[j >= 1], j[j >= 1]
            term = stride[rows] * _poisson(j, mean[rows]) * tail(j * shape[rows], x[rows])
            total[rows] += term
            going = (term > 1e-14 * total[rows]) | (term > last) | (count == 0)
            if not len(rows := rows[going]):
                break
            last = term[going]
    return total


class Tweedie(Continuous):
    name, inflated_name, title = "tweedie", "hurdle-gamma", "Tweedie"
    kernel = tweedie
    ratio = "ratio of means"
    point_masses = (0.0,)
    scalars = (
        Scalar(
            "power",
            (
                "the amounts are multiples of one unit, as counts are. Use a family of counts, "
                "such as 'nb', or fix the power with power=",
                "the Tweedie has become a gamma. Use the family 'gamma', or fix the power with "
                "power=",
            ),
            prior_mean=0.0,
            prior_sd=1.5,
            ends=(1.0, 2.0),
        ),
    )
    limits = (
        Limit("the model gives the amounts exactly"),
        Limit("nearly all amounts are 0, and the others huge"),
    )
    cost = 8

    def _pieces(self, eta: Array, delta: Array) -> tuple[Array, Array, Array]:
        """The expected number of gammas, and the shape and the log scale of each."""
        (z,) = self.scalar_predictors
        s, q = expit(z), expit(-z)
        return np.exp(q * eta - delta) / q, q / s, delta + s * eta + np.log(s)

    def moments(self, eta: Array, delta: Array, trials: Array) -> Pair:
        return np.exp(eta), np.exp(delta + (1 + expit(self.scalar_predictors[0])) * eta)

    @np.errstate(all="ignore")
    def tails(self, y: Array, eta: Array, delta: Array, trials: Array) -> Pair:
        mean, shape, log_scale = self._pieces(eta, delta)
        x = y * np.exp(-log_scale)
        likeliest = mean * (x / (mean * shape)) ** (shape / (1 + shape))
        below, above = np.exp(-mean), -np.expm1(-mean)
        low = (y > 0) & (x < mean * shape)
        below[low] += _mixture(False, likeliest[low], mean[low], shape[low], x[low])
        above[low] = 1 - below[low]
        high = (y > 0) & (~low | (below > 0.99))
        start = np.maximum(likeliest, mean)[high]
        above[high] = _mixture(True, start, mean[high], shape[high], x[high])
        below[high] = 1 - above[high]
        return below, above

    def draw(self, rng: np.random.Generator, eta: Array, delta: Array, trials: Array) -> Array:
        mean, shape, log_scale = self._pieces(eta, delta)
        number = poisson_draws(rng, mean)
        amounts = rng.gamma(number * shape, np.exp(log_scale))
        return np.where(number > 0, self.inside(amounts), 0.0)

    def rough_predictor(self, y: Array, trials: Array) -> Array:
        return np.log(y / 2 + np.mean(y) / 2 + 1e-300)

    def rough_dispersion(self, y: Array, weights: Array) -> tuple[float, float]:
        mean = np.average(y, weights=weights)
        spread = max(np.average((y / mean - 1) ** 2, weights=weights), 1e-6)
        unit = (2 - self.held.get("power", 1.5)) * np.log(mean)
        return float(np.log(spread) + unit), 0.0 if self.held else abs(float(unit)) / 2
