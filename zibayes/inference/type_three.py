"""The hypotheses of type III tests: each term's coefficients, if all categories summed to zero."""

from itertools import combinations

import numpy as np

from zibayes.data.formulas.categories import Categories
from zibayes.data.formulas.evaluation import Evaluator
from zibayes.data.formulas.table import Table
from zibayes.data.formulas.terms import parse_formula
from zibayes.families import PARTS
from zibayes.inference.hypotheses import Constraints, null_space
from zibayes.likelihood.layout import Array
from zibayes.state.specification import Specification


def _summing_to_zero(values: Categories) -> Array:
    codes = np.unique(values.codes, return_inverse=True)[1]
    return (codes == np.arange(codes.max())[:, None]) - 1.0 * (codes == codes.max())


def _columns_by_term(spec: Specification, part: str) -> dict[str, Array]:
    """A term also takes each margin over its categories that no earlier term has."""
    designer, count = spec.designer, len(spec.used)
    table = Table.read(spec.used, {name: name for name in designer.variables[part]})
    evaluator = Evaluator(table, designer.columns, designer.factor_states)
    predictors = parse_formula(designer.formulas[part]).predictors
    taken: set[frozenset] = {frozenset()} if predictors.intercept else set()
    found = {"": np.ones((int(predictors.intercept), count))}
    for term in sorted(predictors.terms, key=lambda one: len(one.factors)):
        factors = {node.source: evaluator.factor(node) for node in term.factors}
        categories = [name for name, one in factors.items() if isinstance(one, Categories)]
        columns = {
            name: _summing_to_zero(one) if isinstance(one, Categories) else one
            for name, one in factors.items()
        }
        own = [np.empty((0, count))]
        for absent in (
            set(one)
            for size in range(len(categories) + 1)
            for one in combinations(categories, size)
        ):
            if (margin := frozenset(factors.keys() - absent)) not in taken:
                taken.add(margin)
                own.append(np.ones((1, count)))
                for name in sorted(margin):
                    own[-1] = (own[-1][:, None] * columns[name]).reshape(-1, count)
        found[term.label] = np.vstack(own)
    return found


def type_three(spec: Specification, part: str) -> dict[str, Constraints]:
    """Where cells are empty, only what the data can estimate of a term is tested."""
    design, layout, by_term = spec.problem.design, spec.problem.layout, _columns_by_term(spec, part)
    informing = design.y > 0 if spec.designer.hurdle and part != "zero" else slice(None)
    columns, own = (
        np.vstack([*by_term.values()])[:, informing],
        design.parts[part].matrix[:, informing],
    )
    if not len(columns):
        return {}
    columns /= np.maximum(np.linalg.norm(columns, axis=1, keepdims=True), 1e-300)
    basis, upper = np.linalg.qr(columns.T)
    first = layout.bounds[PARTS.index(part)]
    recoding = (
        np.linalg.pinv(upper, 1e-10) @ (own @ basis).T @ layout.transform[first : first + len(own)]
    )
    unseen, found, end = null_space(upper), {}, 0
    for label, one in by_term.items():
        span = slice(end, end := end + len(one))
        moves = np.where(np.abs(unseen[span]) > 1e-8, unseen[span], 0)
        estimable = null_space(moves.T).T if moves.any() else np.eye(len(one))
        rows = np.linalg.qr((estimable @ recoding[span]).T)[0].T
        found[label] = Constraints(rows, np.zeros(len(rows)))
    return found
