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
        seed : int
            Fixes the random part of the residuals.
        time : str, optional
            A column of numbers or dates. It adds a test of autocorrelation within each series.
        series : str or list of str, optional
            The column that tells the series apart, or several, as "site:species" or a list. By
            default it is the factor that makes the times unique, which `attrs["series"]` names.
        space : pair of str, optional
            Two columns of coordinates. They add the row `spatial`: Moran's I between each place and
            its five nearest.

        Returns
        -------
        DataFrame
            A row for each check: `statistic`, `p_value`, `passed`, `advice` and `negligible`.

        Examples
        --------
        >>> fit = zb.Model("articles ~ mentor", zb.load_dataset("articles"), "poisson").fit("ml")
        >>> fit.checks().loc["zeros", "advice"]
        "There are too many zeros. Try the family 'zip' or 'nb' or 'hurdle-poisson'."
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
        families : str or list of str, optional
            By default, all that fit into a fixed amount of work, the usual ones first. With "all"
            or a list of names, those are fitted however long it takes.

        Returns
        -------
        DataFrame
            By family, best first: `parameters`, `log_likelihood`, `aic`, `bic`, `aic_diff`, the
            checks that it `fails`, whether it is on a `boundary`, and which is the `current` one.

        Examples
        --------
        >>> data = zb.load_dataset("articles")
        >>> fit = zb.Model("articles ~ female + mentor", data, "nb").fit("ml")
        >>> fit.alternatives(["poisson", "zip"])["aic_diff"].round().to_dict()
        {'nb': 0.0, 'zip': 124.0, 'poisson': 189.0}
        """
        return alternatives(self._state, families)

    def residuals(self, kind: Residual = "quantile", *, seed: int = 0) -> pd.Series:
        """A residual for each case.

        Parameters
        ----------
        kind : {"quantile", "pearson", "deviance", "raw"}
            Randomised quantile residuals are standard normal under the model.
        seed : int
            Fixes their random part.

        Returns
        -------
        Series

        Examples
        --------
        >>> data = zb.load_dataset("articles")
        >>> fit = zb.Model("articles ~ female + mentor", data, "nb").fit("ml")
        >>> print(fit.residuals().std().round(1))
        1.0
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

        Parameters
        ----------
        kind, seed
            As in `residuals`.
        samples : int
            How many data sets are simulated.
        refit : bool
            Repeats a point fit on each, which narrows the band.
        level : float
            Of the band.

        Returns
        -------
        DataFrame
            By case: the `theoretical` normal quantile, the `residual`, the band's `lower`, `median`
            and `upper`, and whether it is `outside`.

        Examples
        --------
        >>> data = zb.load_dataset("articles")
        >>> fit = zb.Model("articles ~ female + mentor", data, "nb").fit("ml")
        >>> fit.envelope().shape
        (915, 6)
        """
        return envelope(self._state, kind, samples, refit, seed, level)

    def frequencies(self, largest: int | None = None) -> pd.DataFrame:
        """How often each count was observed and is expected.

        Parameters
        ----------
        largest : int, optional
            The last row is this count or more.

        Returns
        -------
        DataFrame
            By count: `observed`, `expected` and `chi2`. Past 100, and for amounts, rows are ranges
            that start at their label. `attrs` has the pooled `chi2`, its `df` and a conservative
            `p_value`.

        Examples
        --------
        >>> data = zb.load_dataset("articles")
        >>> fit = zb.Model("articles ~ female + mentor", data, "nb").fit("ml")
        >>> fit.frequencies(3).round(1)
               observed  expected  chi2
        count
        0           275     278.3   0.0
        1           246     248.5   0.0
        2           178     164.6   1.1
        3           216     223.6   0.3
        """
        return frequencies(self._state, largest)
