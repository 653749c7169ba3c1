"""The one search for the mode of the latent effects, given θ.

With standardised effects u, a row's predictor gains m u along each line of the layout. The log
integrand is f(u) = Σ w l − u'Qu/2, with mode û and curvature H.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

Array = np.ndarray


class RowData(NamedTuple):
    """`predictors` have no effects in them. `loadings` are m, with `parts` and `axes` by line."""

    y: Array
    trials: Array
    weights: Array
    predictors: Array
    loadings: Array
    parts: Array
    axes: Array


def mode_search(
    compile_as: Callable[[Callable], Any],
    height: Callable,
    newton_step: Callable,
    reach: Callable,
    settled: float,
    last_gain: float,
    hidden_gain: float = 1e-5,
    most: int = 200,
) -> Callable[[Any, Array, Array], float]:
    """Newton's method with a line search, for any way to compute and solve with H.

    height(problem, u) gives f, and leaves its derivatives in the problem. From those,
    newton_step(problem, u, step) writes the step and gives twice the rise that it promises.
    reach(problem, step) is how far it moves any predictor. The search ends at a step shorter than
    `settled` that promises nothing, or after one that promised less than `last_gain`. The error in
    f may hide a `hidden_gain`. It fails after `most` steps.
    """

    def search(problem: Any, u: Array, step: Array) -> float:
        """Overwrite u with û, and give f there; or NaN. H's factor is left in the problem."""
        value = height(problem, u)
        previous = np.inf
        for iteration in range(most if np.isfinite(value) else 0):
            gain = newton_step(problem, u, step)
            if not np.isfinite(gain):
                break
            longest = 0.0
            for j in range(len(u)):
                longest = max(longest, abs(step[j]))
            if (longest < settled and gain < 1e-12) or previous < last_gain:
                return value
            previous = gain
            before = value
            size = 1.0
            if longest > 1e-2:
                size = min(size, 3 * 1.5**iteration / max(reach(problem, step), 1e-300))
            for j in range(len(u)):
                u[j] += size * step[j]
            while True:
                value = height(problem, u)
                if value >= before or (gain < hidden_gain and value > before - 100 * hidden_gain):
                    break
                size /= 2
                for j in range(len(u)):
                    u[j] -= size * step[j]
                if size * longest < 1e-12:
                    return np.nan
        return np.nan

    return compile_as(search)
