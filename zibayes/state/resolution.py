"""Before a fit: comparing each approximate term with rough estimates, and refining it."""

from copy import deepcopy
from dataclasses import replace

import numpy as np

from zibayes.bayes.priors import resolve_priors
from zibayes.likelihood.layout import Array, Layout
from zibayes.likelihood.newton import Start, maximise
from zibayes.likelihood.search import first_start
from zibayes.state.specification import Specification

_MOST_ROUNDS = 6
_ROUGH = 0.02


def _rough_mode(spec: Specification) -> Start:
    """Under priors, which keep a range finite."""
    problem, prior = spec.problem, spec.prior
    if prior.flat_terms or prior.shrinkages:
        prior = resolve_priors("default", spec.family, problem.design, problem.layout)
    objective = problem.objective(1).with_prior(prior)
    start, curvature = spec.start or Start(first_start(objective))
    climb = maximise(
        objective.starting_from(start), start, curvature=curvature, tolerance=_ROUGH, most=30
    )
    return Start(climb.theta, climb.curvature) if np.isfinite(climb.value) else Start(start)


def _with_terms_refined(spec: Specification, mode: Start) -> Specification:
    theta = mode.theta
    keys = {id(state): key for key, state in spec.designer.term_states.items()}
    states, start = deepcopy(spec.designer.term_states), theta.copy()
    blocks = spec.problem.layout.blocks
    alone = sum(bool(one.geography and one.geography.coordinates) for one in blocks) == 1
    for block in blocks:
        term = block.structure and block.structure.term
        if term and (
            state := term.refined(theta[block.start], theta[block.precision_places], alone)
        ):
            states[keys[id(term.state)]] = state
    designer = replace(spec.designer, term_states=states, notes=[*spec.designer.notes])
    found = replace(spec, designer=designer).revised(designer.formulas)
    layout = found.problem.layout
    for block in (one for one in layout.blocks if one.geography):
        start[block.start : block.precision_places.stop] = [one.start for one in block.parameters]
    return replace(found, start=mode._replace(theta=start))


def resolved(spec: Specification) -> Specification:
    """With lattices that suit the fitted ranges, and a start from the fits that found those."""
    for _ in range(_MOST_ROUNDS):
        if not any(term.is_provisional for term in spec.designer.terms):
            break
        spec = _with_terms_refined(spec, _rough_mode(spec))
    return spec


def resolution_warnings(layout: Layout, theta: Array) -> list[str]:
    """Of the terms that have not vanished."""
    return [
        doubt
        for block in layout.blocks
        if block.structure is not None and theta[block.start] > -3
        for doubt in block.structure.term.doubts(theta[block.precision_places])
    ]
