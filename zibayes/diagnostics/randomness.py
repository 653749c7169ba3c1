"""The seed and the order in which cases get their random numbers.

Neither changes with the order of the rows, the response's units or the way a model is written,
so equal fits of equal data give equal results.
"""

import numpy as np
import pandas as pd

from zibayes.likelihood.layout import Array
from zibayes.likelihood.problem import Problem
from zibayes.state.specification import Specification

# Two searches for one optimum agree to about this.
_SAME = 1e-6


def data_seed(problem: Problem, seed: int) -> int:
    """A seed that also depends on the responses.

    With the same noise for all data sets, a test's level would be that of one lucky or unlucky
    draw, and not the average over draws.
    """
    y, weights = problem.design.y, problem.design.weights
    unit = 1.0 if problem.family.base.whole else np.average(y, weights=weights)
    return seed + 1_000_003 * round(float(weights @ np.sqrt(y / unit)) * 100)


def value_ranks(values: pd.Series | pd.Index) -> Array:
    """Ranks from 0 up that equal values share. Values of mixed types go by their text."""
    try:
        return pd.factorize(values, sort=True)[0]
    except TypeError:
        return pd.factorize(values.map(str), sort=True)[0]


def fitted_ranks(values: Array) -> Array:
    """Ranks from 0 up, shared by estimates that differ only by the error of the search."""
    order = np.argsort(values, kind="stable")
    ranks = np.empty(len(values), dtype=np.int64)
    ranks[order] = np.cumsum(np.diff(values[order], prepend=values[order[:1]]) > _SAME)
    return ranks


def case_ranks(spec: Specification, theta: Array) -> Array:
    """By response, fitted law and covariates. Cases that the model cannot tell apart share one."""
    problem, designer = spec.problem, spec.designer
    rows, family = problem.rows, problem.family
    predictors = rows.predictors(theta)
    with np.errstate(all="ignore"):
        means = family.mean(rows.trials, predictors) / np.average(
            problem.design.y, weights=problem.case_weights
        )
    laws = (np.nan_to_num(np.log1p(means)), family.zero_shares(predictors)[0])
    keys = [problem.design.recorded, *(fitted_ranks(one)[problem.row_of_case] for one in laws)]
    keys += [problem.design.trials, problem.case_weights / problem.design.weights]
    for name in sorted({*designer.columns.values()}):
        column = spec.frame[name]
        # Numbers sort as they are.
        values = column.to_numpy() if column.dtype.kind in "iuf" else value_ranks(column)
        keys.append(values[problem.design.rows])
    order = np.lexsort(keys[::-1])
    changes = np.zeros(len(order), dtype=bool)
    for key in keys:
        changes[1:] |= np.diff(key[order]) != 0
    ranks = np.empty(len(order), dtype=np.int64)
    ranks[order] = np.cumsum(changes)
    return ranks


def case_order(spec: Specification, theta: Array) -> Array:
    """Positions of the cases by `case_ranks`, and then by their labels."""
    return np.lexsort((value_ranks(spec.problem.design.cases), case_ranks(spec, theta)))
