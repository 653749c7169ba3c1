"""subset=: a condition that chooses the rows to fit, written as in a formula."""

import numpy as np
import pandas as pd

from zibayes.data.formulas.evaluation import Evaluator
from zibayes.data.formulas.table import Table
from zibayes.data.formulas.terms import parse_formula
from zibayes.data.frames import find_column
from zibayes.support.errors import InputError


def in_subset(frame: pd.DataFrame, condition: object) -> np.ndarray:
    """A row that lacks a value for the condition is outside."""
    example = "as in \"age >= 60 & sex == 'f'\", or the name of a column of True and False"
    if not isinstance(condition, str):
        raise InputError(f"subset= takes a condition as text, {example}.")
    terms = parse_formula(f"~ I({condition})").predictors.terms
    if len(terms) != 1 or len(terms[0].factors) != 1:
        raise InputError(f"Cannot read subset={condition!r}. Write one condition, {example}.")
    (node,) = terms[0].factors
    columns = {
        one.value: find_column(one.value, frame.columns)
        for one in node.walk()
        if one.kind == "name"
    }
    table = Table.read(frame, {name: name for name in columns.values()})
    table = table.without(table.missing(table.columns))
    values = (
        Evaluator(table, columns, {}, np.ones(len(table))).numbers(node)
        if len(table)
        else np.zeros(0)
    )
    if not np.isin(values, (0, 1)).all():
        raise InputError(
            f"subset={condition!r} is neither true nor false. Write a condition, {example}."
        )
    if not values.any():
        raise InputError(f"No row meets subset={condition!r}. Check the condition.")
    return np.bincount(table.rows, values, len(frame)) > 0
