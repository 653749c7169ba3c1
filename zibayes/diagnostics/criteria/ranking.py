"""The columns that every ranking by pointwise predictive probabilities has."""

import numpy as np

from zibayes.diagnostics.criteria.information import stacking_weights
from zibayes.likelihood.layout import Array


def sum_error(values: Array, copies: Array) -> float:
    """The standard error of a sum over units."""
    return float(np.sqrt(copies @ (values - np.average(values, weights=copies)) ** 2))


def elpd_columns(elpd: Array, within: Array, copies: Array) -> dict[str, Array]:
    """From (models, units). `within` is the same score under the fit to all the data."""
    totals = elpd @ copies
    return {
        "elpd": totals,
        "se": np.array([sum_error(one, copies) for one in elpd]),
        "p": within @ copies - totals,
        "elpd_diff": totals - totals.max(),
        "dse": np.array([sum_error(one - elpd[totals.argmax()], copies) for one in elpd]),
        "weight": stacking_weights(elpd, copies),
    }
