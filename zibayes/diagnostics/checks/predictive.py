"""The fitted law of each row's count, from one θ or averaged over several draws."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import chdtrc, ndtri

from zibayes.families import Family
from zibayes.likelihood.layout import Array
from zibayes.likelihood.rows import Rows
from zibayes.prediction.uncertainty import uncertainty_of
from zibayes.state import State

_SCENARIOS = 200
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
        if kind != "quantile":
            mean, variance = self.moments
            return (y - mean) / (np.sqrt(np.maximum(variance, 1e-300)) if kind == "pearson" else 1)
        # Dunn and Smyth (1996). The smaller tail keeps its digits for an outlier.
        share = rng.random(len(y))
        below, above = share * self.tails(y) + (1 - share) * self.tails(y - 1)
        smaller = ndtri(np.maximum(np.minimum(below, above), 1e-300))
        return np.where(below < above, smaller, -smaller)

    def draw(self, rng: np.random.Generator) -> Array:
        chosen = rng.integers(len(self.theta))
        predictors = self.rows.predictors(self.theta[chosen], self.effects[chosen])
        return self.family.draw(rng, self.rows.trials, predictors)

    def simulated_residuals(self, kind: str, rng: np.random.Generator) -> Array:
        if kind == "quantile":
            return rng.standard_normal(len(self.rows))  # exactly their law under the model
        return self.residuals(kind, self.draw(rng), rng)

    def frequencies(self, largest: int | None) -> pd.DataFrame:
        """Each row counts from its label up to the next label; the last has no end."""
        rows, weights = self.rows, self.rows.weights
        if largest is None:
            largest = int(rows.y[weights > 0].max())
        if largest <= _MOST_SINGLE_COUNTS:
            edges = np.arange(largest + 1.0)
            single = map(self._expected_rows, edges[:-1])
            expected = np.array([*single, self.tails(edges[-1:] - 1)[1] @ weights])
        else:
            edges = np.unique(np.r_[0, np.floor(np.geomspace(1, largest, 40))])
            expected = -np.diff(
                [self.tails(np.array([k - 1]))[1] @ weights for k in edges], append=0
            )
        observed = np.bincount(
            np.searchsorted(edges, rows.y, side="right") - 1, weights, len(edges)
        )
        table = pd.DataFrame(
            {"observed": observed.astype(np.int64), "expected": expected},
            index=pd.Index(edges.astype(np.int64), name="count"),
        )
        table["chi2"] = (observed - expected) ** 2 / np.maximum(expected, 1e-300)
        table.attrs = _pooled_test(observed, expected)
        return table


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
    """Of these rows, or of the fit's distinct ones."""
    distinct = fit.spec.problem.rows
    most = int(np.clip(400_000 // len(distinct), 4, _SCENARIOS))
    rows = distinct if rows is None else rows
    return Predictive(fit.spec.family, rows, *uncertainty_of(fit).scenarios(most))
