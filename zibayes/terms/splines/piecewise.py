"""Cubic splines of one covariate, held as their second derivatives at the knots."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from zibayes.support.compiled import entry, flat
from zibayes.terms.splines.algebra import Array, stored, triangle


def running(steps: Array) -> Array:
    """Sums along each row, from 0."""
    sums = np.zeros((len(steps), steps.shape[1] + 1))
    np.cumsum(steps, axis=1, out=sums[:, 1:])
    return sums


def integrate(knots: Array, bends: Array) -> tuple[Array, Array]:
    """f and f′ at the knots, where f″ joins `bends` by straight lines and both start from 0.

    Nothing is divided by a gap between knots, so near-ties do no harm.
    """
    h = np.diff(knots)
    left = bends[:, :-1]
    both = left + bends[:, 1:]
    slopes = running(both * (h / 2))
    return running(h * slopes[:, :-1] + (left + both) * (h * h / 6)), slopes


def orthonormal(knots: Array, bends: Array) -> Array:
    """Second derivatives with the same span, for which the penalty ∫ f″² is the identity.

    Over a gap h in which f″ goes from a to b, the integral is h (a + b)² / 4 + h (a − b)² / 12.
    """
    h = np.diff(knots)
    a = bends[:, :-1]
    b = bends[:, 1:]
    root = np.hstack([(a + b) * np.sqrt(h / 4), (a - b) * np.sqrt(h / 12)])
    return np.linalg.inv(triangle(root.T)).T @ bends


@entry
def _evaluate(u: Array, knots: Array, pieces: Array, out: Array) -> None:
    for row in range(len(u)):
        # A bisection without branches, which rows in no order would mispredict.
        knot = 0
        length = len(knots)
        while length > 1:
            half = length // 2
            knot += half * (knots[knot + half] <= u[row])
            length -= half
        t = u[row] - knots[knot]
        piece = knot + (t >= 0)
        for j in range(len(out)):
            curved = pieces[piece, j, 2] + t * pieces[piece, j, 3]
            out[j, row] = pieces[piece, j, 0] + t * (pieces[piece, j, 1] + t * curved)


@dataclass(frozen=True, eq=False)
class Piecewise:
    """Splines in u = (x − origin) / scale, which beyond the knots are straight or else repeat."""

    origin: float
    scale: float
    knots: Array
    # A row for each function: f and f′ at the first knot, and f″ at every knot.
    starts: Array
    bends: Array
    cyclic: bool

    covariates = 1

    @property
    def width(self) -> int:
        return len(self.bends)

    @cached_property
    def _pieces(self) -> Array:
        """Taylor coefficients, for the stretch before the knots and for that after each."""
        values, slopes = integrate(self.knots, self.bends)
        pieces = np.zeros((len(self.knots) + 1, self.width, 4))
        pieces[0, :, :2] = self.starts
        pieces[1:, :, 0] = values.T + self.starts[:, 0]
        pieces[1:, :, 0] += np.outer(self.knots - self.knots[0], self.starts[:, 1])
        pieces[1:, :, 1] = slopes.T + self.starts[:, 1]
        pieces[1:-1, :, 2] = self.bends[:, :-1].T / 2
        pieces[1:-1, :, 3] = (np.diff(self.bends) / (6 * np.diff(self.knots))).T
        return pieces

    def at(self, x: Array) -> Array:
        u = (x[0] - self.origin) / self.scale
        if self.cyclic:
            u = self.knots[0] + (u - self.knots[0]) % (self.knots[-1] - self.knots[0])
        out = np.empty((self.width, len(u)))
        _evaluate(flat(u), flat(self.knots), self._pieces, out)
        return out

    def mixed(self, mixing: Array) -> "Piecewise":
        return replace(self, starts=mixing @ self.starts, bends=mixing @ self.bends)

    def to_dict(self) -> dict[str, Any]:
        return {
            "origin": self.origin,
            "scale": self.scale,
            "knots": self.knots.tolist(),
            "starts": self.starts.tolist(),
            "bends": self.bends.tolist(),
            "cyclic": int(self.cyclic),
        }

    @classmethod
    def from_dict(cls, state: dict[str, Any]) -> "Piecewise":
        origin, scale = stored([state["origin"], state["scale"]], 2).tolist()
        knots = stored(state["knots"], None)
        if len(knots) < 2 or np.any(np.diff(knots) <= 0) or scale <= 0:
            raise ValueError("A saved basis needs rising knots and a positive scale.")
        bends = stored(state["bends"], None, len(knots))
        starts = stored(state["starts"], len(bends), 2)
        return cls(origin, scale, knots, starts, bends, bool(state["cyclic"]))


def standardised(knots: Array) -> tuple[float, float, Array]:
    """An origin, a scale and the knots in those terms. The median keeps most digits of most."""
    origin = float(knots[len(knots) // 2])
    scale = float(knots[-1] - knots[0])
    return origin, scale, (knots - origin) / scale
