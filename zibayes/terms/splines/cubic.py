"""The cubic regression spline: natural cubic splines with the penalty ∫ f″² (Wood 2017, 5.3.1)."""

import numpy as np

from zibayes.terms.splines.algebra import Array
from zibayes.terms.splines.piecewise import Piecewise, integrate, orthonormal, standardised


def quantile_knots(distinct: Array, k: int) -> Array:
    """Knots at evenly spaced quantiles of the sorted distinct values."""
    places = np.arange(k) * (len(distinct) - 1) / (k - 1)
    below = places.astype(int)
    above = np.minimum(below + 1, len(distinct) - 1)
    return distinct[below] + (places - below) * (distinct[above] - distinct[below])


def cubic(knots: Array, bends: Array | None = None) -> Piecewise:
    """1, x, and then natural splines whose penalty is the identity.

    Their second derivatives span the rows of `bends`, or else all that vanish at the ends. Each
    has the form Σ δᵢ |x − xᵢ|³ with no line added, so its two asymptotes sum to zero.
    """
    origin, scale, u = standardised(knots)
    bends = orthonormal(u, np.eye(len(u))[1:-1] if bends is None else bends)
    values, slopes = integrate(u, bends)
    right = np.column_stack([values[:, -1] - slopes[:, -1] * (u[-1] - u[0]), slopes[:, -1]])
    starts = np.vstack([[1, 0], [u[0], 1], -right / 2])
    return Piecewise(origin, scale, u, starts, np.vstack([np.zeros((2, len(u))), bends]), False)
