"""An optimum with its covariance, and the directions in which it lies on a boundary."""

from dataclasses import dataclass, replace

import numpy as np

from zibayes.likelihood.layout import Array, Layout
from zibayes.likelihood.newton import Climb, maximise
from zibayes.likelihood.objective import Surface

_FLAT_FLOOR = 1e-10
# In standard errors. So short a move is quadratic at any real optimum, and not at a limit.
_PROBE = 0.01


@dataclass(frozen=True)
class Solution:
    """`root @ root.T` is the covariance of θ, with the flat directions held at their limit.

    The columns of `flat` are those directions, each as long as its huge standard error.
    `rival` is the height of a higher limit at infinity, if one was seen and passed over.
    `met_spike` says that another start ended where the Laplace approximation breaks down.
    """

    theta: Array
    value: float
    curvature: Array
    root: Array
    flat: Array
    converged: bool
    trace: list[float]
    rival: float | None = None
    met_spike: bool = False

    @property
    def on_boundary(self) -> bool:
        return self.flat.shape[1] > 0

    def undetermined(self, gradients: Array) -> Array:
        """Which functions of θ, given by rows of gradients, move along a flat direction."""
        return np.square(gradients @ self.flat).sum(-1) > np.square(gradients @ self.root).sum(-1)


def covariance_root(layout: Layout, theta: Array, curvature: Array, flat: int) -> Array:
    """A root of the inverse of a curvature, leaving out its `flat` flattest directions."""
    radius = layout.radius(theta)
    values, vectors = np.linalg.eigh(curvature * np.outer(radius, radius))
    kept = np.argsort(np.abs(values))[flat:]
    floor = max(np.abs(values).max() * 1e-15, 1e-300)
    return radius[:, None] * vectors[:, kept] / np.sqrt(np.maximum(np.abs(values[kept]), floor))


@np.errstate(all="ignore")
def examine(surface: Surface, climb: Climb, exact: bool = True) -> tuple[Solution, Array | None]:
    """Split the directions at the end of a climb; and a higher point, if the probes find one."""
    theta, curvature, size = climb.theta, climb.curvature, len(climb.theta)
    if surface.costly and exact and np.isfinite(climb.value):
        curvature = surface.evaluate(theta, 2).curvature
    if not np.isfinite(climb.value + curvature.sum()):
        unknown = np.full((size, size), np.nan)
        return Solution(
            theta, climb.value, unknown, unknown, unknown[:, :0], False, climb.trace
        ), None
    radius = surface.layout.radius(theta)
    values, vectors = np.linalg.eigh(curvature * np.outer(radius, radius))
    directions = radius[:, None] * vectors / np.sqrt(np.maximum(np.abs(values), _FLAT_FLOOR))
    flat, higher, best = np.zeros(size, dtype=bool), None, climb.value + 1e-6
    for k in np.flatnonzero(values < 1):
        move = directions[:, k] * min(_PROBE, abs(values[k]) ** 0.5 + 1e-5)
        heights = [surface.evaluate(theta + sign * move, 0).value for sign in (1, -1)]
        drops = (climb.value - np.array(heights)) / (_PROBE**2 / 2)
        flat[k] = values[k] < _PROBE**2 or not np.all((drops > 0.5) & (drops < 2))
        for sign, height in zip((1, -1), heights, strict=True):
            if height > best:
                higher, best = theta + sign * move, height
    converged = climb.converged and higher is None
    root, limits = directions[:, ~flat], directions[:, flat]
    return Solution(theta, climb.value, curvature, root, limits, converged, climb.trace), higher


def settle(surface: Surface, climb: Climb, exact: bool = True) -> Solution:
    """Examine the end of a climb, and climb on if it was a saddle or a plateau."""
    for _ in range(4):
        solution, higher = examine(surface, climb, exact)
        if higher is None:
            break
        further = maximise(surface, higher)
        climb = replace(further, trace=climb.trace + further.trace)
    return solution


def pulled_back(layout: Layout, solution: Solution, safe: Array) -> Array:
    """The solution, with each part that is on a boundary reset to its values in `safe`."""
    theta, loose = solution.theta.copy(), solution.undetermined(np.eye(layout.size))
    for span in layout.parts.values():
        if loose[span].any():
            theta[span] = safe[span]
    return theta
