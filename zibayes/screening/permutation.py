"""The same linear model of the scores, referred to rearrangements that respect the groups."""

from dataclasses import dataclass

import numpy as np

from zibayes.screening.linear_test import Array, LinearTest, basis_of, beside
from zibayes.support.parallel import task_rng

_AT_ONCE = 500
_MOST_CELLS = 4_000_000
# A p-value that this many rearrangements reach is known well enough (Besag and Clifford, 1991).
_ENOUGH_HITS = 200


@dataclass(frozen=True)
class Rearrangement:
    """The tested columns' values move among the `units` of each stratum, or else change sign.

    `units` has a code for each row, and `strata` one for each unit.
    """

    units: Array
    strata: Array
    flips: bool
    words: str

    def drawn(self, test: LinearTest, count: int, rng: np.random.Generator) -> Array:
        """As (rearrangements, rows, columns)."""
        noise = rng.random((count, len(self.strata)))
        if self.flips:
            return beside(test.others, test.tested) * np.sign(noise - 0.5)[:, self.units, None]
        sources = np.empty(noise.shape, dtype=int)
        sources[:, np.argsort(self.strata, kind="stable")] = np.argsort(self.strata + noise, axis=1)
        return test.tested[np.unique(self.units, return_index=True)[1]][sources[:, self.units]]


def _explained(test: LinearTest, tested: Array, residuals: Array) -> Array:
    """The partial R², as (rearrangements, responses)."""
    basis = basis_of(beside(test.others, tested)).swapaxes(1, 2)
    products = basis.reshape(-1, basis.shape[2]) @ residuals.T
    return np.square(products).reshape(*basis.shape[:2], -1).sum(axis=1)


def permutation_p_values(
    tests: list[LinearTest], scores: list[Array], how: Rearrangement, most: int, seed: int
) -> Array:
    """All responses meet the same rearrangements, so that none depends on its neighbours."""
    residuals = [test.centred(one)[2][..., 0] for test, one in zip(tests, scores, strict=True)]
    residuals = [one / np.maximum(np.linalg.norm(one, axis=1), 1e-6)[:, None] for one in residuals]
    pairs = [*zip(tests, residuals, strict=True)]
    observed = np.sum([_explained(test, test.tested[None], one)[0] for test, one in pairs], axis=0)
    hits, tried = np.zeros((2, len(residuals[0])))
    step = int(np.clip(_MOST_CELLS // tests[0].tested.size, 1, _AT_ONCE))
    for done in range(0, most, step):
        if not len(undecided := np.flatnonzero(hits < _ENOUGH_HITS)):
            break
        count = min(step, most - done)
        found = sum(
            _explained(test, how.drawn(test, count, task_rng(seed, done)), one[undecided])
            for test, one in pairs
        )
        hits[undecided] += np.sum(found >= observed[undecided] - 1e-10, axis=0)
        tried[undecided] += count
    return (hits + 1) / (tried + 1)
