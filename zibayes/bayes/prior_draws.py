"""Exact draws from the prior."""

import numpy as np

from zibayes.bayes.draws import Draws
from zibayes.bayes.prior_density import Prior
from zibayes.families import Family
from zibayes.families.laws import SHRINKING, Law
from zibayes.likelihood.layout import SHAPE, Array
from zibayes.likelihood.rows import Rows

_MOST_REDRAWS = 100


def drawn_values(laws: list[Law], count: int, rng: np.random.Generator) -> Array:
    """As (draw, law), on the link scale. A law that has its sd from elsewhere gives a z-score."""
    values = rng.standard_normal((count, len(laws)))
    for j, law in enumerate(laws):
        if law.kind == "normal" and law.is_basic:
            values[:, j] = law.location + law.scale * values[:, j]
        elif law.kind not in ("penalised", *SHRINKING):
            values[:, j] = law.quantile(rng.random(count))
    return values


def draw_parameters(prior: Prior, count: int, rng: np.random.Generator) -> Draws:
    """Without the effects."""
    prior.require_proper()
    layout = prior.layout
    values = drawn_values(list(prior.laws), count, rng)
    hyper = drawn_values([law for one in prior.shrinkages for law in one.laws], count, rng)
    for one in prior.shrinkages:
        values[:, one.places] *= one.scales * np.exp(one.log_sds(hyper))
    theta = np.linalg.solve(prior.matrix, (values - layout.shift).T).T.copy()
    theta[:, layout.penalised] = values[:, layout.penalised] / np.sqrt(layout.precisions(theta))
    return Draws(theta, np.empty((count, 0)), 1, hyperparameters=hyper if hyper.size else None)


def draw_prior(prior: Prior, family: Family, rows: Rows, count: int, seed: int) -> Draws:
    rng = np.random.default_rng([seed, 0])
    draws = draw_parameters(prior, count, rng)
    span = rows.layout.parts.get(SHAPE, slice(0))
    for _ in range(_MOST_REDRAWS):
        if not (wrong := ~family.base.allows(draws.theta[:, span].T)).any():
            break
        draws.theta[wrong, span] = draw_parameters(prior, wrong.sum(), rng).theta[:, span]
    if not rows.layout.blocks:
        return draws
    effects = np.array([rows.new_effects(theta, rng) for theta in draws.theta])
    return Draws(draws.theta, effects, 1, hyperparameters=draws.hyperparameters)
