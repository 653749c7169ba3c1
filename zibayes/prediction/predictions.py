"""A quantity for each of the fitted cases or of new rows, with its interval."""

import numpy as np
import pandas as pd

from zibayes.prediction.new_rows import new_rows
from zibayes.prediction.quantities import Kind, Quantity
from zibayes.prediction.uncertainty import Groups, uncertainty_of
from zibayes.state import State


def predict(
    fit: State,
    data: object = None,
    kind: Kind = "mean",
    *,
    count: int | None = None,
    exposure: float | None = None,
    groups: Groups = "known",
) -> pd.DataFrame:
    quantity = Quantity(fit.spec.family, kind, count)
    frame, design, rows = new_rows(fit.spec, data, groups, quantity.needs_trials, exposure)
    values, index = uncertainty_of(fit).predict(quantity, rows, groups).T, design.cases
    if data is not None:
        padded = np.full((len(frame), 3), np.nan)
        padded[design.rows], index = values, frame.index
        values = padded
    return pd.DataFrame(values, index=index, columns=["estimate", "lower", "upper"])
