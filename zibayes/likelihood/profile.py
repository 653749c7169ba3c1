"""Profile-likelihood intervals for the sds of random effects.

The likelihood of an sd is far from quadratic on any one scale, so that no Wald interval is right.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from zibayes.likelihood.covariance import effect_factor, parameters_of_root
from zibayes.likelihood.layout import Array, Block
from zibayes.likelihood.newton import Climb, maximise
from zibayes.likelihood.objective import Evaluation, Objective, Penalty, differences
from zibayes.likelihood.search import past_spikes, starts
from zibayes.likelihood.solution import Solution, pulled_back
from zibayes.likelihood.spikes import discounted

# A standardised sd this small is 0. One this large, and this many times its estimate, is infinite.
_LEAST, _MOST = 1e-4, 30.0
_FIRST_FROM_ZERO = 0.25
# One more step of Newton's method squares this error in the root of the deviance.
_CLOSE = 0.02
# Where the climbs at the end itself fail, one step from this near will do.
_NEAR = 0.4
_MOST_FAILURES = 3


class _Profile:
    """The highest value of the objective at each value of the sd at `place`."""

    def __init__(self, objective: Objective, solution: Solution, place: int) -> None:
        self.objective, self.solution, self.place = objective.warm_started(), solution, place
        self.theta, self.curvature = solution.theta, solution.curvature
        self.free = (np.arange(len(self.theta)) != place).astype(float)
        self.resolved = 2 * np.exp(self.theta[place])
        covariances = solution.root @ solution.root[place]
        self.drift = covariances / covariances[place]

    def _held(self, theta: Array, sd: float) -> Array:
        return np.where(self.free, theta, np.log(sd))

    def _climb(self, start: Array, sd: float, curvature: Array | None = None) -> Climb:
        start = self._held(start, sd)
        climb = maximise(self.objective, start, free=self.free, curvature=curvature, tolerance=1e-4)
        return discounted(self.objective, climb)

    def _highest(self, sd: float) -> Climb:
        if not self.solution.on_boundary:
            change = np.clip(sd / np.exp(self.theta[self.place]) - 1, -0.5, 0.5)
            return self._climb(self.theta + change * self.drift, sd, self.curvature)
        # At a limit the gradient vanishes, so a climb from there cannot return to the interior.
        inside = pulled_back(self.objective.layout, self.solution, next(starts(self.objective)))
        climbs = [self._climb(start, sd) for start in (self.solution.theta, inside)]
        return max(climbs, key=lambda climb: climb.value + 1e-3 * climb.converged)

    def at(self, sd: float) -> tuple[float, float]:
        """The root of the deviance, and its derivative in the sd: NaN if the climb fails."""
        if sd > self.resolved:
            # Wider effects need more nodes.
            wider = self._held(self.theta, sd)
            self.objective, self.resolved = self.objective.refined(wider)[0].warm_started(), 2 * sd
        best = self._highest(sd)
        root = np.sqrt(2 * max(self.solution.value - best.value, 0))
        if best.converged:
            self.theta, self.curvature = best.theta, best.curvature
        if not (best.converged and root):
            return root, 0.0 if best.converged else np.nan
        return root, -self.objective.evaluate(best.theta, 1).gradient[self.place] / (sd * root)


def _end(profile: _Profile, side: int, quantile: float) -> float:
    """Newton's method in the variance, kept between an sd inside the interval and one outside."""
    solution, place = profile.solution, profile.place
    inside, outside = float(np.exp(solution.theta[place])), None
    limit = _LEAST if side < 0 else _MOST * max(inside, 1)
    sd = inside * (1 + side * quantile * np.linalg.norm(solution.root[place]))
    if solution.undetermined(np.eye(len(solution.theta))[place]):
        if side < 0:
            return -np.inf
        sd = _FIRST_FROM_ZERO
    failures, nearest, guess = 0, _NEAR, np.nan
    for _ in range(40):
        if outside is None:
            sd = np.clip(sd, _LEAST, 2 * inside + 0.5)
        root, slope = profile.at(sd)
        # A climb that fails can show that an sd is inside, but not that it is outside.
        if np.isnan(slope) and not root < quantile:
            if (failures := failures + 1) > _MOST_FAILURES:
                break
            sd = (inside + sd) / 2
            continue
        if root < quantile and side * (sd - limit) >= 0:
            return side * np.inf
        inside, outside = (sd, outside) if root < quantile else (inside, sd)
        proposed = np.sqrt(max(sd**2 + 2 * sd * np.divide(quantile - root, slope), 0))
        if side * slope > 0 and abs(root - quantile) < _CLOSE and abs(proposed / sd - 1) < _CLOSE:
            return float(np.log(proposed))
        if side * slope > 0 and abs(root - quantile) < nearest and proposed:
            nearest, guess = abs(root - quantile), proposed
        if outside is None:
            sd = proposed if side * slope > 0 else limit
        elif abs(outside - inside) < _LEAST * inside:
            return float(np.log(outside))
        else:
            between = side * slope > 0 and (proposed - inside) * (proposed - outside) < 0
            sd = proposed if between else (inside + outside) / 2
    return float(np.log(guess))


def _turned(
    objective: Objective, solution: Solution, block: Block, direction: Array
) -> tuple[Objective, Solution]:
    """The same fit, with a block's effects turned so that the first lies along a unit vector."""
    layout, z = objective.layout, objective.rows.z.copy()
    turn = np.linalg.qr(direction[:, None], mode="complete")[0].T
    z[block.span] = turn @ z[block.span]

    def moved(theta: Array, matrix: Array) -> Array:
        factor, theta = effect_factor(layout, theta)[block.span, block.span], theta.copy()
        theta[block.places] = parameters_of_root(matrix @ factor)
        return theta

    theta, steps = moved(solution.theta, turn), np.full(layout.size, 1e-6)
    forth = differences(lambda at: moved(at, turn), solution.theta, steps).T
    back = differences(lambda at: moved(at, turn.T), theta, steps).T
    prior = objective.prior and _TurnedPrior(objective.prior, partial(moved, matrix=turn.T))
    return replace(objective, rows=replace(objective.rows, z=z), prior=prior), replace(
        solution,
        theta=theta,
        curvature=back.T @ solution.curvature @ back,
        root=forth @ solution.root,
        flat=forth @ solution.flat,
    )


@dataclass(frozen=True)
class _TurnedPrior:
    prior: Penalty
    back: Callable[[Array], Array]

    def evaluate(self, theta: Array, order: int) -> Evaluation:
        value, gradient, curvature = self.prior.evaluate(self.back(theta), order)
        jacobian = differences(self.back, theta, np.full(len(theta), 1e-6))
        return Evaluation(value, jacobian @ gradient, jacobian @ curvature @ jacobian.T)


@np.errstate(all="ignore")
def sd_interval(objective: Objective, solution: Solution, place: int, quantile: float) -> Array:
    """The two values of a user's sd where the deviance reaches the square of a normal quantile.

    An end is 0 or infinite if it never does, and NaN if a climb on the way fails.
    """
    objective = objective.maximised
    solution = solution.maximised
    ends = _interval(objective, solution, place, quantile)
    if np.isnan(ends).any() and (safer := past_spikes(objective, solution)):
        return np.where(np.isnan(ends), _interval(*safer, place, quantile), ends)
    return ends


def _interval(objective: Objective, solution: Solution, place: int, quantile: float) -> Array:
    layout = objective.layout
    block = next(one for one in reversed(layout.blocks) if one.start <= place)
    direction = layout.user_effects[block.first + place - block.start, block.span]
    length = np.linalg.norm(direction)
    if np.count_nonzero(direction) > 1:
        objective, solution = _turned(objective, solution, block, direction / length)
        place = block.start
    ends = [_end(_Profile(objective, solution, place), side, quantile) for side in (-1, 1)]
    return length * np.exp(ends)
