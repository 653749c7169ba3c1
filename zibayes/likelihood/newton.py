"""Newton's method, safeguarded so that every step climbs, also toward a limit at infinity."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from zibayes.likelihood.algebra import all_finite, trusted_step
from zibayes.likelihood.ascent import is_crawling
from zibayes.likelihood.layout import Array
from zibayes.likelihood.objective import ROUNDING, Evaluation, Objective, Surface, differences
from zibayes.likelihood.valley import Straightened, in_valley

TOLERANCE = 1e-10
# A climb this long is following a curved valley.
_PROFILE_FROM = 40


@dataclass(frozen=True)
class Climb:
    """Where a climb ended. For a costly surface, `curvature` is only an approximation."""

    theta: Array
    value: float
    curvature: Array
    converged: bool
    trace: list[float]
    evaluations: int


class Start(NamedTuple):
    """A θ, and perhaps minus the Hessian near it."""

    theta: Array
    curvature: Array | None = None


def _positive(curvature: Array, radius: Array) -> Array:
    scale = np.outer(radius, radius)
    values, vectors = np.linalg.eigh(curvature * scale)
    return (vectors * np.abs(values)) @ vectors.T / scale


def _updated(curvature: Array, step: Array, fall: Array) -> Array:
    """The BFGS update for a gradient that fell by `fall` over `step`."""
    pushed = curvature @ step
    if not step @ fall > 1e-3 * (step @ pushed) > 0:
        return curvature
    return (
        curvature
        - np.outer(pushed, pushed) / (step @ pushed)
        + np.outer(fall, fall) / (step @ fall)
    )


class _Climber:
    def __init__(self, surface: Surface, theta: Array, free: Array | None, guess: Array | None):
        self.surface, self.theta, self.free = surface, np.array(theta, dtype=float), free
        if surface.free is not None:
            self.free = surface.free * (1 if free is None else free)
        self.order = 1 if surface.costly else 2
        self.profiling, self.age, self.evaluations = False, 0, 1
        if surface.costly and guess is not None:
            self.here, self.age = surface.evaluate(self.theta, 1)._replace(curvature=guess), 1
        else:
            self.refresh()

    def refresh(self) -> None:
        surface, theta = self.surface, self.theta
        self.here, self.age = surface.evaluate(theta, self.order), 0
        if not surface.costly:
            return
        # Forward differences are enough to steer by.
        radius, gradient = surface.layout.radius(theta), self.here.gradient
        rough = surface.rough_curvature(theta) if isinstance(surface, Objective) else None
        steps = surface.noise / 10 * radius * (1 if surface.free is None else surface.free)
        known, hessian = 0 if rough is None else len(rough), np.empty((len(theta), len(theta)))
        hessian[known:] = differences(
            lambda rest: surface.evaluate(np.concatenate([theta[:known], rest]), 1).gradient,
            theta[known:],
            steps[known:],
            gradient,
        )
        if rough is not None:
            hessian[:known] = np.hstack([-rough, hessian[known:, :known].T])
        if surface.free is not None:
            hessian *= surface.free
        if np.isfinite(hessian).all():
            hessian = _positive(hessian + hessian.T, radius) / 2
        self.here = self.here._replace(curvature=hessian)

    def direction(self) -> tuple[Array, bool]:
        radius = self.surface.layout.radius(self.theta)
        if self.free is not None:
            radius *= self.free
        return trusted_step(self.here.curvature, self.here.gradient, radius)

    def probe(self, step: Array) -> tuple[Array, Evaluation]:
        theta = self.theta + step
        self.evaluations += 1
        if self.profiling:
            free = np.ones(len(theta))
            free[self.surface.layout.parts["dispersion"]] = 0
            inner = maximise(self.surface, theta, free=free, most=20)
            theta, self.evaluations = inner.theta, self.evaluations + inner.evaluations
        return theta, self.surface.evaluate(theta, 2 if self.profiling else self.order)

    def advance(self, step: Array, gain: float, extend: bool) -> bool:
        """Move along the step if some length of it climbs."""
        slack = 1e-12 * (abs(self.here.value) + 1e3) if gain < self.surface.noise else 0.0
        for halvings in range(14):
            theta, found = self.probe(step)
            if all_finite(*found) and found.value >= self.here.value - slack:
                extend = extend and halvings == 0
                break
            step = step / (2 if halvings < 3 else 4)
        else:
            return False
        for _ in range(2 if extend else 0):
            step = 2 * step
            further, beyond = self.probe(step)
            if not (all_finite(*beyond) and beyond.value > found.value):
                break
            theta, found = further, beyond
        if self.surface.costly and not self.profiling:
            fall = self.here.gradient - found.gradient
            found = found._replace(
                curvature=_updated(self.here.curvature, theta - self.theta, fall)
            )
            self.age += 1
        self.theta, self.here = theta, found
        return True


def _along_valley(climber: _Climber, trace: list[float], tolerance: float, most: int) -> Climb:
    straight = Straightened(climber.surface)
    rest = maximise(straight, straight.moved(climber.theta, 1), tolerance=tolerance, most=most)
    theta, evaluations = straight.moved(rest.theta, -1), climber.evaluations + rest.evaluations
    curvature = climber.surface.evaluate(theta, 2).curvature
    return Climb(theta, rest.value, curvature, rest.converged, trace + rest.trace[1:], evaluations)


@np.errstate(all="ignore")
def maximise(
    surface: Surface,
    start: Array,
    *,
    free: Array | None = None,
    curvature: Array | None = None,
    tolerance: float = TOLERANCE,
    most: int = 200,
) -> Climb:
    """Climb until Newton's step promises less than `tolerance`.

    `free` is 0 for a parameter to hold, else 1. A costly surface gets BFGS updates between exact
    Hessians, starting from `curvature` if that is given. A long climb switches to the profile of
    the dispersion part, which follows a curved valley in which only some rows go to a limit.
    """
    tolerance = max(tolerance, (surface.noise - ROUNDING) / 100)
    begun = None
    if free is None and isinstance(surface, Objective) and not surface.has_valley:
        begun = surface.ascend(
            np.array(start, dtype=float), tolerance, min(most, _PROFILE_FROM - 2)
        )
    trace = [] if begun is None else begun.trace.tolist()
    if begun is not None and begun.ended:
        ending = begun.curvature, begun.converged, trace, begun.evaluations
        return Climb(begun.theta, trace[-1], *ending)
    climber = _Climber(surface.warm_started(), begun.theta if begun else start, free, curvature)
    climber.evaluations += begun.evaluations if begun else 0
    trace[-1:] = [climber.here.value]
    can_profile = free is None and "dispersion" in surface.layout.parts
    converged = False
    last_gain = np.inf
    stalls = 0
    count = len(start) if surface.free is None else int(surface.free.sum())
    while all_finite(*climber.here) and len(trace) <= most:
        if free is None and in_valley(surface, climber.theta):
            return _along_valley(climber, trace, tolerance, most)
        step, damped = climber.direction()
        gain = float(step @ climber.here.gradient)
        if gain < tolerance:
            climber.theta += 0 if damped or np.abs(step).max() > 1e-2 else step
            converged = True
            break
        if not climber.advance(
            step, gain, is_crawling.py_func(gain, last_gain, np.abs(step).max())
        ):
            if not climber.age:
                converged = gain < surface.noise
                break
            climber.refresh()
            continue
        stalls = stalls + 1 if climber.here.value <= trace[-1] + tolerance / 100 else 0
        trace.append(climber.here.value)
        if stalls > 3 and gain < surface.noise:
            converged = True
            break
        last_gain = gain
        if can_profile and len(trace) == _PROFILE_FROM * (3 if surface.costly else 1):
            climber.profiling = True
            climber.theta, climber.here = climber.probe(np.zeros(len(step)))
        elif climber.age > 6 + count // 2:
            climber.refresh()
    value = climber.here.value if all_finite(*climber.here) else -np.inf
    return Climb(
        climber.theta, value, climber.here.curvature, converged, trace, climber.evaluations
    )
