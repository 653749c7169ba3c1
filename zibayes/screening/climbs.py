"""Newton's method for one response after another, in one compiled loop."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from zibayes.families.tuned.plans import TUNED
from zibayes.likelihood.layout import Array
from zibayes.likelihood.newton import maximise
from zibayes.likelihood.objective import ROUNDING, Objective
from zibayes.likelihood.passes import climb_rows
from zibayes.likelihood.row_sums import Likelihood
from zibayes.likelihood.search import starts
from zibayes.support.compiled import entry

_MOST_STEPS = 30


class Climbs(NamedTuple):
    thetas: Array
    curvatures: Array
    converged: Array


def is_compiled(objective: Objective) -> bool:
    return isinstance(objective, Likelihood) and objective.family.base.kernel in TUNED


@entry
def _climb_each(shared: tuple, y: Array, weights: Array, tolerance: float, out: Climbs) -> None:
    plan, trials, x, offsets, bounds, no_pulls = shared
    for j in range(len(y)):
        problem = plan, y[j], trials, weights[j], x, offsets, bounds, no_pulls
        found = climb_rows(problem, out.thetas[j].copy(), tolerance, _MOST_STEPS, ROUNDING)
        out.converged[j] = found[2]
        for a in range(len(x)):
            out.thetas[j, a] = found[0][a]
            for b in range(len(x)):
                out.curvatures[j, a, b] = found[1][a, b]


def _starts(likelihood: Likelihood, y: Array, weights: Array) -> Array:
    """Projections on the columns, which are orthonormal."""
    family, rows, parts = likelihood.family, likelihood.rows, likelihood.layout.parts
    thetas, shares = np.zeros((len(y), len(rows.x))), rows.weights / rows.weights.sum()
    mean = np.average(y, axis=1, weights=weights)[:, None]
    typical = np.minimum((y + mean) / 2, family.base.ceiling(rows.trials))
    level = family.base.rough_predictor(typical, rows.trials)
    thetas[:, parts["count"]] = (level - rows.offsets[0]) * shares @ rows.x[parts["count"]].T
    if span := parts.get("zero"):
        zeros = np.average(y == 0, axis=1, weights=weights).clip(0.01, 0.99)
        zeros *= 0.6 if family.mechanism == "inflated" else 1
        thetas[:, span] = np.outer(family.zero_predictor(zeros), likelihood.layout.constant[span])
    return thetas


def climbs(likelihood: Likelihood, y: Array, weights: Array, tolerance: float) -> Climbs:
    """One climb for each line of `y`, which takes the place of the likelihood's own response."""
    rows, size = likelihood.rows, likelihood.layout.size
    found = Climbs(np.empty((len(y), size)), np.empty((len(y), size, size)), np.empty(len(y), bool))
    if is_compiled(likelihood):
        found.thetas[:] = _starts(likelihood, y, weights)
        arrays = rows.trials, rows.x, rows.offsets, rows.layout.bounds, np.empty((0, 0))
        _climb_each((likelihood.family.plan, *arrays), y, weights, tolerance, found)
        return found
    for j in range(len(y)):
        own = replace(likelihood, rows=replace(rows, y=y[j], weights=weights[j]))
        climb = maximise(own, next(starts(own)), tolerance=tolerance, most=_MOST_STEPS)
        found.thetas[j], found.curvatures[j] = climb.theta, climb.curvature
        found.converged[j] = climb.converged
    return found
