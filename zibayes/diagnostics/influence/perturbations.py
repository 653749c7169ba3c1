"""The perturbation schemes of local influence."""

from collections.abc import Sequence
from typing import Literal, get_args

import numpy as np

from zibayes.diagnostics.influence.local import LocalInfluence, appropriate_scale, local_influence
from zibayes.likelihood.layout import Array
from zibayes.likelihood.objective import Objective
from zibayes.likelihood.solution import covariance_root
from zibayes.prediction.changes import covariate_change
from zibayes.prediction.new_rows import require_numeric
from zibayes.prediction.uncertainty import uncertainty_of
from zibayes.state.optimum import Optimum
from zibayes.state.units import Units
from zibayes.support.arguments import as_list
from zibayes.support.errors import InputError, listing, require_choice

Scheme = Literal["weights", "covariate", "variance"]
Scale = Literal["sd", "appropriate"]
Function = Literal["likelihood", "q"]


def _covariate_scores(
    fit: Optimum, surface: Objective, column: str, parts: tuple[str, ...], scale: str
) -> Array:
    spec, problem, theta = fit.spec, fit.spec.problem, fit.solution.theta
    change, weights = covariate_change(spec, column, parts), problem.design.weights
    scores = surface.covariate_scores(theta, problem.row_of_case, change)
    scores *= problem.case_weights / weights
    if scale == "sd":
        values = spec.used[column].to_numpy(dtype=float)
        return scores * np.sqrt(np.cov(values, fweights=weights.astype(int)))
    effects = uncertainty_of(fit).scenarios(1)[1][0]
    predictors = problem.rows.predictors(theta, effects)[:, problem.row_of_case]
    moved = change.predictors(theta, effects)
    return scores * appropriate_scale(spec.family, change.trials, predictors, moved)


def _of_covariates(
    fit: Optimum, surface: Objective, names: list[str], within: str | None, scale: str
) -> tuple[Array, Units, str]:
    """A case's covariates move together, each on its own scale (Garay et al., 2011)."""
    spec, design = fit.spec, fit.spec.problem.design
    require_choice("scale", scale, get_args(Scale))
    if within is not None:
        require_choice("part", within, spec.family.parts)
    if not names:
        raise InputError("covariate= is an empty list. Name at least one.")
    parts = spec.family.parts if within is None else (within,)
    columns = list(dict.fromkeys(require_numeric(spec, name, parts) for name in names))
    scores = np.sum([_covariate_scores(fit, surface, one, parts, scale) for one in columns], axis=0)
    place = "" if within is None else f" in the {within} part"
    size = "the appropriate scale" if scale != "sd" else "their sds" if columns[1:] else "its sd"
    units = Units(design.cases, np.arange(len(design.y)), design.weights)
    return scores, units, f"{listing(columns)}{place}, by {size}"


def _of_variances(fit: Optimum, surface: Objective, by: str | None) -> tuple[Array, Units]:
    spec = fit.spec
    problem = spec.problem
    layout = problem.layout
    groups = [*dict.fromkeys(block.group for block in layout.blocks if block.structure is None)]
    if not groups:
        raise InputError(
            "The scheme 'variance' needs random effects with independent levels, and the model has "
            "none."
        )
    if not layout.has_one_factor and by not in groups:
        raise InputError(
            f"Choose the factor whose variance is perturbed with by=: {listing(groups)}."
        )
    scores = surface.variance_scores(fit.solution.theta)
    if layout.has_one_factor:
        units = spec.independent_units(by)
        assert units.groups is not None
        return (
            units.groups @ scores.reshape(len(scores), -1, units.groups.shape[1]).sum(1).T
        ).T, units
    assert by is not None
    own = np.r_[*(b.span for b in layout.blocks if b.group == by and b.structure is None)]
    first = np.unique(spec.levels(by)[0], return_index=True)[1]
    return scores[:, problem.rows.slots[own][:, problem.row_of_case[first]]].sum(
        axis=1
    ), spec.units(by)


def perturb(
    fit: Optimum,
    scheme: Scheme | None = None,
    *,
    by: str | None = None,
    covariate: str | Sequence[str] | None = None,
    within: str | None = None,
    scale: Scale = "sd",
    part: str | None = None,
    function: Function = "likelihood",
) -> LocalInfluence:
    fit.require_converged()
    scheme = scheme or ("weights" if covariate is None else "covariate")
    require_choice("scheme", scheme, get_args(Scheme))
    require_choice("function", function, get_args(Function))
    spec, layout, theta = fit.spec, fit.objective.layout, fit.solution.theta
    if part is not None:
        require_choice("part", part, layout.parts)
    if (scheme == "covariate") != (covariate is not None) or (covariate is not None and by):
        raise InputError(
            "The scheme 'covariate' needs covariate= and no by=; the others take no covariate."
        )
    if covariate is None and (within is not None or scale != "sd"):
        raise InputError("within= and scale= describe a covariate. Name it with covariate=.")
    surface, root = fit.objective, fit.solution.root
    if function == "q" and not surface.has_q_function:
        raise InputError(
            "Under the Laplace approximation over several terms there is no EM step, and so no "
            "Q-function. Use "
            "function='likelihood'."
        )
    if function == "q" and (complete := surface.complete(theta)) is not surface:
        surface = complete
        root = covariance_root(layout, theta, surface.evaluate(theta, 2).curvature, surface.free)
    if covariate is not None:
        scores, units, title = _of_covariates(fit, surface, as_list(covariate), within, scale)
    elif scheme == "weights":
        units = spec.units(by)
        scores, title = units.scores(surface, theta), f"weights of {by or 'cases'}"
    else:
        scores, units = _of_variances(fit, surface, by)
        title = f"variance of the effects of each {units.labels.name}"
    title += ", on the Q-function" * (function == "q") + (f", for the {part} part" if part else "")
    return local_influence(title, scores, root, layout.parts.get(part or ""), units)
