"""The profile likelihood of any one function of θ.

A quadratic penalty pulls the function toward a value. Wherever the climb then ends, it is on the
profile, and the pull that remains is the profile's slope (Lagrange's multiplier).
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from zibayes.likelihood.layout import Array
from zibayes.likelihood.newton import maximise
from zibayes.likelihood.objective import Evaluation, Objective, Penalty

# The value at θ, and the gradient.
Smooth = Callable[[Array], tuple[float, Array]]

# In units of the function's scale.
_STIFFNESS = 25.0
_UNBOUNDED = 30.0
_MOST_STEPS = 25


@dataclass(frozen=True)
class _Pull:
    function: Smooth
    centre: float
    stiffness: float
    prior: Penalty | None

    def evaluate(self, theta: Array, order: int) -> Evaluation:
        value, slopes = self.function(theta)
        force = self.stiffness * (self.centre - value)
        pull = Evaluation(
            -(force**2) / (2 * self.stiffness),
            force * slopes,
            self.stiffness * np.outer(slopes, slopes),
        )
        if self.prior is None:
            return pull
        value, gradient, curvature = self.prior.evaluate(theta, order)
        return Evaluation(pull.value + value, pull.gradient + gradient, pull.curvature + curvature)


class _Point(NamedTuple):
    """The function's value; the fall of the log-likelihood there; and that fall's derivative."""

    value: float
    fall: float
    slope: float
    converged: bool


class Profile:
    """`height` is the objective's maximum, and `inflation` divides every fall from it.

    Climbs begin at `start`, since at a limit the gradient vanishes. The columns of `moves` are
    moves of θ of a usual size, which give the function its scale.
    """

    def __init__(
        self,
        objective: Objective,
        height: float,
        start: Array,
        moves: Array,
        inflation: float,
        function: Smooth,
    ) -> None:
        self.objective = objective
        self.height = height
        self.start = self.theta = start
        self.inflation = inflation
        self.function = function
        self.origin, slopes = function(start)
        self.scale = float(np.linalg.norm(slopes @ moves))

    def _pulled(self, centre: float, stiffness: float) -> _Point:
        pull = _Pull(self.function, centre, stiffness, self.objective.prior)
        climb = maximise(self.objective.with_prior(pull), self.theta, tolerance=1e-6, most=60)
        value = self.function(climb.theta)[0]
        force = stiffness * (centre - value)
        fall = self.height - climb.value - force**2 / (2 * stiffness)
        self.theta = climb.theta
        settled = climb.converged or (len(climb.trace) > 20 and np.ptp(climb.trace[-10:]) < 1e-3)
        return _Point(value, max(fall, 0) / self.inflation, force / self.inflation, bool(settled))

    @np.errstate(all="ignore")
    def end(
        self, side: int, quantile: float, variance: float = 0.0, reliable: float = np.inf
    ) -> float:
        """The lower (-1) or upper (1) end of an interval: infinite if there is none.

        `variance` is that of a normal term that is added to the function. NaN is a failed search.
        Toward the estimate the function is computed only up to `reliable` in size, and an end
        beyond that stops there.
        """
        if not 0 < self.scale < np.inf:
            return np.nan
        wanted, stiffness = quantile**2 / 2, _STIFFNESS / self.scale**2
        self.theta, centre, stride = self.start, self.origin + side * self.scale, 2 * self.scale
        inside, outside, reached = None, None, np.nan
        for _ in range(_MOST_STEPS):
            point = self._pulled(centre, stiffness)
            slope = max(side * point.slope, 1e-12 / self.scale)
            fall = max(point.fall + variance * slope**2 / 2, 1e-12)
            # Newton's method in the log of the fall, which is linear near a limit.
            shortfall = np.log(wanted / fall)
            step = shortfall * fall / slope
            if point.converged and abs(shortfall) < 0.005:
                return float(point.value + side * (variance * slope + step))
            if fall > wanted:
                if -side * point.value > reliable:
                    return point.value
                outside = centre
            elif side * point.value > max(side * self.origin, 0) + _UNBOUNDED * self.scale:
                return side * np.inf
            else:
                inside, reached = centre, point.value
            growth = shortfall * slope * self.inflation / stiffness
            move = (step + growth) / (1 + variance * slope**2 / fall)
            centre += side * np.clip(move if fall > 1e-4 else stride, -stride, stride)
            centre = side * max(side * centre, -reliable - self.scale)
            if inside is None or outside is None:
                stride *= 1.5
            elif not (centre - inside) * (centre - outside) < 0:
                centre = (inside + outside) / 2
        # The function can go no further, as a probability cannot.
        return reached if outside is None else np.nan

    @np.errstate(all="ignore")
    def root_deviance(self, value: float) -> float:
        """The root of the likelihood-ratio statistic for this value of the function."""
        if not 0 < self.scale < np.inf:
            return np.nan
        self.theta, stiffness, force = self.start, 1 / self.scale**2, 0.0
        for _ in range(8):
            point = self._pulled(value + force / stiffness, stiffness)
            rest = point.slope * (value - point.value)
            if point.converged and abs(rest) < 1e-3 and abs(value - point.value) < self.scale / 100:
                return float(np.sqrt(2 * max(point.fall + rest, 0)))
            force = point.slope * self.inflation
            stiffness *= 10
        return np.nan
