"""A model on the same cases with other formulas or another family, built afresh."""

from dataclasses import replace

import numpy as np

from zibayes.bayes.priors import Priors, priors_within
from zibayes.families import Family, find_family
from zibayes.state.specification import Specification

_COLUMNS = ("trials", "exposure", "weights", "sampling_weights", "censored", "upper", "subset")


def other_family(own: Family, name: str) -> Family:
    """With the links and limits that it can share."""
    named = find_family(name)
    family = replace(own.with_base(type(named.base)), mechanism=named.mechanism)
    if family.name == own.name:
        return own
    return family if "zero" in family.parts else replace(family, link="logit")


def rebuilt(spec: Specification, changed: dict[str, str], family: Family) -> Specification:
    """Priors that the new model has no use for are dropped, and so are cases that were removed."""
    designer, survey = spec.designer, spec.survey
    formulas = {part: text for part, text in designer.formulas.items() if part in family.parts}

    def built(priors: Priors) -> Specification:
        return Specification.build(
            spec.frame,
            family,
            formulas | changed,
            priors,
            spec.cluster if survey is None else survey.units or None,
            designer.structures,
            None if survey is None else survey.strata or None,
            None if survey is None else survey.fpc,
            **{name: getattr(designer, name) for name in _COLUMNS},
        )

    new = built(spec.priors if isinstance(spec.priors, str) else "default")
    if not isinstance(spec.priors, str):
        new = built(priors_within(spec.priors, new.problem.design, new.problem.layout))
    if not spec.left_out:
        return new
    whole, removed = designer.fitted_design(spec.frame), np.zeros(len(spec.frame))
    removed[whole.rows] = whole.weights
    removed[spec.problem.design.rows] -= spec.problem.design.weights
    return new.without(removed[new.problem.design.rows])
