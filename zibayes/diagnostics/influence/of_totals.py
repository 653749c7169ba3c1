"""The case on which each total rests most, by one Newton step in θ and in the effects."""

from dataclasses import replace

import numpy as np
import pandas as pd

from zibayes.diagnostics.influence.surprise import surprise
from zibayes.likelihood.covariance import effect_factor
from zibayes.likelihood.integration.joint_gradient import PAIR
from zibayes.likelihood.integration.joint_mode import add_latent
from zibayes.likelihood.integration.system import solve_each
from zibayes.likelihood.layout import Array
from zibayes.prediction.totals import Linear, Totals, totals
from zibayes.state import Optimum
from zibayes.support.arguments import LEVEL


def _through_effects(fit: Optimum, linear: list[Linear]) -> Array:
    """As (totals, rows): the change without one copy of each row, with θ held."""
    problem, theta = fit.spec.problem, fit.solution.theta
    layout, joint = problem.layout, problem.joint.restored(fit.objective.saved())
    mode = joint.mode(theta)
    results = mode.integrand.results
    covariances, second = (
        joint.derivatives(mode).covariances[PAIR],
        results[problem.family.hessian[:3, :3]],
    )
    # Without the row, the others hold its predictors less firmly.
    matrices = np.eye(3) + np.einsum("abn,bcn->nac", second, covariances)
    pulls = np.linalg.solve(matrices, results[1:4].T[..., None])[..., 0].T
    slopes = layout.mixed(
        effect_factor(layout, theta).T, np.array([one.by_effect for one in linear])
    )
    moves = np.ascontiguousarray(slopes[:, joint.sparsity.order])
    solve_each(mode.integrand.system, moves, False)
    shifts = np.zeros((len(moves), *mode.integrand.predictors.shape))
    for move, own in zip(moves, shifts, strict=True):
        add_latent(mode.integrand, move, own)
    return -np.einsum("tan,an->tn", shifts[:, :3], pulls)


@np.errstate(all="ignore")
def log_changes(fit: Optimum, linear: list[Linear]) -> Array:
    """As (totals, cases): of each total's logarithm, without one copy of each case."""
    problem, root = fit.spec.problem, fit.solution.root
    scores = fit.remembered("row scores", lambda: fit.objective.row_scores(fit.solution.theta))
    changes = -(np.array([one.by_theta for one in linear]) @ root) @ (root.T @ scores)
    if problem.layout.blocks:
        changes += _through_effects(fit, linear)
    changes = changes[:, problem.row_of_case] * problem.weights_of(
        np.ones(len(problem.row_of_case))
    )
    return np.nan_to_num(changes / np.array([[one.value] for one in linear]))


def with_cases(found: Totals, table: pd.DataFrame, linear: list[Linear]) -> pd.DataFrame:
    """The posterior's mode stands in for draws."""
    fit = found.fit
    if not isinstance(fit, Optimum):
        fit = Optimum.find(fit.spec, "map", None, progress=fit.progress)
        linear = totals(replace(found, fit=fit), LEVEL)[1]
    fit.require_converged()
    changes, problem = log_changes(fit, linear), fit.spec.problem
    most = np.abs(changes).argmax(axis=1)
    table["case"] = problem.design.cases[most].tolist()
    table["without_case"] = table["estimate"] * np.exp(changes[np.arange(len(most)), most])
    table["unusual"] = surprise(fit, None).unusual[problem.row_of_case[most]]
    return table
