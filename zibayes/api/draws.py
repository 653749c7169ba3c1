"""The methods that only draws have."""

from functools import cached_property
from typing import Any

import pandas as pd

from zibayes.api.base import FitBase
from zibayes.diagnostics.checks.sensitivity import prior_sensitivity
from zibayes.state import Posterior

# Draws times cases, above which `idata` leaves out its two largest groups.
IDATA_CELLS = 20_000_000


class DrawMethods(FitBase):
    _state: Posterior

    @cached_property
    def idata(self) -> Any:
        """ArviZ's container. Above 20 million draws × cases, see `to_idata`.

        Examples
        --------
        >>> model = zb.Model("articles ~ female + mentor", zb.load_dataset("articles"), "nb")
        >>> fit = model.fit("laplace", seed=1)
        >>> fit.idata.posterior["count_coef"].dims
        ('chain', 'draw', 'count_term')
        """
        cells = len(self._state.draws) * self._state.spec.problem.count
        return self.to_idata(cells <= IDATA_CELLS)

    def to_idata(self, pointwise: bool = True) -> Any:
        """A new container for ArviZ.

        Parameters
        ----------
        pointwise : bool
            Whether to build the log-likelihood and the posterior predictive, which are large.

        Returns
        -------
        InferenceData or DataTree
            Its posterior has `count_coef`, `zero_coef` and `dispersion_coef`; and with random
            effects `sd`, `correlation` and, for example, `count_site_effect`.

        Examples
        --------
        >>> model = zb.Model("articles ~ female + mentor", zb.load_dataset("articles"), "nb")
        >>> fit = model.fit("laplace", seed=1)
        >>> fit.to_idata(pointwise=False).posterior["count_coef"].shape
        (4, 1000, 3)
        """
        from zibayes.storage.container import to_idata

        return to_idata(self._state, pointwise)

    def prior_sensitivity(self) -> pd.DataFrame:
        """How far each estimate moves as the prior or the likelihood is raised to a power.

        This is ArviZ's power scaling (Kallioinen et al., 2023). Values above 0.05 are notable.

        Returns
        -------
        DataFrame
            By parameter: its sensitivity to the `prior` and the `likelihood`, and a `diagnosis`.

        Examples
        --------
        >>> model = zb.Model("articles ~ female + mentor", zb.load_dataset("articles"), "nb")
        >>> fit = model.fit("laplace", seed=1)
        >>> print((fit.prior_sensitivity()["prior"] > 0.05).any())
        False
        """
        return prior_sensitivity(self._state)
