"""How the response's variance divides among the covariates, the groups and chance."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from zibayes.families import Family
from zibayes.likelihood.integration.rowwise import normal_nodes, outer_nodes, root_matrix
from zibayes.likelihood.layout import Array
from zibayes.likelihood.rows import Rows
from zibayes.prediction.gaps import gaps_by_part, gaps_of
from zibayes.prediction.quantities import Quantity
from zibayes.prediction.targets import Target, effect_root
from zibayes.prediction.uncertainty import uncertainty_of
from zibayes.state import State
from zibayes.support import budgets
from zibayes.support.errors import warn
from zibayes.support.parallel import in_threads
from zibayes.support.progress import progress_bar

_JOINT_NODES = 15


def _squared_mean(
    family: Family, trials: Array, predictors: Array, known: Array, rest: Array
) -> Array:
    """E[m²], for m the mean given effects with the sds `known`, and averaged over the `rest`.

    Where the parts' effects are apart, the mean is a factor from each.
    """
    if len(known) > 2:
        matrix = root_matrix(known)
        squares = np.zeros(predictors.shape[1:])
        for weight, outer in outer_nodes(known, _JOINT_NODES, of_zero=True):
            for count_z, own in normal_nodes(known[0], most=_JOINT_NODES):
                moved = predictors + np.tensordot(outer, matrix, (0, 1)) + count_z * matrix[:, 0]
                squares += weight * own * Quantity(family)(trials, moved, rest) ** 2
        return squares
    factors = [Quantity(family.counted)]
    if "zero" in family.parts:
        factors.append(Quantity(family, "zero_probability"))
    product = np.ones(predictors.shape[1:])
    for part, quantity in enumerate(factors):
        moved, square = predictors.copy(), np.zeros(product.shape)
        for z, weight in normal_nodes(known[part]):
            moved[part] = predictors[part] + z * known[part]
            value = quantity(trials, moved, rest)
            square += weight * np.square(1 - value if part else value)
        product *= square
    return product


@np.errstate(all="ignore")
def _shares(family: Family, rows: Rows, theta: Array) -> dict[str, Array]:
    layout, trials, predictors = rows.layout, rows.trials, rows.predictors(theta)
    root = effect_root(rows, theta) if layout.blocks else np.zeros((2, *predictors.shape[1:]))
    means = Quantity(family)(trials, predictors, root)
    centre = np.square(means @ rows.weights)
    marginal = np.maximum(np.square(means) @ rows.weights - centre, 0)
    total = np.square(Quantity(family, "sd")(trials, predictors, root)) @ rows.weights + marginal

    def given(groups: list[str]) -> Array:
        chosen = np.array([[b.group in groups] for b in layout.blocks for _ in b.columns])
        sds = (effect_root(rows, theta, one) for one in (chosen, ~chosen))
        return np.maximum(
            _squared_mean(family, trials, predictors, *sds) @ rows.weights - centre, marginal
        )

    found = {"marginal": marginal}
    if layout.blocks:
        found["conditional"] = given(layout.groups)
        found |= {f"icc_{name}": given([name]) - marginal for name in layout.groups}
    return {name: value / total for name, value in found.items()}


def _at_usual_effort(family: Family, rows: Rows) -> Rows:
    """Exposure, offsets and trials at their means: they are given, and so explain nothing."""
    shares = rows.weights / rows.weights.sum()
    usual = rows.offsets @ shares
    if family.base.link in ("log", "cloglog"):
        usual[0] = logsumexp(rows.offsets[0], b=shares)
    trials = np.full(len(rows), np.round(rows.trials @ shares))
    return replace(rows, trials=trials, offsets=usual[:, None].repeat(len(rows), axis=1))


def rows_to_explain(fit: State) -> Rows:
    """The distinct rows that have a mean, with weights that add up to 1."""
    problem = fit.spec.problem
    predictors = problem.rows.predictors(uncertainty_of(fit).centre)[:, problem.row_of_case]
    gaps = gaps_of(Quantity(problem.family, "sd"), gaps_by_part(problem.design), predictors)
    known = ~gaps.lost
    if not known.all():
        warn(f"The shares leave out {np.sum(~known):,} cases, whose mean has no estimate.")
    target, places = Target.of(_at_usual_effort(problem.family, problem.rows), "typical").distinct()
    weights = np.bincount(
        places[problem.row_of_case], problem.case_weights * known, len(target.rows)
    )
    return target.rows.reweighted(weights / weights.sum()).take(np.flatnonzero(weights))


def shares_at(fit: State, rows: Rows, thetas: Array) -> pd.DataFrame:
    """A row for each θ."""

    def of_block(some: Array) -> pd.DataFrame:
        shares = _shares(fit.spec.family, rows, some)
        advance(len(some))
        return pd.DataFrame(shares)

    blocks = np.array_split(thetas, min(len(thetas), 1 + len(thetas) * len(rows) // 200_000))
    with progress_bar("Dividing the variance", len(thetas), fit.progress) as advance:
        return pd.concat(in_threads(of_block, blocks))


def r_squared(fit: State) -> pd.Series:
    """By the law of total variance, over the rows of the data. Draws give the posterior mean."""
    problem = fit.spec.problem
    rows = rows_to_explain(fit)
    cost = len(rows) * problem.family.base.cost * (5 + 100 * len(problem.layout.groups))
    cost *= 1 if problem.layout.parts_are_apart else _JOINT_NODES
    most = int(np.clip(budgets.PREDICTION_DRAWS / cost, 25, 1000))
    return shares_at(fit, rows, uncertainty_of(fit).scenarios(most)[0]).mean()
