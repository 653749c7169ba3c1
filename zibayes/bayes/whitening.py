"""Finding the coordinates in which the posterior is nearly standard normal."""

from dataclasses import dataclass, replace

import numpy as np

from zibayes.bayes.density import Density
from zibayes.bayes.prior_density import Prior
from zibayes.families import Family
from zibayes.families.zeros import HESSIAN
from zibayes.likelihood.covariance import effect_factor
from zibayes.likelihood.layout import Array, Layout
from zibayes.likelihood.newton import maximise
from zibayes.likelihood.objective import Evaluation, Likelihood, differences
from zibayes.likelihood.rows import Rows
from zibayes.likelihood.search import search, starts
from zibayes.likelihood.solution import covariance_root
from zibayes.support.errors import InputError


def _loadings(rows: Rows, theta: Array) -> list:
    """For the count and the zero predictor, its derivatives in all non-centred effects."""
    from scipy import sparse

    layout, count = rows.layout, len(rows)
    values = effect_factor(layout, theta).T @ rows.z
    shape, across = (count, layout.effect_starts[-1]), np.tile(np.arange(count), len(values))
    return [
        sparse.csr_array(
            (
                (values * (layout.effect_parts == part)[:, None]).ravel(),
                (across, rows.slots.ravel()),
            ),
            shape,
        )
        for part in range(2)
    ]


def _around_effect_modes(density: Density, theta: Array, z: Array) -> tuple[Density, Array]:
    """The density with its constants from a normal approximation to the effects, given θ."""
    from scipy import sparse
    from scipy.sparse.linalg import splu

    family, rows, layout = density.family, density.rows, density.rows.layout
    loadings, fixed = _loadings(rows, theta), rows.predictors(theta)

    def at(z: Array) -> tuple[float, Array]:
        predictors = fixed + np.array([*(one @ z for one in loadings), np.zeros(len(rows))])
        results = family.derivatives(rows.y, rows.trials, predictors, 2)
        results = np.where(rows.weights > 0, results, 0) * rows.weights
        return results[0].sum() - z @ z / 2, results

    value, results = at(z)
    for _ in range(30):
        gradient = sum(one.T @ results[1 + part] for part, one in enumerate(loadings)) - z
        curvature = sparse.eye_array(len(z)) + sum(
            one.T @ (one * np.maximum(-results[HESSIAN[part, part]], 0)[:, None])
            for part, one in enumerate(loadings)
        )
        factors = splu(sparse.csc_array(curvature), permc_spec="MMD_AT_PLUS_A")
        step = factors.solve(gradient)
        if step @ gradient < 1e-2:
            break
        for _ in range(30):
            trial = at(z + step)
            if trial[0] > value:
                z, (value, results) = z + step, trial
                break
            step /= 2
    cross = np.zeros((len(z), layout.fixed))
    for part, one in enumerate(loadings):
        bends = results[HESSIAN[part]]
        bends[part] = np.minimum(bends[part], 0)
        cross += one.T @ rows.spread(bends)[: layout.fixed].T
    sd = np.repeat(np.exp(theta[layout.sd_places]), np.diff(layout.effect_starts))
    total = curvature.diagonal()
    coupling = factors.solve(cross).T * total / sd
    pull = z * total / sd - theta[: layout.fixed] @ coupling
    return replace(density, precision=(total - 1) / sd**2, pull=pull, coupling=coupling), z


@dataclass(frozen=True)
class _AtTypicalEffects:
    """The density over θ at ξ = 0, which is close to θ's marginal posterior."""

    density: Density
    costly = True
    has_valley = False

    @property
    def layout(self) -> Layout:
        return self.density.rows.layout

    def walking(self) -> "_AtTypicalEffects":
        return self

    def evaluate(self, theta: Array, order: int) -> Evaluation:
        size = len(theta)
        value, gradient = self.density(np.concatenate([theta, np.zeros(len(self.density.pull))]))
        hessian = np.zeros((size, size))
        if order > 1:
            steps = np.full(size, 1e-5)
            hessian = differences(lambda at: self.evaluate(at, 1).gradient, theta, steps)
        return Evaluation(value, gradient[:size], -(hessian + hessian.T) / 2)


@np.errstate(all="ignore")
def whitened(family: Family, rows: Rows, prior: Prior) -> Density:
    layout, objective = rows.layout, Likelihood(family, rows, prior=prior)
    z = np.zeros(layout.effect_starts[-1])
    unit = np.zeros(layout.size), np.eye(layout.size)
    density = Density(family, rows, prior, *unit, z, z, np.zeros((layout.fixed, len(z))))
    if layout.blocks:
        theta = next(starts(objective))
        for _ in range(8):
            density, z = _around_effect_modes(density, theta, z)
            before, theta = theta, maximise(_AtTypicalEffects(density), theta, tolerance=1e-3).theta
            if np.abs(theta - before).max() < 0.05:
                break
        curvature = _AtTypicalEffects(density).evaluate(theta, 2).curvature
    else:
        mode = search(objective, thorough=False)[1]
        theta, curvature = mode.theta, mode.curvature
    if not np.isfinite(curvature).all():
        raise InputError(
            "The model gives these data no probability at any starting point. Check the offsets "
            "(they belong on the log scale) and the priors."
        )
    return replace(density, centre=theta, root=covariance_root(layout, theta, curvature, 0))
