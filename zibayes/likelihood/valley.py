"""Coordinates that straighten the valley toward COM-Poisson's geometric limit.

As φ → 0 the count predictor grows like 1/φ. Times the typical φ, it stays finite.
"""

from dataclasses import dataclass

import numpy as np

from zibayes.likelihood.layout import Array, Layout
from zibayes.likelihood.objective import Evaluation, Surface

_ENTERED_BELOW = -2.0


def _mean_dispersion(layout: Layout) -> Array:
    """The linear function of θ that gives the mean dispersion predictor."""
    weights, span = np.zeros(layout.size), layout.parts["dispersion"]
    weights[span] = layout.constant[span]
    return weights


def in_valley(surface: Surface, theta: Array) -> bool:
    return surface.has_valley and _mean_dispersion(surface.layout) @ theta < _ENTERED_BELOW


@dataclass(frozen=True)
class Straightened:
    """A surface, with the count part's coefficients and sds multiplied by the typical φ."""

    surface: Surface
    has_valley = False

    @property
    def layout(self) -> Layout:
        return self.surface.layout

    @property
    def costly(self) -> bool:
        return self.surface.costly

    @property
    def noise(self) -> float:
        return self.surface.noise

    @property
    def free(self) -> Array | None:
        return self.surface.free

    def warm_started(self) -> "Straightened":
        return Straightened(self.surface.warm_started())

    def moved(self, theta: Array, sign: int) -> Array:
        """Into these coordinates for sign 1, and back for -1."""
        layout, theta = self.layout, theta.copy()
        delta = sign * (_mean_dispersion(layout) @ theta)
        theta[: layout.bounds[1]] *= np.exp(delta)
        theta[layout.count_sds] += delta
        return theta

    def evaluate(self, theta: Array, order: int) -> Evaluation:
        layout, original = self.layout, self.moved(theta, -1)
        value, gradient, curvature = self.surface.evaluate(original, order)
        mean, count = _mean_dispersion(layout), slice(layout.bounds[1])
        stretch, drift, pull = np.ones(len(theta)), np.zeros(len(theta)), np.zeros(len(theta))
        stretch[count], drift[count] = np.exp(-(mean @ theta)), original[count]
        drift[layout.count_sds] = 1
        jacobian = np.diag(stretch) - np.outer(drift, mean)
        pull[count] = gradient[count] * stretch[count]
        cross = np.outer(pull - (pull @ theta) / 2 * mean, mean)
        curvature = jacobian.T @ curvature @ jacobian + cross + cross.T
        return Evaluation(value, gradient @ jacobian, curvature)
