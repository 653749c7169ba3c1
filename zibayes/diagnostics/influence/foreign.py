"""Influence for any ArviZ container that holds a log-likelihood."""

import numpy as np
import pandas as pd

from zibayes.diagnostics.criteria.foreign import case_estimates, stored_log_likelihood
from zibayes.diagnostics.influence.divergences import COIN, influence_columns


def influence(idata: object, *, var_name: str | None = None, coin: float = COIN) -> pd.DataFrame:
    """CPO and the four divergences of each case in any ArviZ data that hold a log-likelihood.

    Nothing is refitted, so heed the column `reliable`.
    """
    values = stored_log_likelihood(idata, var_name)
    estimates, dims = case_estimates(idata, values), values.dims[:-2]
    levels = [pd.Index(values[dim].values, name=dim) for dim in dims] or [pd.RangeIndex(1)]
    index = levels[0] if len(levels) == 1 else pd.MultiIndex.from_product(levels)
    return pd.DataFrame(influence_columns(estimates, np.zeros(len(index), bool), coin), index=index)
