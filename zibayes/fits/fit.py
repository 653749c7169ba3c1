"""What every fit offers, whether it is a point or draws."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Iterator
from os import PathLike
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from zibayes.diagnostics.divergences import COIN
from zibayes.diagnostics.quantities import Quantity
from zibayes.diagnostics.residuals import RESIDUALS, Predictive, envelope_table
from zibayes.diagnostics.uncertainty import Uncertainty
from zibayes.diagnostics.units import Units
from zibayes.errors import FitWarning, InputError, listing, require_choice, require_whole
from zibayes.fits import display, effects
from zibayes.fits.new_rows import in_own_groups, new_rows
from zibayes.fits.specification import Specification, as_list, chosen_seed
from zibayes.likelihood.layout import Array
from zibayes.likelihood.rows import Rows

if TYPE_CHECKING:
    from zibayes.model import Model

_SCENARIOS = 200


def warn(messages: list[str], stacklevel: int = 3) -> None:
    if messages:
        warnings.warn("\n".join(messages), FitWarning, stacklevel=stacklevel)


class Fit(ABC):
    """A fitted model. `Model.fit` and `zb.load` make these.

    `method` is how it was fitted. `warnings` lists what is wrong with it, each with a remedy.
    """

    def __init__(self, spec: Specification, method: str, progress: bool | None) -> None:
        self._spec, self.method, self._progress = spec, method, progress
        self.warnings: list[str] = list(spec.designer.notes)

    @property
    @abstractmethod
    def _uncertainty(self) -> Uncertainty: ...

    @abstractmethod
    def _run_details(self) -> dict[str, Any]: ...

    @abstractmethod
    def _refitted(self, spec: Specification) -> Self: ...

    @abstractmethod
    def _influence(
        self, units: Units, key: Any, exact: bool | None, coin: float, executor: Any
    ) -> pd.DataFrame: ...

    @abstractmethod
    def summary(self) -> pd.DataFrame:
        """Estimates with 95% intervals, by part and term."""

    @abstractmethod
    def criteria(self, by: str | None = None) -> pd.Series:
        """Criteria for choosing between models."""

    @property
    def model(self) -> "Model":
        """The model, on the cases of this fit."""
        from zibayes.model import Model

        return Model._around(self._spec)

    @property
    def run(self) -> dict[str, Any]:
        """What was fitted and how: formulas, rows used and dropped, zeros, and the settings."""
        return display.model_details(self._spec) | {"method": self.method} | self._run_details()

    def describe(self) -> pd.DataFrame:
        """The mean, sd, range and number of distinct values of each variable, in the rows used."""
        return effects.describe(self._spec)

    def ratios(self) -> pd.DataFrame:
        """exp(coefficient) with its interval, and what that ratio means in this family."""
        return effects.ratios(self._spec, self.summary())

    def marginal_effects(self) -> pd.DataFrame:
        """Each variable's average effect on the overall mean, through all parts.

        A slope for a number, and a difference for a category or a variable of two values. Random
        effects are averaged over the population.
        """
        return effects.marginal_effects(self._spec, self._uncertainty)

    def group_effects(self) -> pd.DataFrame:
        """Each group's random effects on the link scale, with their uncertainty."""
        return effects.group_effects(self._spec, self._uncertainty)

    def predict(
        self,
        data: Any = None,
        kind: str = "mean",
        *,
        count: int | None = None,
        exposure: float | None = None,
        groups: str = "known",
    ) -> pd.DataFrame:
        """A quantity for each case, with its 95% interval.

        `kind` is "mean", "sd", "count_mean", "count_parameter", "zero_probability", "dispersion",
        "probability" (of `count`) or "structural_zero" (given that a zero is seen). `groups` is
        "known", "new" or "average". A row of `data` that lacks a predictor gets NaN.
        """
        quantity = Quantity(self._spec.family, kind, count)
        frame, design, rows = new_rows(self._spec, data, groups, quantity.needs_trials, exposure)
        values, index = self._uncertainty.predict(quantity, rows, groups).T, design.cases
        if data is not None:
            padded = np.full((len(frame), 3), np.nan)
            padded[design.rows], index = values, frame.index
            values = padded
        return pd.DataFrame(values, index=index, columns=["estimate", "lower", "upper"])

    def _predictive(self, rows: Rows) -> Predictive:
        most = int(np.clip(400_000 // len(self._spec.problem.rows), 4, _SCENARIOS))
        return Predictive(self._spec.family, rows, *self._uncertainty.scenarios(most))

    def _case_rows(self, cases: Array | slice = slice(None)) -> Rows:
        return self._spec.problem.rows.take(self._spec.problem.row_of_case[cases])

    def residuals(self, kind: str = "quantile", *, seed: int = 0) -> pd.Series:
        """Randomised "quantile" residuals, standard normal under the model; "pearson"; or "raw"."""
        require_choice("kind of residual", kind, RESIDUALS)
        rows, rng = self._case_rows(), np.random.default_rng(chosen_seed(seed))
        values = self._predictive(rows).residuals(kind, rows.y, rng)
        return pd.Series(values, index=self._spec.problem.design.cases, name=kind)

    def _simulated_residuals(
        self, kind: str, predictive: Predictive, samples: int, rng: np.random.Generator, refit: bool
    ) -> Iterator[Array]:
        if refit:
            raise InputError("An envelope with refits needs a point fit. Leave refit out.")
        return (predictive.simulated_residuals(kind, rng) for _ in range(samples))

    def envelope(
        self, kind: str = "quantile", *, samples: int = 199, refit: bool = False, seed: int = 0
    ) -> pd.DataFrame:
        """Sorted residuals beside the 95% pointwise band of residuals simulated from the fit.

        With `refit`, a point fit is repeated on each simulated sample, which narrows the band.
        """
        require_choice("kind of residual", kind, RESIDUALS)
        require_whole("samples", samples, 19)
        copies, rng = self._spec.names.copies, np.random.default_rng(chosen_seed(seed))
        predictive = self._predictive(self._case_rows(copies))
        observed = predictive.residuals(kind, predictive.rows.y, rng)
        simulated = self._simulated_residuals(kind, predictive, samples, rng, refit)
        return envelope_table(observed, self._spec.problem.design.cases[copies], simulated)

    def frequencies(self, largest: int | None = None) -> pd.DataFrame:
        """How often each count was observed and is expected. The last row is `largest` or more.

        Past 100, rows are ranges that start at their label. `attrs` has the pooled `chi2`, its
        `df` and a conservative `p_value`.
        """
        if largest is not None:
            require_whole("largest", largest, 1)
        return self._predictive(self._spec.problem.rows).frequencies(largest)

    def simulate(
        self, samples: int = 1, data: Any = None, *, groups: str = "known", seed: int | None = None
    ) -> pd.DataFrame:
        """New counts, a column for each sample. groups="new" draws the random effects afresh."""
        require_whole("samples", samples, 1)
        require_choice("value of groups", groups, ("known", "new"))
        spec, rng = self._spec, np.random.default_rng(chosen_seed(seed))
        rows, cases = (
            self._case_rows(spec.names.copies),
            spec.problem.design.cases[spec.names.copies],
        )
        if data is not None:
            frame, design, rows = new_rows(spec, data, groups, spec.family.base.needs_trials)
            cases = design.cases
            if groups == "new":
                rows = in_own_groups(spec, frame.iloc[design.rows], rows)
        theta, known = self._uncertainty.scenarios(10**9)
        counts = np.empty((len(rows), samples), dtype=np.int64)
        for sample, chosen in enumerate(rng.integers(len(theta), size=samples)):
            drawn = known[chosen] if groups == "known" else rows.new_effects(theta[chosen], rng)
            counts[:, sample] = spec.family.draw(
                rng, rows.trials, rows.predictors(theta[chosen], drawn)
            )
        return pd.DataFrame(
            counts, index=cases, columns=pd.RangeIndex(1, samples + 1, name="sample")
        )

    def influence(
        self,
        by: str | None = None,
        exact: bool | None = None,
        *,
        coin: float = COIN,
        executor: Any = None,
    ) -> pd.DataFrame:
        """How much the fit changes without each case, or without each level of the column `by`.

        `exact=True` refits for every case, `exact=False` for none, and the default where that is
        cheap or the shortcut is in doubt. `coin` sets the cut-off for `influential`.
        """
        return self._influence(self._spec.units(by), by, _checked(exact), coin, executor)

    def joint_influence(
        self, cases: Any, *, by: str | None = None, exact: bool = True, coin: float = COIN
    ) -> pd.Series:
        """The measures of `influence` for cases, or levels of `by`, left out together."""
        units = self._spec.one_set(cases, by)
        self._spec.without(self._spec.copies_of(cases, by))
        return self._influence(units, object(), _checked(exact), coin, None).iloc[0]

    def without(self, cases: Any, *, by: str | None = None) -> Self:
        """The fit without these cases, or these levels of `by`, with the same priors and knots.

        With frequency weights, each mention of a case removes one copy.
        """
        fit = self._refitted(self._spec.without(self._spec.copies_of(cases, by)))
        warn(fit.warnings)
        return fit

    def impact(self, sets: Any, *, by: str | None = None) -> pd.DataFrame:
        """For each set of cases, as in [[191], [191, 192]]: the estimates without it.

        `relative_change` is in per cent, and `changed` names any conclusion that changed.
        """
        spec, refits, doubts = self._spec, {}, []
        for cases in as_list(sets):
            fit, name = (
                self._refitted(spec.without(spec.copies_of(cases, by))),
                listing(as_list(cases), 50),
            )
            refits[name] = fit.summary()
            fresh = (one for one in fit.warnings if one not in self.warnings)
            doubts += [f"Without {name}: {one}" for one in fresh if not one.startswith("Boundary")]
        if not refits:
            raise InputError(
                "No sets of cases were named. Give a list such as [[191], [191, 192]]."
            )
        warn(doubts)
        return effects.impact(self.summary(), refits, spec.reported.is_coefficient)

    def save(self, path: str | PathLike) -> None:
        """Write one netCDF file with the model, all columns of its data, and the results."""
        from zibayes.fits.saving import save

        save(self, path)

    def report(
        self, path: str | PathLike, *, by: str | None = None, exact: bool | None = None
    ) -> None:
        """Write one self-contained HTML page: findings, tables, plots and how to repeat the fit."""
        from zibayes.report import write_report

        write_report(self, path, by=by, exact=_checked(exact))

    def __repr__(self) -> str:
        return display.fit_text(self.run, self.summary(), self.warnings)

    def _repr_html_(self) -> str:
        return display.fit_html(self.run, self.summary(), self.warnings)


def _checked(exact: Any) -> bool | None:
    if exact is not None and not isinstance(exact, bool | np.bool_):
        raise InputError(f"exact must be True, False or None, but it is {exact!r}.")
    return None if exact is None else bool(exact)
