"""Tests of fit that allow for the estimated parameters.

Each sums a function of the rows, less its regression on their scores: Neyman's (1959) C(α). What
is left does not move with the estimates, and has a variance that a simulated sample gives.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy.special import chdtrc, ndtr, ndtri, pdtr, pdtrc

from zibayes.diagnostics.checks.clustering import allowing_for_clusters, shape_inflation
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


class Departure(NamedTuple):
    """A statistic, its p-value, and the size of the misfit, which does not grow with the rows.

    The sign of `size` is the direction of the misfit, where it has one.
    """

    statistic: float
    p_value: float
    size: float


def two_sided(z: float) -> float:
    return float(2 * ndtr(-abs(z)))


@dataclass(frozen=True)
class Sample:
    """The rows' responses, observed in the first line of `y` and simulated in the others.

    `basis` has the directions of the coefficients that were estimated. Rows that share a code in
    `clusters` need not be independent.
    """

    law: Predictive
    basis: Array
    y: Array
    residuals: Array
    clusters: Array | None = None

    @classmethod
    def of(cls, law: Predictive, basis: Array, size: int, rng: np.random.Generator) -> "Sample":
        rows = law.rows
        rounds = max(-(-size // len(rows)), 1)
        predictors = law.rows.predictors(law.theta[0], law.effects[0])[:, None].repeat(
            rounds, axis=1
        )
        simulated = law.family.draw(rng, rows.trials, predictors)
        y = np.vstack([rows.y, law.family.intervals.recorded(simulated, rows.y)])
        return cls(law, basis, y, law.residuals_of_many(y, rng))

    @cached_property
    def predictors(self) -> Array:
        return self.law.rows.predictors(self.law.theta[0], self.law.effects[0])

    @cached_property
    def _slopes(self) -> Array:
        """Of the log-probability, as (predictors, lines, rows)."""
        predictors = self.predictors[:, None].repeat(len(self.y), axis=1)
        found = self.law.family.derivatives(self.y, self.law.rows.trials, predictors, 1)
        return np.nan_to_num(found[1:])

    @cached_property
    def _whitened(self) -> tuple[Array, Array]:
        """The observed scores in the directions of `basis`, and the simulated ones, orthonormal."""
        rows = self.law.rows
        scores = self._slopes[rows.layout.part_of]
        scores *= (rows.x * rows.weights)[:, None]
        scores = scores.reshape(len(scores), self.y.size)
        simulated = scores[:, len(rows) :]
        sizes, axes = np.linalg.eigh(self.basis.T @ (simulated @ simulated.T) @ self.basis)
        kept = sizes > 1e-9 * sizes.max(initial=0)
        scores = (self.basis @ axes[:, kept] / np.sqrt(sizes[kept])).T @ scores
        return scores[:, : len(rows)], scores[:, len(rows) :]

    @cached_property
    def _inflation(self) -> float:
        return 0.0 if self.clusters is None else shape_inflation(self.residuals[0], self.clusters)

    def _regression(self, values: Array) -> tuple[Array, Array, Array]:
        """The simulated values, their slopes on the scores, and the observed sums' excess.

        That is what the sums would be if θ were the best for these very rows.
        """
        observed, scores = self._whitened
        values = values * self.law.rows.weights
        simulated = values[:, 1:].reshape(len(values), -1)
        slopes = simulated @ scores.T
        return simulated, slopes, values[:, 0].sum(axis=1) - slopes @ observed.sum(axis=1)

    def standardised(self, values: Array, of_shape: bool = True) -> Array:
        """Independent z's from functions of mean 0, given as (functions, lines, rows)."""
        scores = self._whitened[1]
        simulated, slopes, excess = self._regression(values)
        raw = simulated @ simulated.T
        left = (raw - slopes @ slopes.T) / (1 - len(scores) / simulated.shape[1])
        sizes, axes = np.linalg.eigh((left + _RIDGE * np.diag(np.diag(raw))) / (len(self.y) - 1))
        kept = sizes > 1e-9 * sizes.max()
        whiten = (axes[:, kept] / np.sqrt(sizes[kept])) @ axes[:, kept].T
        z = whiten @ excess
        if self.clusters is None:
            return z
        terms = values[:, 0] * self.law.rows.weights - slopes @ self._whitened[0]
        return allowing_for_clusters(z, whiten @ terms, self.clusters, self._inflation * of_shape)

    def count_scores(self) -> Array:
        """Each line's slopes in the count predictor, clipped so that no outlier dominates."""
        scores = np.clip(self._slopes[0], *np.quantile(self._slopes[0, 0], (0.02, 0.98)))
        return scores - scores[0].mean()

    def scores_in(self, part: int) -> Array:
        """The observed slopes in one predictor."""
        return self._slopes[part, 0]

    def chi2(self, values: Array, of_shape: bool = True) -> tuple[float, float]:
        statistic = float(np.square(self.standardised(values, of_shape)).sum())
        return statistic, float(chdtrc(len(values), statistic))

    def zeros(self) -> tuple[float, float, float]:
        """Observed, expected, and a z whose sign says whether there are too many."""
        rows, nothing = self.law.rows, np.zeros(len(self.law.rows))
        chance = np.exp(self.law.family.log_probability(nothing, rows.trials, self.predictors))
        seen, due = float(rows.weights @ (rows.y == 0)), float(rows.weights @ chance)
        if min(due, rows.weights.sum() - due) >= _FEW_ZEROS:
            values = ((self.y == 0) - chance)[None]
            return seen, seen - self._regression(values)[2][0], float(self.standardised(values)[0])
        # A rare outcome, whether that is a zero or any other, has Poisson's tails.
        sign, count, mean = 1, np.sum(rows.y == 0), chance.sum()
        if due >= _FEW_ZEROS:
            sign, count, mean = -1, len(rows) - count, len(rows) - mean
        tail = pdtrc(count - 1, mean) if count > mean else pdtr(count, mean)
        z = -ndtri(np.clip(tail, 1e-300, 0.5)) * sign * np.sign(count - mean)
        return seen, due, float(z / np.sqrt(1 + self._inflation))

    def _mean(self, values: Array) -> Array:
        return values @ self.law.rows.weights / self.law.rows.weights.sum()

    def dispersion(self) -> Departure:
        """The mean square of the quantile residuals. Its size is the variance's relative error."""
        squares = np.square(self.residuals)
        ratio = float(self._mean(squares[0]))
        z = float(self.standardised(squares[None] - 1)[0])
        size = abs(ratio - 1)
        if "dispersion" not in self.law.family.parts:
            # Small counts hide much of an excess in their residuals' random part.
            mean, variance = self.law.moments
            y = self.law.exact(self.y[0], np.random.default_rng(0))
            pearson = self._mean(np.square(y - mean)) / self._mean(variance)
            size = max(size, abs(float(pearson) - 1))
        return Departure(ratio, two_sided(z), size * np.sign(z))

    def uniformity(self) -> Departure:
        """Neyman's (1937) smooth test, of degree four. Its size is Cohen's w."""
        values = polynomials(ndtr(self.residuals).ravel(), 4).reshape(4, *self.y.shape)
        return Departure(*self.chi2(values), float(np.linalg.norm(self._mean(values[:, 0]))))

    @cached_property
    def _response(self) -> float:
        """How far the residuals move with the count predictor."""
        return float(np.clip(abs(np.mean(self.residuals[1:] * self._slopes[0, 1:])), 1e-9, 1))

    def trend(self, along: Array) -> Departure:
        """Against a cubic in the ranks of a variable.

        Its size is the curve's root mean square: in the residuals' sds, or on the link scale if
        that is more.
        """
        _, places, counts = np.unique(along, return_inverse=True, return_counts=True)
        shares = (np.cumsum(counts) - counts / 2) / len(along)
        curves = polynomials(shares, min(len(counts) - 1, 3))[:, places]
        values = (curves - curves.mean(axis=1, keepdims=True))[:, None] * self.residuals
        size = np.linalg.norm(self._mean(values[:, 0])) / self._response
        return Departure(*self.chi2(values, of_shape=False), float(size))

    def serial_correlation(self, lines: Array, pairs: "Neighbours") -> Departure:
        """Of neighbours in the first line, against the correlation that the estimates cause.

        A coefficient for each series makes its residuals add up to 0, and so correlates them
        negatively (Durbin and Watson, 1950).
        """
        before, after = pairs.of(lines[0])
        squares = max(before @ before + after @ after, 1e-300)
        own = float(2 * before @ after / squares)
        simulated = lines[1:] - lines[1:].mean()
        scores = self._whitened[1].reshape(-1, *simulated.shape)
        shared = taken = 0.0
        for direction in np.einsum("dlr,lr->dr", scores, simulated) / np.sqrt(len(simulated)):
            first, second = pairs.of(direction)
            shared += first @ second
            taken += (first @ first + second @ second) / 2
        variances = pairs.means(np.square(simulated).mean(axis=0))
        total = float(np.sum(variances)) / 2
        excess = own - max(-shared / max(total - taken, 1e-300), -1.0)
        # Products vary more where neighbours have like variances.
        inflation = max(np.prod(variances, axis=0).sum() * len(before) / max(total**2, 1e-300), 1)
        z = np.array([excess * np.sqrt(len(before) / inflation)])
        if self.clusters is not None:
            terms = 2 * before * after / squares * np.sqrt(len(before) / inflation)
            z = allowing_for_clusters(z, terms[None], self.clusters[pairs.rows])
        return Departure(own, two_sided(z[0]), excess)


@dataclass(frozen=True)
class Neighbours:
    """`moments` numbers the rows by series and time, or by place. `earlier` pairs with `later`."""

    moments: Array
    earlier: Array
    later: Array

    @classmethod
    def among(cls, series: Array, times: Array) -> "Neighbours":
        keys, moments = np.unique(series * (times.max() + 1) + times, return_inverse=True)
        earlier = np.flatnonzero(np.diff(keys // (times.max() + 1)) == 0)
        return cls(moments, earlier, earlier + 1)

    @cached_property
    def _counts(self) -> Array:
        return np.bincount(self.moments)

    @property
    def rows(self) -> Array:
        """A row of each pair."""
        return np.unique(self.moments, return_index=True)[1][self.earlier]

    def _paired(self, pooled: Array) -> Array:
        return np.array([pooled[self.earlier], pooled[self.later]])

    def of(self, residuals: Array) -> Array:
        """Those at each time of a series, and at its next. Rows at one time are pooled."""
        return self._paired(np.bincount(self.moments, residuals) / np.sqrt(self._counts))

    def means(self, values: Array) -> Array:
        return self._paired(np.bincount(self.moments, values) / self._counts)
