"""PyMC's random-walk Metropolis, with a normal proposal fixed by the curvature at the mode."""

from functools import lru_cache

import numpy as np
import pymc as pm

from zibayes.bayes.density import Density
from zibayes.bayes.draws import Draws
from zibayes.bayes.samplers import Sampling, as_draws, starting_point
from zibayes.likelihood.layout import Array
from zibayes.support.progress import progress_bar

# Each sweep updates one whitened coordinate at a time, with the step that suits a normal.
_PROPOSAL_SD = 2.4
_SWEEPS_PER_DRAW = 5


def sample_metropolis(density: Density, sampling: Sampling, progress: bool | None) -> Draws:
    # Each comparison asks again for the current point.
    height = lru_cache(4)(lambda position: density(np.frombuffer(position))[0])

    def rise(proposed: Array, current: Array) -> float:
        return height(proposed.tobytes()) - height(current.tobytes())

    with pm.Model(model=None) as model:
        pm.Flat("position", shape=density.size)
    positions = np.empty(
        (sampling.chains, sampling.tune + sampling.draws * sampling.thin, density.size)
    )
    accepted = np.zeros(positions.shape[:2])
    seeds = np.random.SeedSequence(sampling.seed).generate_state(2 * sampling.chains).reshape(-1, 2)
    with progress_bar("Sampling", accepted.size, progress) as advance:
        for chain, (for_start, for_steps) in enumerate(seeds.tolist()):
            stepper = pm.Metropolis(
                scaling=_PROPOSAL_SD,
                tune=False,
                model=model,
                rng=for_steps,
                compile_kwargs={"mode": "FAST_COMPILE"},
            )
            # Calling the compiled density directly is several times faster than through a graph.
            stepper.tune, stepper.delta_logp = False, rise
            point = {"position": starting_point(density, for_start)}
            for draw in range(positions.shape[1]):
                for _ in range(_SWEEPS_PER_DRAW):
                    point, statistics = stepper.step(point)
                    accepted[chain, draw] += statistics[0]["accepted"] / _SWEEPS_PER_DRAW
                positions[chain, draw] = point["position"]
                advance(1)
    kept = slice(sampling.tune + sampling.thin - 1, None, sampling.thin)
    return as_draws(density, positions[:, kept], {"acceptance_rate": accepted[:, kept]})
