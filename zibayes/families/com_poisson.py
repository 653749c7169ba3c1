"""The COM-Poisson distribution: P(y) ∝ (μ^y / y!)^φ, as in Barriga and Louzada.

μ is a centre, not the mean. φ above 1 gives less variation than Poisson counts have.
"""

import math
from typing import Any, ClassVar

import numpy as np

from zibayes.families.base import MEMO, SETTING, Array, Base, Limit, Pair, row_kernel, store
from zibayes.families.com_series import (
    log_term,
    series_draws,
    series_moments,
    series_tails,
    summarise,
)
from zibayes.support.compiled import flat


@row_kernel
def _kernel(y: float, trials: float, eta: float, delta: float, order: int, work: Any) -> None:
    # Rows are sorted by their predictors, so a run of equal ones sums the series once.
    if work[MEMO] != eta or work[MEMO + 1] != delta:
        work[MEMO], work[MEMO + 1], work[MEMO + 2] = eta, delta, math.exp(delta)
        summary = summarise(eta, work[MEMO + 2], work[SETTING])
        for place in range(7):
            work[MEMO + 3 + place] = summary[place]
    phi, mode, log_total = work[MEMO + 2], work[MEMO + 3], work[MEMO + 4]
    term = log_term(y, mode, eta, phi)
    by_eta, by_delta = phi * (y - mode - work[MEMO + 5]), term - work[MEMO + 6]
    store(
        work,
        term - log_total,
        by_eta,
        by_delta,
        -phi * phi * work[MEMO + 7],
        by_eta - phi * work[MEMO + 8],
        by_delta - work[MEMO + 9],
    )


class COMPoisson(Base):
    name, inflated_name, title = "comp", "zicomp", "COM-Poisson"
    kernel = _kernel
    wider, narrower = ("nb", "waring"), ()
    ratio = "ratio of centres, not of means"
    limits = (
        Limit(
            "the counts vary at least as much as geometric counts do, and only φ log μ is finite",
            "nb",
            loses_count_part=True,
        ),
        Limit("the counts take only two neighbouring values", reach=2.5),
    )
    special_cases: ClassVar = {"poisson": 0.0}
    has_series = True
    sums_series = True
    cost = 10

    def moments(self, eta: Array, delta: Array, trials: Array) -> Pair:
        mean, variance = series_moments(flat(eta), flat(np.exp(delta)), float(self.series_terms))
        return mean.reshape(eta.shape), variance.reshape(eta.shape)

    def tails(self, y: Array, eta: Array, delta: Array, trials: Array) -> Pair:
        terms = float(self.series_terms)
        below, above = series_tails(flat(y), flat(eta), flat(np.exp(delta)), terms)
        return below.reshape(eta.shape), above.reshape(eta.shape)

    def draw(self, rng: np.random.Generator, eta: Array, delta: Array, trials: Array) -> Array:
        draws = series_draws(rng, flat(eta), flat(np.exp(delta)), float(self.series_terms))
        return np.minimum(draws, 1e18).astype(np.int64).reshape(eta.shape)
