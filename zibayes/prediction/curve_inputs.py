"""A curve's covariates on the fitted cases, and its columns at any other values of them."""

from typing import NamedTuple

import numpy as np

from zibayes.data.formulas.categories import Categories, Values
from zibayes.data.formulas.evaluation import Evaluator
from zibayes.data.formulas.syntax import Node
from zibayes.design.latent import without_columns
from zibayes.likelihood.layout import Array
from zibayes.state.specification import Specification
from zibayes.terms.base import Curve, CurveDesign


class CurveInputs(NamedTuple):
    """By label and for each case: the covariates as written, so log(x) for s(log(x)).

    `members` are the cases that the curve reaches. `multiplier` is a numeric by=, or else None.
    """

    numbers: dict[str, Array]
    categories: dict[str, Categories]
    members: Array
    multiplier: Array | None


class _Overridden(Evaluator):
    """`given` has the values of some factors, by their source."""

    given: dict[str, Array]

    def factor(self, node: Node) -> Values:
        return self.given[node.source][None] if node.source in self.given else super().factor(node)

    def numbers(self, node: Node) -> Array:
        return self.given[node.source] if node.source in self.given else super().numbers(node)


def _evaluator(spec: Specification, cases: Array | slice, given: dict[str, Array]) -> Evaluator:
    designer = spec.designer
    table = designer.new_table(spec.frame.iloc[spec.problem.design.rows[cases]], groups=False)
    evaluator = _Overridden(table, designer.columns, designer.factor_states)
    evaluator.given = given
    return evaluator


def curve_inputs(spec: Specification, curve: Curve) -> CurveInputs:
    evaluator = _evaluator(spec, slice(None), {})
    values = {node.label: evaluator.factor(node) for node in curve.variables}
    numbers = {name: one[0] for name, one in values.items() if not isinstance(one, Categories)}
    categories = {name: one for name, one in values.items() if isinstance(one, Categories)}
    members = np.arange(len(evaluator.table))
    multiplier = None
    if curve.by is not None:
        by = evaluator.factor(curve.by)
        if isinstance(by, Categories):
            members = np.flatnonzero(by.codes == curve.level)
        else:
            multiplier = by[0]
            members = np.flatnonzero(multiplier)
    return CurveInputs(numbers, categories, members, multiplier)


def curve_columns(
    spec: Specification, curve: Curve, cases: Array, numbers: dict[str, Array]
) -> Array:
    """On copies of these cases that have other `numbers`, for one unit of a numeric by=."""
    designer = spec.designer
    given = {node.source: numbers[node.label] for node in curve.variables if node.label in numbers}
    changed = _evaluator(spec, cases, given)
    unchanged = _evaluator(spec, cases[:1], {})
    designs: list[CurveDesign] = []
    for term in designer.terms:
        is_own = (term.part, term.written.source) == (curve.part, curve.written)
        found = term.design(designer.context(changed if is_own else unchanged))
        designs += [one for one in found if isinstance(one, CurveDesign)]
    designs = without_columns(designs, designer.repeated)
    matrix = next(one.matrix for one in designs if one.edf_name == curve.edf_name)
    if curve.by is not None and curve.level is None:
        with np.errstate(all="ignore"):
            return matrix / changed.numbers(curve.by)
    return matrix
