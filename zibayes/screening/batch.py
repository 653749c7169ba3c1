"""A few responses, from their counts to their rows of the table. One failure spoils no other."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np
from scipy.special import chdtrc, ndtri

from zibayes.inference.reference import t_quantile
from zibayes.likelihood.layout import Array
from zibayes.screening.counts import dense
from zibayes.screening.design import SharedModel, any_zeros
from zibayes.screening.estimates import FAILED, Estimates, Estimator
from zibayes.screening.linear_test import Tested
from zibayes.screening.score_test import ScoreTest
from zibayes.support.arguments import normal_quantile
from zibayes.support.errors import InputError, listing

Method = Literal["scores", "permutation", "wald"]
OK, NO_ZEROS, TOO_FEW = "ok", "no zeros", "too few positive counts"


class Settings(NamedTuple):
    method: Method
    permutations: int
    min_positive: int
    fdr: float
    level: float
    seed: int


class Batch(NamedTuple):
    """Columns of the counts. `left_out` has a case for each, of which it loses one copy."""

    names: list
    columns: Any
    left_out: list[int] | None = None


class Row(NamedTuple):
    """`suspects` are the cases that the result may rest on, the likeliest first."""

    status: str
    estimate: float = np.nan
    std_error: float = np.nan
    lower: float = np.nan
    upper: float = np.nan
    p_value: float = np.nan
    shown: int = 0
    suspects: tuple[int, ...] = ()
    p_of_scores: float = np.nan
    positive: int = 0
    mean: float = np.nan


@dataclass(frozen=True)
class Job:
    """Row `rows[i]` of the counts belongs to row i of the samples' table."""

    model: SharedModel
    rows: Array
    settings: Settings

    def __reduce__(self) -> tuple:
        return Job, (self.model, self.rows, self.settings)

    @cached_property
    def test(self) -> ScoreTest:
        return ScoreTest(self.model)

    @cached_property
    def estimator(self) -> Estimator:
        return Estimator(self.model)

    def refusal(self, name: object, values: Array) -> str:
        """Why an ordinary model would not take this response."""
        try:
            self.model.specification(name, values)
        except InputError as error:
            return str(error)
        return "The family cannot take these values."

    def _tested(self, y: Array, weights: Array) -> Tested:
        settings = self.settings
        permutations = settings.permutations if settings.method == "permutation" else 0
        try:
            return self.test.run(y, weights, permutations, settings.seed)
        except (ValueError, ArithmeticError):
            if len(y) == 1:
                return Tested(np.full(1, np.nan), np.zeros(1), np.zeros(y.shape))
            each = (self._tested(y[[j]], weights[[j]]) for j in range(len(y)))
            return Tested(*map(np.concatenate, zip(*each, strict=True)))

    def _sandwich(self, pulls: Array, weights: Array) -> Array:
        """The covariances, from how the independent units pull the estimates."""
        if (unit := self.test.grouping.unit) is None:
            return pulls * weights[:, None] @ pulls.swapaxes(1, 2)
        order = np.argsort(unit.codes, kind="stable")
        starts = np.flatnonzero(np.diff(unit.codes[order], prepend=-1))
        sums = np.add.reduceat((pulls * weights[:, None])[..., order], starts, axis=2)
        count = np.add.reduceat(weights[:, order], starts, axis=1).astype(bool).sum(axis=1)
        count = count[:, None, None]
        return sums @ sums.swapaxes(1, 2) * count / (count - 1)

    def _p_values(self, fits: Estimates, tested: Tested) -> Array:
        """By default the coefficients must be clear too, and point the way of the scores."""
        labels, method = self.model.tested, self.settings.method
        finite = np.isfinite(fits.covariances).all(axis=(1, 2))
        values, wald = fits.values[finite], np.full(len(finite), np.nan)
        precisions = np.linalg.pinv(fits.covariances[finite], hermitian=True)
        wald[finite] = chdtrc(len(labels), np.einsum("rj,rjk,rk->r", values, precisions, values))
        if method == "wald":
            return wald
        if method == "permutation" or labels[0][0] != labels[-1][0]:
            return tested.p_value
        found = np.maximum(tested.p_value, np.nan_to_num(wald))
        contradicts = (len(labels) == 1) & (tested.sign * fits.values[:, 0] < 0) & (found < 0.2)
        return np.where(contradicts, 1.0, found)

    def _half_widths(self, values: Array, errors: Array, robust: Array, p_values: Array) -> Array:
        level = self.settings.level
        if self.settings.method == "wald":
            return normal_quantile(level) * errors
        found = t_quantile(level, max(self.test.df, 1)) * np.maximum(errors, robust)
        # No interval leaves out 0 where the test does not.
        implied = np.abs(values) / np.maximum(-ndtri(p_values / 2) / normal_quantile(level), 0.5)
        return np.where(p_values > 1 - level, np.maximum(found, implied), found)

    def _statuses(self, y: Array, weights: Array, values: Array, p_values: Array) -> list[str]:
        members, labels = self.model.cells
        found = np.full(len(y), OK, dtype=object)
        found[np.isnan(p_values)] = "too few samples to test"
        found[~np.isfinite(values)] = "no finite estimate"
        if "zero" in self.model.spec.family.parts:
            found[~any_zeros(y, weights)] = NO_ZEROS
        absent = ((weights * y) @ members == 0) & (weights @ members > 0)
        for j in np.flatnonzero(absent.any(axis=1)):
            found[j] = f"absent from {listing(np.array(labels)[absent[j]], 3)}"
        return found.tolist()

    def _results(self, y: Array, weights: Array) -> list[Row]:
        fits, tested = self.estimator.estimates(y, weights), self._tested(y, weights)
        robust = self._sandwich(fits.pulls, weights)
        if self.model.spec.cluster is not None:
            fits = fits._replace(covariances=robust + 0 * fits.covariances)
        p_values = self._p_values(fits, tested)
        errors = np.sqrt(np.diagonal(fits.covariances, axis1=1, axis2=2))
        sizes = np.where(np.isinf(fits.values), np.inf, np.abs(fits.values) / errors)
        first_part = [part == self.model.tested[0][0] for part, _ in self.model.tested]
        shown = np.where(first_part, np.nan_to_num(sizes, nan=-1), -2).argmax(axis=1)
        each = np.arange(len(y))
        values, errors = fits.values[each, shown], errors[each, shown]
        reach = self._half_widths(values, errors, np.sqrt(robust[each, shown, shown]), p_values)
        by_estimate = _leading(fits.pulls[each, shown] * np.sign(values)[:, None], weights)
        by_test = _leading(tested.pulls, weights)
        suspects = np.hstack(
            [np.where(np.isfinite(values)[:, None], by_estimate, by_test), by_test]
        )
        figures = np.column_stack([values, errors, values - reach, values + reach, p_values])
        statuses = self._statuses(y, weights, values, p_values)
        columns = (
            statuses,
            figures.tolist(),
            shown.tolist(),
            suspects.tolist(),
            tested.p_value.tolist(),
        )
        rows = (
            Row._make([status, *numbers, place, tuple(dict.fromkeys(cases)), of_scores, 0, np.nan])
            for status, numbers, place, cases, of_scores in zip(*columns, strict=True)
        )
        return [Row(why) if why else row for why, row in zip(fits.failures, rows, strict=True)]

    @np.errstate(all="ignore")
    def screened(self, batch: Batch) -> list[Row]:
        model, family = self.model, self.model.spec.family
        values = dense(batch.columns)[:, self.rows]
        y = np.ascontiguousarray(values[:, model.design.rows])
        weights = np.where(np.isnan(y), 0, model.design.weights)
        if batch.left_out is not None:
            weights[np.arange(len(y)), batch.left_out] -= 1
        allowed = model.takes(y)
        y[weights == 0] = 0 if family.has_zeros else 1 if family.base.whole else 0.5
        positive = (weights * (y > 0)).sum(axis=1).astype(int)
        means = (weights * y).sum(axis=1) / weights.sum(axis=1)
        rows = [Row(TOO_FEW)] * len(y)
        for j in np.flatnonzero(~allowed):
            rows[j] = Row(f"{FAILED}: {self.refusal(batch.names[j], values[j])}")
        if len(fitted := np.flatnonzero(allowed & (positive >= self.settings.min_positive))):
            for j, row in zip(fitted, self._results(y[fitted], weights[fitted]), strict=True):
                rows[j] = row
        described = zip(rows, positive.tolist(), means.tolist(), strict=True)
        return [row._replace(positive=count, mean=mean) for row, count, mean in described]


def _leading(pulls: Array, weights: Array) -> Array:
    """Each response's two cases that pull hardest. Of equal ones it is the first."""
    pulls = np.nan_to_num(pulls / np.abs(pulls).max(axis=1, keepdims=True)).round(9)
    pulls[weights == 0] = -np.inf
    first = pulls.argmax(axis=1)
    pulls[np.arange(len(pulls)), first] = -np.inf
    return np.column_stack([first, pulls.argmax(axis=1)])
