"""Fits to several imputations of one table, as one result."""

from collections.abc import Iterable, Mapping, Sequence

import pandas as pd

from zibayes.api.model import Fit
from zibayes.inference.pooling import check_alike, pooled_summary, pooled_test, unequal_terms
from zibayes.prediction.contrasts import Adjust, ContrastScale
from zibayes.prediction.means import Over
from zibayes.prediction.pooled import means_of, pooled_contrasts, pooled_means
from zibayes.prediction.quantities import Kind
from zibayes.prediction.targets import Groups
from zibayes.state import Optimum, state_of
from zibayes.support import display
from zibayes.support.arguments import LEVEL, as_list, tail_shares
from zibayes.support.errors import InputError, listing, warn


class Pooled:
    """What `pool` returns: the tables over the fits to several imputations.

    Parameters
    ----------
    fits : list of fits
        As in `pool`.

    Attributes
    ----------
    warnings : list of str
        Those of all the fits.

    Examples
    --------
    >>> data = zb.load_dataset("articles")
    >>> tables = [data.replace({"mentor": {0: guess}}) for guess in (0, 1, 2)]
    >>> models = [zb.Model("articles ~ female + mentor", one, "nb") for one in tables]
    >>> pooled = zb.pool([model.fit("ml") for model in models])
    >>> len(pooled.fits)
    3
    """

    def __init__(self, fits: Sequence[Fit]) -> None:
        self.fits = list(fits)
        self._states = [state_of(fit) for fit in fits]
        check_alike(self._states)
        self.warnings = list(dict.fromkeys(one for fit in fits for one in fit.warnings))

    def _warn_of_unequal_terms(self) -> None:
        if names := unequal_terms(self._states):
            warn(
                f"{listing(names)} learned knots or a scale from each imputation, so its "
                "coefficients differ in meaning. Give those as numbers, or use means()."
            )

    def summary(self, *, level: float = LEVEL) -> pd.DataFrame:
        """As a fit's summary. Points add `df`, and the fraction of `missing_information`.

        Parameters
        ----------
        level : float
            Of the intervals.

        Returns
        -------
        DataFrame

        Examples
        --------
        >>> data = zb.load_dataset("articles")
        >>> tables = [data.replace({"mentor": {0: guess}}) for guess in (0, 1, 2)]
        >>> models = [zb.Model("articles ~ female + mentor", one, "nb") for one in tables]
        >>> pooled = zb.pool([model.fit("ml") for model in models])
        >>> pooled.summary().columns[-2:].tolist()
        ['df', 'missing_information']
        """
        tail_shares(level)
        self._warn_of_unequal_terms()
        return pooled_summary(self._states, level)

    def test(self, hypothesis: str | Sequence[str]) -> pd.Series:
        """The Wald test D1 of Li et al. (1991), with Reiter's (2007) degrees of freedom.

        Parameters
        ----------
        hypothesis : str or list of str
            A term or equations, as in a fit's `test`.

        Returns
        -------
        Series
            As a fit's `test` gives it.

        Examples
        --------
        >>> data = zb.load_dataset("articles")
        >>> tables = [data.replace({"mentor": {0: guess}}) for guess in (0, 1, 2)]
        >>> models = [zb.Model("articles ~ female + mentor", one, "nb") for one in tables]
        >>> pooled = zb.pool([model.fit("ml") for model in models])
        >>> round(float(pooled.test("female")["p_value"]), 2)
        0.01
        """
        points = [one for one in self._states if isinstance(one, Optimum)]
        if not points:
            raise InputError("A test needs point fits. For draws, use summary() or contrasts().")
        texts = as_list(hypothesis)
        if not all(isinstance(one, str) for one in texts):
            raise InputError("Give the hypothesis as text: a term, or an equation such as 'a = b'.")
        self._warn_of_unequal_terms()
        return pooled_test(points, texts)

    def means(
        self,
        by: str | Sequence[str],
        *,
        at: Mapping[str, object] | None = None,
        kind: Kind = "mean",
        over: Over = "grid",
        groups: Groups = "typical",
        level: float = LEVEL,
        count: float | None = None,
    ) -> pd.DataFrame:
        """Marginal means. Numbers are held at their means over all the imputations.

        Parameters
        ----------
        by, at, kind, over, groups, level, count
            As in a fit's `means`.

        Returns
        -------
        DataFrame
            As a fit's `means` gives it.

        Examples
        --------
        >>> data = zb.load_dataset("articles")
        >>> tables = [data.replace({"mentor": {0: guess}}) for guess in (0, 1, 2)]
        >>> models = [zb.Model("articles ~ female + mentor", one, "nb") for one in tables]
        >>> pooled = zb.pool([model.fit("ml") for model in models])
        >>> pooled.means("female")["estimate"].round(1).tolist()
        [1.7, 1.5]
        """
        tail_shares(level)
        found = means_of(self._states, by, at, kind=kind, count=count, over=over, groups=groups)
        return pooled_means(self._states, found, level)

    def contrasts(
        self,
        by: str | Sequence[str],
        *,
        within: str | Sequence[str] | None = None,
        scale: ContrastScale = "ratio",
        against: object = None,
        adjust: Adjust = "tukey",
        at: Mapping[str, object] | None = None,
        kind: Kind = "mean",
        over: Over = "grid",
        groups: Groups = "typical",
        level: float = LEVEL,
        count: float | None = None,
    ) -> pd.DataFrame:
        """Ratios or differences between those means.

        Parameters
        ----------
        by, within, scale, against, adjust, at, kind, over, groups, level, count
            As in a fit's `contrasts`.

        Returns
        -------
        DataFrame
            As a fit's `contrasts` gives it.

        Examples
        --------
        >>> data = zb.load_dataset("articles")
        >>> tables = [data.replace({"mentor": {0: guess}}) for guess in (0, 1, 2)]
        >>> models = [zb.Model("articles ~ female + mentor", one, "nb") for one in tables]
        >>> pooled = zb.pool([model.fit("ml") for model in models])
        >>> pooled.contrasts("female")["estimate"].round(2).tolist()
        [1.19]
        """
        outer = [] if within is None else as_list(within)
        columns = [*outer, *as_list(by)]
        found = means_of(
            self._states, columns, at, kind=kind, count=count, over=over, groups=groups
        )
        return pooled_contrasts(self._states, found, len(outer), scale, against, adjust, level)

    def methods(self, *, level: float = LEVEL) -> str:
        """A paragraph for a paper, to which the author adds how the values were imputed.

        Parameters
        ----------
        level : float
            Of the intervals that it speaks of.

        Returns
        -------
        str

        Examples
        --------
        >>> data = zb.load_dataset("articles")
        >>> tables = [data.replace({"mentor": {0: guess}}) for guess in (0, 1, 2)]
        >>> models = [zb.Model("articles ~ female + mentor", one, "nb") for one in tables]
        >>> pooled = zb.pool([model.fit("ml") for model in models])
        >>> "Rubin" in pooled.methods()
        True
        """
        from zibayes.report.methods import methods_of

        return methods_of(self._states[0], level, len(self.fits))

    def __repr__(self) -> str:
        text = display.fit_text(self._states[0].run, self.summary(), self.warnings)
        return f"Pooled over {len(self.fits)} imputations\n{text}"


def pool(fits: Iterable[Fit]) -> Pooled:
    """Join the fits of one model to several imputations: points by Rubin's rules, or their draws.

    Parameters
    ----------
    fits : list of fits
        One for each imputed table, all by the same method.

    Returns
    -------
    Pooled
        With a fit's `summary`, `test`, `means`, `contrasts` and `methods`.

    Examples
    --------
    >>> data = zb.load_dataset("articles")
    >>> tables = [data.replace({"mentor": {0: guess}}) for guess in (0, 1, 2)]
    >>> models = [zb.Model("articles ~ female + mentor", one, "nb") for one in tables]
    >>> pooled = zb.pool([model.fit("ml") for model in models])
    >>> print(pooled.summary().loc[("count", "mentor"), "estimate"].round(3))
    0.029
    """
    if isinstance(fits, Mapping):
        return Pooled(list(fits.values()))
    return Pooled(list(fits) if isinstance(fits, Iterable) else [fits])
