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
        """ArviZ's container. Above 20 million draws × cases, see `to_idata`."""
        cells = len(self._state.draws) * self._state.spec.problem.count
        return self.to_idata(cells <= IDATA_CELLS)

    def to_idata(self, pointwise: bool = True) -> Any:
        """A new container, with or without the log-likelihood and posterior predictive groups."""
        from zibayes.storage.container import to_idata

        return to_idata(self._state, pointwise)

    def prior_sensitivity(self) -> pd.DataFrame:
        """How far each estimate moves as the prior or the likelihood is raised to a power.

        This is ArviZ's power scaling (Kallioinen et al., 2023). Values above 0.05 are notable.
        """
        return prior_sensitivity(self._state)
