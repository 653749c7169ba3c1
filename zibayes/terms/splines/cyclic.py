"""The cyclic cubic spline: f, f′ and f″ match at the end knots (Wood 2017, 5.3.2)."""

import numpy as np

from zibayes.terms.splines.algebra import Array, null_space
from zibayes.terms.splines.piecewise import Piecewise, integrate, orthonormal, standardised


def cyclic(knots: Array) -> Piecewise:
    """1, and then periodic splines whose penalty ∫ f″² is the identity."""
    origin, scale, u = standardised(knots)
    hats = np.eye(len(u))[:-1]
    hats[0, -1] = 1
    # The slope comes back to its start only if f″ integrates to zero.
    areas = integrate(u, hats)[1][:, -1]
    bends = orthonormal(u, null_space(areas[None]) @ hats)
    starts = np.zeros((len(bends) + 1, 2))
    starts[0, 0] = 1
    starts[1:, 1] = -integrate(u, bends)[0][:, -1] / (u[-1] - u[0])
    return Piecewise(origin, scale, u, starts, np.vstack([np.zeros(len(u)), bends]), True)
