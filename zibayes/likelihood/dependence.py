"""The precision Q of all standardised effects, and draws from the law that it gives."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from zibayes.sparse.blas import routines
from zibayes.sparse.factor import factorise, solve_lower, solve_upper
from zibayes.sparse.pattern import Elimination, Pattern, entries
from zibayes.terms.base import Structure

Array = np.ndarray


def symmetric(pairs: Array, values: Array, size: int) -> Any:
    """SciPy's sparse matrix, from each pair's entry given once."""
    from scipy import sparse

    first, second = pairs
    halved = values / np.where(first == second, 2, 1)
    half = sparse.csc_array((halved, (first, second)), (size, size))
    return sparse.csc_matrix(half + half.T)


class Dependent(NamedTuple):
    """A structure in a model: its effects as (column, level), and its parameters' places in θ."""

    structure: Structure
    effects: Array
    places: slice


class PrecisionValues(NamedTuple):
    """Q's entries, and each effect's share of log det Q. `slopes` are each structure's."""

    entries: Array
    log_pivots: Array
    slopes: list[Array]


_NO_VALUES = PrecisionValues(np.empty(0), np.empty(0), [])


@dataclass(frozen=True)
class Dependence:
    """Q is 1 on the diagonal where `independent` is, plus entries at `pairs` of effects."""

    size: int
    dependents: Sequence[Dependent]

    @cached_property
    def independent(self) -> Array:
        found = np.ones(self.size)
        for one in self.dependents:
            found[one.effects] = 0
        return found

    @cached_property
    def pairs(self) -> Array:
        found = [np.empty((2, 0), dtype=np.int64)]
        for one in self.dependents:
            first, second, *_ = one.structure.precision
            found.append(np.array([one.effects[:, first].ravel(), one.effects[:, second].ravel()]))
        return np.hstack(found)

    def at(self, theta: Array) -> PrecisionValues:
        if not self.dependents:
            return _NO_VALUES
        found = []
        log_pivots = np.zeros(self.size)
        slopes = []
        for structure, effects, places in self.dependents:
            values = structure.values(theta[places])
            found += [values[0, structure.precision.places]] * len(effects)
            log_pivots[effects] = values[0, structure.precision.determinant]
            slopes.append(values[1:])
        return PrecisionValues(np.concatenate(found), log_pivots, slopes)

    def gradient_shares(self, values: PrecisionValues, by_entry: Array) -> dict[int, Array]:
        """By place in θ, each effect's share of the derivative of f + ½ log det Q.

        `by_entry` has the derivatives of f in Q's entries.
        """
        shares = {}
        end = 0
        for (structure, effects, places), slopes in zip(
            self.dependents, values.slopes, strict=True
        ):
            precision = structure.precision
            own = slice(end, end := end + len(effects) * len(precision.places))
            for place, slope in enumerate(slopes, places.start):
                by_value = by_entry[own].reshape(len(effects), -1) * slope[precision.places]
                shares[place] = np.bincount(self.pairs[0, own], by_value.ravel(), self.size)
                shares[place][effects] += slope[precision.determinant] / 2
        return shares


@dataclass(frozen=True)
class PriorLaw:
    """The law of a structure's effects, given those of its first `known` levels."""

    structure: Structure
    known: int = 0

    @cached_property
    def _ends(self) -> tuple[Array, Array]:
        first, second, *_ = self.structure.precision
        return np.minimum(first, second) - self.known, np.maximum(first, second) - self.known

    @cached_property
    def _pattern(self) -> tuple[Pattern, Array]:
        low, high = self._ends
        pairs = low[low >= 0], high[low >= 0]
        pattern = Elimination(self.structure.sites.shape[1] - self.known, *pairs).pattern()
        return pattern, entries(pattern, *pairs)

    def drawn(self, parameters: Array, noise: Array, given: Array) -> Array:
        """From standard normal `noise`. It and the `given` effects are as (column, level)."""
        low, high = self._ends
        pattern, places = self._pattern
        values = self.structure.values(parameters)[0, self.structure.precision.places]
        factor = np.bincount(places, values[low >= 0], pattern.length)
        if not factorise(routines(pattern.needs_blas), pattern, factor):
            return np.full(noise.shape, np.nan)
        between = (low < 0) & (high >= 0)
        found = np.array(noise, order="C")
        for column, known in zip(found, given, strict=True):
            if between.any():
                pulls = values[between] * known[low[between] + self.known]
                pull = -np.bincount(high[between], pulls, len(column))
                solve_lower(pattern, factor, pull)
                column += pull
            solve_upper(pattern, factor, column)
        return found
