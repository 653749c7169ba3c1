"""The one point at which a fit is judged where draws are not needed."""

from dataclasses import dataclass

import numpy as np

from zibayes.diagnostics.criteria.shared import integrated_likelihood
from zibayes.likelihood.layout import Array
from zibayes.likelihood.newton import maximise
from zibayes.likelihood.objective import Objective
from zibayes.state import Optimum, Posterior, State


@dataclass(frozen=True)
class Centre:
    """A point with a root of θ's covariance: the estimate, or the posterior's mode."""

    objective: Objective
    theta: Array
    root: Array


def _mode_of_draws(fit: Posterior) -> Centre:
    problem, thetas = fit.spec.problem, fit.draws.even.theta
    mean = thetas.mean(axis=0)
    root = np.linalg.qr((thetas - mean) / np.sqrt(len(thetas)), mode="r").T
    objective = integrated_likelihood(problem, thetas)
    if problem.layout.curves or not fit.spec.prior.is_basic:
        # The mode lies at a straight line for a curve, and may lie at 0 or a bound for a slope.
        return Centre(objective, mean, root)
    curvature = np.linalg.pinv(root @ root.T, hermitian=True)
    surface = objective.with_prior(fit.spec.prior).warm_started()
    climb = maximise(surface, mean, tolerance=1e-3, curvature=curvature)
    return Centre(objective, climb.theta if climb.converged else mean, root)


def centre_of(fit: State) -> Centre:
    if isinstance(fit, Optimum):
        return Centre(fit.objective, fit.solution.theta, fit.solution.root)
    return fit.remembered("centre", lambda: _mode_of_draws(fit))
