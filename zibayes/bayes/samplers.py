"""NUTS, and importance-weighted draws from the Laplace approximation."""

from dataclasses import dataclass, replace

import numpy as np

from zibayes.bayes.density import Density
from zibayes.bayes.draws import Draws
from zibayes.bayes.libraries import run_nutpie
from zibayes.likelihood.layout import Array
from zibayes.likelihood.objective import Objective
from zibayes.likelihood.passes import threads_for
from zibayes.likelihood.solution import Solution
from zibayes.support.parallel import cores
from zibayes.support.progress import progress_bar, wanted

# Tried in turn while a few divergences remain, unless the user has chosen a value.
_TARGETS = (0.9, 0.97, 0.995)
_CURABLE_SHARE = 0.01
# A normal posterior allows longer steps, which take half the gradients. That matters in large data.
_TARGET_IF_NORMAL = 0.7
_MANY_ROWS = 20_000


@dataclass(frozen=True)
class Sampling:
    draws: int
    tune: int
    chains: int
    seed: int
    target_accept: float | None = None
    thin: int = 1


def starting_point(density: Density, seed: int) -> Array:
    """A position more spread out than the posterior, but not one where it vanishes."""
    position = np.random.default_rng(seed).uniform(-2, 2, density.size)
    lowest = density(0 * position)[0] - 5 * density.size - 20
    for _ in range(30):
        if density(position)[0] > lowest:
            break
        position /= 2
    return position


def as_draws(density: Density, positions: Array, statistics: dict[str, Array]) -> Draws:
    rows = positions.reshape(-1, density.size)
    theta, effects = density.parameters(rows)
    hyper = density.hyperparameters(rows)
    return Draws(theta, effects, len(positions), statistics, hyperparameters=hyper)


def _is_nearly_normal(density: Density) -> bool:
    """Whether the gradient is the standard normal's, out to twice as far as draws lie."""
    positions = 2 * np.random.default_rng(0).standard_normal((10, density.size))
    gaps = [np.linalg.norm(density(one)[1] + one) / np.linalg.norm(one) for one in positions]
    return bool(np.max(gaps) < 0.25)


def _targets(density: Density, sampling: Sampling) -> tuple[float, ...]:
    if sampling.target_accept is not None:
        return (sampling.target_accept,)
    if len(density.rows) >= _MANY_ROWS and _is_nearly_normal(density):
        return _TARGET_IF_NORMAL, *_TARGETS
    return _TARGETS


def sample_nuts(density: Density, sampling: Sampling, progress: bool | None) -> Draws:
    targets = _targets(density, sampling)
    density = replace(density, threads=threads_for(len(density.rows), cores() // sampling.chains))
    for target in targets:
        positions, statistics = run_nutpie(
            density,
            lambda seed: starting_point(density, seed),
            wanted(progress),
            draws=sampling.draws * sampling.thin,
            tune=sampling.tune,
            chains=sampling.chains,
            seed=int(np.random.SeedSequence(sampling.seed).generate_state(1)[0]),
            target_accept=target,
        )
        if not 0 < statistics["diverging"].mean() < _CURABLE_SHARE:
            break
    # A divergence counts also where its own draw is not kept.
    diverged = statistics["diverging"].reshape(sampling.chains, -1, sampling.thin).any(axis=2)
    kept = slice(sampling.thin - 1, None, sampling.thin)
    positions, statistics = positions[:, kept], {k: one[:, kept] for k, one in statistics.items()}
    statistics["diverging"] = diverged
    statistics["target_accept"] = np.full(positions.shape[:2], target)
    return as_draws(density, positions, statistics)


def sample_laplace(
    objective: Objective, mode: Solution, sampling: Sampling, progress: bool | None
) -> Draws:
    """Integrated coefficients are drawn given the other parameters, and effects given all."""
    rng = np.random.default_rng(sampling.seed)
    count = sampling.draws * sampling.chains
    root = mode.maximised.root
    noise = rng.standard_normal((count, root.shape[1]))
    theta = mode.theta + noise @ root.T
    log_weights = np.square(noise).sum(axis=1) / 2
    marginal = objective.maximised.warm_started()
    conditional = marginal if objective.marginal is None else objective.warm_started()
    effects = np.zeros((count, objective.layout.effect_starts[-1]))
    with progress_bar("Weighing draws", count, progress) as advance, np.errstate(all="ignore"):
        for s in range(count):
            log_weights[s] += marginal.evaluate(theta[s], 0).value - mode.value
            theta[s] = marginal.draw_coefficients(theta[s], rng)
            effects[s] = conditional.draw_effects(theta[s], rng)
            advance(1)
    # A draw at which the likelihood overflows has no weight; the mode stands in for it.
    lost = ~np.isfinite(log_weights + effects.sum(axis=1) + theta.sum(axis=1))
    theta[lost], effects[lost], log_weights[lost] = mode.theta, 0, -700
    return Draws(theta, effects, sampling.chains, log_weights=log_weights)
