"""Draws for models whose effects are too many to weigh one draw at a time, in the manner of INLA.

Given the few variance parameters, the coefficients and effects are taken as normal, around a mean
that is corrected for their skewness (Rue, Martino and Chopin, 2009; van Niekerk and Rue, 2024).
That law is found at the points of a central composite design. The variance parameters are drawn
from their density along its axes, and each draw takes the law of the nearest point. The corners
show how the axes interact, which weights then allow for.
"""

from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np

from zibayes.bayes.draws import Draws
from zibayes.bayes.prior_density import Prior
from zibayes.bayes.samplers import Sampling
from zibayes.likelihood.covariance import effect_factor
from zibayes.likelihood.integration.joint_mode import EXACT, assemble
from zibayes.likelihood.integration.laplace import Laplace
from zibayes.likelihood.integration.system import solve_each
from zibayes.likelihood.layout import Array
from zibayes.likelihood.objective import differences
from zibayes.likelihood.penalised import CurvePenalty
from zibayes.likelihood.solution import Solution
from zibayes.support.progress import progress_bar

# In sds at the mode. An axis is followed until the log density has fallen this far.
_STEPS, _FAR_DOWN = (1.0, 2.0, 3.2, 5.0, 8.0, 12.0), 4.5
_CORNER, _MOST_CORNERS = 1.1, 32
_SETTLED, _NEWTON_STEPS = 0.02, 8


class _Point(NamedTuple):
    """At `z` on the axes. The coefficients in θ are at their mode, and `root` is their spread."""

    z: Array
    theta: Array
    log_density: float
    root: Array
    modes: Array


@dataclass(frozen=True)
class _Design:
    """`joint` integrates the effects only. `shortfall` is what its information on the coefficients
    lacks of the exact curvature at the mode. θ moves by `axes` times z.
    """

    joint: Laplace
    prior: Prior
    centre: Array
    axes: Array
    shortfall: Array

    @classmethod
    def around(cls, joint: Laplace, prior: Prior, mode: Solution) -> "_Design":
        layout, outer = joint.layout, mode.maximised
        joint, fixed = joint.with_prior(prior).warm_started(), layout.fixed
        turn = np.linalg.svd(outer.root[fixed:], full_matrices=False)[2].T
        exact = outer.curvature[:fixed, :fixed]
        if layout.curves:
            steps = 1e-5 * (np.arange(layout.size) < fixed)
            exact = -differences(lambda at: joint.evaluate(at, 1).gradient, mode.theta, steps)[
                :fixed, :fixed
            ]
        shortfall = (exact + exact.T) / 2 - joint.coefficient_information(mode.theta, False)
        return cls(joint, prior, mode.theta, outer.root @ turn, shortfall)

    def _root(self, theta: Array, penalty: Array) -> Array:
        """Of the coefficients' covariance."""
        own = self.joint.coefficient_information(theta, False) + penalty
        for curvature in (own + self.shortfall, own + np.diag(np.abs(np.diag(self.shortfall)))):
            if np.isfinite(curvature).all() and np.linalg.eigvalsh(curvature)[0] > 0:
                return np.linalg.inv(np.linalg.cholesky(curvature)).T
        return np.full(own.shape, np.nan)

    def point(self, z: Array) -> _Point:
        layout, theta = self.joint.layout, self.centre + self.axes @ z
        fixed, penalty = layout.fixed, CurvePenalty.at(layout, theta)
        root = self._root(theta, np.diag(penalty.precisions[:fixed]))
        for _ in range(_NEWTON_STEPS):
            parts = self.joint.evaluate(theta, 1), penalty.evaluate(theta, 1)
            whitened = root.T @ sum(one.gradient[:fixed] for one in parts)
            value, gain = sum(one.value for one in parts), whitened @ whitened / 2
            if not np.isfinite(value + gain):
                return _Point(z, self.centre, -np.inf, root, self.joint.anchor)
            theta[:fixed] += root @ whitened
            if gain < _SETTLED:
                break
        value += (
            gain
            + np.linalg.slogdet(root)[1]
            + np.log(penalty.precisions[layout.penalised]).sum() / 2
        )
        return _Point(z, theta, value, root, self.joint.last_mode[0])

    def along(self, axis: int, top: _Point) -> list[_Point]:
        found = [top]
        for side in (1, -1):
            self.joint.last_mode[0] = top.modes
            for step in _STEPS:
                point = self.point(side * step * np.eye(len(top.z))[axis])
                found += [point] * bool(np.isfinite(point.log_density))
                if not point.log_density > max(one.log_density for one in found) - _FAR_DOWN:
                    break
        return sorted(found, key=lambda one: one.z[axis])

    def drawn(self, point: _Point, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """The coefficients' deviations from the point's, and the effects."""
        joint, layout = self.joint, self.joint.layout
        mode = joint.mode(point.theta, point.modes)
        moves = rng.standard_normal((count, layout.fixed)) @ point.root.T
        # The effects' mode follows the coefficients, by −A⁻¹B in the terms of `system`.
        whole = joint.integrating(np.arange(layout.fixed)).integrand(point.theta)
        assemble(whole._replace(results=mode.integrand.results), EXACT)
        pulls = np.ascontiguousarray(whole.system.cross.T)
        solve_each(mode.integrand.system, pulls, False)
        u = rng.standard_normal((count, len(mode.u)))
        solve_each(mode.integrand.system, u, True)
        u += mode.u + joint.derivatives(mode).skew - moves @ pulls
        return moves, layout.mixed(
            effect_factor(layout, point.theta), u[:, joint.sparsity.column_of]
        )


class _Axis(NamedTuple):
    """The log density on a fine grid, relative to that at the centre."""

    z: Array
    logs: Array

    @classmethod
    def through(cls, points: list[_Point], axis: int, height: float) -> "_Axis":
        from scipy.interpolate import CubicSpline

        z, logs = np.array([(one.z[axis], one.log_density - height) for one in points]).T
        grid = np.linspace(z[0] - 1, z[-1] + 1, 400)
        if len(z) < 3:
            return cls(grid, -(grid**2) / 2)
        inside = np.clip(grid, z[0], z[-1])
        slopes = np.where(
            grid < z[0],
            (logs[1] - logs[0]) / (z[1] - z[0]),
            (logs[-1] - logs[-2]) / (z[-1] - z[-2]),
        )
        return cls(grid, CubicSpline(z, logs)(inside) - np.abs(slopes * (grid - inside)))

    def quantile(self, shares: Array) -> Array:
        masses = np.exp(self.logs - self.logs.max())
        return np.interp(shares, (np.cumsum(masses) - masses / 2) / masses.sum(), self.z)


def _corners(count: int) -> Array:
    """All of them, or a random set in which each comes with its opposite."""
    if 2**count <= _MOST_CORNERS:
        return np.array(list(product((-1.0, 1.0), repeat=count)))
    half = np.random.default_rng(0).choice(
        (-1.0, 1.0), (max(_MOST_CORNERS // 2, count**2 // 2), count)
    )
    return np.vstack([half, -half])


def _products(z: Array) -> Array:
    first, second = np.triu_indices(z.shape[1], 1)
    return z[:, first] * z[:, second]


@np.errstate(all="ignore")
def sample_nested(
    joint: Laplace, prior: Prior, mode: Solution, sampling: Sampling, progress: bool | None
) -> Draws:
    from scipy.special import ndtr

    design, rng = _Design.around(joint, prior, mode), np.random.default_rng(sampling.seed)
    size, count, fixed = design.axes.shape[1], sampling.draws * sampling.chains, joint.layout.fixed
    top, signs = design.point(np.zeros(size)), _corners(size)
    points, axes, corners = [top], [], []
    with progress_bar("Integrating", size + len(signs), progress) as advance:
        for axis in range(size):
            line = design.along(axis, top)
            points += [one for one in line if one is not top]
            axes.append(_Axis.through(line, axis, top.log_density))
            advance(1)
        for sign in signs:
            design.joint.last_mode[0] = top.modes
            corners.append(
                design.point(
                    np.array(
                        [
                            one.quantile(ndtr(_CORNER * side))
                            for one, side in zip(axes, sign, strict=True)
                        ]
                    )
                )
            )
            advance(1)
    corners = [one for one in corners if np.isfinite(one.log_density)]
    places = np.reshape([one.z for one in corners], (-1, size))
    gaps = np.array([one.log_density - top.log_density for one in corners])
    gaps -= sum(np.interp(z, *axis) for z, axis in zip(places.T, axes, strict=True))
    # Bounded, so that no draw beyond the design gets a weight from a guess.
    terms = np.c_[np.ones(len(gaps)), _products(np.tanh(places / 2))]
    interactions = np.linalg.lstsq(terms, gaps)[0]
    error = (
        np.sqrt(np.mean(np.square(gaps - terms[:, 1:] @ interactions[1:])))
        if len(gaps) == len(signs)
        else np.inf
    )

    z = np.transpose(
        [axis.quantile((rng.permutation(count) + rng.random(count)) / count) for axis in axes]
    )
    points += corners
    nearest = np.array([np.square(z - one.z).sum(axis=1) for one in points]).argmin(axis=0)
    theta, effects = (
        design.centre + z @ design.axes.T,
        np.empty((count, joint.layout.effect_starts[-1])),
    )
    log_weights = _products(np.tanh(z / 2)) @ interactions[1:]
    for number in np.unique(nearest):
        own, point = np.flatnonzero(nearest == number), points[number]
        moves, effects[own] = design.drawn(point, len(own), rng)
        theta[own, :fixed] = point.theta[:fixed] + moves
        if not all(
            law.kind in ("normal", "flat", "penalised") and law.is_basic
            for law in prior.laws[:fixed]
        ):
            value, slope, bend = prior.evaluate(point.theta, 2)
            parabola = (
                value
                + moves @ slope[:fixed]
                - np.sum(moves @ bend[:fixed, :fixed] * moves, axis=1) / 2
            )
            exact = [
                prior.evaluate(np.r_[one, point.theta[fixed:]], 0).value
                for one in theta[own, :fixed]
            ]
            log_weights[own] += exact - parabola
    statistics = {"design_error": np.full((sampling.chains, sampling.draws), error)}
    return Draws(theta, effects, sampling.chains, statistics, log_weights)
