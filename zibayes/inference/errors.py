"""The covariance of a point's parameters: observed, expected, or the sandwich."""

from typing import Literal, get_args

import numpy as np

from zibayes.errors import InputError, require_choice, warn
from zibayes.likelihood.layout import Array
from zibayes.state import Optimum

Errors = Literal["observed", "expected", "sandwich"]
_FEW_CLUSTERS = 20


def _sandwich(fit: Optimum, cluster: str | None) -> Array:
    units, root = fit.spec.independent_units(cluster), fit.solution.root
    scores, count = root.T @ units.scores(fit.objective, fit.solution.theta), units.copies.sum()
    # The scores add up to 0, or under a prior to minus its slope: one direction is lost.
    scores -= (scores @ units.copies / count)[:, None]
    meat = (scores * units.copies) @ scores.T
    if units.members is not None or units.shares is not None:
        meat *= count / (count - 1)
    if units.members is not None and count < max(_FEW_CLUSTERS, root.shape[1] + 1):
        doubt = (
            f"The sandwich rests on {count:.0f} clusters of {units.labels.name!r}, so its standard "
            "errors tend to be too small. Use a random effect for them, or jackknife(by=...)."
        )
        warn([doubt])
    values, vectors = np.linalg.eigh(meat)
    kept = values > 1e-9 * values.max(initial=0)
    return root @ vectors[:, kept] * np.sqrt(values[kept])


def error_root(fit: Optimum, errors: Errors | None = None, cluster: str | None = None) -> Array:
    """A root of the covariance of θ."""
    surveyed = fit.spec.designer.sampling_weights is not None
    errors = errors or ("sandwich" if surveyed or cluster is not None else "observed")
    require_choice("kind of standard error", errors, get_args(Errors))
    if cluster is not None and errors != "sandwich":
        raise InputError("cluster= goes with errors='sandwich' only. Leave one of them out.")
    objective, theta, root = fit.objective, fit.solution.theta, fit.solution.root
    if errors != "sandwich":
        fit.spec.require_likelihood(f"The {errors} information")
    if errors == "observed":
        return root
    if surveyed and cluster is None:
        return fit.remembered("sandwich", lambda: _sandwich(fit, None)) if fit.converged else root
    fit.require_converged()
    if errors == "sandwich":
        return _sandwich(fit, cluster)
    information = objective.expected_information(theta)
    if objective.prior is not None:
        information += objective.prior.evaluate(theta, 2).curvature
    values, vectors = np.linalg.eigh(root.T @ information @ root)
    return root @ vectors / np.sqrt(np.maximum(values, 1e-300))
