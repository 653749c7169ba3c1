"""The covariance of a point's parameters: observed, expected, or the sandwich."""

from typing import Literal, get_args

import numpy as np

from zibayes.likelihood.layout import Array
from zibayes.state import Optimum
from zibayes.state.clusters import Cluster, cluster_name, few_clusters, repeated_labels
from zibayes.support.errors import InputError, require_choice, warn

Errors = Literal["observed", "expected", "sandwich"]


def _sandwich(fit: Optimum, cluster: str | None) -> Array:
    spec, root = fit.spec, fit.solution.root
    by_design = spec.survey is not None and cluster is None
    units = spec.primary_units[0] if by_design else spec.independent_units(cluster)
    scores, count = root.T @ units.scores(fit.objective, fit.solution.theta), units.copies.sum()
    # The scores add up to 0, or under a prior to minus its slope: one direction is lost.
    scores -= (scores @ units.copies / count)[:, None]
    if by_design:
        meat = spec.strata.spread(scores, spec.primary_units[1], units.copies)
    else:
        meat = (scores * units.copies) @ scores.T
        meat *= count / (count - 1) if units.members is not None or units.shares is not None else 1
    if fit.objective.penalty is not None:
        # As in the Bayesian covariance, a curve's prior stands for its smoothing bias.
        meat += root.T @ fit.objective.penalty.evaluate(fit.solution.theta, 2).curvature @ root
    # The doubts about a model's own clusters are among its warnings.
    if units.members is not None and units.labels.name != spec.cluster and not by_design:
        name = str(units.labels.name)
        doubts = [] if cluster is None else repeated_labels(cluster, fit.spec.used)
        if count < fit.spec.enough_clusters:
            doubts.append(few_clusters(name, f"{count:.0f}", fit.spec.surveyed))
        warn(doubts)
    values, vectors = np.linalg.eigh(meat)
    kept = values > 1e-9 * values.max(initial=0)
    return root @ vectors[:, kept] * np.sqrt(values[kept])


def kind_of_errors(fit: Optimum, errors: Errors | None, cluster: Cluster | None) -> Errors:
    errors = errors or ("sandwich" if fit.spec.uses_sandwich or cluster is not None else "observed")
    require_choice("kind of standard error", errors, get_args(Errors))
    if cluster is not None and errors != "sandwich":
        raise InputError("cluster= goes with errors='sandwich' only. Leave one of them out.")
    return errors


def error_root(fit: Optimum, errors: Errors | None = None, cluster: Cluster | None = None) -> Array:
    """A root of the covariance of θ: by default the sandwich, for clusters or sampling weights."""
    errors = kind_of_errors(fit, errors, cluster)
    cluster = cluster_name(cluster, fit.spec.frame.columns)
    objective, theta, root = fit.objective, fit.solution.theta, fit.solution.root
    if errors != "sandwich":
        fit.spec.require_likelihood(f"The {errors} information")
    if errors == "observed":
        return root
    if errors == "sandwich" and fit.spec.uses_sandwich and cluster in (None, fit.spec.cluster):
        return fit.remembered("sandwich", lambda: _sandwich(fit, None)) if fit.converged else root
    fit.require_converged()
    if errors == "sandwich":
        return _sandwich(fit, cluster)
    information = objective.expected_information(theta)
    for added in filter(None, (objective.prior, objective.penalty)):
        information += added.evaluate(theta, 2).curvature
    values, vectors = np.linalg.eigh(root.T @ information @ root)
    return root @ vectors / np.sqrt(np.maximum(values, 1e-300))
