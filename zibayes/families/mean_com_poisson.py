"""The COM-Poisson distribution by its mean (Huang, 2017), with the log of that as its predictor.

The centre μ is solved for in each row. With V the variance and R the part of a count's log term
that is not linear in the count, the scores are mean (y − mean) / V and R(y). Their derivatives
follow from third moments, so nothing is differenced.
"""

import math
from typing import Any, ClassVar

import numpy as np

from zibayes.families.base import MEMO, Array, Base, Limit, Pair, row_kernel, store
from zibayes.families.com_poisson import COMPoisson
from zibayes.families.com_series import log_term, summarise
from zibayes.support.compiled import entry, flat, inner


@inner
def _solved(eta: float, phi: float) -> tuple[float, tuple[float, ...]]:
    """log μ and the series' summary there, by Halley's method in φ log μ inside a bracket."""
    mean = math.exp(eta)
    # The geometric limit gives the lower end, and Jensen's inequality the upper.
    low, high = -math.log1p(1 / mean), phi * math.log1p(mean)
    natural = low + high
    if mean * phi > 3 and mean > 3:
        natural = phi * math.log(mean + 0.5 - 0.5 / phi)
    summary = summarise(natural / phi, phi, 0.0)
    for _ in range(200):
        excess = (summary[0] - mean) + summary[2]
        if abs(excess) <= 1e-12 * min(mean, math.sqrt(summary[4])) + 2e-15 * mean:
            break
        low, high = (natural, high) if excess < 0 else (low, natural)
        slope = summary[4] / (mean + excess)
        step = math.log1p(excess / mean) / slope
        proposed = natural - step / max(1 - step * (summary[7] / summary[4] - slope) / 2, 0.5)
        if not low < proposed < high:
            proposed = (low + high) / 2
        if not abs(proposed - natural) > 4e-16 * abs(natural):
            break
        natural = proposed
        summary = summarise(natural / phi, phi, 0.0)
    return natural / phi, summary


@row_kernel
def _kernel(y: float, trials: float, eta: float, delta: float, order: int, work: Any) -> None:
    if work[MEMO] != eta or work[MEMO + 1] != delta:
        work[MEMO], work[MEMO + 1], work[MEMO + 2] = eta, delta, math.exp(delta)
        work[MEMO + 3], summary = _solved(eta, work[MEMO + 2])
        for place in range(10):
            work[MEMO + 4 + place] = summary[place]
    mode, log_total, u, w = work[MEMO + 4], work[MEMO + 5], work[MEMO + 6], work[MEMO + 7]
    uu, uw, ww = work[MEMO + 8], work[MEMO + 9], work[MEMO + 10]
    uuu, uuw, uww = work[MEMO + 11], work[MEMO + 12], work[MEMO + 13]
    term, mean = log_term(y, mode, work[MEMO + 3], work[MEMO + 2]), mode + u
    miss, slope = y - mode - u, uw / uu
    by_eta, by_delta = mean / uu * miss, term - w - slope * miss
    store(
        work,
        term - log_total,
        by_eta,
        by_delta,
        by_eta - mean / uu * (mean + by_eta * uuu / uu),
        -by_eta * (uuw - slope * uuu) / uu,
        by_delta - (ww - slope * uw) - miss * (uww - slope * (2 * uuw - slope * uuu)) / uu,
    )


@entry
def _centres(eta: Array, phi: Array) -> Array:
    found = np.empty(len(eta))
    for i in range(len(eta)):
        repeated = i and eta[i] == eta[i - 1] and phi[i] == phi[i - 1]
        found[i] = found[i - 1] if repeated else _solved(eta[i], phi[i])[0]
    return found


def _log_centre(eta: Array, delta: Array) -> Array:
    return _centres(flat(eta), flat(np.exp(delta))).reshape(eta.shape)


class MeanCOMPoisson(Base):
    name, inflated_name, title = "meancomp", "zimeancomp", "COM-Poisson by its mean"
    kernel = _kernel
    wider, narrower = ("nb", "waring"), ()
    limits = (
        Limit("the counts vary at least as much as geometric counts do", "geometric"),
        Limit("the counts take only two neighbouring values", reach=2.5),
    )
    special_cases: ClassVar = {"poisson": 0.0}
    sums_series = True
    cost = 30

    def mean(self, eta: Array, delta: Array, trials: Array) -> Array:
        return np.exp(eta)

    def moments(self, eta: Array, delta: Array, trials: Array) -> Pair:
        return np.exp(eta), COMPoisson().moments(_log_centre(eta, delta), delta, trials)[1]

    def tails(self, y: Array, eta: Array, delta: Array, trials: Array) -> Pair:
        return COMPoisson().tails(y, _log_centre(eta, delta), delta, trials)

    def draw(self, rng: np.random.Generator, eta: Array, delta: Array, trials: Array) -> Array:
        return COMPoisson().draw(rng, _log_centre(eta, delta), delta, trials)
