"""The methods that ask whether the model fits."""

from collections.abc import Sequence

import pandas as pd

from zibayes.api.base import FitBase
from zibayes.diagnostics.checks.alternatives import FamilyNames, alternatives
from zibayes.diagnostics.checks.battery import battery_of
from zibayes.diagnostics.checks.residuals import Residual, envelope, frequencies, residuals
from zibayes.diagnostics.checks.series import SeriesNames
from zibayes.diagnostics.verdict.judgement import Verdict, verdict
from zibayes.support.arguments import LEVEL, as_list, chosen_seed


class CheckMethods(FitBase):
    def checks(
        self,
        *,
        seed: int = 0,
        time: str | None = None,
        series: SeriesNames = None,
        space: Sequence[str] | None = None,
    ) -> pd.DataFrame:
        """Tests of the zeros, dispersion, uniformity, outliers and trend, each with advice.

        That advice is untried: `verdict` fits the remedies, and names the best.

        A model with smooths also has the row `basis`, which fails if a k is too small.

        They allow for the estimated parameters, for random effects and for clusters. A misfit that
        is significant but too small to matter has `passed`, and is marked as `negligible`.

        Parameters
        ----------
        seed
            Fixes the random part of the residuals.
        time
            A column of numbers or dates. It adds a test of autocorrelation within each series.
        series
            The column that tells the series apart, or several, as "site:species" or a list. By
            default it is the factor that makes the times unique, which `attrs["series"]` names.
        space
            Two columns of coordinates. They add the row `spatial`: Moran's I between each place and
            its five nearest.

        Examples
        --------
        >>> fit.checks(time="year", series="site")  # doctest: +SKIP
        """
        return battery_of(self._state, chosen_seed(seed)).table(time, series, space)

    def verdict(self, *, space: Sequence[str] | None = None) -> Verdict:
        """What can be trusted, what cannot, and the one next step.

        After a sign of misfit it fits the remedies that could explain it: another family, a curve,
        a random effect for a column that the model leaves out, or leaving out a case. It names the
        one that lowers BIC most.

        Parameters
        ----------
        space : list of str, optional
            Two columns of coordinates, to look for spatial correlation too.

        Returns
        -------
        Verdict
            With `trusted`, `findings` and `next_step`, which is a call on this `fit`.

        Examples
        --------
        >>> data = zb.load_dataset("articles")
        >>> zb.Model("articles ~ mentor", data, "poisson").fit("ml").verdict().cause
        'family'
        """
        return verdict(self._state, None if space is None else as_list(space))

    def alternatives(self, families: FamilyNames = None) -> pd.DataFrame:
        """The families that suit the response, by AIC, with the checks that each `fails`.

        Each is fitted by maximum likelihood, with these formulas for the parts that it has. A
        warning and `attrs["left_out"]` name any that is missing, with the reason.

        Parameters
        ----------
        families
            By default, all that fit into a fixed amount of work, the usual ones first. With "all"
            or a list of names, those are fitted however long it takes.

        Examples
        --------
        >>> fit.alternatives(["zinb", "hurdle-nb"])  # doctest: +SKIP
        """
        return alternatives(self._state, families)

    def residuals(self, kind: Residual = "quantile", *, seed: int = 0) -> pd.Series:
        """Randomised "quantile" residuals, which are standard normal under the model.

        The other kinds are "pearson", "deviance" and "raw".
        """
        return residuals(self._state, kind, seed)

    def envelope(
        self,
        kind: Residual = "quantile",
        *,
        samples: int = 199,
        refit: bool = False,
        seed: int = 0,
        level: float = LEVEL,
    ) -> pd.DataFrame:
        """Sorted residuals beside the pointwise band of residuals simulated from the fit.

        With `refit`, a point fit is repeated on each simulated sample, which narrows the band.
        """
        return envelope(self._state, kind, samples, refit, seed, level)

    def frequencies(self, largest: int | None = None) -> pd.DataFrame:
        """How often each count was observed and is expected. The last row is `largest` or more.

        Past 100, and for amounts, rows are ranges that start at their label. `attrs` has the pooled
        `chi2`, its `df` and a conservative `p_value`.
        """
        return frequencies(self._state, largest)
