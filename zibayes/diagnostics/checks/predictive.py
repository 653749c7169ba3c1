"""The fitted law of each row's count, from one θ or averaged over several draws."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import chdtrc, ndtri

from zibayes.diagnostics.checks.deviance import deviance_residuals
from zibayes.diagnostics.randomness import data_seed
from zibayes.families import Family
from zibayes.likelihood.layout import Array
from zibayes.likelihood.problem import Problem
from zibayes.likelihood.rows import Rows, distinct_columns
from zibayes.prediction.uncertainty import uncertainty_of
from zibayes.state import Optimum, State
from zibayes.support.arguments import chosen_seed

_SCENARIOS = 100
_MOST_SINGLE_COUNTS = 100
_LEAST_EXPECTED = 5


@dataclass(frozen=True)
class Predictive:
    """The distribution of each row's count: a mixture over the rows of `theta` and `effects`."""

    family: Family
    rows: Rows
    theta: Array
    effects: Array

    def _predictors(self) -> Iterator[Array]:
        step = max(1, 500_000 // len(self.rows))
        for low in range(0, len(self.theta), step):
            yield self.rows.predictors(self.theta[low : low + step], self.effects[low : low + step])

    def _average(self, function: Callable[[Array], tuple[Array, ...]]) -> Array:
        total = sum(np.sum(function(block), axis=1) for block in self._predictors())
        return np.asarray(total) / len(self.theta)

    def _expected_rows(self, count: Array) -> float:
        """How many rows should have this count."""
        family, rows = self.family, self.rows
        (chances,) = self._average(
            lambda block: (np.exp(family.log_probability(count, rows.trials, block)),)
        )
        return float(chances @ rows.weights)

    @cached_property
    def moments(self) -> tuple[Array, Array]:
        def powers(predictors: Array) -> tuple[Array, ...]:
            mean, variance = self.family.moments(self.rows.trials, predictors)
            return mean, variance, mean**2

        mean, variance, square = self._average(powers)
        return mean, variance + np.maximum(square - mean**2, 0)

    def tails(self, y: Array) -> Array:
        return self._average(lambda block: self.family.tails(y, self.rows.trials, block))

    def residuals(self, kind: str, y: Array, rng: np.random.Generator) -> Array:
        if kind == "deviance":
            predictors = self.rows.predictors(self.theta.mean(axis=0), self.effects.mean(axis=0))
            return deviance_residuals(self.family, y.astype(float), self.rows.trials, predictors)
        if kind != "quantile":
            (mean, variance), y = self.moments, self.exact(y, rng)
            return (y - mean) / (np.sqrt(np.maximum(variance, 1e-300)) if kind == "pearson" else 1)
        lower, upper = self.family.intervals.ends_of(y)
        return _normal_scores(self.tails(upper), self.tails(self.family.before(lower)), rng)

    def exact(self, y: Array, rng: np.random.Generator) -> Array:
        """Responses, with a draw from its interval in place of each censored one."""
        if not len(censored := np.flatnonzero(y < 0)):
            return y
        rows, chosen, y = self.rows.take(censored), rng.integers(len(self.theta)), y.copy()
        predictors = rows.predictors(self.theta[chosen], self.effects[chosen])
        ends = self.family.intervals.ends_of(y[censored])
        y[censored] = self.family.draw_between(rng, ends, rows.trials, predictors)
        return y

    def residuals_of_many(self, y: Array, rng: np.random.Generator) -> Array:
        """Quantile residuals under the first θ, for responses as (samples, rows)."""
        rows, family = self.rows, self.family
        predictors = rows.predictors(self.theta[0], self.effects[0])
        first, places = distinct_columns(
            [y.reshape(1, -1), np.tile(np.arange(len(rows)), (1, len(y)))]
        )
        seen, row = y.ravel()[first], first % len(rows)
        lower, upper = family.intervals.ends_of(seen)
        below, above = family.tails(upper, rows.trials[row], predictors[:, row])
        own = np.exp(family.log_probability(seen, rows.trials[row], predictors[:, row]))
        own = np.where(family.before(lower) < upper, own, 0)
        before = np.array([np.maximum(below - own, 1e-14 * below), above + own])
        return _normal_scores(np.array([below, above])[:, places], before[:, places], rng).reshape(
            y.shape
        )

    def draw(self, rng: np.random.Generator) -> Array:
        chosen = rng.integers(len(self.theta))
        predictors = self.rows.predictors(self.theta[chosen], self.effects[chosen])
        return self.family.draw(rng, self.rows.trials, predictors)

    def simulated_residuals(self, kind: str, rng: np.random.Generator) -> Array:
        if kind == "quantile":
            return rng.standard_normal(len(self.rows))  # exactly their law under the model
        return self.residuals(
            kind, self.family.intervals.recorded(self.draw(rng), self.rows.y), rng
        )

    def _amount_edges(self, y: Array, largest: float) -> Array:
        """0, which has a row to itself; the least positive number; and evenly spaced ones."""
        positive = np.unique(y[y > 0])
        ends = np.quantile(positive, (0.02, 0.98))
        count = int(np.clip(np.sqrt(len(positive)), 3, 20))
        low, high = np.minimum(ends, largest)
        if self.family.base.support == "shares":
            edges = [float(f"{one:.2g}") for one in np.linspace(low, high, count)]
        else:
            # Rounding would depend on the units.
            # An amount that lies on an edge is above it, however its last digit is rounded.
            edges = [*np.geomspace(low, high, count if low < high else 1) * (1 - 1e-11)]
        edges = [one for one in edges if one < 1 or self.family.base.support == "amounts"]
        return np.unique([0, np.finfo(float).tiny, *edges, *self.family.base.point_masses])

    def _in_classes(self, edges: Array) -> Array:
        """With a bar for each class of censored responses, and none outside the limits."""
        family = self.family
        if family.intervals.fixed:
            lower, upper = family.intervals.ends.T
            after = (upper + family.base.whole)[upper < family.base.ceiling(self.rows.trials).max()]
            inside = family.intervals.recorded(edges, edges) < 0
            edges = np.unique(np.r_[edges[~inside], np.maximum(lower, 0), after])
        least, most = family.limits
        return np.unique(np.maximum(edges[edges <= most], least))

    def frequencies(self, largest: float | None) -> pd.DataFrame:
        """Each row counts from its label up to the next label; the last has no end."""
        rows, weights, whole = self.rows, self.rows.weights, self.family.base.whole
        intervals = self.family.intervals
        y = (
            self.exact(rows.y, np.random.default_rng(0))
            if not intervals.fixed
            else intervals.ends_of(rows.y)[0]
        )
        if largest is None:
            largest = y[weights > 0].max()
        plain = not (intervals.fixed or self.family.is_limited)
        if whole and largest <= _MOST_SINGLE_COUNTS and plain:
            edges = np.arange(largest + 1.0)
            single = map(self._expected_rows, edges[:-1])
            expected = np.array([*single, self.tails(edges[-1:] - 1)[1] @ weights])
        else:
            if not whole:
                edges = self._amount_edges(
                    self.family.typical(rows.y, rows.trials)[weights > 0], largest
                )
            elif largest <= _MOST_SINGLE_COUNTS:
                edges = np.arange(largest + 1.0)
            else:
                edges = np.unique(np.r_[0, np.floor(np.geomspace(1, largest, 40))])
            edges = self._in_classes(edges)
            above = [
                self.tails(self.family.before(np.array([edge])))[1] @ weights for edge in edges
            ]
            expected = -np.diff(above, append=0)
        observed = np.bincount(
            np.maximum(np.searchsorted(edges, y, side="right") - 1, 0), weights, len(edges)
        )
        index = pd.Index(edges.astype(self.family.dtype), name="count" if whole else "amount")
        if (weights == np.rint(weights)).all():
            observed = observed.astype(np.int64)
        table = pd.DataFrame({"observed": observed, "expected": expected}, index)
        table["chi2"] = (observed - expected) ** 2 / np.maximum(expected, 1e-300)
        table.attrs = _pooled_test(observed, expected)
        return table.iloc[
            int(
                not self.family.has_zeros and len(edges) > 1 and edges[0] == 0 and not observed[0]
            ) :
        ]


def _normal_scores(tails: Array, before: Array, rng: np.random.Generator) -> Array:
    """Dunn and Smyth's (1996). The smaller tail keeps its digits for an outlier."""
    share = rng.random(tails.shape[1])
    below, above = share * tails + (1 - share) * before
    smaller = ndtri(np.maximum(np.minimum(below, above), 1e-300))
    return np.where(below < above, smaller, -smaller)


def _pooled_test(observed: Array, expected: Array) -> dict:
    """Pearson's χ² after pooling sparse cells.

    No degree of freedom is taken off for the estimates, which makes the p-value conservative.
    """
    cells = [np.zeros(2)]
    for pair in zip(observed, expected, strict=True):
        if cells[-1][1] >= _LEAST_EXPECTED:
            cells.append(np.zeros(2))
        cells[-1] += pair
    if len(cells) > 1 and cells[-1][1] < _LEAST_EXPECTED:
        last = cells.pop()
        cells[-1] += last
    chi2, freedom = float(sum((seen - due) ** 2 / due for seen, due in cells)), len(cells) - 1
    return {
        "chi2": chi2,
        "df": freedom,
        "p_value": float(chdtrc(freedom, chi2)) if freedom else 1.0,
    }


def predictive_of(fit: State, rows: Rows | None = None) -> Predictive:
    """Of these rows, or of the fit's distinct ones, with each group at its estimated effects."""
    distinct = fit.spec.problem.rows
    most = int(np.clip(400_000 // (len(distinct) * fit.spec.family.base.cost), 10, _SCENARIOS))
    rows = distinct if rows is None else rows
    return Predictive(fit.spec.family, rows, *uncertainty_of(fit).scenarios(most))


def law_at(
    problem: Problem, theta: Array, rows: Rows, rng: np.random.Generator, count: int = 1
) -> Predictive:
    """At θ, with draws of any effects from their law given the data."""
    if not problem.layout.blocks:
        return Predictive(problem.family, rows, theta[None], np.zeros((1, 0)))
    joint = problem.joint.refined(theta)[0]
    effects = np.array([joint.draw_effects(theta, rng) for _ in range(count)])
    return Predictive(problem.family, rows, np.tile(theta, (count, 1)), effects)


def checking_rng(fit: State, seed: int) -> np.random.Generator:
    return np.random.default_rng(data_seed(fit.spec.problem, chosen_seed(seed)))


def checking_law(fit: State, rows: Rows, rng: np.random.Generator, count: int = 1) -> Predictive:
    """A law from which the responses are a sample, if the model is true.

    Estimated effects follow their own group's responses too closely. One draw of them, given the
    data, is as good as the true effects (Waagepetersen, 2006).
    """
    problem = fit.spec.problem
    if not problem.layout.blocks:
        return predictive_of(fit, rows)
    if isinstance(fit, Optimum):
        return law_at(problem, fit.solution.theta, rows, rng, count)
    even = fit.draws.even
    chosen = rng.integers(len(even), size=count)
    return Predictive(problem.family, rows, even.theta[chosen], even.effects[chosen])
