"""Questions about a formula, and changes to it, that need no data."""

from dataclasses import replace

from zibayes.data.formulas.syntax import parse_sides
from zibayes.data.formulas.terms import INTERCEPT, parse_formula
from zibayes.errors import InputError, suggestion


def names_in(formula: str) -> set[str]:
    """The variables as typed, without backticks: response, predictors and grouping columns."""
    sides = [side for side in parse_sides(formula) if side is not None]
    return {node.value for side in sides for node in side.walk() if node.kind == "name"}


def droppable_terms(formula: str) -> list[str]:
    """Labels of the fixed terms that no higher interaction contains. Never the intercept."""
    terms = parse_formula(formula).predictors.terms
    return [term.label for term in terms if not any(term.key < other.key for other in terms)]


def without_term(formula: str, label: str) -> str:
    """The formula written out term by term, less one fixed term."""
    parsed = parse_formula(formula)
    predictors = parsed.predictors
    kept = tuple(term for term in predictors.terms if term.label != label)
    if len(kept) < len(predictors.terms):
        predictors = replace(predictors, terms=kept)
    elif label == INTERCEPT and predictors.intercept:
        predictors = replace(predictors, intercept=False)
    else:
        labels = [INTERCEPT] * predictors.intercept + [term.label for term in kept]
        raise InputError(f"{formula!r} has no term {label!r}. {suggestion(label, labels)}")
    return replace(parsed, predictors=predictors).source
