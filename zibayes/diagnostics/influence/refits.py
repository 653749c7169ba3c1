"""Divergences from runs of the sampler without a unit, where reweighting is in doubt."""

from typing import NamedTuple

import numpy as np

from zibayes.bayes.draws import Draws
from zibayes.bayes.samplers import Sampling, sample_nuts
from zibayes.bayes.whitening import whitened
from zibayes.diagnostics.criteria.pointwise import Pointwise
from zibayes.diagnostics.influence.divergences import doubtful, from_refit
from zibayes.likelihood.layout import Array
from zibayes.support.errors import InputError
from zibayes.support.parallel import Workers
from zibayes.support.progress import progress_bar

MOST_REFITS = 8
_SMALL_DATA = 300


class Refit(NamedTuple):
    """`divergences` is None if the run is not to be trusted."""

    divergences: dict[str, float] | None
    sampling: Sampling
    draws: Draws | None


def short_sampling(rows: int, draws: int, seed: int) -> Sampling:
    """For a posterior that is only compared with one of this many draws."""
    return Sampling(max(1000, draws // 4), 250, 4 if rows < _SMALL_DATA else 2, seed, 0.9)


def refit(pointwise: Pointwise, unit: int, keep: bool = False) -> Refit:
    """A NUTS run without the unit. To `keep` the draws of many runs would fill the memory."""
    rows, even, chosen = pointwise.problem.rows, pointwise.draws.even, np.array([unit])
    density = whitened(
        pointwise.problem.family,
        rows.reweighted(rows.weights - pointwise.units.removed(unit)),
        pointwise.prior,
    )
    sampling = short_sampling(len(rows), len(even), pointwise.seed + 1 + unit)
    without = sample_nuts(density, sampling, progress=False)
    if without.statistics["diverging"].mean() > 0.02:
        return Refit(None, sampling, None)
    both = even, without if pointwise.shared is None else without.thinned(len(even))
    found = from_refit(*(pointwise.log_g(chosen, one.theta, one.effects)[0] for one in both))
    return Refit(found, sampling, without if keep else None)


def to_refit(pointwise: Pointwise, estimates: dict[str, Array], exact: bool | None) -> Array:
    if exact and pointwise.prior.flat_terms:
        raise InputError(
            "Refits use NUTS, which needs proper priors, and these are flat. Use the default "
            "priors, or exact=False."
        )
    if exact:
        return pointwise.units.present
    if exact is not None or pointwise.prior.flat_terms:
        return np.empty(0, dtype=int)
    candidates = np.flatnonzero(doubtful(estimates))
    return candidates[np.argsort(-estimates["kl"][candidates], kind="stable")][:MOST_REFITS]


def refits(pointwise: Pointwise, chosen: list[int], workers: Workers) -> list[Refit]:
    if workers.executor is not None:
        return workers.run("Refitting", refit, pointwise, chosen)
    # The sampler's threads fill the local cores already.
    results: list[Refit] = []
    with progress_bar("Refitting", len(chosen), workers.progress) as advance:
        for unit in chosen:
            results.append(refit(pointwise, unit, keep=len(chosen) <= MOST_REFITS and not results))
            advance(1)
    return results
