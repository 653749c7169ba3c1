"""The beta-binomial distribution: binomial with a probability from Beta(πφ, (1 − π)φ)."""

import math
from typing import Any

import numpy as np
from scipy.special import expit

from zibayes.families.base import SETTING, Array, Limit, Pair, row_kernel, store
from zibayes.families.binomial import Successes, log_choose
from zibayes.families.links import link_terms
from zibayes.families.special import logistic, rising
from zibayes.families.sums import base_mass
from zibayes.support.compiled import inlined, inner


@inner
def _nearly_certain_zero(trials: float, p: float, phi: float, work: Any) -> None:
    """log P(0) term by term: a hurdle divides by 1 − P(0), and needs its leading digits."""
    value = by_eta = by_delta = eta_eta = eta_delta = delta_delta = 0.0
    q = 1 - p
    for k in range(int(trials)):
        share = k / (phi + k)
        success = p * phi / (phi + k)
        first = -success / (1 - success)
        second = first * (1 - first)
        value += math.log1p(-success)
        by_eta += first * q
        by_delta += first * share
        eta_eta += (second * q - first * p) * q
        eta_delta += second * q * share
        delta_delta += (second * share - first * (1 - share)) * share
    store(work, value, by_eta, by_delta, eta_eta, eta_delta, delta_delta)


@inlined
def _log_odds(eta: float, work: Any) -> tuple[float, float, float]:
    """logit π under the base's link, and its two derivatives."""
    if work[SETTING] == 0:
        return eta, 1.0, 0.0
    log_p, p_1, p_2, log_q, q_1, q_2 = link_terms(int(work[SETTING]), eta)
    return log_p - log_q, p_1 - q_1, p_2 - q_2


@inlined
def _through_link(work: Any, slope: float, bend: float) -> None:
    """Turn stored derivatives in logit π into those in the predictor."""
    work[3] = work[3] * slope * slope + work[1] * bend
    work[1], work[4] = work[1] * slope, work[4] * slope


@row_kernel
def _kernel(y: float, trials: float, eta: float, delta: float, order: int, work: Any) -> None:
    if y > trials:
        store(work, -np.inf, 0.0, 0.0, 0.0, 0.0, 0.0)
        return
    odds, slope, bend = _log_odds(eta, work)
    p, q, log_p, log_q = logistic(odds)
    phi = math.exp(delta)
    if y == 0 and p < 1e-4 and trials <= 10_000:
        _nearly_certain_zero(trials, p, phi, work)
        _through_link(work, slope, bend)
        return
    wins, wins_1, wins_2 = rising(p * phi, y)
    losses, losses_1, losses_2 = rising(q * phi, trials - y)
    both, both_1, both_2 = rising(phi, trials)
    store(
        work,
        log_choose(trials, y) + y * log_p + (trials - y) * log_q + wins + losses - both,
        (y + wins_1) * q - (trials - y + losses_1) * p,
        wins_1 + losses_1 - both_1,
        wins_2 * q * q + losses_2 * p * p - (trials + wins_1 + losses_1) * p * q,
        wins_2 * q - losses_2 * p,
        wins_2 + losses_2 - both_2,
    )
    _through_link(work, slope, bend)


class BetaBinomial(Successes):
    name, inflated_name, title = "betabinomial", "zibb", "beta-binomial"
    kernel = _kernel
    cost = 3
    limits = (
        Limit("the trials of a row all succeed or all fail"),
        Limit("the counts vary no more than binomial counts do", "binomial"),
    )

    def moments(self, eta: Array, delta: Array, trials: Array) -> Pair:
        p, q = self.chances(eta)
        return trials * p, trials * p * q * (1 + (trials - 1) * expit(-delta))

    def tails(self, y: Array, eta: Array, delta: Array, trials: Array) -> Pair:
        return (
            base_mass(self, np.zeros_like(y), np.minimum(y, trials), eta, delta, trials),
            base_mass(self, y + 1, trials, eta, delta, trials),
        )

    def draw(self, rng: np.random.Generator, eta: Array, delta: Array, trials: Array) -> Array:
        shapes = (np.maximum(side * np.exp(delta), 1e-300) for side in self.chances(eta))
        return rng.binomial(trials.astype(np.int64), rng.beta(*shapes))
