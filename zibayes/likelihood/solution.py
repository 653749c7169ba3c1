"""An optimum with its covariance, and the directions in which it lies on a boundary."""

from dataclasses import dataclass, replace

import numpy as np

from zibayes.likelihood.layout import Array, Layout
from zibayes.likelihood.newton import Climb, maximise
from zibayes.likelihood.objective import Surface

FLAT_FLOOR = 1e-10
# In standard errors. So short a move is quadratic at any real optimum, and not at a limit.
PROBE = 0.01


@dataclass(frozen=True)
class Solution:
    """`root @ root.T` is the covariance of θ, with the flat directions held at their limit.

    The columns of `flat` are those directions, each as long as its huge standard error.
    `higher_limit` is the height of a limit at infinity, if a higher one was seen and passed over.
    `met_spike` says that another start ended where the Laplace approximation breaks down.
    Where coefficients were integrated out, `marginal` is the optimum over the other parameters.
    """

    theta: Array
    value: float
    curvature: Array
    root: Array
    flat: Array
    converged: bool
    trace: list[float]
    higher_limit: float | None = None
    met_spike: bool = False
    marginal: "Solution | None" = None

    @property
    def maximised(self) -> "Solution":
        """The optimum of `Objective.maximised`."""
        return self.marginal or self

    @property
    def on_boundary(self) -> bool:
        return self.flat.shape[1] > 0

    def undetermined(self, gradients: Array) -> Array:
        """Which functions of θ, given by rows of gradients, move along a flat direction."""
        return np.square(gradients @ self.flat).sum(-1) > np.square(gradients @ self.root).sum(-1)


def _axes(layout: Layout, theta: Array, free: Array | None) -> Array:
    """A column as long as the trusted radius, for each free parameter."""
    return np.diag(layout.radius(theta))[:, slice(None) if free is None else free > 0]


def covariance_root(layout: Layout, theta: Array, curvature: Array, free: Array | None) -> Array:
    """A root of the inverse of a curvature, with what is not `free` held."""
    axes = _axes(layout, theta, free)
    values, vectors = np.linalg.eigh(axes.T @ curvature @ axes)
    kept = np.argsort(np.abs(values))
    floor = max(np.abs(values).max() * 1e-15, 1e-300)
    return axes @ vectors[:, kept] / np.sqrt(np.maximum(np.abs(values[kept]), floor))


@np.errstate(all="ignore")
def examine(
    surface: Surface, climb: Climb, exact: bool = True, free: Array | None = None
) -> tuple[Solution, Array | None]:
    """Split the `free` directions at the end of a climb; and a higher point, if probes find one."""
    theta, curvature, size = climb.theta, climb.curvature, len(climb.theta)
    if surface.costly and exact and np.isfinite(climb.value):
        curvature = surface.evaluate(theta, 2).curvature
    if not np.isfinite(climb.value + curvature.sum()):
        unknown = np.full((size, size), np.nan)
        return Solution(
            theta, climb.value, unknown, unknown, unknown[:, :0], False, climb.trace
        ), None
    axes = _axes(surface.layout, theta, surface.free if free is None else free)
    values, vectors = np.linalg.eigh(axes.T @ curvature @ axes)
    directions = axes @ vectors / np.sqrt(np.maximum(np.abs(values), FLAT_FLOOR))
    flat = np.zeros(len(values), dtype=bool)
    higher = None
    best = climb.value + surface.noise
    for k in np.flatnonzero(values < 1):
        move = directions[:, k] * min(PROBE, abs(values[k]) ** 0.5 + 1e-5)
        heights = [surface.evaluate(theta + sign * move, 0).value for sign in (1, -1)]
        drops = (climb.value - np.array(heights)) / (PROBE**2 / 2)
        flat[k] = values[k] < PROBE**2 or not np.all((drops > 0.5) & (drops < 2))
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
