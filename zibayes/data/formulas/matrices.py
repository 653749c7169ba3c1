"""Terms to a design matrix: which factors take contrasts, the columns' names, their products."""

from collections import Counter
from itertools import product
from math import prod
from typing import NamedTuple

import numpy as np

from zibayes.data.formulas.categories import Categories, Values, level_label
from zibayes.data.formulas.evaluation import Evaluator, grouping_hint
from zibayes.data.formulas.makeup import CONSTANT, Makeup, degrees_of
from zibayes.data.formulas.syntax import Node
from zibayes.data.formulas.terms import INTERCEPT, Predictors, Term
from zibayes.data.limits import check_design_size
from zibayes.support.errors import InputError


class Columns(NamedTuple):
    """`terms` has each term's positions, and `matrix` the shape (columns, rows)."""

    names: list[str]
    terms: dict[str, list[int]]
    matrix: np.ndarray
    makeups: list[Makeup]

    def take(self, positions: list[int]) -> "Columns":
        """Some of the columns. A term with none left is gone."""
        places = {old: new for new, old in enumerate(positions)}
        terms = {
            label: kept
            for label, columns in self.terms.items()
            if (kept := [places[one] for one in columns if one in places])
        }
        names, makeups = [self.names[j] for j in positions], [self.makeups[j] for j in positions]
        return Columns(names, terms, self.matrix[positions], makeups)


class _Coding:
    """The columns that one factor brings to one term."""

    def __init__(self, node: Node, values: Values, contrasts: bool) -> None:
        self.node, self.values, self.contrasts = node, values, contrasts
        if isinstance(values, Categories):
            omitted = values.omitted if contrasts else -1
            self.positions = [code for code in range(len(values.levels)) if code != omitted]
        else:
            self.positions = list(range(len(values)))

    def names(self) -> list[str]:
        label, values = self.node.label, self.values
        if isinstance(values, Categories):
            return [f"{label}[{level_label(values.levels[code])}]" for code in self.positions]
        return [label] if len(values) == 1 else [f"{label}[{row}]" for row in self.positions]

    def column(self, position: int) -> np.ndarray:
        values = self.values
        if not isinstance(values, Categories):
            return values[position]
        indicator = values.codes == position
        if self.contrasts and values.sum_coded:
            return np.subtract(indicator, values.codes == values.omitted, dtype=np.int8)
        return indicator


def build_matrix(predictors: Predictors, evaluator: Evaluator, what: str) -> Columns:
    rows = len(evaluator.table)
    check_design_size(what, len(predictors.terms), rows)
    codings = _choose_codings(predictors, evaluator)
    width = predictors.intercept + sum(prod(len(c.positions) for c in term) for term in codings)
    check_design_size(what, width, rows, _size_remedy(codings))

    matrix = np.empty((width, rows))
    columns: list[str] = []
    terms: dict[str, list[int]] = {}
    makeups = [CONSTANT] * predictors.intercept
    if predictors.intercept:
        matrix[0], columns, terms = 1.0, [INTERCEPT], {INTERCEPT: [0]}
    for term, factors in zip(predictors.terms, codings, strict=True):
        start = len(columns)
        columns += map(":".join, product(*[factor.names() for factor in factors]))
        terms[term.label] = list(range(start, len(columns)))
        makeups += _makeups(term, factors, evaluator.columns)
        _multiply(factors, matrix[start : len(columns)], term, evaluator)
    if len(set(columns)) < width or len(terms) < len(codings) + predictors.intercept:
        labels = [term.label for term in predictors.terms] + [INTERCEPT] * predictors.intercept
        name = (Counter(columns) | Counter(labels)).most_common(1)[0][0]
        raise InputError(f"{what} has two terms named {name!r}. Rename the column in the data.")
    return Columns(columns, terms, matrix, makeups)


def _makeups(term: Term, factors: list[_Coding], columns: dict[str, str]) -> list[Makeup]:
    found = []
    for positions in product(*[factor.positions for factor in factors]):
        levels, degrees = {}, Counter[str]()
        for factor, position in zip(factors, positions, strict=True):
            if isinstance(factor.values, Categories):
                levels[factor.node.label] = position
            else:
                degrees.update(degrees_of(factor.node, columns, position))
        found.append(Makeup(term, levels, degrees))
    return found


def _multiply(factors: list[_Coding], block: np.ndarray, term: Term, evaluator: Evaluator) -> None:
    first, *others = factors
    for column, positions in zip(block, product(*[f.positions for f in factors]), strict=True):
        column[:] = first.column(positions[0])
        if not others:
            continue
        with np.errstate(all="ignore"):
            for factor, position in zip(others, positions[1:], strict=True):
                column *= factor.column(position)
        if not np.isfinite(column).all():
            fault = evaluator.table.first_fault(~np.isfinite(column), column)
            raise InputError(f"{term.label} must be finite, but {fault}. Rescale its columns.")


def _choose_codings(predictors: Predictors, evaluator: Evaluator) -> list[list[_Coding]]:
    """R's rule: a factor takes contrasts when the rest of its term is already in the model.

    That margin is in the model if it is an earlier term, or an earlier term less some of its
    categorical factors. Terms of lower order count as earlier.
    """
    terms = predictors.terms
    values = {node.source: evaluator.factor(node) for term in terms for node in term.factors}
    categorical = {source for source, found in values.items() if isinstance(found, Categories)}
    earlier: list[frozenset[str]] = [frozenset()] if predictors.intercept else []
    codings: dict[frozenset[str], list[_Coding]] = {}
    for term in sorted(terms, key=lambda term: len(term.factors)):
        codings[term.key] = []
        for node in term.factors:
            contrasts = False
            if node.source in categorical:
                margin = term.key - {node.source}
                contrasts = any(margin <= key and key - margin <= categorical for key in earlier)
            codings[term.key].append(_Coding(node, values[node.source], contrasts))
        earlier.append(term.key)
    return [codings[term.key] for term in terms]


def _size_remedy(codings: list[list[_Coding]]) -> str:
    categorical = [c for term in codings for c in term if isinstance(c.values, Categories)]
    if not categorical:
        return "Use fewer terms."
    widest = max(categorical, key=lambda coding: len(coding.positions))
    return f"Use fewer terms. {grouping_hint(widest.node)}"
