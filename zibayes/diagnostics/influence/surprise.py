"""Whether a unit is more influential than the model leads one to expect of it."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from zibayes.diagnostics.criteria.centre import Centre, centre_of
from zibayes.diagnostics.influence.row_tails import row_tails
from zibayes.diagnostics.influence.set_tails import set_tails
from zibayes.likelihood.integration.cavity import row_laws
from zibayes.likelihood.layout import Array
from zibayes.likelihood.objective import differences
from zibayes.likelihood.problem import Problem
from zibayes.state import State
from zibayes.support.errors import warn
from zibayes.support.parallel import in_threads

FAMILY_WISE = 0.05
_BLOCK_ROWS = 1_500
# Each copy of a weighted row is simulated.
_MOST_EXTRA_COPIES = 2_000_000


class Surprise(NamedTuple):
    """For each unit. `usual` is the one-step distance to expect of it."""

    p_value: Array
    unusual: Array
    usual: Array


def _laws_and_slopes(problem: Problem, centre: Centre) -> tuple[Array, Array | None]:
    """Each row's law given the others; with random effects, also its slopes along the root."""
    if not problem.layout.blocks:
        return problem.rows.predictors(centre.theta), None
    joint = problem.joint.restored(centre.objective.saved())
    joint, root = joint.refined(centre.theta)[0], centre.root
    laws, steps = row_laws(joint, centre.theta), 1e-4 / np.maximum(np.abs(root).max(axis=0), 1)
    slopes = differences(
        lambda move: row_laws(joint, centre.theta + root @ move), 0 * steps, steps, laws
    )
    return laws, slopes.reshape(len(steps), *laws.shape).swapaxes(0, 1)


def _of_rows(problem: Problem, centre: Centre) -> Array:
    rows, (laws, slopes) = problem.rows, _laws_and_slopes(problem, centre)
    spans = [slice(low, high) for low, high in pairwise(rows.layout.bounds)]

    def of_block(low: int) -> tuple[Array, Array]:
        block = slice(low, low + _BLOCK_ROWS)
        moved = (
            np.array([centre.root[span].T @ rows.x[span, block] for span in spans])
            if slopes is None
            else slopes[..., block]
        )
        metric = np.einsum("apn,bpn->abn", moved, moved)
        return row_tails(problem.family, rows.y[block], rows.trials[block], laws[:, block], metric)

    return np.hstack(in_threads(of_block, range(0, len(rows), _BLOCK_ROWS)))


def _surprise(fit: State, by: str | None) -> Surprise:
    problem, units, centre = fit.spec.problem, fit.spec.units(by), centre_of(fit)
    if by is None:
        p_value, usual = _of_rows(problem, centre)
    elif problem.count - len(problem.design.y) > _MOST_EXTRA_COPIES:
        warn(
            f"The weights make {problem.count:,} cases, too many to simulate, so the groups have "
            "no p-values."
        )
        p_value = usual = np.full(len(units), np.nan)
    else:
        clustered = fit.spec.cluster is not None
        p_value, usual = set_tails(
            centre.objective, centre.theta, centre.root, units, problem, clustered
        )
    # Šidák's bar, which holds for independent units.
    return Surprise(
        p_value, p_value < -np.expm1(np.log1p(-FAMILY_WISE) / units.copies.sum()), usual
    )


def surprise(fit: State, by: str | None) -> Surprise:
    return fit.remembered(("surprise", by), lambda: _surprise(fit, by))
