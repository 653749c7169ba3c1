"""Influence for any ArviZ container that holds a log-likelihood."""

import numpy as np
import pandas as pd

from zibayes.diagnostics.criteria.foreign import case_estimates, stored_log_likelihood
from zibayes.diagnostics.influence.divergences import COIN, influence_columns


def influence(idata: object, *, var_name: str | None = None, coin: float = COIN) -> pd.DataFrame:
    """CPO and the four divergences of each case, for another package's draws.

    Parameters
    ----------
    idata : InferenceData or DataTree
        With a pointwise log-likelihood, from any package.
    var_name : str, optional
        The observed variable, if there are several.
    coin : float
        As in a fit's `influence`.

    Returns
    -------
    DataFrame
        By case: `cpo`, `kl`, `j`, `l1`, `chi2`, `pareto_k`, `influential`, `exact` and `reliable`.
        Nothing is refitted, so heed the last.

    Examples
    --------
    >>> model = zb.Model("articles ~ female + mentor", zb.load_dataset("articles"), "nb")
    >>> fit = model.fit("laplace", seed=1)
    >>> len(zb.influence(fit.idata))
    915
    """
    values = stored_log_likelihood(idata, var_name)
    estimates, dims = case_estimates(idata, values), values.dims[:-2]
    levels = [pd.Index(values[dim].values, name=dim) for dim in dims] or [pd.RangeIndex(1)]
    index = levels[0] if len(levels) == 1 else pd.MultiIndex.from_product(levels)
    return pd.DataFrame(influence_columns(estimates, np.zeros(len(index), bool), coin), index=index)
