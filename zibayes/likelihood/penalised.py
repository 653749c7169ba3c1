"""From the optimum with some coefficients integrated out, to one that has them as parameters.

Predictions, checks and influence then treat a curve's coefficients, or REML's, like any others.
As in mgcv, their covariance is the Bayesian one, with the curves' sds held at their estimates.
"""

from dataclasses import dataclass, replace

import numpy as np

from zibayes.likelihood.layout import Array, Layout
from zibayes.likelihood.newton import Climb
from zibayes.likelihood.objective import Evaluation, Objective, differences
from zibayes.likelihood.solution import PROBE, Solution, examine

# Beside a standardised coefficient's information this is infinite, and yet leaves that its digits.
_MOST_PRECISION = 1e9


@dataclass(frozen=True)
class CurvePenalty:
    """−½ θ'Pθ for a diagonal P, plus a linear function."""

    precisions: Array
    slopes: Array
    constant: float = 0.0

    @classmethod
    def at(cls, layout: Layout, theta: Array) -> "CurvePenalty":
        """The curves' own, at the sds in θ."""
        precisions = np.zeros(layout.size)
        precisions[layout.penalised] = np.minimum(layout.precisions(theta), _MOST_PRECISION)
        return cls(precisions, np.zeros(layout.size))

    def evaluate(self, theta: Array, order: int) -> Evaluation:
        size = len(theta)
        pulls = self.precisions[:size] * theta
        value = self.constant + (self.slopes[:size] - pulls / 2) @ theta
        return Evaluation(value, self.slopes[:size] - pulls, np.diag(self.precisions[:size]))


def pinned(layout: Layout, theta: Array) -> Array:
    """Which entries of θ a penalty holds at 0 so firmly that any move of theirs is rounding."""
    firm = np.zeros(layout.size, dtype=bool)
    firm[layout.penalised] = layout.precisions(theta) > _MOST_PRECISION
    return firm


@np.errstate(all="ignore")
def lifted_solution(marginal: Objective, outer: Solution) -> Solution:
    """The integrated coefficients follow the other parameters' errors, and add their own."""
    layout = marginal.layout
    places = marginal.integrated
    if not len(places):
        return outer
    marginal = marginal.warm_started()
    assert marginal.free is not None
    found = marginal.coefficients_given(outer.theta)
    theta = outer.theta.copy()
    if not np.isfinite(found.mode.sum() + found.factor.sum() + outer.root.sum()):
        return replace(outer, converged=False, marginal=outer)
    theta[places] = found.mode
    free = marginal.free.copy()
    free[layout.smoothing] = 0
    held = outer
    if layout.curves:
        climb = Climb(outer.theta, outer.value, outer.curvature, outer.converged, outer.trace, 0)
        held = examine(marginal, climb, exact=False, free=free)[0]
    drift = np.zeros((layout.size, layout.size))
    steps = marginal.steps(outer.theta) * free / 10
    slopes = differences(
        lambda at: marginal.coefficients_given(at).mode, outer.theta, steps, found.mode
    )
    drift[places] = np.nan_to_num(slopes.T)
    own = np.zeros((layout.size, len(places)))
    own[places] = np.linalg.inv(found.factor).T
    is_flat = np.zeros(len(places), dtype=bool)
    if (np.linalg.norm(own, axis=1) > layout.radius(theta) / PROBE).any():
        _, sizes, turn = np.linalg.svd(own / layout.radius(theta)[:, None], full_matrices=False)
        own = own @ turn.T
        is_flat = sizes > 1 / PROBE
    whitening = found.factor.T @ (np.eye(layout.size) - drift)[places]
    sizes = np.square(whitening).sum(axis=0)
    whitening[:, layout.penalised] *= (
        np.minimum(_MOST_PRECISION / sizes[layout.penalised], 1) ** 0.5
    )
    return replace(
        outer,
        theta=theta,
        curvature=outer.curvature * np.outer(free, free) + whitening.T @ whitening,
        root=np.hstack([held.root + drift @ held.root, own[:, ~is_flat]]),
        flat=np.hstack([held.flat + drift @ held.flat, own[:, is_flat]]),
        marginal=replace(outer, theta=theta),
    )


@np.errstate(all="ignore")
def lifted(marginal: Objective, outer: Solution) -> tuple[Objective, Solution]:
    """With the conditional function, which has the value and the slope of the marginal one."""
    if not len(marginal.integrated):
        return marginal, outer
    solution = lifted_solution(marginal, outer)
    theta = solution.theta
    marginal = marginal.starting_from(theta)
    penalty = CurvePenalty.at(marginal.layout, theta)
    conditional = replace(marginal.conditional(), penalty=penalty, marginal=marginal)
    value, gradient, _ = conditional.evaluate(theta, 1)
    slopes = -np.nan_to_num(gradient)
    penalty = replace(penalty, slopes=slopes, constant=solution.value - value - slopes @ theta)
    return replace(conditional, penalty=penalty), solution


def unrestricted(conditional: Objective) -> Objective:
    """Without what integrating the coefficients out adds to the slopes in the effects' sds."""
    penalty = conditional.penalty
    assert isinstance(penalty, CurvePenalty)
    slopes = penalty.slopes * (np.arange(len(penalty.slopes)) < conditional.layout.fixed)
    return replace(conditional, penalty=replace(penalty, slopes=slopes), marginal=None)
