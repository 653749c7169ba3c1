"""The plain steps of Newton's method as one compiled loop, for functions with a cheap Hessian.

On small data, Python's share of a step would be most of its time. `newton.py` takes over a climb
that needs more than these steps.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from zibayes.likelihood.algebra import all_finite, trust_radius, trusted_step
from zibayes.support.compiled import inner

Array = np.ndarray


class Ascent(NamedTuple):
    """`ended` is False if it ran out of steps. The first value of `trace` is at the start."""

    theta: Array
    curvature: Array
    converged: bool
    ended: bool
    trace: Array
    evaluations: int


@inner
def is_crawling(gain: float, last_gain: float, longest: float) -> bool:
    """A gain that shrinks only by a constant factor marks an approach to a limit."""
    return gain < 0.03 and 0.1 < gain / last_gain < 1.5 and longest > 0.03


@inner
def _longest(step: Array) -> float:
    longest = 0.0
    for move in step:
        longest = max(longest, abs(move))
    return longest


@inner
def _moved(theta: Array, size: float, step: Array) -> Array:
    found = np.empty(len(theta))
    for j in range(len(theta)):
        found[j] = theta[j] + size * step[j]
    return found


def ascent(evaluate: Callable) -> Callable:
    """evaluate(problem, θ) gives the value, and minus the Hessian with the gradient as a last row.

    A step that promises less than `noise` may lose up to `slack`, which is the value's error.
    """

    def climb(
        problem: Any,
        bounds: Array,
        theta: Array,
        tolerance: float,
        most: int,
        noise: float,
        slack: float,
    ) -> tuple[Array, Array, bool, bool, Array, int]:
        value, sums = evaluate(problem, theta)
        trace = np.empty(most + 1)
        trace[0] = value
        steps = stalls = 0
        evaluations = 1
        last_gain = np.inf
        converged = False
        while all_finite(value, sums[-1], sums[:-1]):
            step, damped = trusted_step(sums[:-1], sums[-1], trust_radius(bounds, theta))
            gain = 0.0
            for j in range(len(step)):
                gain += step[j] * sums[-1, j]
            if gain < tolerance:
                theta = _moved(theta, 0.0 if damped or _longest(step) > 1e-2 else 1.0, step)
                converged = True
                break
            if steps == most:
                return theta, sums[:-1], False, False, trace, evaluations
            least = value - (slack + 1e-12 * (abs(value) + 1e3) if gain < noise else 0.0)
            extensions = 2 if is_crawling(gain, last_gain, _longest(step)) else 0
            size = 1.0
            climbed = False
            height, found = value, sums
            for halvings in range(14):
                height, found = evaluate(problem, _moved(theta, size, step))
                evaluations += 1
                climbed = all_finite(height, found[-1], found[:-1]) and height >= least
                if climbed:
                    break
                size /= 2 if halvings < 3 else 4
                extensions = 0
            if not climbed:
                converged = gain < noise
                break
            for _ in range(extensions):
                further, beyond = evaluate(problem, _moved(theta, 2 * size, step))
                evaluations += 1
                if not (all_finite(further, beyond[-1], beyond[:-1]) and further > height):
                    break
                size *= 2
                height, found = further, beyond
            stalls = stalls + 1 if height <= value + tolerance / 100 else 0
            theta = _moved(theta, size, step)
            value, sums = height, found
            steps += 1
            trace[steps] = value
            last_gain = gain
            if stalls > 3 and gain < noise:
                converged = True
                break
        if not all_finite(value, sums[-1], sums[:-1]):
            trace[steps] = -np.inf
        return theta, sums[:-1], converged, True, trace[: steps + 1], evaluations

    return inner(climb)
