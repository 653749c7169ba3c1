"""A model as a scikit-learn estimator. Only this module needs that library."""

from typing import Any, Self

import numpy as np
import pandas as pd

from zibayes.api.model import Model, fit_of
from zibayes.data.collinearity import dependences
from zibayes.data.formulas.syntax import name_source, parse_sides
from zibayes.data.frames import as_frame
from zibayes.state import state_of
from zibayes.storage.saving import without_data
from zibayes.support.errors import InputError, listing, warn

try:
    from sklearn.base import BaseEstimator, RegressorMixin
except ImportError:

    class RegressorMixin:  # type: ignore[no-redef]
        """Stands in, so that `from zibayes import *` works without scikit-learn."""

    class BaseEstimator:  # type: ignore[no-redef]
        def __new__(cls, *_: Any, **__: Any) -> Self:
            raise ImportError("Regressor needs scikit-learn: pip install 'zibayes[sklearn]'")


_WEIGHTS = "sample weight"


class Regressor(RegressorMixin, BaseEstimator):
    """A `Model` for scikit-learn's pipelines, searches and cross-validation.

    After `fit`, the attribute `fit_` is a fit without its data, so the estimator pickles small.

    Parameters
    ----------
    formula : str
        As in `Model`; the response may be left out. An array's columns are x0, x1 and so on.
        "~ ." takes every column that earlier ones do not determine.
    family, zero, dispersion, priors, structures, power
        As in `Model`.
    exposure, trials : str, optional
        Columns of X.
    method : str
        As in `Model.fit`.
    random_state : int or None
        The seed of a sampler.

    Examples
    --------
    >>> data = zb.load_dataset("articles")
    >>> X, y = data[["female", "mentor"]], data["articles"]
    >>> round(zb.Regressor("~ female + mentor", "nb").fit(X, y).score(X, y), 2)
    -1.71
    """

    def __init__(
        self,
        formula: str = "~ .",
        family: str = "zinb",
        *,
        zero: str | None = None,
        dispersion: str | None = None,
        exposure: str | None = None,
        trials: str | None = None,
        priors: Any = "default",
        structures: Any = None,
        power: float | None = None,
        method: str = "ml",
        random_state: int | None = 0,
    ) -> None:
        self.formula = formula
        self.family = family
        self.zero = zero
        self.dispersion = dispersion
        self.exposure = exposure
        self.trials = trials
        self.priors = priors
        self.structures = structures
        self.power = power
        self.method = method
        self.random_state = random_state

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = True
        # A log score is below the R² that the library's own checks expect.
        tags.regressor_tags.poor_score = True
        return tags

    def _rows(self, X: Any, reset: bool) -> pd.DataFrame:
        from sklearn.utils.validation import validate_data

        is_table = hasattr(X, "columns") and all(isinstance(name, str) for name in X.columns)
        fewest = {} if is_table else {"ensure_min_samples": 1 + reset}
        X = validate_data(self, X, reset=reset, skip_check_array=is_table, **fewest)
        if is_table:
            return as_frame(X).reset_index(drop=True)
        numbered = [f"x{place}" for place in range(X.shape[1])]
        return pd.DataFrame(X, columns=getattr(self, "feature_names_in_", numbered))

    def _responses(self, y: Any, count: int) -> np.ndarray:
        from sklearn.utils.validation import check_array, check_consistent_length, column_or_1d

        if y is None:
            raise InputError("Regressor requires y to be passed, but the target y is None.")
        y = column_or_1d(check_array(y, ensure_2d=False, input_name="y"), warn=True)
        check_consistent_length(y, np.empty(count))
        return y

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit the model.

        Parameters
        ----------
        X : table or array
            The covariates, with any exposure, trials and groups.
        y : array
            The response, matched to the rows by position.
        sample_weight : array, optional
            Whole numbers count as frequencies, and others as sampling weights.

        Returns
        -------
        Regressor
            Itself.

        Examples
        --------
        >>> X, y = [[0], [0], [1], [1]], [1, 3, 4, 8]
        >>> zb.Regressor("~ x0", "poisson").fit(X, y).fit_.method
        'ml'
        """
        frame = self._rows(X, True)
        left, formula = parse_sides(self.formula)[0], self.formula
        if left is not None and left.kind != "name":
            raise InputError("The response is y. Begin the formula with ~, and use trials=.")
        response = "y" if left is None else left.value
        if left is None:
            while response in frame:
                response += "_"
            formula = f"{name_source(response)} {'~ ' * ('~' not in formula)}{formula}"
        frame = frame.assign(**{response: self._responses(y, len(frame))})
        names = ("zero", "dispersion", "exposure", "trials", "priors", "structures", "power")
        settings = {name: getattr(self, name) for name in names}
        if sample_weight is not None:
            frame[_WEIGHTS] = weights = _checked_weights(sample_weight, len(frame))
            settings["sampling_weights" if (weights % 1).any() else "weights"] = _WEIGHTS
        if formula.replace(" ", "").endswith("~."):
            frame = _without_repeats(frame, [response, self.exposure, self.trials, _WEIGHTS])
        model: Any = Model(formula, frame, self.family, **settings)
        fit = model.fit(self.method, seed=self.random_state)
        self.fit_ = fit_of(without_data(state_of(fit)))
        self.response_ = response
        return self

    def predict(self, X: Any) -> np.ndarray:
        """Each row's mean. A group that the fit did not see is a new one; a category is an error.

        Parameters
        ----------
        X : table or array
            With the columns that `fit` had.

        Returns
        -------
        numpy.ndarray

        Examples
        --------
        >>> X, y = [[0], [0], [1], [1]], [1, 3, 4, 8]
        >>> zb.Regressor("~ x0", "poisson").fit(X, y).predict([[0], [1]]).round(2).tolist()
        [2.0, 6.0]
        """
        from sklearn.utils.validation import check_is_fitted

        check_is_fitted(self)
        return self.fit_.predict(self._rows(X, False), unseen="new")["estimate"].to_numpy()

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """The mean log predictive probability. Higher is better.

        Parameters
        ----------
        X, y, sample_weight
            As in `fit`.

        Returns
        -------
        float

        Examples
        --------
        >>> X, y = [[0], [0], [1], [1]], [1, 3, 4, 8]
        >>> round(zb.Regressor("~ x0", "poisson").fit(X, y).score(X, y), 2)
        -1.83
        """
        from sklearn.utils.validation import check_is_fitted

        check_is_fitted(self)
        frame = self._rows(X, False)
        frame = frame.assign(**{self.response_: self._responses(y, len(frame))})
        weights = None if sample_weight is None else _checked_weights(sample_weight, len(frame))
        return float(np.average(self.fit_.score(frame)["log_score"], weights=weights))


def _without_repeats(frame: pd.DataFrame, others: list[str | None]) -> pd.DataFrame:
    """A pipeline's columns are often collinear, as all the indicators of a category are."""
    names = [name for name in frame if name not in others and frame[name].dtype.kind in "iufb"]
    rows = frame[frame[_WEIGHTS] > 0] if _WEIGHTS in frame else frame
    numbers = rows[names].to_numpy(dtype=float, na_value=np.nan)
    numbers = numbers[np.isfinite(numbers).all(axis=1)]
    sets: Any = dependences(np.vstack([np.ones(len(numbers)), numbers.T])) if len(numbers) else []
    if repeats := [names[np.flatnonzero(one)[-1] - 1] for one in sets]:
        warn(f"Earlier columns determine {listing(repeats)}, so the model leaves those out.")
    return frame.drop(columns=repeats)


def _checked_weights(given: Any, count: int) -> np.ndarray:
    weights = np.asarray(given, dtype=float)
    if weights.shape != (count,) or not np.isfinite(weights).all() or (weights < 0).any():
        raise InputError(f"sample_weight needs a number from 0 up for each of the {count:,} rows.")
    if not weights.any():
        raise InputError("Every sample weight is zero. Give some rows a weight.")
    return weights
