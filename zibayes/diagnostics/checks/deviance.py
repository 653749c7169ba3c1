"""Deviance residuals: how far each row's log-probability is below the most that it could have."""

import numpy as np

from zibayes.families import Family
from zibayes.likelihood.layout import Array

_MOST_STEPS, _LONGEST = 200, 2.0


@np.errstate(all="ignore")
def saturated(family: Family, y: Array, trials: Array, predictors: Array) -> Array:
    """With a count and a zero predictor for each row alone, and the dispersion as it is."""
    law, moved = family.counted, predictors.copy()
    best, steps = np.zeros(len(y)), np.full(len(y), _LONGEST)
    # A response that can be 0 has all the probability at some limit.
    rows = np.flatnonzero(family.intervals.ends_of(y)[0] > 0)
    best[rows] = -np.inf
    last = moved[0].copy()
    for _ in range(_MOST_STEPS):
        if not len(rows):
            break
        results = law.derivatives(y[rows], trials[rows], moved[:, rows], 2)
        value, slope, bend = results[0], results[1], results[law.hessian[0, 0]]
        rose = value >= best[rows]
        newton = np.clip(
            np.where(bend < 0, -slope / bend, np.sign(slope) * _LONGEST), -_LONGEST, _LONGEST
        )
        steps[rows] = np.where(rose, newton, steps[rows] / 2)
        last[rows[rose]], best[rows[rose]] = moved[0, rows[rose]], value[rose]
        moved[0, rows] = last[rows] + steps[rows]
        rows = rows[np.where(rose, np.abs(slope * newton) > 1e-14, np.abs(steps[rows]) > 1e-8)]
    return best


def deviance_residuals(family: Family, y: Array, trials: Array, predictors: Array) -> Array:
    lower, upper = family.intervals.ends_of(y)
    mean = family.mean(trials, predictors)
    short = saturated(family, y, trials, predictors) - family.log_probability(y, trials, predictors)
    return np.where(lower + upper > 2 * mean, 1, -1) * np.sqrt(2 * np.maximum(short, 0))
