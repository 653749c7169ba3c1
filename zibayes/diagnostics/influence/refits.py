"""Divergences from runs of the sampler without a unit, where reweighting is in doubt."""

import numpy as np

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


def refit(pointwise: Pointwise, unit: int) -> dict[str, float] | None:
    """Divergences from a NUTS run without the unit; None if that run is not to be trusted."""
    rows, even, chosen = pointwise.problem.rows, pointwise.draws.even, np.array([unit])
    density = whitened(
        pointwise.problem.family,
        rows.reweighted(rows.weights - pointwise.units.removed(unit)),
        pointwise.prior,
    )
    chains = 4 if len(rows) < _SMALL_DATA else 2
    sampling = Sampling(max(1000, len(even) // 4), 250, chains, pointwise.seed + 1 + unit, 0.9)
    without = sample_nuts(density, sampling, progress=False)
    if without.statistics["diverging"].mean() > 0.02:
        return None
    both = even, without if pointwise.shared is None else without.thinned(len(even))
    return from_refit(*(pointwise.log_g(chosen, one.theta, one.effects)[0] for one in both))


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


def refits(
    pointwise: Pointwise, chosen: list[int], workers: Workers
) -> list[dict[str, float] | None]:
    if workers.executor is not None:
        return workers.run("Refitting", refit, pointwise, chosen)
    # The sampler's threads fill the local cores already.
    results = []
    with progress_bar("Refitting", len(chosen), workers.progress) as advance:
        for unit in chosen:
            results.append(refit(pointwise, unit))
            advance(1)
    return results
