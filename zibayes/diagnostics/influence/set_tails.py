"""The chance that a set of rows is at least as influential as it is, by simulation.

Each simulated data set is scored at the fitted θ, with no refit.
"""

from dataclasses import replace

import numpy as np

from zibayes.diagnostics.randomness import data_seed, fitted_ranks
from zibayes.likelihood.layout import Array
from zibayes.likelihood.objective import Objective
from zibayes.likelihood.problem import Problem
from zibayes.likelihood.rows import Rows
from zibayes.state.units import Units
from zibayes.support.parallel import in_threads, task_rng

SAMPLES = 100
# A set's own samples give its p-value down to this many of them; all sets' together go further.
_OWN_TAIL, _POOLED_TAIL = 10, 30
_CELLS_IN_A_TASK = 200_000


def _copies(rows: Rows, units: Units, shares: Array | None) -> tuple[Rows, Array]:
    """A row for each copy of a case, and its set. An emptied row stays, in a set past the last."""
    assert units.members is not None
    members, empty = units.members.tocoo(), np.flatnonzero(rows.weights == 0)
    shares = np.ones(len(rows)) if shares is None else shares
    copies = np.rint(members.data / shares[members.col]).astype(int)
    positions = np.r_[members.col.repeat(copies), empty]
    sets, order = (
        np.r_[members.row.repeat(copies), 0 * empty + len(units)],
        np.argsort(positions, kind="stable"),
    )
    weights = (shares * (rows.weights > 0))[positions[order]]
    return rows.take(positions[order]).reweighted(weights), sets[order]


def _tail_shares(observed: Array, simulated: Array) -> Array:
    """From the roots of the distances, the simulated ones as (samples, sets).

    The far tail is that of all sets, each on its own scale, and ends in an exponential.
    """
    count = (simulated >= observed * (1 - 1e-9)).sum(axis=0)
    middle, high = np.quantile(simulated, (0.5, 0.9), axis=0)
    scale = np.maximum(high - middle, 0.2 * simulated.mean(axis=0) + 1e-12)
    pooled, seen = np.sort(((simulated - middle) / scale).ravel()), (observed - middle) / scale
    top = pooled[-min(_POOLED_TAIL, len(pooled) // 10) - 1 :]
    far = (len(top) - 1) * np.exp(
        -np.maximum(seen - top[0], 0) / max(top[1:].mean() - top[0], 1e-6)
    )
    above = np.where(seen > top[0], far, len(pooled) - np.searchsorted(pooled, seen))
    own = (count + 1) / (len(simulated) + 1)
    return np.where(
        count >= _OWN_TAIL, own, np.minimum(above / len(pooled), (_OWN_TAIL + 1) / SAMPLES)
    )


@np.errstate(all="ignore")
def set_tails(
    objective: Objective,
    theta: Array,
    root: Array,
    units: Units,
    problem: Problem,
    clustered: bool = False,
) -> tuple[Array, Array]:
    """Each set's p-value, and its usual distance under the model.

    `clustered` rows are not independent, as the simulated ones are. So those are scaled up until
    the middle set is as influential as it is in the data.
    """
    from scipy.sparse import csr_array

    family, (rows, sets) = objective.family, _copies(objective.rows, units, problem.shares)
    inside = np.flatnonzero(sets < len(units))
    members = csr_array((rows.weights[inside], (sets[inside], inside)), (len(units), len(rows)))
    # Observed and simulated sets are scored alike, so the quickest integral serves.
    objective = objective.roughest()

    def sizes(of: Rows, totals: csr_array) -> Array:
        scores = replace(objective, rows=of).gradient_shares(theta)
        return np.linalg.norm(totals @ scores.T @ root, axis=1)

    # Drawn in an order that the data's units do not change.
    laws = map(fitted_ranks, rows.predictors(theta))
    order = np.lexsort((*laws, rows.trials, *rows.slots, sets))
    ordered, back = rows.take(order), np.argsort(order)

    def simulate(numbers: Array) -> list[Array]:
        rng = task_rng(data_seed(problem, 0), int(numbers[0]))
        return [
            sizes(replace(rows, y=ordered.simulated(family, theta, rng).y[back]), members)
            for _ in numbers
        ]

    tasks = np.array_split(
        np.arange(SAMPLES), int(np.clip(SAMPLES * objective.effort / _CELLS_IN_A_TASK, 1, 10))
    )
    simulated = np.vstack(in_threads(simulate, tasks))
    simulated = simulated[np.isfinite(simulated).all(axis=1)]
    if len(simulated) < SAMPLES / 2:
        return np.full(len(units), np.nan), np.full(len(units), np.nan)
    observed = sizes(objective.rows, units.members)
    if clustered:
        simulated *= np.fmax(np.nanmedian(observed / np.median(simulated, axis=0)), 1)
    return _tail_shares(observed, simulated), np.square(simulated.mean(axis=0))
