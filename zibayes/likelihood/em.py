"""The EM algorithm, accelerated by SQUAREM (Varadhan and Roland, 2008)."""

from dataclasses import replace

import numpy as np

from zibayes.likelihood.layout import Array
from zibayes.likelihood.newton import maximise
from zibayes.likelihood.objective import Objective
from zibayes.likelihood.search import starts
from zibayes.likelihood.solution import Solution, settle

_MOST_CYCLES = 100
_LEAST_GAIN = 1e-10


def em_step(objective: Objective, theta: Array) -> Array:
    """One E-step and its M-step."""
    return maximise(objective.complete(theta), theta, tolerance=1e-7, most=8).theta


def _cycle(objective: Objective, theta: Array, reach: float) -> tuple[Array, float, float]:
    """Two EM steps, then a leap along them that is kept only if it ends higher."""
    once = em_step(objective, theta)
    twice = em_step(objective, once)
    value = objective.evaluate(twice, 0).value
    first, bend = once - theta, twice - 2 * once + theta
    length = min(float(np.linalg.norm(first) / max(np.linalg.norm(bend), 1e-300)), reach)
    leap = theta + 2 * length * first + length**2 * bend
    if length > 1 and np.isfinite(objective.evaluate(leap, 0).value):
        leap = em_step(objective, leap)
        higher = objective.evaluate(leap, 0).value
        if higher >= value:
            return leap, higher, reach * (4 if length == reach else 1)
    return twice, value, max(reach / 4, 4)


@np.errstate(all="ignore")
def _run(objective: Objective, theta: Array) -> tuple[Solution, int]:
    trace, reach = [objective.evaluate(theta, 0).value], 4.0
    while len(trace) <= _MOST_CYCLES:
        further, value, reach = _cycle(objective, theta, reach)
        if not value > trace[-1]:
            break
        theta = further
        trace.append(value)
        if value < trace[-2] + _LEAST_GAIN:
            break
    # EM cannot tell a crawl from an arrival, and never reaches a boundary. Newton's method can.
    finish = settle(objective, maximise(objective, theta))
    rest = [value for value in np.maximum.accumulate(finish.trace[1:]) if value >= trace[-1]]
    return replace(finish, trace=trace + rest), len(trace)


def expectation_maximisation(objective: Objective, best: Solution) -> tuple[Solution, int]:
    """EM's solution, and how many entries of its trace come before Newton's finish.

    EM starts from the plain start. If that leads to another mode than the known `best`, it starts
    again nearer to that one.
    """
    plain = next(starts(objective))
    for nearness in (0, 0.5, 0.9, 1):
        solution, cycles = _run(objective, plain + nearness * (best.theta - plain))
        if abs(solution.value - best.value) < 1e-6 and (solution.converged or not best.converged):
            break
    return replace(solution, higher_limit=best.higher_limit), cycles
