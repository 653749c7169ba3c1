"""Questions about a formula, and changes to it, that need no data."""

from dataclasses import replace

from zibayes.data.formulas.functions import CATEGORICAL, is_computed
from zibayes.data.formulas.syntax import Node, parse_sides
from zibayes.data.formulas.terms import INTERCEPT, is_bar, parse_formula
from zibayes.support.errors import InputError, suggestion


def names_in(formula: str) -> set[str]:
    """The variables as typed, without backticks: response, predictors and grouping columns."""
    sides = [side for side in parse_sides(formula) if side is not None]
    return {node.value for side in sides for node in side.walk() if node.kind == "name"}


def uses_all_columns(formula: str) -> bool:
    return any(node.kind == "dot" for node in parse_sides(formula)[1].walk())


def _holds_groups(node: Node) -> bool:
    encloses = node.kind == "parentheses" or (node.kind == "call" and not is_computed(node))
    return encloses and len(node.children) == 1 and is_bar(node.children[0])


def names_by_use(formula: str) -> tuple[set[str], set[str]]:
    """The variables that are taken as they are, and those that are made categories or groups."""
    found: tuple[set[str], set[str]] = set(), set()
    waiting = [(side, False) for side in parse_sides(formula) if side is not None]
    while waiting:
        node, as_labels = waiting.pop()
        if node.kind == "name":
            found[as_labels].add(node.value)
        for child in node.children:
            coded = node.kind == "call" and node.value in CATEGORICAL and child.kind == "name"
            waiting.append((child, as_labels or coded))
        if _holds_groups(node):
            bar = node.children[0]
            waiting[-1:] = [(child, child is bar.children[-1]) for child in bar.children]
    return found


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
