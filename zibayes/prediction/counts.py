"""The counts of which a prediction is the probability: one, several, or one for each row."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from zibayes.likelihood.layout import Array
from zibayes.prediction.new_rows import NewRows
from zibayes.support.errors import InputError, warn


class Counts(NamedTuple):
    """Every row gets each of `several` values; or the one at its place in `by_row`, if not -1."""

    values: list
    several: bool = False
    by_row: Array | None = None

    def rows_with(self, place: int, rows: Array) -> Array:
        """Which of these rows of the frame get the value at this place."""
        return np.full(len(rows), True) if self.by_row is None else self.by_row[rows] == place


def _matched(count: pd.Series, new: NewRows) -> pd.Series | None:
    """For each row of the frame, if the Series has the rows' own labels."""
    cases = new.frame.index
    if count.index.equals(cases):
        return count
    design = new.spec.problem.design
    if new.own and count.index.equals(design.cases):
        return count.set_axis(design.rows).reindex(range(len(cases)))
    if len(count) == len(cases) and cases.is_unique and cases.isin(count.index).all():
        return count.reindex(cases)
    return None


def counts_of(count: object, new: NewRows) -> Counts:
    if not isinstance(count, Iterable) or isinstance(count, str):
        return Counts([count])
    if isinstance(count, pd.Series) and (matched := _matched(count, new)) is not None:
        places, distinct = pd.factorize(matched)
        if not len(distinct):
            raise InputError("count= has only missing values. Give at least one count.")
        # A column with a missing value holds its whole numbers as floats.
        values = [
            int(c) if isinstance(c, float) and c.is_integer() else c for c in distinct.tolist()
        ]
        return Counts(values, by_row=places)
    if not (values := list(count)):
        raise InputError("count= is an empty list. Give at least one count.")
    repeats = len(values) == len(new.frame) and pd.Index(values).has_duplicates
    if repeats or isinstance(count, pd.Series):
        warn(
            f"Every row gets each of the {len(values):,} counts. For one count in each row, pass a "
            "Series with the index of the rows."
        )
    return Counts(values, several=True)
