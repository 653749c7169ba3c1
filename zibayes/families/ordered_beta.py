"""The ordered beta of Kubinec (2023): a beta, and two cuts that give 0 and 1 their probabilities.

On the logit scale, P(Y > 0) is η less the lower cut, and P(Y = 1) is η less the upper one.
"""

import math

import numpy as np
from scipy.special import expit, logit

from zibayes.families.base import Array, Continuous, Limit, Pair, Scalar
from zibayes.families.beta import beta_tails, beta_terms, shapes
from zibayes.families.tuned.elementary import exp, exp_and_complement, log, logistic
from zibayes.families.tuned.gammas import stirling_gap
from zibayes.families.tuned.panel import DELTA, ETA, FOR_BASE, SCALARS, TRIALS, Y, stage
from zibayes.families.zeros import HESSIANS, result_count
from zibayes.support.compiled import fused

_PLACES = HESSIANS[5]
_LOWER, _UPPER = 3, 4
# Lines for φ with its gaps, and for the log of 1 − exp(lower − upper) with the odds of that.
_PHI, _BETWEEN = FOR_BASE, FOR_BASE + 4


@fused
def _shared_terms(panel: Array, count: int) -> None:
    """What does not depend on the response or on η is mostly the same in all rows."""
    varying = 0
    for i in range(count):
        varying += (panel[DELTA, i] != panel[DELTA, 0]) | (panel[SCALARS, i] != panel[SCALARS, 0])
        varying += panel[SCALARS + 1, i] != panel[SCALARS + 1, 0]
    for i in range(count if varying else min(count, 1)):
        phi = panel[_PHI, i] = exp(panel[DELTA, i])
        gaps = stirling_gap(phi, panel[DELTA, i])
        panel[_PHI + 1, i], panel[_PHI + 2, i], panel[_PHI + 3, i] = gaps
        ratio, rest = exp_and_complement(min(panel[SCALARS, i] - panel[SCALARS + 1, i], 0.0))
        panel[_BETWEEN, i] = log(rest) if rest > 0 else -np.inf
        panel[_BETWEEN + 1, i] = ratio / rest if rest > 0 else 0.0
    for line in range(_PHI, _PHI if varying else _BETWEEN + 2):
        first = panel[line, 0]
        for i in range(count):
            panel[line, i] = first


@fused
def _density(panel: Array, count: int, order: int) -> None:
    for i in range(count):
        y, rest, delta, phi = panel[Y, i], panel[TRIALS, i], panel[DELTA, i], panel[_PHI, i]
        inside = (y > 0) & (y < 1)
        logs = log(max(y, 1e-307)), log(max(rest if rest > 0 else 1 - y, 1e-307))
        p, q, log_p, log_q, _ = logistic(panel[ETA, i])
        both = panel[_PHI + 1, i], panel[_PHI + 2, i], panel[_PHI + 3, i]
        gaps = both, stirling_gap(p * phi, log_p + delta), stirling_gap(q * phi, log_q + delta)
        value, e, d, ee, ed, dd = beta_terms(logs, (p, q, log_p, log_q), delta, phi, gaps)
        panel[0, i] = value + panel[_BETWEEN, i] if inside else 0.0
        if order > 0:
            panel[1, i], panel[3, i] = e if inside else 0.0, d if inside else 0.0
        if order > 1:
            panel[_PLACES[0, 0], i] = ee if inside else 0.0
            panel[_PLACES[0, 2], i] = ed if inside else 0.0
            panel[_PLACES[2, 2], i] = dd if inside else 0.0


@stage
def _kernel(panel: Array, count: int, order: int) -> None:
    for line in range(1, result_count(order, 5)):
        for i in range(count):
            panel[line, i] = 0.0
    _shared_terms(panel, count)
    _density(panel, count, order)
    for i in range(count):
        y, eta = panel[Y, i], panel[ETA, i]
        some, none, log_some, log_none, _ = logistic(eta - panel[SCALARS, i])
        full, short, log_full, log_short, _ = logistic(eta - panel[SCALARS + 1, i])
        value = panel[0, i] + (log_none if y == 0 else log_full if y == 1 else log_some + log_short)
        valid = (y >= 0) & (y <= 1) & (panel[_BETWEEN, i] > -math.inf)
        panel[0, i] = value if valid else -np.inf
        odds = panel[_BETWEEN + 1, i] if (y > 0) & (y < 1) else 0.0
        if order > 0:
            low = -some if y == 0 else 0.0 if y == 1 else none
            high = 0.0 if y == 0 else short if y == 1 else -full
            panel[1, i] += low + high
            panel[1 + _LOWER, i], panel[1 + _UPPER, i] = -low - odds, odds - high
        if order > 1:
            low, high = 0.0 if y == 1 else some * none, 0.0 if y == 0 else full * short
            bend = odds * (1 + odds)
            panel[_PLACES[0, 0], i] -= low + high
            panel[_PLACES[0, _LOWER], i], panel[_PLACES[0, _UPPER], i] = low, high
            panel[_PLACES[_LOWER, _LOWER], i] = -low - bend
            panel[_PLACES[_UPPER, _UPPER], i] = -high - bend
            panel[_PLACES[_LOWER, _UPPER], i] = bend


class OrderedBeta(Continuous):
    name, inflated_name, title = "ordbeta", "hurdle-beta", "ordered beta"
    kernel = _kernel
    support = "shares"
    links = ("logit",)
    ratio = "odds ratio"
    point_masses = (0.0, 1.0)
    scalars = (
        Scalar(
            "lower_cut",
            (
                "no share is 0, so the model gives 0 no probability. The other estimates hold",
                "nearly all shares are 0. Use more data, or a binomial family",
            ),
            prior_mean=-1.5,
            prior_sd=3.0,
        ),
        Scalar(
            "upper_cut",
            (
                "nearly all shares are 1. Use more data, or a binomial family",
                "no share is 1, so the model gives 1 no probability. The other estimates hold",
            ),
            prior_mean=1.5,
            prior_sd=3.0,
        ),
    )
    limits = (
        Limit("the shares between 0 and 1 are all next to those"),
        Limit("the model gives the shares between 0 and 1 exactly"),
    )
    cost = 3

    def _chances(self, eta: Array) -> tuple[Array, Array, Array]:
        """Of 0, of a share between, and of 1. Cuts that have crossed leave nothing between."""
        lower, upper = self.scalar_predictors
        upper = np.maximum(upper, lower)
        between = expit(eta - lower) * expit(upper - eta) * -np.expm1(lower - upper)
        return expit(lower - eta), between, expit(eta - upper)

    def moments(self, eta: Array, delta: Array, trials: Array) -> Pair:
        (zero, between, one), p, q = self._chances(eta), expit(eta), expit(-eta)
        within = between * (p * q * expit(-delta) + zero * p**2 + one * q**2)
        return between * p + one, within + zero * one

    def tails(self, y: Array, eta: Array, delta: Array, trials: Array) -> Pair:
        zero, between, one = self._chances(eta)
        below, above = beta_tails(y, eta, delta)
        below, above = zero + between * below, one + between * above
        return np.where(y < 1, below, 1.0), np.where(y < 1, above, 0.0)

    def draw(self, rng: np.random.Generator, eta: Array, delta: Array, trials: Array) -> Array:
        (zero, _, one), chance = self._chances(eta), rng.random(len(eta))
        shares = self.inside(rng.beta(*shapes(eta, delta)))
        return np.where(chance < zero, 0.0, np.where(1 - chance < one, 1.0, shares))

    def allows(self, scalars: Array) -> Array:
        return scalars[0] < scalars[1]

    def rough_predictor(self, y: Array, trials: Array) -> Array:
        return logit(0.05 + 0.9 * y)

    def rough_scalars(self, y: Array, weights: Array) -> list[float]:
        level, total = np.average(self.rough_predictor(y, y), weights=weights), weights.sum() + 1.5
        zeros, ones = ((weights @ (y == end) + 0.5) / total for end in (0, 1))
        return [level + logit(zeros), level - logit(ones)]
