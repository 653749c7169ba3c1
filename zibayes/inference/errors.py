"""The covariance of a point's parameters: observed, expected, or the sandwich."""

from typing import Literal, get_args

import numpy as np

from zibayes.errors import InputError, require_choice
from zibayes.likelihood.layout import Array
from zibayes.state import Optimum

Errors = Literal["observed", "expected", "sandwich"]


def error_root(fit: Optimum, errors: Errors | None, cluster: str | None) -> Array:
    """A root of the covariance of θ."""
    errors = errors or ("observed" if cluster is None else "sandwich")
    require_choice("kind of standard error", errors, get_args(Errors))
    if cluster is not None and errors != "sandwich":
        raise InputError("cluster= goes with errors='sandwich' only. Leave one of them out.")
    objective, theta, root = fit.objective, fit.solution.theta, fit.solution.root
    if errors == "observed":
        return root
    fit.require_converged()
    if errors == "expected":
        information = objective.expected_information(theta)
        if objective.prior is not None:
            information += objective.prior.evaluate(theta, 2).curvature
        values, vectors = np.linalg.eigh(root.T @ information @ root)
        return root @ vectors / np.sqrt(np.maximum(values, 1e-300))
    units = fit.spec.independent_units(cluster)
    scores = root.T @ units.scores(objective, theta)
    meat = (scores * units.copies) @ scores.T
    if units.members is not None:
        meat *= len(units) / (len(units) - 1)
    values, vectors = np.linalg.eigh(meat)
    return root @ vectors * np.sqrt(np.maximum(values, 0))
