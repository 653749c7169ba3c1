"""Climbs that end where the Laplace approximation breaks down.

A group's zeros may come from the zero part or from a low effect. Between the two its integrand can
be flat at the mode, and −½ log det H then rises without bound, though the likelihood does not.
"""

from dataclasses import replace

import numpy as np

from zibayes.likelihood.layout import Array
from zibayes.likelihood.newton import Climb
from zibayes.likelihood.objective import Objective
from zibayes.likelihood.solution import Solution

# Even a small one shows that some group can have two modes, between which the value jumps.
_NOTABLE = 0.01


@np.errstate(all="ignore")
def on_spike(objective: Objective, end: Climb | Solution) -> bool:
    failed = not end.converged and np.isfinite(end.trace[0])
    return bool(failed and objective.spike(end.theta) > _NOTABLE)


@np.errstate(all="ignore")
def value_without_spike(objective: Objective, theta: Array) -> float:
    height = objective.evaluate(theta, 0).value - objective.spike(theta)
    return height if np.isfinite(height) else -np.inf


def discounted(objective: Objective, climb: Climb, theta: Array | None = None) -> Climb:
    """A further climb at its height without spikes, so that no artefact outranks an optimum.

    `theta` is where it ended, if it was made in other coordinates.
    """
    theta = climb.theta if theta is None else theta
    if not on_spike(objective, replace(climb, theta=theta)):
        return climb
    return replace(climb, value=value_without_spike(objective, theta))
