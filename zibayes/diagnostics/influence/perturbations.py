"""The perturbation schemes of local influence."""

from typing import Literal, get_args

import numpy as np

from zibayes.diagnostics.influence.local import LocalInfluence, appropriate_scale, local_influence
from zibayes.errors import InputError, require_choice
from zibayes.likelihood.integration.grouped import GroupSum
from zibayes.likelihood.layout import Array
from zibayes.likelihood.objective import Objective
from zibayes.likelihood.solution import covariance_root
from zibayes.prediction.new_rows import covariate_change, require_numeric
from zibayes.prediction.uncertainty import PointUncertainty
from zibayes.state.optimum import Optimum
from zibayes.state.units import Units

Scheme = Literal["weights", "covariate", "variance"]
Scale = Literal["sd", "appropriate"]
Function = Literal["likelihood", "q"]


def _covariate_scores(
    fit: Optimum, surface: Objective, covariate: str, within: str | None, scale: str
) -> tuple[Array, Units, str]:
    spec, problem, theta = fit.spec, fit.spec.problem, fit.solution.theta
    require_choice("scale", scale, get_args(Scale))
    if within is not None:
        require_choice("part", within, spec.family.parts)
    parts = spec.family.parts if within is None else (within,)
    column, weights = require_numeric(spec, covariate, parts), problem.design.weights
    change = covariate_change(spec, column, parts)
    scores = surface.covariate_scores(theta, problem.row_of_case, change)
    if scale == "sd":
        scores *= np.sqrt(
            np.cov(spec.used[column].to_numpy(dtype=float), fweights=weights.astype(int))
        )
    else:
        effects = PointUncertainty(fit.objective, fit.solution).scenarios(1)[1][0]
        predictors = problem.rows.predictors(theta, effects)[:, problem.row_of_case]
        moved = change.predictors(theta, effects)
        scores *= appropriate_scale(spec.family, change.trials, predictors, moved)
    place = "" if within is None else f" in the {within} part"
    units = Units(problem.design.cases, np.arange(len(weights)), weights)
    return (
        scores,
        units,
        f"{column}{place}, by {'its sd' if scale == 'sd' else 'the appropriate scale'}",
    )


def perturb(
    fit: Optimum,
    scheme: Scheme | None = None,
    *,
    by: str | None = None,
    covariate: str | None = None,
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
    if function == "q" and (complete := surface.complete(theta)) is not surface:
        surface = complete
        root = covariance_root(layout, theta, surface.evaluate(theta, 2).curvature, 0)
    if covariate is not None:
        scores, units, title = _covariate_scores(fit, surface, covariate, within, scale)
    elif scheme == "weights":
        units = spec.units(by)
        scores, title = units.scores(surface, theta), f"weights of {by or 'cases'}"
    elif isinstance(surface, GroupSum):
        units = spec.independent_units(by)
        scores = (units.groups @ surface.variance_scores(theta).T).T
        title = f"variance of the effects of each {units.labels.name}"
    else:
        raise InputError("The scheme 'variance' needs random effects, and the model has none.")
    title += ", on the Q-function" * (function == "q") + (f", for the {part} part" if part else "")
    return local_influence(title, scores, root, layout.parts.get(part or ""), units)
