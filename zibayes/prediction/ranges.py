"""The least and the greatest value of a function over each row's confidence ellipsoid.

Where the function only rises or falls along a line, that is the Wald interval. Where it turns, as
the probability of a count does, the range still has a width and holds only possible values.
"""

from collections.abc import Callable

import numpy as np

from zibayes.likelihood.layout import Array

_ROUNDS = 6
_SHARES = np.array([1, 0.6, 0.3, 0.1, 0.02])
_STEP = 1e-5


@np.errstate(all="ignore")
def range_over(
    function: Callable[[Array], Array], centre: Array, covariance: Array, radius: Array
) -> Array:
    """`function` takes (arguments, points, rows); `covariance` is (rows, arguments, arguments)."""
    sizes, vectors = np.linalg.eigh(np.nan_to_num(covariance, posinf=0, neginf=0))
    used = np.flatnonzero((sizes > 1e-12 * sizes[:, -1:]).any(axis=0))
    axes = (vectors * radius[:, None, None] * np.sqrt(np.maximum(sizes, 0))[:, None])[..., used]
    width, rows = len(used), np.arange(centre.shape[1])
    units = np.eye(width)[..., None]

    def at(points: Array) -> Array:
        """For points of the unit ball, as (points, axes, rows)."""
        points = np.broadcast_to(points, (len(points), width, len(rows)))
        return function(centre[:, None] + np.einsum("nak,pkn->apn", axes, points))

    def best(points: Array, sign: int) -> tuple[Array, Array]:
        heights = np.nan_to_num(sign * at(points), nan=-np.inf)
        chosen = heights.argmax(axis=0)
        return points[chosen, :, rows].T, heights[chosen, rows]

    def uphill(point: Array, height: Array, sign: int) -> Array:
        slope = sign * at(point + _STEP * units) - height
        return np.nan_to_num(slope / np.linalg.norm(slope, axis=0))

    origin = np.zeros((width, len(rows)))
    along = uphill(origin, at(origin[None])[0], 1)
    starts, ends = np.array([origin, along, -along, *(origin + units), *(origin - units)]), []
    for sign in (-1, 1):
        point, height = best(starts, sign)
        for _ in range(_ROUNDS if width else 0):
            # Toward the surface of the ball, as Frank and Wolfe go; or along it.
            chords = point + _SHARES[:, None, None] * (uphill(point, height, sign) - point)
            arcs = chords[1:3] / np.maximum(
                np.linalg.norm(chords[1:3], axis=1, keepdims=True), 1e-9
            )
            point, height = best(np.array([point, *chords, *arcs]), sign)
        ends.append(sign * height)
    return np.array(ends)
