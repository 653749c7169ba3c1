"""The methods that ask whether the model fits."""

import pandas as pd

from zibayes.api.base import FitBase
from zibayes.diagnostics.checks.residuals import Residual, envelope, frequencies, residuals


class CheckMethods(FitBase):
    def residuals(self, kind: Residual = "quantile", *, seed: int = 0) -> pd.Series:
        """Randomised "quantile" residuals, standard normal under the model; "pearson"; or "raw"."""
        return residuals(self._state, kind, seed)

    def envelope(
        self, kind: Residual = "quantile", *, samples: int = 199, refit: bool = False, seed: int = 0
    ) -> pd.DataFrame:
        """Sorted residuals beside the 95% pointwise band of residuals simulated from the fit.

        With `refit`, a point fit is repeated on each simulated sample, which narrows the band.
        """
        return envelope(self._state, kind, samples, refit, seed)

    def frequencies(self, largest: int | None = None) -> pd.DataFrame:
        """How often each count was observed and is expected. The last row is `largest` or more.

        Past 100, rows are ranges that start at their label. `attrs` has the pooled `chi2`, its
        `df` and a conservative `p_value`.
        """
        return frequencies(self._state, largest)
