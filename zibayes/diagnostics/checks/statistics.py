"""Tests of fit that allow for the estimated parameters.

Each sums a function of the rows, less its regression on their scores: Neyman's (1959) C(α). What
is left does not move with the estimates, and has a variance that a simulated sample gives.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy.special import chdtrc, ndtr, ndtri, pdtr, pdtrc

from zibayes.diagnostics.checks.predictive import Predictive
from zibayes.likelihood.layout import Array

# A share of a function's variance that is always left, so that a function which the estimates all
# but fix does not magnify what is of second order.
_RIDGE = 0.02
_FEW_ZEROS = 10


def polynomials(shares: Array, degree: int) -> Array:
    """Legendre's, from the first degree up, with a variance of 1 for uniform shares."""
    return (legvander(2 * shares - 1, degree) * np.sqrt(2 * np.arange(degree + 1) + 1)).T[1:]


def least_of(p_value: float, count: float) -> float:
    """The chance of so small a p-value among this many independent ones."""
    return float(-np.expm1(count * np.log1p(-min(p_value, 1 - 1e-16))))


@dataclass(frozen=True)
class Sample:
    """The rows' responses, observed in the first line of `y` and simulated in the others.

    `basis` has the directions of the coefficients that were estimated.
    """

    law: Predictive
    basis: Array
    y: Array
    residuals: Array

    @classmethod
    def of(cls, law: Predictive, basis: Array, size: int, rng: np.random.Generator) -> "Sample":
        rows = law.rows
        rounds = max(-(-size // len(rows)), 1)
        predictors = law.rows.predictors(law.theta[0], law.effects[0])[:, None].repeat(
            rounds, axis=1
        )
        y = np.vstack([rows.y, law.family.draw(rng, rows.trials, predictors)])
        return cls(law, basis, y, law.residuals_of_many(y, rng))

    @cached_property
    def predictors(self) -> Array:
        return self.law.rows.predictors(self.law.theta[0], self.law.effects[0])

    def _scores_at(self, y: Array) -> Array:
        """Weighted, as (directions, lines, rows)."""
        rows, predictors = self.law.rows, self.predictors[:, None].repeat(len(y), axis=1)
        slopes = np.nan_to_num(self.law.family.derivatives(y, rows.trials, predictors, 1)[1:])
        by_coefficient = (rows.x * rows.weights)[:, None] * slopes[rows.layout.part_of]
        return np.tensordot(self.basis, by_coefficient, (0, 0))

    @cached_property
    def _whitened(self) -> tuple[Array, Array]:
        """The observed sum of the scores, and the simulated ones, made orthonormal."""
        scores = self._scores_at(self.y)
        simulated = scores[:, 1:].reshape(len(scores), self.y[1:].size)
        sizes, axes = np.linalg.eigh(simulated @ simulated.T)
        kept = sizes > 1e-9 * sizes.max(initial=0)
        whiten = (axes[:, kept] / np.sqrt(sizes[kept])).T
        return whiten @ scores[:, 0].sum(axis=1), whiten @ simulated

    def excess(self, values: Array) -> Array:
        """The observed sums, as they would be if θ were the best for these very rows."""
        (total, scores), values = self._whitened, values * self.law.rows.weights
        return values[:, 0].sum(axis=1) - values[:, 1:].reshape(len(values), -1) @ scores.T @ total

    def standardised(self, values: Array) -> Array:
        """Independent z's from functions of mean 0, given as (functions, lines, rows)."""
        scores = self._whitened[1]
        simulated = (values[:, 1:] * self.law.rows.weights).reshape(len(values), -1)
        slopes, raw = simulated @ scores.T, simulated @ simulated.T
        left = (raw - slopes @ slopes.T) / (1 - len(scores) / simulated.shape[1])
        sizes, axes = np.linalg.eigh((left + _RIDGE * np.diag(np.diag(raw))) / (len(self.y) - 1))
        kept = sizes > 1e-9 * sizes.max()
        return (axes[:, kept] / np.sqrt(sizes[kept])) @ axes[:, kept].T @ self.excess(values)

    def count_scores(self) -> Array:
        """Each line's slopes in the count predictor, clipped so that no outlier dominates."""
        predictors = self.predictors[:, None].repeat(len(self.y), axis=1)
        scores = self.law.family.derivatives(self.y, self.law.rows.trials, predictors, 1)[1]
        scores = np.clip(np.nan_to_num(scores), *np.nanquantile(scores[0], (0.02, 0.98)))
        return scores - scores[0].mean()

    def chi2(self, values: Array) -> tuple[float, float]:
        statistic = float(np.square(self.standardised(values)).sum())
        return statistic, float(chdtrc(len(values), statistic))

    def zeros(self) -> tuple[float, float, float]:
        """Observed, expected, and a z whose sign says whether there are too many."""
        rows, nothing = self.law.rows, np.zeros(len(self.law.rows))
        chance = np.exp(self.law.family.log_probability(nothing, rows.trials, self.predictors))
        seen, due = float(rows.weights @ (rows.y == 0)), float(rows.weights @ chance)
        if min(due, rows.weights.sum() - due) >= _FEW_ZEROS:
            values = ((self.y == 0) - chance)[None]
            return seen, seen - self.excess(values)[0], float(self.standardised(values)[0])
        # A rare outcome, whether that is a zero or any other, has Poisson's tails.
        sign, count, mean = 1, np.sum(rows.y == 0), chance.sum()
        if due >= _FEW_ZEROS:
            sign, count, mean = -1, len(rows) - count, len(rows) - mean
        tail = pdtrc(count - 1, mean) if count > mean else pdtr(count, mean)
        return seen, due, float(-ndtri(np.clip(tail, 1e-300, 0.5)) * sign * np.sign(count - mean))

    def dispersion(self) -> tuple[float, float]:
        """The mean square of the quantile residuals, and its z."""
        squares = np.square(self.residuals)
        return float(np.average(squares[0], weights=self.law.rows.weights)), float(
            self.standardised(squares[None] - 1)[0]
        )

    def uniformity(self) -> tuple[float, float]:
        """Neyman's (1937) smooth test, of degree four."""
        return self.chi2(polynomials(ndtr(self.residuals).ravel(), 4).reshape(4, *self.y.shape))

    def trend(self, along: Array) -> tuple[float, float]:
        """Against a cubic in the ranks of a variable."""
        _, places, counts = np.unique(along, return_inverse=True, return_counts=True)
        shares = (np.cumsum(counts) - counts / 2) / len(along)
        curves = polynomials(shares, min(len(counts) - 1, 3))[:, places]
        return self.chi2((curves - curves.mean(axis=1, keepdims=True))[:, None] * self.residuals)


def neighbours(residuals: Array, series: Array, times: Array) -> tuple[Array, Array]:
    """The residuals at each time of a series and at its next. Rows at one time are pooled."""
    keys, places = np.unique(series * (times.max() + 1) + times, return_inverse=True)
    pooled = np.bincount(places, residuals) / np.sqrt(np.bincount(places))
    pairs = np.flatnonzero(np.diff(keys // (times.max() + 1)) == 0)
    return pooled[pairs], pooled[pairs + 1]


def product_inflation(simulated: Array, series: Array, times: Array) -> float:
    """How much more the products of neighbours vary because neighbours have like variances."""
    variances = np.square(simulated).mean(axis=0)
    before, after = np.divide(
        neighbours(variances, series, times), neighbours(np.ones(len(variances)), series, times)
    )
    return max(float(np.mean(before * after) / max(np.mean((before + after) / 2) ** 2, 1e-300)), 1)
