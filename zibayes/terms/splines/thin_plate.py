"""Thin plate regression splines (Wood 2003).

f(x) = Σ δᵢ η(‖x − xᵢ‖) + a polynomial, with the penalty δ′Eδ, where Eᵢⱼ = η(‖xᵢ − xⱼ‖). δ lies in
the span of E's k leading eigenvectors, and T′δ = 0 for the polynomials T at the points.

As in mgcv, the penalty's order m is the least with 2m > d + 1: 2 for one or two covariates, and 3
for three. So η is r³, r² log r and r³, up to positive factors.
"""

from dataclasses import dataclass, replace
from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from zibayes.terms.splines.algebra import (
    RESOLUTION,
    Array,
    blocks,
    generic,
    leading_eigen,
    null_space,
    stored,
)
from zibayes.terms.splines.cubic import cubic
from zibayes.terms.splines.piecewise import Piecewise, integrate, running, standardised
from zibayes.terms.splines.thinning import sampled_as_in_r

MOST_POINTS = 2_000
# By the number of covariates.
POLYNOMIALS = {1: 2, 2: 3, 3: 10}
DEFAULT_K = {1: 10, 2: 30, 3: 110}


def _bends(u: Array, delta: Array) -> Array:
    """The second derivative of Σ δᵢ |u − uᵢ|³ at the sorted points."""
    sums = np.cumsum(delta, axis=1)
    steps = (2 * sums[:, :-1] - sums[:, -1:]) * np.diff(u)
    return 6 * (running(steps) + (delta @ (u - u[0]))[:, None])


def _times_e(u: Array, delta: Array) -> Array:
    """Σ δᵢ |u − uᵢ|³ at the sorted points, in linear time."""
    t = u - u[0]
    line = np.outer(delta @ (t * t), -3 * t) + (delta @ (t * t * t))[:, None]
    return integrate(u, _bends(u, delta))[0] + line


def thin_curve(distinct: Array, k: int) -> Piecewise | None:
    """1, x, and k − 2 splines whose penalty is the identity. None if rounding hides some."""
    if len(distinct) > MOST_POINTS:
        distinct = distinct[sampled_as_in_r(len(distinct), MOST_POINTS)]
    if k == len(distinct):
        return cubic(distinct)
    u = standardised(distinct)[2]

    def e() -> Array:
        r = np.abs(u[:, None] - u)
        return r * r * r

    values, vectors = leading_eigen(e, len(u), k, lambda delta: _times_e(u, delta))
    if abs(values[-1]) < RESOLUTION * abs(values[0]):
        return None
    bends = _bends(u, null_space(np.array([vectors.sum(axis=1), vectors @ u])) @ vectors)
    bends[:, [0, -1]] = 0
    return cubic(distinct, bends)


def polynomials(u: Array) -> Array:
    """The functions that the penalty leaves free, with the constant first."""
    pairs = combinations_with_replacement(u, 2) if len(u) == 3 else ()
    return np.vstack([np.ones(u.shape[1]), u, *(a * b for a, b in pairs)])


def _eta(u: Array, points: Array, scale: float) -> Array:
    """η between each of u and each point, up to a factor, at distances in the data's own unit."""
    squares = np.zeros((u.shape[1], points.shape[1]))
    for a, b in zip(u, points, strict=True):
        gaps = a[:, None] - b
        gaps *= gaps
        squares += gaps
    if len(u) == 3:
        return squares * np.sqrt(squares)
    # The unit adds a multiple of r². The full spline ignores that, but E's eigenvectors do not,
    # so it must stay for the basis to be mgcv's.
    logs = np.log(squares + 1e-300)
    logs += 2 * np.log(scale)
    logs *= squares
    return logs


@dataclass(frozen=True, eq=False)
class Radial:
    """Thin plate splines of two or three covariates, in u = (x − origin) / scale."""

    origin: Array
    scale: float
    points: Array
    # A row for each function: the coefficients of the polynomials, and of η at each point.
    alpha: Array
    delta: Array

    @property
    def covariates(self) -> int:
        return len(self.origin)

    @property
    def width(self) -> int:
        return len(self.delta)

    def at(self, x: Array) -> Array:
        out = np.empty((self.width, x.shape[1]))
        for rows in blocks(x.shape[1], self.points.shape[1]):
            u = (x[:, rows] - self.origin[:, None]) / self.scale
            out[:, rows] = self.delta @ _eta(u, self.points, self.scale).T
            out[:, rows] += self.alpha @ polynomials(u)
        return out

    def mixed(self, mixing: Array) -> "Radial":
        return replace(self, alpha=mixing @ self.alpha, delta=mixing @ self.delta)

    def to_dict(self) -> dict[str, Any]:
        return {
            "origin": self.origin.tolist(),
            "scale": self.scale,
            "points": self.points.tolist(),
            "alpha": self.alpha.tolist(),
            "delta": self.delta.tolist(),
        }

    @classmethod
    def from_dict(cls, state: dict[str, Any]) -> "Radial":
        origin = stored(state["origin"], None)
        scale = float(stored(state["scale"]))
        points = stored(state["points"], len(origin), None)
        if len(origin) not in (2, 3) or scale <= 0 or not points.size:
            raise ValueError("A saved surface needs points in 2 or 3 covariates, and a scale.")
        delta = stored(state["delta"], None, points.shape[1])
        alpha = stored(state["alpha"], len(delta), POLYNOMIALS[len(origin)])
        return cls(origin, scale, points, alpha, delta)


def thin_surface(distinct: Array, k: int) -> Radial:
    """The polynomials, and then splines whose penalty is the identity.

    There are k functions in all, less any that rounding hides.
    """
    if distinct.shape[1] > MOST_POINTS:
        # Every nth of the sorted points could fall in step with the lines of a grid.
        chosen = np.random.default_rng(0).choice(distinct.shape[1], MOST_POINTS, replace=False)
        distinct = distinct[:, np.sort(chosen)]
    origin = np.median(distinct, axis=1)
    scale = float(np.ptp(distinct, axis=1).max())
    u = (distinct - origin[:, None]) / scale
    n = u.shape[1]

    def e() -> Array:
        matrix = np.empty((n, n))
        for rows in blocks(n, n):
            matrix[rows] = _eta(u[:, rows], u, scale)
        return matrix

    values, vectors = leading_eigen(e, n, k)
    t = polynomials(u)
    z = null_space(t @ vectors.T)
    penalty, rotation = np.linalg.eigh((z * values) @ z.T)
    kept = penalty > RESOLUTION * abs(values[0])
    delta = (rotation[:, kept] / np.sqrt(penalty[kept])).T @ z @ vectors
    delta = np.vstack([np.zeros_like(t), delta])
    return Radial(origin, scale, np.ascontiguousarray(u), np.eye(len(delta), len(t)), delta)


def centring(functions: Radial, x: Array, weights: Array) -> Array:
    """The coefficients of the polynomial, of mean 1, whose multiples centre the other functions.

    For mgcv's split it has the shortest coefficients on the monomials of x − x̄, each scaled to a
    mean square of 1. That is the constant, unless there are quadratics.
    """
    shares = weights / weights.sum()
    u = (x - functions.origin[:, None]) / functions.scale
    middle = (u @ shares)[:, None]
    monomials = polynomials(u - middle)
    means = monomials @ shares
    coefficients = means / np.einsum("ji,ji,i->j", monomials, monomials, shares)
    some = generic(len(x), 2 * len(means))
    values = coefficients @ polynomials(some - middle) / (coefficients @ means)
    return np.linalg.lstsq(polynomials(some).T, values)[0]
